"""A primal-dual interior-point method on the weights: for every criterion and every kind of constraint.

The unknowns x are the weights and the values of the inequality rows, with Ax = b. Each finite bound has a
distance d and a multiplier z. Mehrotra's predictor-corrector follows ξ - A'y ± z = 0, dz = μ from a start
that need not satisfy the rows; `duals.py` supplies the scores ξ. All weights stay positive on the way, so M
stays regular even where the optimum is singular, and H converges to a matrix that proves it optimal.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from backends import memory
from backends.arrays import Array
from backends.design.inner.curvature import DenseSystem, LowRankSystem, is_low_rank
from backends.design.inner.duals import Cylinder, Floor, Move
from backends.design.inner.subproblem import Dual, Subproblem
from backends.design.polytope.region import Region
from backends.linalg import step_to_zero
from backends.monitor import Monitor

_MAX_STEPS = 150
_PATIENCE = 6
_CENTRING_STEPS = 2


@dataclass(frozen=True, eq=False)
class End:
    """Where the path ended. `snapped` has the weights that are heading for a bound at that bound."""

    weights: Array
    snapped: Array
    dual: Dual


def follow_path(problem: Subproblem, weights: Array, tol: float, monitor: Monitor) -> End | None:
    best, least, idle = None, np.inf, 0
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        # A mean of order p is within a factor n^(-1/p) of the least eigenvalue.
        is_floor = problem.p < -2 * np.log(problem.n + 1) / monitor.target
        path = _Path(problem, weights, is_floor)
        for _ in range(_MAX_STEPS):
            if isinstance(path.H, Cylinder) and path.H.softness and path.error() < path.H.softness:
                path.H.sharpen()
            error = path.error() + path.H.softness
            idle = 0 if error < 0.9 * least or least > 1e-6 else idle + 1
            if error < least:
                best, least = path.end(), error
            if not error > tol or idle > _PATIENCE or monitor.must_stop():
                break
            path.step()
        if least <= tol and is_floor:
            # Off the centre of the path, the weights of the E criterion have only half the digits.
            for _ in range(_CENTRING_STEPS):
                path.step(centring=True)
                best = path.end() if path.error() <= 2 * tol else best
    return best


class _Path:
    def __init__(self, problem: Subproblem, weights: Array, is_floor: bool) -> None:
        region, m = problem.region, problem.m
        order = problem.n * (problem.n + 1) // 2 if is_low_rank(m, problem.n) else len(problem.rows)
        memory.require(3.0 * len(problem.rows) * order, f"a Newton step in {m:,} weights")
        self.region, self.m = region, m
        self.span = np.minimum(region.upper - region.lower, region.room)
        typical = np.minimum(region.room / m, np.mean(weights - region.lower) or np.inf)
        typical = np.minimum(typical, (region.upper - region.lower) / 2)
        w = 0.7 * weights + 0.3 * (region.lower + typical)
        self.A, self.b, self.x, lower, upper = _standard_form(region, w)
        below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
        self.bounded = np.concatenate([below, above])
        self.bounds = np.concatenate([lower[below], upper[above]])
        self.signs = np.repeat([1.0, -1.0], (len(below), len(above)))
        self.d = self.signs * (self.x[self.bounded] - self.bounds)
        self.typical = np.append(typical, np.zeros(len(self.x) - m))[self.bounded]

        if (factor := problem.factor(w)) is None:
            raise np.linalg.LinAlgError
        white, self.basis = problem.whitened(factor)
        self.H = Floor(white, w) if is_floor else Cylinder(white, w)
        self.z = max(self.H.scores @ (w - region.lower), 1e-8 * self.H.worth) / m / self.d
        self.y = np.zeros(len(self.b))

    def _gather(self, values: Array) -> Array:
        return np.bincount(self.bounded, values, len(self.x))

    def _padded(self, scores: Array) -> Array:
        return np.concatenate([scores, np.zeros(len(self.x) - self.m)])

    def error(self) -> float:
        """About the gap: complementarity, and what the residuals can be worth."""
        pushes = self.signs * self.z
        reduced = (self._padded(self.H.scores) - self.y @ self.A)[: self.m]
        self.drift = float(np.abs(reduced + self._gather(pushes)[: self.m]) @ self.d[: self.m]) + self.H.error
        worst = float(((reduced + self._gather(pushes.clip(max=0.0))[: self.m]) * self.span).max(initial=0.0))
        breach = np.abs(self.b - self.A @ self.x) / (
            np.abs(self.A) @ np.abs(self.x) + np.abs(self.b) + self.span.max()
        )
        return float((self.d @ self.z + self.H.products + self.drift + worst) / self.H.worth + breach.sum())

    def end(self) -> End:
        weights = np.clip(self.x[: self.m], self.region.lower, self.region.upper)
        prices = np.maximum(self._padded(self.H.scores), np.abs(self.y) @ np.abs(self.A))
        leaving = self.d * prices[self.bounded] < self.z * self.typical
        snapped = weights.copy()
        snapped[self.bounded[leaving]] = self.bounds[leaving]
        dual = self.H.dual
        return End(weights, snapped, Dual(dual.value, self.basis @ dual.root))

    def step(self, centring: bool = False) -> None:
        H, d, z, A = self.H, self.d, self.z, self.A
        system: DenseSystem | LowRankSystem
        if is_low_rank(self.m, len(self.basis)):
            system = LowRankSystem(H.curvature().features(), self._gather(z / d))
        else:
            system = DenseSystem(H.hessian(), self._gather(z / d))
        levers = system.solve(A.T) if len(A) else A.T
        schur = _pseudo_inverse(A @ levers)

        def direction(
            mu: float, products: Array, predicted: Move | None
        ) -> tuple[Array, Array, Array, Array]:
            pull = self._padded(H.aim(mu, predicted)) - self.y @ A + self._gather(self.signs * products / d)
            dx = system.solve(pull)
            dy = np.zeros(len(A))
            for _ in range(2):
                correction = schur @ (A @ (self.x + dx) - self.b)
                dx, dy = dx - levers @ correction, dy + correction
            dd = self.signs * dx[self.bounded]
            return dx, dy, dd, (products - z * dd) / d - z

        count = len(d) + H.order
        mu = (d @ z + H.products) / count
        dx, dy, dd, dz = direction(0.0, np.zeros(len(d)), None)
        move = H.move(dx[: self.m])
        length = min(step_to_zero(d, dd), step_to_zero(z, dz), H.longest(move), 1.0)
        reached = ((d + length * dd) @ (z + length * dz) + H.products_after(move, length)) / count
        # μ waits for the scores, which are not linear in the weights.
        goal = max(mu * (reached / mu) ** 3, min(mu, 0.1 * self.drift / count))
        goal = mu if centring else goal
        if length > 0.1 and not centring:
            dx, dy, dd, dz = direction(goal, goal - dd * dz, move)
        else:
            dx, dy, dd, dz = direction(goal, np.full(len(d), goal), None)
        move = H.move(dx[: self.m])
        length = min(0.99 * step_to_zero(d, dd), 0.99 * step_to_zero(z, dz), H.longest(move), 1.0)
        gain = system.energy(dx)
        while length > 1e-8 and H.shortfall(move, length) > 0.7 * length * gain + 1e-11 * H.worth:
            length *= 0.5
        self.x, self.y = self.x + length * dx, self.y + length * dy
        self.d, self.z = d + length * dd, z + length * dz
        self.x[: self.m] = self.region.lower + self.d[: self.m]
        H.advance(move, length, self.x[: self.m])


def _standard_form(region: Region, w: Array) -> tuple[Array, Array, Array, Array, Array]:
    """A, b, a start, and its bounds, with a further unknown for the value of each inequality row."""
    matters = region.A.any(axis=1) & (np.isfinite(region.low) | np.isfinite(region.high))
    if (equal := np.flatnonzero(matters & (region.low == region.high))).size > 1:
        # Equalities that follow from the others would make the multipliers drift.
        rows = region.A[equal] / np.linalg.norm(region.A[equal], axis=1, keepdims=True)
        triangle, order = scipy.linalg.qr(rows.T, mode="r", pivoting=True)
        matters[equal[order[np.count_nonzero(np.abs(triangle.diagonal()) > 1e-12) :]]] = False
    A, low, high = region.A[matters], region.low[matters], region.high[matters]
    ranged = low < high
    margin = np.minimum(0.1 * np.abs(A) @ (w - region.lower), (high - low) / 4)
    values = np.clip(A @ w, low + margin, high - margin)
    return (
        np.hstack([A, -np.eye(len(A))[:, ranged]]),
        np.where(ranged, 0.0, low),
        np.append(w, values[ranged]),
        np.append(region.lower, low[ranged]),
        np.append(region.upper, high[ranged]),
    )


def _pseudo_inverse(matrix: Array) -> Array:
    """Of a PSD matrix; it becomes singular where more rows bind than weights are free."""
    if len(matrix) <= 1:
        return 1 / matrix
    sizes = np.outer(*(np.sqrt(matrix.diagonal()),) * 2)
    return np.linalg.pinv(matrix / sizes, 1e-15, hermitian=True) / sizes
