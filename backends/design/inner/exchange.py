"""Wolfe-Atwood steps in compiled code: for the plain D criterion, on working sets that fit in cache.

Each step moves weight towards the row of highest score, or away from the supported row of lowest, by
the exact line search. M⁻¹ and all the scores follow by a rank-one update, and are recomputed between
batches so that rounding cannot build up.
"""

import numpy as np

from backends.arrays import Array
from backends.design.inner.objective import evaluate
from backends.design.inner.subproblem import Subproblem
from backends.design.thesis.steps import dot, downdate, extremes, line_search
from backends.jit import kernel
from backends.monitor import Monitor

_BATCHES = 12


def solve(problem: Subproblem, weights: Array, tol: float, monitor: Monitor) -> Array:
    for _ in range(_BATCHES):
        at = evaluate(problem, weights)
        if at is None or at.gap(weights) <= tol or monitor.must_stop():
            break
        weights = weights.copy()
        _steps(np.ascontiguousarray(at.white.rows), weights, at.scores, 0.9 * tol, 100 * problem.n)
        weights /= weights.sum()
    return weights


@kernel
def _steps(rows: Array, weights: Array, scores: Array, tol: float, count: int) -> None:
    """The rows are whitened so that M = I. The weights are left unnormalised, with the sum `total`."""
    m, n = rows.shape
    inverse, image, floors, total = np.eye(n), np.empty(n), np.zeros(m), 1.0
    for _ in range(count):
        up, down = extremes(scores, weights, floors, m)
        excess, shortfall = scores[up] * total / n - 1, 1 - scores[down] * total / n
        if max(excess, shortfall) <= tol:
            return
        j = up if excess > shortfall else down
        step = line_search(scores[j], scores[j], float(n), total, weights[j], False)
        if step == np.inf:
            # With one parameter, the longest row alone is the optimum.
            weights[:] = 0.0
            weights[j] = 1.0
            return
        for a in range(n):
            image[a] = dot(inverse, a, rows[j])
        downdate(rows, m, image, step / (1 + step * scores[j]), inverse, scores)
        weights[j] += step
        total += step
