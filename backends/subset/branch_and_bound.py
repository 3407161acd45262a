"""Exact search for the best subset: Ahipaşaoğlu's thesis (2009), Section 5.3, in the order of `tree.py`.

The heuristic gives the first incumbent. An unfinished depth-first search bounds nothing, since its root is
still open, so a small share of the work goes to a bound that is of use at any time. Deal the points into
g groups: any h of them include ⌈h / g⌉ from one group, so no subset beats the best ⌈h / g⌉ of every
group. Those searches are small, and they are repeated with ever fewer groups.
"""

import math
from collections.abc import Iterator

import numpy as np

from backends import memory
from backends.arrays import Array
from backends.monitor import Monitor
from backends.subset import two_exchange
from backends.subset.flat import flat_of
from backends.subset.form import UNLIMITED, SubsetForm, SubsetPoint
from backends.subset.frame import Frame
from backends.subset.starts import Cloud
from backends.subset.tree import Tree, floats_needed
from backends.table import Backend, NoOptions
from backends.threads import single_threaded

_SLICE = 2e7
_GROUP_SLICE = _SLICE / 8
_SETUP_WORK = 5e4
_INCUMBENT_TOL = 1e-10
# Most small searches end sooner than a full run of the heuristic would, so that waits for these slices.
_SLICES_BEFORE_FULL_HEURISTIC = 12
_FEW_TRIALS = two_exchange.Options(trials=4)


def solve(form: SubsetForm, options: NoOptions, monitor: Monitor) -> SubsetPoint:
    best = _heuristic(form, _FEW_TRIALS, monitor)
    if flat_of(form.points[best]) is not None:
        monitor.done(-np.inf, -np.inf, 0.0)
        return SubsetPoint(best, -np.inf, form)
    with single_threaded():
        frame = Frame.around(form.points, best)
    cloud = Cloud(frame.rows, form.h, monitor.must_stop)
    # Most of a tight tolerance is left to the certificate, which widens thin ellipsoids for rounding.
    slack = (form.n + 1) * math.log1p(max(monitor.target / 10, monitor.target - 1e-5))
    tree = Tree(frame.rows, np.arange(form.m), form.h, np.inf, slack)
    tree.offer(best, cloud.enclose(best, tol=_INCUMBENT_TOL)[0])
    group_bounds = _group_bounds(frame.rows, form.h, tree.cutoff)

    bound, nodes = -np.inf, 0
    while True:
        value, floor = frame.objective(tree.value), frame.objective(min(bound, tree.cutoff))
        if monitor.done(value, floor, form.gap(value, floor), steps=nodes) or tree.finished:
            return SubsetPoint(np.sort(tree.best), floor, form)
        cutoff = tree.cutoff
        if len(monitor.history) == _SLICES_BEFORE_FULL_HEURISTIC:
            rival = _heuristic(form, two_exchange.Options(), monitor)
            tree.offer(rival, cloud.enclose(rival, tol=_INCUMBENT_TOL)[0])
        nodes = tree.advance(_SLICE, min(monitor.iterations_left, UNLIMITED))[0]
        bound = tree.cutoff if tree.finished else next(group_bounds, bound)
        if tree.cutoff < cutoff and flat_of(form.points[np.sort(tree.best)]) is not None:
            tree.cutoff = -np.inf


def _heuristic(form: SubsetForm, options: two_exchange.Options, monitor: Monitor) -> Array:
    inner = monitor.inner(tol=monitor.tol, max_iter=UNLIMITED, warm_start=monitor.warm_start)
    return two_exchange.solve(form, options, inner).indices


def _group_bounds(rows: Array, h: int, ceiling: float) -> Iterator[float]:
    """Yield the best bound so far, after each slice of work."""
    # Dealing from the centre outwards gives each group a like share of the central rows.
    order = np.argsort(np.einsum("ij,ij->i", rows, rows), kind="stable")
    # A head start makes the first bound finite on most problems.
    bound, work = -np.inf, -_SLICE
    groups = (h - 1) // (rows.shape[1] - 1)
    while groups > 1:
        least, needed = ceiling, math.ceil(h / groups)
        for group in range(groups):
            tree = Tree(rows, order[group::groups], needed, least, 1e-6)
            work += _SETUP_WORK
            while not tree.finished and tree.cutoff > bound:
                work += tree.advance(_GROUP_SLICE - work, UNLIMITED)[1]
                if work >= _GROUP_SLICE:
                    work = 0.0
                    yield bound
            least = tree.cutoff
            if least <= bound:
                break
        bound = max(bound, least)
        groups = groups * 2 // 3
    yield bound


def _accepts(form: SubsetForm) -> str | None:
    return memory.shortfall(1.25 * floats_needed(form.m, form.h), f"a search among {form.m:,} points")


BACKEND = Backend(
    name="branch-and-bound",
    form="subset",
    solve=solve,
    summary="proves the best subset by a depth-first search; for up to about a hundred points",
    accepts=_accepts,
    max_iter=UNLIMITED,
)
