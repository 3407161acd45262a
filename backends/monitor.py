"""The iteration monitor: limits, history, callback, progress and Ctrl-C, so that no backend has its own.

A backend's loop reads::

    while not monitor.done(value, bound, gap):
        take a step
    return the best point
"""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from backends.progress import Progress
from backends.settings import Settings
from backends.status import StopReason

Units = Callable[[float], float]
"""Turns a form's objective into the objective that the user stated."""

# Backends aim a little below the tolerance, which leaves the certificate room to repair rounding.
_TARGET_SHARE = 0.9


class Iteration(dict[str, Any]):
    """One record of a history: `iteration`, `time`, `value`, `bound`, `gap` and the backend's own details.

    Read a field as `record.gap` or `record["gap"]`. The figures are the backend's, not yet certified.
    """

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None


class Monitor:
    """Watches one run of one backend.

    With `swapped`, the user's problem is the form's dual, so value and bound change places in the records.
    `certified_gap(point)` is the gap that the answer would be given. It can exceed the backend's own on a
    lowered form, and it is costly: ask only once the backend's own is on target.
    """

    def __init__(
        self,
        settings: Settings,
        *,
        title: str = "",
        max_iter: int = 1000,
        units: Units = float,
        swapped: bool = False,
        certified_gap: Callable[[Any], float] = lambda point: 0.0,
    ):
        self.certified_gap = certified_gap
        self.tol = settings.tol
        self.target = _TARGET_SHARE * settings.tol
        self.max_iter = max_iter if settings.max_iter is None else settings.max_iter
        self.warm_start = settings.warm_start
        self.seed = settings.seed
        self.iterations = 0
        self.history: list[Iteration] = []
        self.notes: list[str] = []
        self.stop_reason = StopReason.CONVERGED
        self._units = units
        self._swapped = swapped
        self._callback = settings.callback
        self._progress = Progress(title, settings.verbose)
        self._started = time.perf_counter()
        self._deadline = math.inf if settings.time_limit is None else self._started + settings.time_limit
        self._interrupt = threading.Event()

    def done(
        self,
        value: float | None = None,
        bound: float | None = None,
        gap: float | None = None,
        *,
        steps: int = 1,
        **details: Any,
    ) -> bool:
        """Record the current iterate and say whether to stop: the gap is on target or a limit is reached.

        The first call records the start as iteration 0. Each later one counts `steps` iterations, so
        compiled code can report once per batch.
        """
        if self.history:
            self.iterations += steps
        if self._swapped:
            value, bound = bound, value
        record = Iteration(
            iteration=self.iterations,
            time=time.perf_counter() - self._started,
            value=None if value is None else self._units(value),
            bound=None if bound is None else self._units(bound),
            gap=None if gap is None else float(gap),
            **details,
        )
        self.history.append(record)
        self._progress.show(record)
        asked_to_stop = self._call_back(record)
        if gap is not None and gap <= self.target:
            self.stop_reason = StopReason.CONVERGED
        elif asked_to_stop:
            self.stop_reason = StopReason.CALLBACK
        elif self.iterations >= self.max_iter:
            self.stop_reason = StopReason.MAX_ITER
        else:
            return self.must_stop()
        return True

    def must_stop(self) -> bool:
        """Whether time is up or Ctrl-C was pressed. Cheap, records nothing: for use inside an iteration."""
        if self._interrupt.is_set():
            self.stop_reason = StopReason.INTERRUPTED
        elif time.perf_counter() >= self._deadline:
            self.stop_reason = StopReason.TIME_LIMIT
        else:
            return False
        return True

    def stalled(self) -> None:
        """Record that the backend gives up because it can make no more progress."""
        if not self.stop_reason.is_limit:
            self.stop_reason = StopReason.STALLED

    def note(self, text: str) -> None:
        """Tell the user something; it appears in the result's `notes` and summary."""
        if text not in self.notes:
            self.notes.append(text)

    def rng(self) -> np.random.Generator:
        """A new generator started from the user's seed."""
        return np.random.default_rng(self.seed)

    @property
    def iterations_left(self) -> int:
        return max(self.max_iter - self.iterations, 0)

    @property
    def seconds_left(self) -> float:
        return max(self._deadline - time.perf_counter(), 0.0)

    def inner(self, *, tol: float, max_iter: int, warm_start: Any = None) -> "Monitor":
        """A silent monitor for a subproblem, which shares this one's deadline and Ctrl-C."""
        child = Monitor(
            Settings(tol=tol, max_iter=max_iter, verbose=False, warm_start=warm_start, seed=self.seed)
        )
        child._deadline = self._deadline
        child._interrupt = self._interrupt
        return child

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Turn the first Ctrl-C into a request to stop. A second one raises KeyboardInterrupt."""
        catch = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if catch:
            signal.signal(signal.SIGINT, self._on_interrupt)
        try:
            yield
        finally:
            if catch:
                signal.signal(signal.SIGINT, signal.default_int_handler)
            self._progress.close()

    def _on_interrupt(self, *_: object) -> None:
        if self._interrupt.is_set():
            raise KeyboardInterrupt
        self._interrupt.set()

    def _call_back(self, record: Iteration) -> bool:
        if self._callback is None:
            return False
        try:
            answer = self._callback(record)
        except KeyboardInterrupt:
            self._on_interrupt()
            return False
        except StopIteration:
            return True
        # Only a real True stops the run: a callback may end in a call that happens to return something.
        return isinstance(answer, bool | np.bool_) and bool(answer)
