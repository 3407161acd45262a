"""The nearest permitted weights to a given vector, in the norm Σ vᵢ²/metricᵢ."""

import numpy as np
from scipy.optimize import brentq

from backends.arrays import Array
from backends.design.polytope.region import Region
from backends.linalg import EPS

_MAX_STEPS = 60
# The value of an inequality row counts as one more coordinate, this much easier to move than the weights.
_SLACK_EASE = 1e6
FEASIBLE = 1e-12


def project(region: Region, point: Array, metric: Array) -> Array | None:
    """None if no feasible point was reached. Weights whose metric is 0 are only clipped to their bounds."""
    if region.is_simplex:
        return _onto_simplex(point, metric, region.high[0])
    A, size = region.A, np.abs(region.A)
    spread = np.maximum((A * A) @ metric, 1e-300)
    ease, activity = _SLACK_EASE * spread, A @ np.clip(point, region.lower, region.upper)
    activity = np.clip(activity, region.low, region.high)

    def at(y: Array) -> tuple[Array, Array, Array]:
        weights = np.clip(point - metric * (y @ A), region.lower, region.upper)
        slacks = np.clip(activity + ease * y, region.low, region.high)
        return weights, slacks, A @ weights - slacks

    # Newton's method on the dual, which is concave and piecewise quadratic with the residual as gradient.
    y = np.zeros(len(A))
    for _ in range(_MAX_STEPS):
        weights, slacks, residual = at(y)
        if (np.abs(residual) <= 8 * EPS * (size @ weights)).all():
            break
        free = (weights > region.lower) & (weights < region.upper)
        system = (A[:, free] * metric[free]) @ A[:, free].T
        system += np.diag(ease * ((slacks > region.low) & (slacks < region.high)) + 1e-13 * spread)
        step = np.linalg.solve(system, residual)

        def slope(length: float, y: Array = y, step: Array = step) -> float:
            return float(at(y + length * step)[2] @ step)

        first, last = float(residual @ step), slope(1.0)
        if not first > 0:
            break
        length = 1.0 if last >= -1e-3 * first else brentq(slope, 0.0, 1.0, xtol=1e-300, rtol=1e-6, disp=False)
        if np.array_equal(y, y := y + length * step):
            break
    return weights if region.violation(weights) <= FEASIBLE else None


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
