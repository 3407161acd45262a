"""The first phase of `dikin-newton`: the strictly feasible point that the paper assumes.

From large multiples of the identity it takes Newton centring steps, dX + dS = μV⁻¹ - V, that also aim at
the equality constraints. A step of length α leaves the share 1 - α of their residuals, so the first whole
step lands on a strictly feasible point. If there is none, the steps stay short: either the iterates run off
along a ray, or the residuals only tend to zero while the point grows as μ over the residual. In that case
the search starts again with a μ that falls with the residuals, until they are within the tolerance.
"""

from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from backends.conic.certificate import measure
from backends.conic.dikin_newton.direction import DirectionFinder
from backends.conic.dikin_newton.iterate import Iterate
from backends.conic.feasible.frames import Frame
from backends.conic.feasible.projection import Projection
from backends.conic.feasible.reduction import Reduced, free_curvature
from backends.conic.form import ConicForm, ConicPoint
from backends.conic.rays import RAY_TOLERANCE, RayCheck
from backends.linalg import EPS
from backends.monitor import Monitor

_MARGIN = 10.0
_TO_BOUNDARY = 0.9
_SHORTEST = 1e-12
_FEASIBLE = 1e-11
_WHOLE = 1e-4
_THIN = 1e-6
_MOST_STEPS = 150


class _Outcome(Enum):
    FEASIBLE = auto()
    NEARLY_FEASIBLE = auto()
    RAY_OR_LIMIT = auto()
    STUCK = auto()


def strictly_feasible(
    problem: Reduced, finder: DirectionFinder, monitor: Monitor
) -> tuple[ConicForm, Iterate] | ConicPoint:
    """The form to go on with and an iterate strictly inside it, or the point with which the run ends."""
    form, warm = problem.form, problem.warm_start
    if warm is not None and _infeasibility(form, warm) <= _FEASIBLE:
        with suppress(np.linalg.LinAlgError):
            return form, Iterate.at(form.cone, warm)

    first = _large_start(problem)
    outcome, iterate = _centre(form, first, finder, monitor, falling=False)
    if outcome in (_Outcome.NEARLY_FEASIBLE, _Outcome.STUCK):
        outcome, iterate = _centre(form, first, finder, monitor, falling=True)
    if outcome is _Outcome.FEASIBLE:
        return form, iterate
    if outcome is _Outcome.NEARLY_FEASIBLE:
        monitor.note(
            "dikin-newton found no strictly feasible point, which the method assumes; its first phase "
            "followed the path from outside, and it went on with constraints loosened within the tolerance"
        )
        primal_miss, dual_miss = iterate.misses(form)
        return replace(form, b=form.b - primal_miss, c=form.c - dual_miss), iterate
    if outcome is _Outcome.STUCK:
        monitor.note("dikin-newton found no strictly feasible point, which the method needs; try primal-dual")
        monitor.stalled()
    return iterate.point


def _centre(
    form: ConicForm, iterate: Iterate, finder: DirectionFinder, monitor: Monitor, *, falling: bool
) -> tuple[_Outcome, Iterate]:
    rays, first_mu, left = RayCheck(form), iterate.mu, 1.0
    with suppress(np.linalg.LinAlgError):
        for _ in range(_MOST_STEPS):
            infeasibility = max(left, _infeasibility(form, iterate.point))
            if infeasibility <= (monitor.tol / 10 if falling else _THIN):
                return _Outcome.NEARLY_FEASIBLE, iterate
            if monitor.done(phase=1, potential=None, **iterate.details()):
                return _Outcome.RAY_OR_LIMIT, iterate
            mu = first_mu * min(1.0, _MARGIN * infeasibility) if falling else max(first_mu, iterate.mu)
            direction = finder.find(iterate, mu / iterate.v - iterate.v, *iterate.misses(form))
            for ray in (iterate.point, direction.change):
                if min(rays.infeasibility_error(ray.y), rays.unboundedness_error(ray.x)) <= RAY_TOLERANCE:
                    return _Outcome.RAY_OR_LIMIT, replace(iterate, point=ray)
            alpha = _TO_BOUNDARY / max(-float(iterate.rates(direction).min()), _TO_BOUNDARY)
            if not alpha > _SHORTEST or left < EPS:
                break
            iterate, left = iterate.moved(direction, alpha, "start"), left * (1 - alpha)
            if alpha == 1:
                # A whole step that leaves a residual has been lost to rounding.
                landed = _infeasibility(form, iterate.point) <= _WHOLE * infeasibility
                return _Outcome.FEASIBLE if landed else _Outcome.STUCK, iterate
    return _Outcome.STUCK, iterate


def _infeasibility(form: ConicForm, point: ConicPoint) -> float:
    errors = measure(form, point, interior=True)[2]
    return max(errors.primal_residual, errors.dual_residual)


def _large_start(problem: Reduced) -> Iterate:
    """Multiples of the centre that dwarf the least-norm solution of Ax = b, and the gradient there."""
    form, cone, centre = problem.form, problem.form.cone, problem.centre
    frame = Frame.diagonal(cone, centre)
    projection = Projection(problem.gram, frame, None, free_curvature(form))
    least_norm, _ = projection.solve(np.zeros(cone.size), form.b)
    x = _MARGIN * (np.linalg.norm(least_norm) or 1.0) * centre
    size = np.linalg.norm(frame.dual(form.c))
    if form.Q is not None:
        size += np.linalg.norm(frame.dual(form.Q.apply(x)))
    s = np.divide(_MARGIN * (size or 1.0), centre, out=np.zeros(cone.size), where=centre > 0)
    return Iterate.at(cone, ConicPoint(x, np.zeros(form.m), s))
