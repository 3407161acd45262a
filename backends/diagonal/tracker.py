"""Keep the best d and the best X of a run, and report them to the monitor."""

from collections.abc import Callable
from typing import Any

import numpy as np

from backends.arrays import Array
from backends.diagonal.dual import dual_feasible
from backends.diagonal.form import DiagonalForm, DiagonalPoint
from backends.monitor import Monitor

_RECORDED_ORDER = 30


class Tracker:
    """Any feasible d and any dual X bound each other, so the two bests may come from different iterations.

    `restore` turns a d of the presolved form into the user's, for the history of small problems.
    """

    def __init__(
        self,
        form: DiagonalForm,
        monitor: Monitor,
        warm_start: DiagonalPoint | None,
        restore: Callable[[Array], Array] = np.array,
    ) -> None:
        self.form, self.monitor, self.warm_start, self._restore = form, monitor, warm_start, restore
        self.value, self.bound = -np.inf, np.inf
        self.d: Array = np.where(np.isfinite(form.lower), form.lower, 0.0)
        self.X: Array | None = None
        self.idle, self._least_distance = 0, np.inf

    @property
    def gap(self) -> float:
        return self.form.relative_gap(self.value, self.bound)

    def offer_primal(self, d: Array) -> None:
        """Keep a feasible d if it is the best so far."""
        if (value := self.form.worth(d)) >= self.value:
            self.d, self.value = d, value

    def offer_dual(self, X: Array, bound: float) -> None:
        if bound <= self.bound:
            self.X, self.bound = X, bound

    def offer(self, d: Array, X: Array, bound: float) -> None:
        """Offer a pair. It adds to `idle` unless its own gap is the least so far or its value has leapt.

        Far from the optimum, a poor X can hold the bound high for many useful steps.
        """
        value = self.form.worth(d)
        leapt = value - self.value > self.form.allowance(value, 1e-3)
        self.offer_primal(d)
        self.offer_dual(X, bound)
        self.idle = 0 if leapt else self.idle + 1
        if bound - value < 0.999 * self._least_distance:
            self.idle, self._least_distance = 0, bound - value

    def forget_progress(self) -> None:
        self.idle, self._least_distance = 0, np.inf

    def decline_warm_start(self) -> None:
        if self.warm_start is not None:
            self.monitor.note("this backend has no use for the warm start")

    def done(self, iterate: Array, **details: Any) -> bool:
        """Record an iteration and say whether to stop."""
        if self.form.n <= _RECORDED_ORDER:
            details["d"] = self._restore(iterate)
        offset = self.form.offset
        if np.isinf(self.bound):
            return self.monitor.done(self.value + offset, **details)
        return self.monitor.done(self.value + offset, self.bound + offset, self.gap, **details)

    def point(self) -> DiagonalPoint:
        return DiagonalPoint(self.d, None if self.X is None else dual_feasible(self.form, self.X))
