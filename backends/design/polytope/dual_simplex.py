"""Linear programs with a few rows and very many columns, each column between two finite bounds.

With every variable boxed, any basis is dual feasible once each nonbasic variable sits at the bound that
its reduced cost favours. A step takes out the most infeasible basic variable and flips as many others to
their opposite bound as that infeasibility pays for (the long-step ratio test). With the single row
sum(w) = total, the first step is the greedy solution of the knapsack problem.

The basis is dense, so programs with many rows go to HiGHS first.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from backends.arrays import Array
from backends.design.span import scatter

_FEASIBLE = 1e-13
_LEAST_PIVOT = 1e-10
_TIE_BREAK = 1e-13
_SORTED_FROM = 2000
_FEW_ROWS = 30


@dataclass(frozen=True, eq=False)
class Vertex:
    """An optimal x, with multipliers y that are positive where the high side of a row binds."""

    x: Array
    y: Array


def activity(A: Array, x: Array) -> Array:
    """Ax. Long rows are summed pairwise, since a running sum of many equal weights loses digits."""
    return A @ x if len(x) <= 512 else np.array([np.sum(row * x) for row in A])


def maximise(c: Array, A: Array, low: Array, high: Array, lower: Array, upper: Array) -> Vertex | None:
    """Maximise c'x subject to low <= Ax <= high and lower <= x <= upper. None if that is infeasible."""
    q, m = A.shape
    if q > _FEW_ROWS and m and (vertex := _by_highs(c, A, low, high, lower, upper)) is not None:
        return vertex
    size = np.abs(A)
    # Slacks s = Ax get a finite box too, wide enough never to bind where the row has no limit.
    far = 2 * (size @ np.maximum(np.abs(lower), np.abs(upper))) + 1
    lower = np.concatenate([lower, np.where(np.isfinite(low), low, np.minimum(high, 0) - far)])
    upper = np.concatenate([upper, np.where(np.isfinite(high), high, np.maximum(low, 0) + far)])
    width, heights = upper - lower, np.append(size.max(axis=0, initial=0.0), np.ones(q))
    cost = np.concatenate([c + _TIE_BREAK * np.abs(c) * scatter(m), np.zeros(q)])
    basis, columns, raised = np.arange(m, m + q), -np.eye(q), cost > 0
    for _ in range(200 + 50 * q):
        inverse = np.linalg.inv(columns)
        y = cost[basis] @ inverse
        x = np.where(raised, upper, lower)
        x[basis] = 0.0
        x[basis] = inverse @ (x[m:] - activity(A, x[:m]))
        noise = _FEASIBLE * (np.abs(inverse) @ (size @ np.abs(x[:m]) + np.abs(x[m:])))
        excess = np.maximum(lower[basis] - x[basis], x[basis] - upper[basis])
        if (excess <= noise).all():
            break
        row = int(np.argmax(np.where(excess > noise, excess / np.linalg.norm(inverse, axis=1), 0.0)))
        too_high = x[basis[row]] > upper[basis[row]]
        pivots = inverse[row] if too_high else -inverse[row]
        relief = np.concatenate([pivots @ A, -pivots])
        np.negative(relief, out=relief, where=raised)
        relief[basis] = 0.0
        least = _LEAST_PIVOT * np.abs(pivots).max()
        helpful = np.flatnonzero((relief > least * heights) & (width > 0))
        ratios = np.abs((cost - np.concatenate([y @ A, -y]))[helpful]) / relief[helpful]
        passed = _cheapest(ratios, relief[helpful] * width[helpful], excess[row] - noise[row])
        if passed is None:
            return None
        raised[helpful[passed[:-1]]] ^= True
        raised[basis[row]] = too_high
        basis[row] = entering = helpful[passed[-1]]
        columns[:, row] = A[:, entering] if entering < m else -np.eye(q)[entering - m]
    # A basic variable that is at a bound but for rounding is put there.
    for bound in (lower, upper):
        x[basis] = np.where(np.abs(x[basis] - bound[basis]) <= 0.1 * noise, bound[basis], x[basis])
    return Vertex(np.clip(x, lower, upper)[:m], y)


def _by_highs(c: Array, A: Array, low: Array, high: Array, lower: Array, upper: Array) -> Vertex | None:
    """None unless it finds an optimum. Its tolerances are absolute, so c and x are scaled to about 1."""
    from scipy.optimize import linprog

    price, unit = np.abs(c).max() or 1.0, np.median(upper) or 1.0
    result = linprog(
        np.append(-c / price, np.zeros(len(A))),
        A_eq=sparse.hstack([sparse.csr_array(A), -sparse.eye_array(len(A))]),
        b_eq=np.zeros(len(A)),
        bounds=np.column_stack([np.append(lower, low), np.append(upper, high)]) / unit,
        method="highs-ds",
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    if result.status:
        return None
    x = result.x[: len(c)]
    x = np.where(x >= upper / unit, upper, np.where(x <= lower / unit, lower, x * unit))
    return Vertex(x, -price * result.eqlin.marginals)


def _cheapest(prices: Array, amounts: Array, needed: float) -> Array | None:
    """The cheapest items whose amounts reach what is needed, the dearest of them last."""
    if amounts.sum() < needed or not len(amounts):
        return None
    taken, rest = [], np.arange(len(prices))
    while len(rest) > _SORTED_FROM:
        half = len(rest) // 2
        rest = rest[np.argpartition(prices[rest], half)]
        if (amount := amounts[rest[:half]].sum()) >= needed:
            rest = rest[:half]
        else:
            taken.append(rest[:half])
            rest, needed = rest[half:], needed - amount
    rest = rest[np.argsort(prices[rest])]
    return np.concatenate([*taken, rest[: np.searchsorted(np.cumsum(amounts[rest]), needed) + 1]])
