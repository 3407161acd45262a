"""Scaled projected gradient steps of Barzilai-Borwein length: all in BLAS-3, for many parameters.

The Hessian's diagonal is ξᵢ², so the gradient ξ is scaled by 1/ξᵢ² and projected onto the simplex in
the same metric. The line search is the nonmonotone one of Birgin, Martínez and Raydan (2000).
"""

from collections import deque

import numpy as np

from backends.arrays import Array
from backends.design.inner.objective import evaluate
from backends.monitor import Monitor

_MAX_STEPS = 400
_MEMORY = 10


def solve(rows: Array, weights: Array, tol: float, monitor: Monitor) -> Array:
    w, at = weights, evaluate(rows, weights)
    if at is None:
        return weights
    recent = deque([at.value], maxlen=_MEMORY)
    best, best_gap, length = w, at.gap(w), 0.5
    for count in range(_MAX_STEPS):
        if best_gap <= tol or monitor.must_stop():
            break
        # The floor keeps rows near the origin, whose weight goes to zero anyway, from swamping the sums.
        metric = 1 / np.maximum(at.scores, 0.1 * rows.shape[1]) ** 2
        slope = at.scores - rows.shape[1]
        move = _project(w + length * metric * slope, metric) - w
        for shrink in 0.3 ** np.arange(8):
            reached = evaluate(rows, w + shrink * move)
            if reached is not None and reached.value >= min(recent) - 1e-13 * rows.shape[1]:
                break
        else:
            break
        assert reached is not None
        move *= shrink
        change = at.scores - reached.scores
        curvature = float(move @ change)
        if curvature <= 0:
            length = 1.0
        elif count % 2:
            length = float(move @ (move / metric)) / curvature
        else:
            moved = move != 0
            change = change[moved] - np.average(change[moved], weights=metric[moved])
            length = curvature / max(float(change @ (change * metric[moved])), 1e-300)
        length = min(max(length, 1e-3), 1e3)
        w, at = w + move, reached
        recent.append(at.value)
        if at.gap(w) < best_gap:
            best, best_gap = w, at.gap(w)
    return best


def _project(point: Array, metric: Array) -> Array:
    """The nearest weights in the norm Σ vᵢ²/metricᵢ, by Michelot's shrinking of the support."""
    ratio = point / metric
    kept = np.ones(len(point), dtype=bool)
    while True:
        level = (point @ kept - 1) / (metric @ kept)
        still = kept & (ratio > level)
        if np.count_nonzero(still) == np.count_nonzero(kept):
            return np.where(kept, point - level * metric, 0.0)
        kept = still
