"""Dikin's affine scaling method, as Chu and Wright (1995) apply it to the educational testing problem.

The ellipsoid {δ : δ'Hδ <= 1} of the barrier's Hessian lies inside the feasible set (Theorem 3.3). From the
analytic centre, each iteration moves to its best point, δ = b / √(c'b) with Hb = c (Algorithm 3.2), or two
thirds of the way there. Every iterate is strictly feasible. A strictly feasible warm start takes the
centre's place.

The paper has no stopping rule. Ours is the gap of the dual estimate X = W Diag(b) W, which meets the dual
equations because Hb = c, and whose negative eigenvalues vanish at the optimum.

The method can jam against a curved part of the boundary, short of the optimum: often with the basic step,
seldom with the shorter one. A step that gains far less than the gap gives that away.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from backends.arrays import Array
from backends.diagonal.barrier import barrier_at, centred, enclosed_centre
from backends.diagonal.dual import dual_bound, psd_part
from backends.diagonal.form import DiagonalForm
from backends.diagonal.presolve import fits_densely, presolved
from backends.diagonal.tracker import Tracker
from backends.table import Backend

_PATIENCE = 40
# From the central path a step gains at least about 1/n of the gap.
_JAMMED = 50


@dataclass(frozen=True)
class Options:
    """`recenter` frees a jammed iterate by Algorithm 3.1 at a fixed objective. The paper has no such step."""

    step: Literal["two-thirds", "basic"] = "two-thirds"
    recenter: bool = True


@presolved
def solve(form: DiagonalForm, options: Options, tracker: Tracker) -> None:
    share, monitor = 1.0 if options.step == "basic" else 2 / 3, tracker.monitor
    given = tracker.warm_start
    if given is not None and barrier_at(form, given.d) is not None:
        d = given.d
    else:
        tracker.decline_warm_start()
        _, d = enclosed_centre(form, monitor)
    tracker.offer_primal(d)
    steps, gap_when_jammed = 0, np.inf
    while (at := barrier_at(form, d)) is not None:
        b = at.solve(form.c)
        X = psd_part((at.W * b) @ at.W)
        tracker.offer(d, X, dual_bound(form, d, at.Z, X))
        if tracker.done(d):
            return
        gain, gap = np.sqrt(form.c @ b), tracker.bound - tracker.value
        jammed = options.recenter and steps >= 2 and _JAMMED * form.n * gain < gap
        if not jammed and tracker.idle < _PATIENCE:
            d, steps = d + share * b / gain, steps + 1
            tracker.offer_primal(d)
        elif options.recenter and gap < 0.99 * gap_when_jammed:
            d, steps, gap_when_jammed = _recentred(form, d, tracker), 0, gap
        else:
            break
    monitor.stalled()


def _recentred(form: DiagonalForm, d: Array, tracker: Tracker) -> Array:
    """The point of the central path with the same objective. There c = μ∇φ, and μW is dual feasible."""
    tracker.monitor.note("dikin jammed against the boundary, and was moved back to the central path")
    tracker.forget_progress()
    d = centred(form, d, tracker.monitor, level=True)
    if (at := barrier_at(form, d)) is not None and (slope := at.gradient @ (b := at.solve(form.c))) > 0:
        X = (form.c @ b) / slope * at.W
        tracker.offer_dual(X, dual_bound(form, d, at.Z, X))
    return d


BACKEND = Backend(
    name="dikin",
    form="diagonal",
    solve=solve,
    summary="Chu and Wright's affine scaling from the analytic centre; every iterate is feasible",
    accepts=fits_densely,
    options=Options,
    max_iter=5000,
)
