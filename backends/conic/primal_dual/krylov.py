"""Krylov methods that improve a Newton direction in place, with a factorisation as the preconditioner."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from backends.arrays import Array
from backends.conic.primal_dual.kernels import dot, norm

_REFINEMENTS = 8
_GRADIENT_STEPS = 1500


class Direction(NamedTuple):
    x: Array
    y: Array
    s: Array

    def add(self, length: float, change: "Direction") -> None:
        for own, other in zip(self, change, strict=True):
            own += length * other


def conjugate_residuals(
    move: Direction,
    wanted: Array,
    image: Callable[[Direction], Array],
    guess: Callable[[Array], Direction],
    accuracy: float,
) -> list[float]:
    """Bring `image(move)` towards `wanted`, and return each distance on the way. `guess` inverts roughly."""
    residual = wanted - image(move)
    sizes = [norm(residual)]
    earlier: list[tuple[Direction, Array]] = []
    while sizes[-1] > accuracy and len(earlier) < _REFINEMENTS:
        change = guess(residual)
        effect = image(change)
        for other, other_effect in earlier:
            overlap = dot(effect, other_effect) / dot(other_effect, other_effect)
            effect -= overlap * other_effect
            change.add(-overlap, other)
        if not 0 < (square := dot(effect, effect)) < np.inf:
            break
        length = dot(effect, residual) / square
        residual -= length * effect
        # A long step for a small gain only moves along directions in which the equations are singular.
        if norm(residual) > 0.9 * sizes[-1] and abs(length) > 10:
            break
        move.add(length, change)
        sizes.append(norm(residual))
        earlier.append((change, effect))
        if len(sizes) > 2 and sizes[-1] > 0.5 * sizes[-3]:
            break
    return sizes


def conjugate_gradients(
    move: Direction,
    unmodelled: Callable[[Array], Array],
    answer: Callable[[Array], Direction],
    accuracy: float,
    must_stop: Callable[[], bool],
) -> None:
    """Account for the part of Q that the factorisation leaves out, by projected conjugate gradients.

    `answer(r)` solves the modelled equations with r as the dual residual and no other right side. So every
    step keeps the primal and complementarity equations, and the remaining error is dual infeasibility.
    """
    residual = unmodelled(move.x)
    search, search_cause = Direction(*map(np.zeros_like, move)), np.zeros_like(residual)
    energy = np.inf
    for _ in range(_GRADIENT_STEPS):
        if norm(residual) <= accuracy or must_stop():
            return
        step = answer(residual)
        energy, previous = -dot(residual, step.x), energy
        step.add(energy / previous, search)
        search, search_cause = step, residual + energy / previous * search_cause
        effect = search_cause - unmodelled(search.x)
        if not (energy > 0 and (curvature := -dot(effect, search.x)) > 0):
            break
        move.add(energy / curvature, search)
        residual -= energy / curvature * effect
    # What is left may lie in the range of A', where only y need move and the gradients see nothing.
    move.add(1.0, answer(residual))
