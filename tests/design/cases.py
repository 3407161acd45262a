"""Random design problems, and their statement and evaluation without the library."""

import cvxpy as cp
import numpy as np
from scipy.optimize import linprog

CRITERIA = ["D", "A", "Dk", "Ak", "c", "I", "E", 0.5, -2.0]
LIMITS = ["simplex", "prior", "upper", "lower", "budget", "budget only", "linear", "responses", "everything"]


def polynomial(degree, points):
    return np.vander(np.linspace(-1, 1, points), degree + 1, increasing=True)


def random_case(criterion, limits, seed=0, m=30, n=4):
    """F and the keywords of OptimalDesign. Constraints are a list of (row, relation, number)."""
    rng = np.random.default_rng([seed, LIMITS.index(limits)])
    F = rng.standard_normal((m, 2, n) if limits in ("responses", "everything") else (m, n))
    cost, part, tilt = rng.uniform(0.5, 2, m), 1.0 * (np.arange(m) % 3 == 0), rng.standard_normal(m)
    root = rng.standard_normal((2, n))
    linear = [(part, "==", part.mean()), (cost, "<=", cost.mean()), (tilt, ">=", tilt.mean())]
    keywords = {
        "prior": {"prior": root.T @ root, "total": 5.0},
        "upper": {"upper": 2.5 / m},
        "lower": {"lower": rng.uniform(0, 1 / m, m)},
        "budget": {"constraints": [(cost, "<=", 0.9)]},
        "budget only": {"constraints": [(cost, "<=", 3.0)], "total": None},
        "linear": {"constraints": linear},
        "everything": {"prior": root.T @ root, "lower": 0.1 / m, "upper": 4 / m, "constraints": linear},
    }.get(limits, {})
    target = {"Dk": {"subset": [0, n - 1]}, "Ak": {"subset": [1, n - 1]}, "c": {"c": rng.standard_normal(n)}}
    return F, keywords | target.get(criterion, {})


def moments(F):
    """The matrix that each candidate contributes."""
    blocks = F.reshape(len(F), -1, F.shape[-1])
    return np.einsum("ira,irb->iab", blocks, blocks)


def information(F, weights, keywords):
    return np.tensordot(weights, moments(F), 1) + keywords.get("prior", 0.0)


def interest(F, criterion, keywords):
    """K."""
    if criterion == "I":
        return np.linalg.cholesky(moments(F).mean(axis=0))
    if criterion == "c":
        return np.reshape(keywords["c"], (-1, 1))
    return np.eye(F.shape[-1])[:, keywords.get("subset", slice(None))]


def value_at(F, criterion, keywords, weights):
    M, K = information(F, weights, keywords), interest(F, criterion, keywords)
    if criterion == "E":
        return np.linalg.eigvalsh(M)[0]
    if not isinstance(criterion, str):
        return np.mean(np.linalg.eigvalsh(M) ** criterion) ** (1 / criterion)
    solved = np.linalg.pinv(M, hermitian=True) @ K
    np.testing.assert_allclose(M @ solved, K, atol=1e-7)
    return -np.linalg.slogdet(K.T @ solved)[1] if criterion[0] == "D" else np.trace(K.T @ solved)


def assert_feasible(weights, keywords):
    assert (weights >= keywords.get("lower", 0.0)).all()
    assert (weights <= keywords.get("upper", np.inf)).all()
    if (total := keywords.get("total", 1.0)) is not None:
        assert abs(weights.sum() - total) <= 1e-13 * total
    for row, relation, side in keywords.get("constraints", []):
        excess = row @ weights - side
        assert {"<=": excess <= 0, ">=": excess >= 0, "==": abs(excess) <= 1e-13}[relation]


def most_earned(scores, keywords):
    """The maximum of scores'w over the permitted weights, by HiGHS."""
    m, total = len(scores), keywords.get("total", 1.0)
    rows = [*keywords.get("constraints", []), *([] if total is None else [(np.ones(m), "==", total)])]
    sides = [(row, side) for row, relation, side in rows if relation != ">="]
    sides += [(-row, -side) for row, relation, side in rows if relation != "<="]
    bounds = np.column_stack(
        [np.broadcast_to(keywords.get(name, end), m) for name, end in (("lower", 0), ("upper", np.inf))]
    )
    return -linprog(-scores, *map(np.array, zip(*sides, strict=True)), bounds=bounds).fun


def by_clarabel(F, criterion, keywords):
    """The optimal value, and the multiplier of each constraint."""
    m, n, K = len(F), F.shape[-1], interest(F, criterion, keywords)
    w = cp.Variable(m)
    M = cp.reshape(w @ moments(F).reshape(m, -1), (n, n), order="C") + keywords.get("prior", 0.0)
    rows = [
        {"<=": row @ w <= side, ">=": row @ w >= side, "==": row @ w == side}[relation]
        for row, relation, side in keywords.get("constraints", [])
    ]
    limits = [*rows, w >= keywords.get("lower", 0.0)]
    limits += [w <= keywords["upper"]] if "upper" in keywords else []
    limits += [cp.sum(w) == total] if (total := keywords.get("total", 1.0)) is not None else []
    X, finish = cp.Variable((K.shape[1],) * 2, symmetric=True), float
    if criterion in ("D", "Dk"):
        objective, extra = cp.Maximize(cp.log_det(X)), [M >> K @ X @ K.T]
    elif criterion == "E":
        objective, extra = cp.Maximize(cp.lambda_min(M)), []
    elif criterion == 0.5:
        objective, extra = cp.Maximize(cp.trace(X) / n), [cp.bmat([[M, X], [X, K]]) >> 0]
        finish = np.square
    elif criterion == -2:
        objective, extra = cp.Minimize(cp.norm(X, "fro") / n**0.5), [cp.bmat([[M, K], [K, X]]) >> 0]
        finish = np.reciprocal
    else:
        objective, extra = cp.Minimize(cp.trace(X)), [cp.bmat([[M, K], [K.T, X]]) >> 0]
    value = cp.Problem(objective, limits + extra).solve(solver="CLARABEL")
    return finish(value), [float(row.dual_value) for row in rows]
