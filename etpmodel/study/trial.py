"""One backend on one problem: the warm-up, the timed runs, and their record."""

import math
import statistics
import time
from dataclasses import dataclass, replace
from typing import Any

from backends import table
from backends.settings import Settings
from backends.status import Status, StopReason
from etpmodel.models.base import Model
from etpmodel.result import Result
from etpmodel.study.machine import describe_machine
from etpmodel.study.subject import Subject

ERROR, SKIPPED = "error", "skipped"
INTERRUPTED = "interrupted"

_PROVEN = (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)
_WARM_UP_SECONDS = 2.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Trial:
    """`status` is the result's, or "error" or "skipped" with no result. `time` is the median of `times`.

    `solved` means that every run was certified optimal, infeasible or unbounded within the time limit.
    """

    problem: str
    backend: str
    status: str
    solved: bool = False
    message: str = ""
    times: tuple[float, ...] = ()
    result: Result | None = None
    machine: str = ""

    @property
    def time(self) -> float:
        return statistics.median(self.times) if self.times else math.nan

    @property
    def value(self) -> float:
        return math.nan if self.result is None else self.result.value

    @property
    def bound(self) -> float:
        return math.nan if self.result is None else self.result.bound

    @property
    def gap(self) -> float:
        return math.nan if self.result is None else self.result.gap

    @property
    def iterations(self) -> int | None:
        return None if self.result is None else self.result.iterations


def failed(problem: str, backend: str, error: BaseException) -> Trial:
    return Trial(problem=problem, backend=backend, status=ERROR, message=f"{type(error).__name__}: {error}")


@dataclass(frozen=True, kw_only=True, eq=False)
class Task:
    """All that a trial needs, so that it can run in another process, where no backend is registered."""

    problem: str
    backend: str
    subject: Subject
    entry: table.Backend | str
    settings: Settings
    options: dict[str, Any]
    repeats: int
    warm_up: bool

    def run(self) -> Trial:
        try:
            return self._measure()
        except (KeyboardInterrupt, GeneratorExit):
            raise
        except BaseException as error:  # A solver written in Rust panics with a BaseException.
            return failed(self.problem, self.backend, error)

    def _measure(self) -> Trial:
        model = self.subject()
        limit = math.inf if self.settings.time_limit is None else self.settings.time_limit
        if self.warm_up:
            brief = replace(self.settings, time_limit=min(limit, _WARM_UP_SECONDS))
            if self._timed(model, brief).stop_reason is StopReason.INTERRUPTED:
                raise KeyboardInterrupt
        times, solved = [], True
        for _ in range(self.repeats):
            result = self._timed(model, self.settings)
            if result.stop_reason is StopReason.INTERRUPTED:
                raise KeyboardInterrupt
            times.append(result.solve_time)
            proven = result.status in _PROVEN and model.form.kind is not None
            solved = proven and result.solve_time <= limit
            # Repeating a failure would only cost time, but a heuristic's time is still of interest.
            if not solved and (result.status is not Status.FEASIBLE or result.solve_time > limit):
                break
        remarks = [] if result.stop_reason is StopReason.CONVERGED else [f"stopped: {result.stop_reason}"]
        if proven and not solved:
            remarks.append("finished after the time limit")
        return Trial(
            problem=self.problem,
            backend=self.backend,
            status=result.status,
            solved=solved,
            message="; ".join([*remarks, *result.notes]),
            times=tuple(times),
            result=result,
            machine=describe_machine(),
        )

    def _timed(self, model: Model[Any], settings: Settings) -> Result:
        started = time.perf_counter()
        result = model._solve(self.entry, settings, self.options)
        return replace(result, solve_time=time.perf_counter() - started)
