"""The loop that `frank-wolfe` and `wolfe-atwood` share; they differ only in whether weights may fall."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Literal

import numpy as np

from backends import memory
from backends.arrays import Array
from backends.design.form import DesignForm, DesignPoint
from backends.design.thesis.frame import Frame, make_frame
from backends.design.thesis.starts import completed, kumar_yildirim
from backends.monitor import Monitor
from backends.threads import single_threaded

_COPIES_OF_ROWS = 5
_ELIMINATE_EVERY = 20
_RECORDS_PER_DOUBLING = 50
_ENTRIES_BETWEEN_CHECKS = 50_000_000
_PATIENCE = 50


@dataclass(frozen=True)
class Options:
    """The thesis's variants.

    `start` is Khachiyan's equal weights, Kumar and Yıldırım's few extreme points, or "mv", a D-optimal
    design to ε = 1. `pivot="best"` is the variant ALL, which takes the step that gains most. The other
    three count steps: between eliminations (D only; 20 by default, 0 for none), between refactorisations,
    and between records of the history, which by default has each of the first 100 and then thins out.
    """

    start: Literal["kumar-yildirim", "uniform", "mv"] = "kumar-yildirim"
    pivot: Literal["extreme", "best"] = "extreme"
    eliminate_every: int | None = None
    refactor_every: int | None = None
    record_every: int | None = None

    def __post_init__(self) -> None:
        for name, least in (("eliminate_every", 0), ("refactor_every", 1), ("record_every", 1)):
            count = getattr(self, name)
            if count is not None and not (isinstance(count, Integral) and int(count) >= least):
                raise ValueError(f"{name} must be a whole number, {least} or more, not {count!r}")


def accepts(form: DesignForm) -> str | None:
    if form.criterion.kind not in ("D", "A"):
        return "it takes only the D and A criteria, for all the parameters or for some"
    if not form.is_plain:
        return "it takes no prior, no multi-response candidates and no constraint but the weights' sum"
    return memory.shortfall(float(_COPIES_OF_ROWS * form.m * form.n), "updating every candidate's score")


def solve(form: DesignForm, options: Options, monitor: Monitor, *, away: bool) -> DesignPoint:
    assert form.total is not None
    with single_threaded():
        frame = make_frame(form)
        if frame is None:
            return DesignPoint(np.array([0]), np.array([form.total]))
        if options.eliminate_every and not frame.plain:
            monitor.note("no candidates were eliminated: the rule holds only for the D criterion")
        weights = _start(frame, options, monitor)
        return _iterate(frame, weights, form.total, away, options, monitor)


def _start(frame: Frame, options: Options, monitor: Monitor) -> Array:
    m, n = frame.rows.shape
    if monitor.warm_start is not None:
        return completed(frame, monitor.warm_start)
    if options.start == "uniform":
        return np.full(m, 1 / m)
    weights = kumar_yildirim(frame)
    if options.start == "kumar-yildirim":
        return weights
    rough = monitor.inner(tol=1.0, max_iter=1000 * n)
    weights = _iterate(replace(frame, B=np.eye(n), trace=False), weights, 1.0, True, Options(), rough).dense(
        m
    )
    monitor.note(f"the start took {rough.iterations} steps for the D criterion, which are not counted")
    return weights


def _iterate(
    frame: Frame, weights: Array, total: float, away: bool, options: Options, monitor: Monitor
) -> DesignPoint:
    # Listing the backends should not load Numba.
    from backends.design.thesis.iterate import Iterate
    from backends.design.thesis.singular import Safeguard
    from backends.design.thesis.steps import CROSSING, KINDS, SINGULAR, STALE

    it, singular, progress = Iterate(frame, weights), Safeguard(monitor), _Progress(frame.trace)
    n, best = frame.rows.shape[1], options.pivot == "best"
    refactor_every = int(options.refactor_every or max(500, 20 * n))
    eliminate_every = _ELIMINATE_EVERY if options.eliminate_every is None else int(options.eliminate_every)
    eliminate_every *= frame.plain

    def measure() -> tuple[float, float]:
        excess, shortfall = it.errors()
        return excess, max(excess, shortfall) if away else excess

    while True:
        excess, gap = measure()
        if gap <= monitor.target and not it.is_exact:
            it.refactor(restore=True)
            excess, gap = measure()
        value, bound = it.value_and_bound(excess, total)
        details: dict[str, Any] = dict(zip(KINDS, it.tally.tolist(), strict=True))
        details |= {"vertex": it.vertex, "tau": it.tau, "excess": excess, "candidates": it.m}
        details["support"] = int(np.count_nonzero(it.weights[: it.m])) - len(it.deferred)
        if monitor.done(value, bound, gap, steps=it.steps - monitor.iterations, **details):
            return it.point(total)
        if progress.has_stalled(it.steps // refactor_every, value, gap):
            monitor.stalled()
            return it.point(total)

        batch = int(options.record_every or max(it.steps // _RECORDS_PER_DOUBLING, 1))
        goal = it.steps + min(batch, monitor.iterations_left)
        while it.steps < goal and gap > monitor.target and not monitor.must_stop():
            singular.watch(it, gap)
            count = min(goal - it.steps, refactor_every - it.age, 1 + _ENTRIES_BETWEEN_CHECKS // (it.m * n))
            event, vertex, length = it.take_steps(count, away, best, eliminate_every, monitor.target)
            if event in (SINGULAR, CROSSING):
                singular.take(it, event, vertex, length)
            elif event == STALE or it.age >= refactor_every:
                it.refactor()
            gap = measure()[1]


class _Progress:
    """Notices when rounding leaves neither the value nor the gap anything to gain."""

    def __init__(self, minimised: bool) -> None:
        self._minimised = minimised
        self._value, self._gap, self._since = -np.inf, np.inf, 0

    def has_stalled(self, period: int, value: float, gap: float) -> bool:
        value = -np.log(value) if self._minimised else value
        if value > self._value + 1e-13 * max(abs(value), 1.0) or gap < 0.9 * self._gap:
            self._value, self._gap, self._since = max(value, self._value), min(gap, self._gap), period
        return period > self._since + _PATIENCE
