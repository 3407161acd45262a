"""Wolfe-Atwood steps in compiled code: for the plain D criterion, on working sets that fit in cache.

Each step moves weight towards the row of highest score, or away from the supported row of lowest, by
the exact line search. M⁻¹ and all the scores follow by a rank-one update, and are recomputed between
batches so that rounding cannot build up.
"""

import numpy as np

from backends.arrays import Array
from backends.design.inner.objective import evaluate
from backends.design.inner.subproblem import Subproblem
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
    inverse, image, total = np.eye(n), np.empty(n), 1.0
    for _ in range(count):
        up, down, highest, lowest = 0, 0, -np.inf, np.inf
        for i in range(m):
            if scores[i] > highest:
                up, highest = i, scores[i]
            if scores[i] < lowest and weights[i] > 0:
                down, lowest = i, scores[i]
        excess, shortfall = highest * total / n - 1, 1 - lowest * total / n
        if max(excess, shortfall) <= tol:
            return
        j = up if excess > shortfall else down
        step = max((scores[j] * total - n) / ((n - 1) * scores[j]), -weights[j])
        factor = step / (1 + step * scores[j])
        for a in range(n):
            dot = 0.0
            for b in range(n):
                dot += inverse[a, b] * rows[j, b]
            image[a] = dot
        for a in range(n):
            scaled = factor * image[a]
            for b in range(n):
                inverse[a, b] -= scaled * image[b]
        for i in range(m):
            dot = 0.0
            for b in range(n):
                dot += rows[i, b] * image[b]
            scores[i] -= factor * dot * dot
        weights[j] += step
        total += step
