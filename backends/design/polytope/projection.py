"""The nearest permitted weights to a given vector, in the norm Σ vᵢ²/metricᵢ."""

import numpy as np

from backends.arrays import Array
from backends.design.polytope.dual_simplex import activity
from backends.design.polytope.region import Region
from backends.linalg import EPS

_MAX_STEPS = 40
# The value of an inequality row counts as one more coordinate, this much easier to move than the weights.
_SLACK_EASE = 1e6
FEASIBLE = 1e-12


def project(region: Region, point: Array, metric: Array) -> Array | None:
    """None if no feasible point was reached. Weights whose metric is 0 are only clipped to their bounds."""
    if region.is_simplex:
        return _onto_simplex(point, metric, region.high[0])
    A, size = region.A, np.abs(region.A)
    spread = (A * A) @ metric
    spread[spread < 1e-200] = 1.0
    values = np.clip(A @ np.clip(point, region.lower, region.upper), region.low, region.high)
    m, x, ease = len(point), np.append(point, values), np.append(metric, _SLACK_EASE * spread)
    lower, upper = np.append(region.lower, region.low), np.append(region.upper, region.high)
    # Newton's method on the dual, which is concave and piecewise quadratic with the residual as gradient.
    for _ in range(_MAX_STEPS):
        clipped = np.clip(x, lower, upper)
        weights, residual = clipped[:m], activity(A, clipped[:m]) - clipped[m:]
        if (np.abs(residual) <= 8 * EPS * (size @ weights)).all():
            break
        give = np.where((x >= lower) & (x <= upper) & (lower < upper), ease, 0.0)
        step = np.linalg.solve((A * give[:m]) @ A.T + np.diag(give[m:] + 1e-13 * spread), residual)
        push = np.append(-step @ A, step)
        x += _best_length(x, ease * push, push, lower, upper, float(residual @ step)) * ease * push
    return weights if region.violation(weights) <= FEASIBLE else None


def _best_length(x: Array, move: Array, push: Array, lower: Array, upper: Array, slope: float) -> float:
    """The exact line search up to 1. The slope falls at the rate move * push while an entry is in its box."""
    with np.errstate(all="ignore"):
        first, second = (lower - x) / move, (upper - x) / move
    enters, leaves, rates = np.minimum(first, second), np.maximum(first, second), move * push
    passing = (enters < 1) & (leaves > 0) & (enters < leaves) & (rates > 0)
    late, early = passing & (enters > 0), passing & (leaves < 1)
    times = np.concatenate([[0.0], enters[late], leaves[early], [1.0]])
    changes = np.concatenate([[rates[passing & ~late].sum()], rates[late], -rates[early], [0.0]])
    order = np.argsort(times)
    times, rates = times[order], np.maximum(np.cumsum(changes[order]), 0.0)
    fallen = np.concatenate([[0.0], np.cumsum(rates[:-1] * np.diff(times))])
    last = int(np.searchsorted(fallen, slope)) - 1
    return 1.0 if not 0 <= last < len(times) - 1 else times[last] + (slope - fallen[last]) / rates[last]


def settle(region: Region, weights: Array) -> Array | None:
    """Remove a small infeasibility. Weights that are at a bound stay there if the others can do it."""
    weights = np.clip(weights, region.lower, region.upper)
    if region.is_simplex:
        return weights * (region.high[0] / weights.sum()) if weights.any() else None
    freedom = np.minimum(weights - region.lower, region.upper - weights)
    free = np.flatnonzero(freedom)
    if (moved := project(region.restrict(free, weights), weights[free], freedom[free])) is not None:
        weights[free] = moved
    return weights if region.violation(weights) <= FEASIBLE else None


def _onto_simplex(point: Array, metric: Array, total: float) -> Array:
    """Michelot's method: shrink the support until the level that it implies cuts off no more."""
    ratio = point / metric
    kept = np.ones(len(point), dtype=bool)
    while True:
        level = (point @ kept - total) / (metric @ kept)
        still = kept & (ratio > level)
        if np.count_nonzero(still) == np.count_nonzero(kept):
            return np.where(kept, point - level * metric, 0.0)
        kept = still
