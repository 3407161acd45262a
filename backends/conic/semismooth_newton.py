"""The `semismooth-newton` backend, for projections and large quadratic SDPs.

A correlation-type problem with row and column weights and fixed entries goes to Qi and Sun's dual Newton
method. Elementwise weights, entry bounds and every other conic form go to an augmented Lagrangian method
with Newton steps of the same kind. Neither forms a Newton matrix: a step costs an eigendecomposition and
some conjugate gradient steps.
"""

from collections.abc import Iterable, Iterator
from typing import TypeVar

import numpy as np

from backends import memory
from backends.conic.certificate import measure
from backends.conic.correlation_certificate import SMALL_ORDER, ray
from backends.conic.correlation_interior import Empty, explore, is_feasible, violation
from backends.conic.correlation_reading import Layout, read_layout, read_problem
from backends.conic.form import ConicForm, ConicPoint
from backends.conic.quadratic import Elementwise
from backends.conic.rays import RAY_TOLERANCE, RayCheck
from backends.conic.semismooth import correlation, general
from backends.conic.semismooth.dual import Estimate
from backends.conic.semismooth.lagrangian import Step
from backends.monitor import Monitor
from backends.table import Backend, NoOptions
from backends.threads import single_threaded

IterateT = TypeVar("IterateT", Estimate, Step)

WORK_VECTORS = 24
# For a quadratic term on a block of order n, an interior-point method factorises n(n + 1)/2 rows.
_LARGE_QUADRATIC_ORDER = 70
_LARGE_PROJECTION_ORDER = 30
_PATIENCE = 100
_POLISHING_STEPS = 15


def preferred(form: ConicForm) -> str | None:
    """Why this backend should be the default for the form, or None if it should not."""
    if form.Q is None or not form.cone.psd:
        return None
    if read_layout(form) is not None:
        return "it is a nearest correlation problem, where a Newton step costs about one eigendecomposition"
    diagonal = general.quadratic_diagonal(form)
    order = max((len(block) for block in form.cone.matrices(diagonal) if block.any()), default=0)
    uniform = isinstance(form.Q, Elementwise) and diagonal.min() == diagonal.max()
    if uniform and order >= _LARGE_PROJECTION_ORDER:
        return "it is a projection, where a Newton step costs about one eigendecomposition"
    if order >= _LARGE_QUADRATIC_ORDER:
        return f"the quadratic term on a block of order {order:,} is too large for an interior-point method"
    return None


def accepts(form: ConicForm) -> str | None:
    if form.Q is None:
        return "it needs a quadratic term in the objective"
    return memory.shortfall(WORK_VECTORS * form.cone.size, "its work space")


def solve(form: ConicForm, options: NoOptions, monitor: Monitor) -> ConicPoint:
    if (layout := read_layout(form)) is not None:
        with single_threaded(layout.entries.n < SMALL_ORDER):
            return _solve_correlation(layout, monitor)
    # Q works in NumPy's BLAS and the projection in SciPy's, and two pools of threads hinder each other.
    with single_threaded():
        return _solve_general(form, monitor)


def _warm_start(monitor: Monitor) -> ConicPoint | None:
    start = monitor.warm_start
    return start if start is not None and np.isfinite(start.x).all() and np.isfinite(start.s).all() else None


def _while_improving(iterates: Iterable[IterateT], monitor: Monitor) -> Iterator[IterateT]:
    least, idle = np.inf, 0
    for iterate in iterates:
        yield iterate
        least, idle = (iterate.residual, 0) if iterate.residual < 0.9 * least else (least, idle + 1)
        if idle > (_PATIENCE if least > 1e-13 else _PATIENCE / 10):
            break
    monitor.must_stop()
    monitor.stalled()


def _solve_correlation(layout: Layout, monitor: Monitor) -> ConicPoint:
    problem, interior = read_problem(layout), explore(layout.entries, monitor.must_stop)
    if isinstance(interior, Empty):
        return ray(layout, interior)
    start = None if (point := _warm_start(monitor)) is None else layout.matrices(point)
    X = problem.G if start is None else start[0]
    S = np.zeros_like(X)
    if is_feasible(problem.entries, X) and (found := problem.appraise(X, S)).gap <= monitor.target:
        monitor.done(found.value, found.bound, found.gap)
        return layout.point(X, problem.multipliers(X, S), S)

    least_value, greatest_bound, polished = np.inf, -np.inf, 0
    estimates = correlation.estimates(problem, interior.face, start, monitor.must_stop)
    for estimate in _while_improving(estimates, monitor):
        feasible = interior.repair(estimate.X)
        found = problem.appraise(feasible, estimate.S)
        # The gap can be quadratic in the error of X, so go on to a small residual if rounding allows.
        polished += found.gap <= monitor.target
        gap = found.gap if polished > _POLISHING_STEPS else max(found.gap, estimate.residual)
        if not interior.always_repairs:
            gap = max(gap, violation(problem.entries, feasible) ** 0.5)
        if found.value < least_value or gap <= monitor.target or not interior.always_repairs:
            X, least_value = feasible, found.value
        if found.bound > greatest_bound or gap <= monitor.target:
            S, greatest_bound = estimate.S, found.bound
        if monitor.done(found.value, found.bound, gap, residual=estimate.residual, **estimate.details):
            break
    return layout.point(X, problem.multipliers(X, S), S)


def _solve_general(form: ConicForm, monitor: Monitor) -> ConicPoint:
    best, least_gap, rays = None, np.inf, RayCheck(form)
    for step in _while_improving(general.steps(form, _warm_start(monitor), monitor.must_stop), monitor):
        value, bound, errors = measure(form, step.point, interior=True)
        if best is None or errors.worst < least_gap:
            best, least_gap = step.point, errors.worst
        if monitor.done(value, bound, errors.worst, **step.details):
            break
        if step.drift is not None:
            missing = np.full(form.cone.size, np.nan)
            if rays.infeasibility_error(step.drift.y) <= RAY_TOLERANCE:
                return ConicPoint(missing, step.drift.y, missing)
            feasible = errors.primal_residual <= monitor.tol**0.5
            if feasible and rays.unboundedness_error(step.drift.x) <= RAY_TOLERANCE:
                return ConicPoint(step.drift.x, np.full(form.m, np.nan), missing)
    assert best is not None
    return best


BACKEND = Backend(
    name="semismooth-newton",
    form="conic",
    solve=solve,
    accepts=accepts,
    summary="Qi and Sun's dual Newton method, or an augmented Lagrangian with semismooth Newton steps",
    max_iter=1000,
)
