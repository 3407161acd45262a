"""The 2-exchange heuristic of Ahipaşaoğlu's thesis (2009), Section 5.2: many starts, each improved by
exchanging a covered point for another until no exchange helps.

A small problem is run just so. As the problem grows, the starts are also concentrated, only the best of
them are improved, and their work is capped. Beyond a few hundred points the starts are made on a random
sample. Every choice depends on the seed and on counted work, never on a clock or the number of threads.

All the starts but one are affine invariant. Spherical ordering is not, but it is the one that far outliers
cannot mislead in any dimension. So it runs last, and wins only if it halves the volume.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Literal

import numpy as np

from backends.arrays import Array
from backends.monitor import Monitor
from backends.subset import starts
from backends.subset.exchange import LEAST_GAIN, RULES, TOL, descend
from backends.subset.flat import flat_of
from backends.subset.form import UNLIMITED, SubsetForm, SubsetPoint
from backends.subset.frame import Frame, smallest, spherical_ordering
from backends.subset.starts import Cloud, concentrate
from backends.table import Backend
from backends.threads import single_threaded, thread_map

StartName = Literal["all", "peeling", "ordering", "eid", "spherical", "random-peeling", "random-ordering"]

# A problem's size is rows x (n + 1)², the work of scoring it once.
_SMALL = 2_000
_PEELED_UP_TO = 200_000
# Starts spend more of their time in Python than exchanges do, so threads pay for them later.
_THREADED_STARTS_FROM = 30_000
_BATCH = 16
# A descent gets a few slices of work, each among the members and outsiders nearest the boundary.
_SLICE = 1e8
_SLICES = 3
_OUTSIDERS = 100
_MEMBERS = 3000
_HALF_THE_VOLUME = 2 * math.log(2)


@dataclass(frozen=True)
class Options:
    """`start` picks one kind of start, `trials` counts each random kind, and `exchange` is the rule."""

    start: StartName = "all"
    trials: int = 100
    exchange: Literal["best", "first", "best-bound"] = "best-bound"

    def __post_init__(self) -> None:
        if isinstance(self.trials, bool) or not isinstance(self.trials, Integral) or self.trials < 1:
            raise ValueError(f"trials must be a whole number, one or more, not {self.trials!r}")


@dataclass(frozen=True, eq=False)
class _Subset:
    value: float
    members: Array


_Task = Callable[[], list[_Subset]]


def solve(form: SubsetForm, options: Options, monitor: Monitor) -> SubsetPoint:
    with single_threaded():
        central = spherical_ordering(form.points, form.h)
        by_sorting = form.n == 1 and options.start == "all"
        if by_sorting:
            monitor.note("in one dimension the shortest interval is found by sorting, with no exchanges")
            central = _shortest_interval(form.points[:, 0], form.h)
        if flat_of(form.points[central]) is not None:
            monitor.done(-np.inf)
            return SubsetPoint(central)
        search = _Search(Frame.around(form.points, central), form.h, options, monitor)
        if form.h == form.m or by_sorting:
            search.offer([_rated(search.cloud, central, TOL)], "start")
        else:
            search.run(central)
        return SubsetPoint(np.sort(central if search.best is None else search.best.members))


def _shortest_interval(values: Array, h: int) -> Array:
    order = np.argsort(values, kind="stable")
    first = int(np.argmin(values[order[h - 1 :]] - values[order[: len(values) - h + 1]]))
    return np.sort(order[first : first + h])


class _Search:
    """One run of the heuristic: its stages, and the best subset so far."""

    def __init__(self, frame: Frame, h: int, options: Options, monitor: Monitor) -> None:
        self.frame, self.options, self.monitor = frame, options, monitor
        self.cloud = self.sample = Cloud(frame.rows, h, monitor.must_stop)
        self.best: _Subset | None = None
        self.over = False
        self.rng = monitor.rng()
        m, d = frame.rows.shape
        count = max(300, 20 * d, math.ceil(3 * d * m / h))
        self.sampled = np.sort(self.rng.choice(m, count, replace=False)) if m > 2 * count else None
        if self.sampled is not None:
            self.sample = Cloud(frame.rows[self.sampled], math.ceil(h * count / m), monitor.must_stop)
        self.size = len(self.sample.rows) * d * d

    def run(self, central: Array) -> None:
        if (warm := self.monitor.warm_start) is not None:
            fits = len(warm.indices) == self.cloud.h
            members = warm.indices if fits else concentrate(self.cloud, warm.indices)
            self.offer([_rated(self.cloud, members, TOL)], "warm start")
            self.improve([members])
        else:
            self.offer([], "start")
        if self.options.start == "spherical":
            self.improve([central])
            return
        self.improve(self.promising(self.make_starts()))
        if self.options.start == "all" and not self.over:
            rival = _rated(self.cloud, concentrate(self.cloud, central))
            if self.best is None or rival.value < self.best.value - _HALF_THE_VOLUME:
                self.improve([rival.members])

    def offer(self, found: Sequence[_Subset], step: str, steps: int = 1) -> None:
        """Keep the best of these subsets, and report."""
        for subset in found:
            if self.best is None or subset.value < self.best.value - LEAST_GAIN:
                self.best = subset
        value = None if self.best is None else self.frame.objective(self.best.value)
        self.over = self.monitor.done(value, steps=steps, step=step) or value == -np.inf

    def batches(self, tasks: Sequence[_Task], threaded: bool) -> Iterator[tuple[list[_Subset], int]]:
        """Run the tasks a few at a time until the run is over. Yields each batch's subsets and length."""

        def attempt(task: _Task) -> list[_Subset]:
            return [] if self.monitor.must_stop() else task()

        done = 0
        while done < len(tasks) and not self.over:
            batch = tasks[done : done + min(_BATCH, self.monitor.iterations_left)]
            done += len(batch)
            found = thread_map(attempt, batch) if threaded else map(attempt, batch)
            yield [subset for subsets in found for subset in subsets], len(batch)

    def make_starts(self) -> list[_Subset]:
        sample, trials = self.sample, self.options.trials
        kinds: dict[str, tuple[Callable[..., Array], int]] = {
            "ordering": (starts.ellipsoidal_ordering, 1),
            "eid": (starts.eid, 1),
            "peeling": (starts.ellipsoidal_peeling, 1),
            "random-ordering": (starts.random_ordering, trials),
            "random-peeling": (starts.random_peeling, trials),
        }
        if self.options.start != "all":
            kinds = {self.options.start: kinds[self.options.start]}
        elif self.size > _PEELED_UP_TO:
            del kinds["eid"], kinds["peeling"], kinds["random-peeling"]
        else:
            kinds["random-peeling"] = (
                starts.random_peeling,
                min(trials, math.ceil(trials * _SMALL / self.size)),
            )

        def task(start: Callable[..., Array], seed: int | None) -> list[_Subset]:
            shuffled = () if seed is None else (np.random.default_rng(seed).permutation(len(sample.rows)),)
            members = start(sample, *shuffled)
            if self.size <= _SMALL:
                return [_rated(sample, members)]
            plain = [_rated(sample, members)] if self.sampled is None else []
            return [*plain, _rated(sample, concentrate(sample, members, steps=3))]

        tasks = [
            partial(task, start, int(self.rng.integers(2**63)) if name.startswith("random") else None)
            for name, (start, count) in kinds.items()
            for _ in range(count)
        ]
        made: list[_Subset] = []
        for found, count in self.batches(tasks, self.size >= _THREADED_STARTS_FROM):
            made += found
            leader = min(found, key=lambda subset: subset.value, default=None)
            feasible = leader is not None and self.sampled is None
            self.offer([_rated(sample, leader.members, TOL)] if leader and feasible else [], "start", count)
        return made

    def promising(self, made: list[_Subset]) -> list[Array]:
        """The distinct starts that are worth improving, best first, as subsets of all the rows."""
        ranked = _distinct(made)
        if self.sampled is None:
            share = min(_SMALL / self.size, 1.0) ** 1.5
            return [subset.members for subset in ranked[: max(4, math.ceil(share * len(made)))]]

        def extend(members: Array) -> list[_Subset]:
            return [_rated(self.cloud, concentrate(self.cloud, members))]

        tasks = [partial(extend, self.sampled[subset.members]) for subset in ranked[:4]]
        extended: list[_Subset] = []
        for found, count in self.batches(tasks, threaded=True):
            extended += found
            self.offer([_rated(self.cloud, each.members, TOL) for each in found], "concentrate", count)
        return [subset.members for subset in _distinct(extended)[:2]]

    def improve(self, subsets: Sequence[Array]) -> None:
        rule = RULES.index(self.options.exchange)
        tasks = [partial(_improved, self.cloud, each, rule) for each in subsets]
        for found, count in self.batches(tasks, self.size > _SMALL):
            self.offer(found, "exchange", count)


def _rated(cloud: Cloud, members: Array, tol: float = starts.ROUGH) -> _Subset:
    members = np.sort(members)
    return _Subset(cloud.enclose(members, tol=tol)[0], members)


def _distinct(subsets: list[_Subset]) -> list[_Subset]:
    return sorted({each.members.tobytes(): each for each in subsets}.values(), key=lambda each: each.value)


def _improved(cloud: Cloud, members: Array, rule: int) -> list[_Subset]:
    """Descend from a subset, a slice of work at a time. Rows far from the boundary sit a slice out."""
    members, weights = members.copy(), cloud.first_weights(members)
    value, root = cloud.enclose(members, weights, TOL)
    best = _Subset(value, members.copy())
    for _ in range(_SLICES):
        if value == -np.inf or cloud.must_stop():
            break
        scores = cloud.scores(root)
        outside = np.delete(np.arange(len(scores)), members)
        outside = outside[smallest(scores[outside], min(_OUTSIDERS, len(outside)))]
        if len(members) > _MEMBERS:
            order = np.argsort(-scores[members])
            members, weights = members[order], weights[order]
        work = descend(cloud.rows, members[:_MEMBERS], outside, weights[:_MEMBERS], rule, _SLICE)[1]
        value, root = cloud.enclose(members, weights, TOL)
        if value >= best.value - LEAST_GAIN:
            break
        best = _Subset(value, members.copy())
        if work < _SLICE and len(members) + len(outside) == len(scores):
            break
    return [best]


BACKEND = Backend(
    name="two-exchange",
    form="subset",
    solve=solve,
    summary="improves many starting subsets by exchanging one point at a time; proves nothing",
    options=Options,
    max_iter=UNLIMITED,
    heuristic=True,
)
