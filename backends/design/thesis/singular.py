"""Designs with a singular M, which can be optimal when some parameters are a nuisance: Algorithm 4.5.1.

A candidate that alone holds up a nuisance direction lies on the cylinder's axis and adds nothing. Its
drop is *deferred*: it leaves the design but stays in M, where it fixes the axis. Adding a candidate that
has a part along that direction would gain nothing either, so the two are *exchanged*, which turns the axis.

The exchanges can go round in a circle: when two candidates must enter together, or when the best axis
passes through none. Weights can also dwindle without ever being dropped. Then Atwood's remedy
(section 4.2) takes over: the weights of a spanning set are kept above a floor, which falls with the gap,
so that M stays invertible. The line search misjudges gains there, so the pivot is then the extreme one.
"""

import numpy as np

from backends.arrays import Array
from backends.design.thesis.iterate import Iterate
from backends.design.thesis.starts import spanning_rows
from backends.design.thesis.steps import ADD, CROSSING, DEFER, EXCHANGE, INCREASE
from backends.monitor import Monitor

# A share of a squared length that is only rounding.
_ZERO = 1e-22
_LARGEST_INVERSE = 1e6
_FIRST_FLOOR = 1e-3
_FLOOR_PER_GAP = 0.1


class Safeguard:
    """Takes the steps that the compiled code refuses. No candidate is eliminated where these can occur."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._axes: set[frozenset[int]] = set()
        self._last_exchange = -1

    def take(self, it: Iterate, event: int, j: int, length: float) -> None:
        """For an iterate that has just been refactored."""
        if event == CROSSING:
            taken = self._exchange(it, j)
        else:
            taken = _defer(it, j) if length < 0 else _move_to_vertex(it, j)
        if not taken:
            self._raise_floors(it)
        it.refactor()

    def watch(self, it: Iterate, gap: float) -> None:
        """Raise the floors if M drifts towards singular. They add to the gap, so they fall with it."""
        if not it.cautious:
            np.minimum(it.floors, _FLOOR_PER_GAP * max(gap, 1e-13) / it.rows.shape[1], out=it.floors)
        elif it.inverse_size > _LARGEST_INVERSE and not it.frame.plain:
            self._raise_floors(it)
            it.refactor()

    def _raise_floors(self, it: Iterate) -> None:
        n = it.rows.shape[1]
        it.weights[it.deferred], it.floors[:] = 0.0, 0.0
        it.deferred, it.cautious = it.deferred[:0], False
        # The D criterion shuns singular designs by itself.
        if not it.frame.plain:
            it.floors[spanning_rows(it.frame.rows, n)] = _FIRST_FLOOR / n
            self._monitor.note("M came close to singular, so some weights were kept just above zero")

    def _exchange(self, it: Iterate, j: int) -> bool:
        if it.steps != self._last_exchange:
            self._axes = {frozenset(it.deferred.tolist())}
        place = np.abs(it.rows[it.deferred] @ it.rows[j]).argmax()
        d, deferred = it.deferred[place], it.deferred.copy()
        deferred[place] = j
        axis = frozenset(deferred.tolist())
        if axis in self._axes or len(self._axes) > 10 * it.rows.shape[1]:
            return False
        self._axes.add(axis)
        it.weights[j], it.weights[d], it.floors[d], it.deferred = it.weights[d], 0.0, 0.0, deferred
        _count(it, EXCHANGE, j, None)
        self._last_exchange = it.steps
        return True


def _count(it: Iterate, kind: int, vertex: int, tau: float | None) -> None:
    it.tally[kind] += 1
    it.vertex, it.tau = vertex, tau


def _defer(it: Iterate, j: int) -> bool:
    """Step 2: defer every candidate that is on the axis and without which M is singular."""
    weights = it.weights
    on_axis = (weights > 0) & (weights * it.scores <= _ZERO * it.mass) & (weights * it.variances > 1 - 1e-9)
    if not on_axis[j] or np.count_nonzero(on_axis) > it.frame.r:
        return False
    it.deferred = np.union1d(it.deferred, np.flatnonzero(on_axis))
    _count(it, DEFER, j, float(-weights[j] / (1 - weights[j])))
    return True


def _move_to_vertex(it: Iterate, j: int) -> bool:
    """The step τ = 1, which is possible for one parameter of interest and a candidate with z = 0."""
    r = it.frame.r
    nuisance: Array = it.rows[:, :r]
    if it.frame.k > 1 or nuisance[j] @ nuisance[j] > _ZERO * it.variances[j]:
        return False
    _count(it, INCREASE if it.weights[j] else ADD, int(it.indices[j]), 1.0)
    used = np.flatnonzero(it.weights[: it.m])
    it.deferred = used[spanning_rows(nuisance[used], r)] if r else it.deferred
    it.weights[:], it.floors[:] = 0.0, 0.0
    it.weights[it.deferred], it.weights[j] = 1.0, 1.0
    return True
