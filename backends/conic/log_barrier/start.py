"""The first phase of `log-barrier`: the strictly feasible y that the paper assumes.

The same barrier method minimises τ subject to S = C - A'y + τI being PSD and τ >= -τ0, and stops as soon as
τ < 0. P is the inverse of the first S, so the start is central and the iterates stay bounded. If τ stays
positive, the recovered primal point tends to a ray that proves that there is no feasible y.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from backends.arrays import Array
from backends.conic.feasible.frames import Frame, barrier_frame, eigenvalues, factorise
from backends.conic.feasible.gram import Gram
from backends.conic.feasible.projection import Projection
from backends.conic.feasible.reduction import Reduced
from backends.conic.form import ConicForm, ConicPoint
from backends.conic.log_barrier.options import Options
from backends.conic.log_barrier.path import Path, slack
from backends.conic.rays import RAY_TOLERANCE, RayCheck
from backends.monitor import Monitor

_EQUALITY = 1e-11
_CLEARANCE = 1e-6
_ROUNDING = 1e-15


def strictly_feasible(
    problem: Reduced, options: Options, monitor: Monitor
) -> tuple[ConicForm, Array] | ConicPoint:
    """The form to go on with and a y strictly inside it, or the point with which the run ends."""
    form, cone = problem.form, problem.form.cone
    if problem.warm_start is not None:
        y = problem.warm_start.y
        miss = np.abs((form.c - form.A.T @ y)[cone.free_slice]).max(initial=0.0)
        if miss <= _EQUALITY * np.abs(form.c).max() and factorise(cone, slack(form, y)) is not None:
            return form, y
        monitor.note("the warm start is not strictly feasible, so log-barrier found a start of its own")

    # The y with the least slack, among those that satisfy the equations of the free variables.
    frame = Frame.diagonal(cone, problem.centre)
    _, y = Projection(problem.gram, frame).solve(-frame.dual(form.c), np.zeros(form.m))
    spectrum = eigenvalues(cone, frame.dual(slack(form, y)))
    size = max(np.abs(spectrum).max(), np.abs(frame.dual(form.c)).max()) or 1.0
    if spectrum.min() > _CLEARANCE * size:
        return form, y
    unit = np.divide(1.0, problem.centre, out=np.zeros(cone.size), where=problem.centre > 0)
    return _lower_shift(form, y, 2 * size * unit, options, monitor)


def _lower_shift(
    form: ConicForm, y: Array, shift: Array, options: Options, monitor: Monitor
) -> tuple[ConicForm, Array] | ConicPoint:
    """Drive τ from one to below zero, where C - A'y + τ shift is strictly inside the cone."""
    auxiliary, rays, place = _auxiliary(form, shift), RayCheck(form), form.cone.free
    start = np.append(y, 1.0)
    frame = barrier_frame(auxiliary.cone, slack(auxiliary, start))
    assert frame is not None
    negligible = monitor.tol / 10 * min(1.0, (1 + np.abs(form.c).max()) / np.linalg.norm(shift))
    point = ConicPoint(np.zeros(form.cone.size), y, slack(form, y))
    with suppress(np.linalg.LinAlgError):
        own_options = Options(step=options.step, sigma=options.sigma)
        path = Path(
            auxiliary, Gram(auxiliary), start, own_options, pull=frame.primal(auxiliary.cone.identity())
        )
        while path.r > _ROUNDING:
            y, tau = path.y[:-1], float(path.y[-1])
            if tau <= 0:
                return form, y
            if max(tau, path.n * path.r) < negligible:
                monitor.note(
                    "log-barrier found no strictly feasible dual point, which the method assumes, "
                    "and went on with constraints loosened by a tenth of the tolerance"
                )
                return replace(form, c=form.c + negligible * shift), y
            point = ConicPoint(np.delete(path.x, place), y, slack(form, y))
            if path.recovered and rays.unboundedness_error(point.x) <= RAY_TOLERANCE:
                return point
            if monitor.done(phase=1, **path.details()):
                return point
            path.advance()
    monitor.note("log-barrier found no strictly feasible dual point, which the method needs; try primal-dual")
    monitor.stalled()
    return point


def _auxiliary(form: ConicForm, shift: Array) -> ConicForm:
    """The form in (y, τ) that maximises -τ, with 1 + τ as its first nonnegative slack."""
    place = form.cone.free
    spaced = sparse.hstack([form.A[:, :place], sparse.csr_array((form.m, 1)), form.A[:, place:]])
    return ConicForm(
        cone=replace(form.cone, linear=form.cone.linear + 1),
        c=np.insert(form.c, place, 1.0),
        A=sparse.csr_array(sparse.vstack([spaced, sparse.csr_array(-np.insert(shift, place, 1.0)[None])])),
        b=np.append(np.zeros(form.m), -1.0),
    )
