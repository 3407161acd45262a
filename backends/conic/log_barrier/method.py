"""Crouzeix and Merikhi, "A logarithm barrier method for semi-definite programming" (2008).

The method works on the dual alone: it keeps S = C - A'y positive definite, and takes Newton steps on
-b'y - r log det S while r falls. The step lengths come from closed forms rather than a line search.

The paper stops when n r is small, which bounds the error only at an exact minimiser. Here each Newton
direction also gives a primal point, and the run stops when that point proves the gap.
"""

from contextlib import suppress

import numpy as np

from backends.conic.feasible.best import Best
from backends.conic.feasible.reduction import Reduced, reduced, refusal
from backends.conic.form import ConicForm, ConicPoint
from backends.conic.log_barrier.options import Options
from backends.conic.log_barrier.path import Path, slack
from backends.conic.log_barrier.start import strictly_feasible
from backends.conic.rays import RAY_TOLERANCE, RayCheck
from backends.monitor import Monitor
from backends.table import Backend

# If S grows this much before any primal point is recovered, the barrier function may have no minimum.
_RUNAWAY = 1e4
_HELD_AT = 1e2


@reduced
def solve(problem: Reduced, options: Options, monitor: Monitor) -> ConicPoint:
    start = strictly_feasible(problem, options, monitor)
    if isinstance(start, ConicPoint):
        return start
    form, y = start
    best = Best(problem, monitor, ConicPoint(np.zeros(form.cone.size), y, slack(form, y)))
    if not form.b.any():
        # Every feasible y is optimal, and X = 0 proves it.
        return best.point

    with suppress(np.linalg.LinAlgError):
        path = Path(form, problem.gram, y, options)
        if not _recover_primal(problem, path, best, monitor):
            return best.point
        x = path.x
        while not best.done(ConicPoint(x, path.y, path.s), **path.details()):
            path.advance()
            x = path.x if path.recovered else x
        return best.point
    return best.give_up()


def _recover_primal(problem: Reduced, path: Path, best: Best, monitor: Monitor) -> bool:
    """Step until there is a primal point, and with it a gap. False if a ray or a limit ends the run first."""
    form, centre, rays = problem.form, problem.centre, RayCheck(problem.form)
    first_trace, held = centre @ path.s, False
    while not path.recovered:
        best.point = ConicPoint(path.x, path.y, path.s)
        if rays.infeasibility_error(path.y) <= RAY_TOLERANCE:
            return False
        if monitor.done(None, float(form.b @ path.y) + form.offset, phase=2, **path.details()):
            return False
        if not held and centre @ path.s > _RUNAWAY * first_trace:
            path.hold(path.n / (_HELD_AT * first_trace) * centre)
            held = True
            monitor.note(
                "log-barrier's iterates grew without giving a primal point, as they do where there is no "
                "strictly feasible X; it added a term that keeps them bounded and vanishes with r"
            )
        path.advance()
    return True


def _accepts(form: ConicForm) -> str | None:
    if form.Q is not None:
        return "it is a method for linear objectives, and this one has a quadratic term"
    return refusal(form)


BACKEND = Backend(
    name="log-barrier",
    form="conic",
    solve=solve,
    summary="Crouzeix and Merikhi's dual barrier method, with closed-form step lengths",
    accepts=_accepts,
    options=Options,
    max_iter=3000,
)
