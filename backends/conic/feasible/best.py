"""The best primal-dual point of a run, and its report to the monitor."""

import math
from typing import Any

from backends.conic.certificate import measure
from backends.conic.feasible.reduction import Reduced
from backends.conic.form import ConicPoint
from backends.monitor import Monitor

_PATIENCE = 15


class Best:
    def __init__(self, problem: Reduced, monitor: Monitor, point: ConicPoint) -> None:
        self.point, self._gap, self._in_vain = point, math.inf, 0
        self._problem, self._monitor, self._certifying = problem, monitor, False

    def done(self, point: ConicPoint, **details: Any) -> bool:
        """Record an interior point of the main phase, and say whether to stop."""
        value, bound, errors = measure(self._problem.form, point, interior=True)
        gap = errors.worst
        # The problem as the user stated it can have a stricter gap, which takes over near the end.
        if gap <= self._monitor.target and not self._certifying:
            self._certifying, self._gap = True, math.inf
        if self._certifying:
            gap = max(gap, self._problem.certified_gap(point))
        if gap < self._gap:
            self.point, self._gap, self._in_vain = point, gap, 0
        elif errors.complementarity < gap / 10:
            self._in_vain += 1
        if self._monitor.done(value, bound, gap, phase=2, **details):
            return True
        if self._in_vain >= _PATIENCE:
            self.give_up()
        return self._in_vain >= _PATIENCE

    def give_up(self) -> ConicPoint:
        self._monitor.stalled()
        if self._gap > self._monitor.tol and not self._monitor.stop_reason.is_limit:
            self._monitor.note(
                "rounding errors stopped the run; this method needs strictly feasible primal and dual "
                "points, and stops early where there are none or hardly any. Try primal-dual"
            )
        return self.point
