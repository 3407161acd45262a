"""Scaled projected gradient steps of Barzilai-Borwein length: all in BLAS-3, for large working sets.

The gradient ξ is divided by the Hessian's diagonal, which is ξᵢ² for the D criterion, and projected onto
the permitted weights in the same metric. The line search is the nonmonotone one of Birgin, Martínez and
Raydan (2000). Large plain D problems are evaluated mostly in single precision (see `increments.py`).
"""

from collections import deque

import numpy as np

from backends.arrays import Array
from backends.design.inner.increments import Increments, is_worthwhile
from backends.design.inner.objective import evaluate
from backends.design.inner.subproblem import Subproblem
from backends.design.polytope.projection import project
from backends.monitor import Monitor

_MAX_STEPS = 400
_MEMORY = 10
# Off the simplex the gap takes a linear program, so it is measured only once in this many steps.
_STEPS_PER_GAP = 5


def solve(problem: Subproblem, weights: Array, tol: float, monitor: Monitor) -> Array:
    w, at, region = weights, evaluate(problem, weights), problem.region
    if at is None:
        return weights
    quick = Increments(at, w) if is_worthwhile(at) else None
    recent = deque([at.value], maxlen=_MEMORY)
    best, best_gap, length = w, at.gap(w), 0.5
    for count in range(_MAX_STEPS):
        if best_gap <= tol or monitor.must_stop():
            break
        # The floor keeps rows near the origin, whose weight goes to zero anyway, from swamping the sums.
        curvatures = at.diagonal()
        metric = 1 / np.maximum(curvatures, 0.01 * np.average(curvatures, weights=w + 1e-300) + 1e-300)
        slope = at.scores - at.scores @ w if region.is_simplex else at.scores
        goal = project(region, w + length * metric * slope, metric)
        if goal is None:
            break
        for shrink in 0.3 ** np.arange(8):
            trial = goal if shrink == 1 else w + shrink * (goal - w)
            reached, noise = (None, 0.0) if quick is None else (quick(trial), quick.noise(trial))
            if reached is None or reached.gap(trial) < noise:
                reached, noise = evaluate(problem, trial), 0.0
            slack = 1e-13 * (problem.n + abs(at.value)) + 0.1 * problem.n * noise
            if reached is not None and reached.value >= min(recent) - slack:
                break
        else:
            break
        assert reached is not None
        if quick is not None and not noise:
            quick = Increments(reached, trial)
        length = _next_length(region.A, trial - w, at.scores - reached.scores, metric, long=count % 2 == 1)
        w, at = trial, reached
        recent.append(at.value - slack)
        if (region.is_simplex or (count + 1) % _STEPS_PER_GAP == 0) and (gap := at.gap(w)) < best_gap:
            best, best_gap = w, gap
    return best


def _next_length(A: Array, move: Array, change: Array, metric: Array, long: bool) -> float:
    """The long or the short step of Barzilai and Borwein, from a move and the fall in the scores."""
    curvature = float(move @ change)
    if curvature <= 0:
        return 1.0
    if long:
        length = float(move @ (move / metric)) / curvature
    else:
        # What the multipliers of the rows absorb is no part of the change.
        moved = move != 0
        A, change, metric = A[:, moved], change[moved], metric[moved]
        if len(A):
            change = change - np.linalg.lstsq((A * metric) @ A.T, A @ (metric * change), rcond=None)[0] @ A
        length = curvature / max(float(change @ (change * metric)), 1e-300)
    return min(max(length, 1e-4), 1e3)
