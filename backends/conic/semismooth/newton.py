"""What both Newton methods need: conjugate gradients for the direction, and a search along it."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from scipy.linalg import blas

from backends.arrays import Array

PointT = TypeVar("PointT")
Operator = Callable[[Array], Array]

# From this order on, single precision saves more time than Python's overhead costs.
SINGLE_PRECISION_ORDER = 150
_TRIALS = 30


def dot(first: Array, second: Array) -> float:
    return float(blas.ddot(first, second)) if first.size else 0.0


def norm(vector: Array) -> float:
    return dot(vector, vector) ** 0.5


def conjugate_gradients(
    apply: Operator,
    precondition: Operator,
    right: Array,
    accuracy: float,
    max_steps: int,
    must_stop: Callable[[], bool],
) -> tuple[Array, int]:
    """Solve `apply(x) = right` to a relative residual of `accuracy`. Returns x and the number of steps."""
    x, residual = np.zeros_like(right), right.copy()
    direction = precondition(residual).copy()
    energy, enough = dot(residual, direction), accuracy * norm(right)
    for step in range(1, max_steps + 1):
        image = apply(direction)
        curvature = dot(direction, image)
        if not curvature > 0 or not energy > 0:
            return x if step > 1 else direction, step
        blas.daxpy(direction, x, a=energy / curvature)
        blas.daxpy(image, residual, a=-energy / curvature)
        if norm(residual) <= enough or must_stop():
            break
        scaled = precondition(residual)
        previous, energy = energy, dot(residual, scaled)
        direction *= energy / previous
        direction += scaled
    return x, step


def line_search(
    trial: Callable[[float], tuple[PointT, float, float]],
    slope: float,
    noise: float,
    must_stop: Callable[[], bool],
) -> PointT | None:
    """Backtrack on a convex function. `trial(t)` gives the point, the change in value and the slope there.

    A change below `noise` is lost in rounding, and then the slope decides.
    """
    step = 1.0
    for _ in range(_TRIALS if slope < 0 else 0):
        point, change, new_slope = trial(step)
        if change <= 1e-4 * step * slope - noise or (change <= noise and new_slope <= -0.5 * slope):
            return point
        if must_stop():
            break
        # A kink makes the secant step too short and the tangents' meeting point the better guess.
        secant = slope / (slope - new_slope)
        tangents = (new_slope - change / step) / (new_slope - slope)
        step *= min(max(secant, min(tangents, 0.5), 0.02), 0.7)
    return None
