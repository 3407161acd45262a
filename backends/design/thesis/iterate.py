"""A design with everything that the steps keep up to date, and the refactorisation that renews it."""

import numpy as np

from backends.arrays import Array
from backends.design.form import DesignPoint
from backends.design.rows import squared_norms
from backends.design.span import gram_factor
from backends.design.thesis import steps
from backends.design.thesis.frame import Frame
from backends.linalg import log_det, triangular_inverse


class Iterate:
    """The thesis's û, in the symbols of `steps.py`.

    Arrays hold an entry for each of the first `m` candidates in `indices`, which are those not eliminated.
    A weight cannot fall below its floor. The `deferred` candidates keep M invertible, but they are not
    in the design, and their weights are not in `total`.
    """

    def __init__(self, frame: Frame, weights: Array) -> None:
        self.frame = frame
        self.m = len(weights)
        self.indices = np.arange(self.m)
        self.weights = weights.copy()
        self.floors = np.zeros(self.m)
        self.deferred = np.zeros(0, dtype=np.intp)
        self.cautious = True
        self.tally = np.zeros(len(steps.KINDS), dtype=np.int64)
        self.vertex: int | None = None
        self.tau: float | None = None
        self._log_det_b = 2 * np.linalg.slogdet(frame.B)[1]
        self.refactor()

    def refactor(self, restore: bool = False) -> None:
        """Recompute all from the weights, whitening the rows by M. `restore` undoes the elimination."""
        frame, r = self.frame, self.frame.r
        if restore and self.m < len(frame.rows):
            self.weights = self.dense_weights()
            self.m, self.indices = len(frame.rows), np.arange(len(frame.rows))
        weights = self.weights[: self.m]
        weights /= self._design().sum()
        self.floors[self.deferred] = weights[self.deferred]
        np.maximum(weights, self.floors[: self.m], out=weights)
        rows = frame.rows if self.m == len(frame.rows) else frame.rows[self.indices[: self.m]]
        used = np.flatnonzero(weights)
        factor = gram_factor(rows[used] * np.sqrt(weights[used])[:, None])
        self._whitener = triangular_inverse(factor).T
        self.rows = np.ascontiguousarray(rows @ self._whitener)
        self.variances = squared_norms(self.rows)
        self.inverse = np.eye(len(factor))
        self._root = self._whitener[r:].T @ frame.B if frame.trace else self.inverse[:, r:].copy()
        self.gradient = self._root @ self._root.T
        self.scores = self.variances if frame.plain else squared_norms(self.rows @ self._root)
        self.total, self.mass = float(self._design().sum()), float(self.gradient.trace())
        self._log_det = log_det(factor[r:, r:]) - self._log_det_b
        self.inverse_size = float(np.square(self._whitener).sum())
        self.age = 0

    def take_steps(
        self, count: int, away: bool, best: bool, eliminate_every: int, tol: float
    ) -> tuple[int, int, float]:
        """Returns the event, with the candidate and the λ of the last step or of the one refused."""
        before = self.steps
        event, vertex, length, self.m, self.total, self.mass, rise = steps.take_steps(
            self.rows,
            self.indices,
            self.weights,
            self.floors,
            self.variances,
            self.scores,
            self.inverse,
            self.gradient,
            self.deferred,
            self.tally,
            self.m,
            self.total,
            self.mass,
            self.frame.plain,
            self.frame.trace,
            away,
            best,
            self.cautious,
            eliminate_every,
            tol,
            self.age,
            count,
        )
        if self.steps > before:
            self._log_det += rise
            self.age += self.steps - before
            self.vertex, self.tau = vertex, length / self.total
        return event, vertex, length

    @property
    def steps(self) -> int:
        return sum(self.tally.tolist())

    @property
    def is_exact(self) -> bool:
        """Whether every candidate's score has just been computed from the weights."""
        return self.age == 0 and self.m == len(self.frame.rows)

    def errors(self) -> tuple[float, float]:
        """By what share the highest score is above the level, and the lowest in the support below it."""
        up, down = steps.extremes(self.scores, self.weights, self.floors, self.m)
        level = self.mass / self.total
        return max(float(self.scores[up]) / level - 1, 0.0), max(1 - float(self.scores[down]) / level, 0.0)

    def value_and_bound(self, excess: float, total: float) -> tuple[float, float]:
        """The criterion for weights that sum to `total`, and the equivalence theorem's bound on it."""
        if self.frame.trace:
            value = self.mass * self.total / total
            return value, value / (1 + excess)
        value = self._log_det + self.frame.k * np.log(total / self.total)
        return value, value + self.frame.k * np.log1p(excess)

    def _design(self) -> Array:
        weights = self.weights[: self.m].copy()
        weights[self.deferred] = 0.0
        return weights

    def dense_weights(self) -> Array:
        """The thesis's u: a weight for every candidate, summing to 1."""
        weights = np.zeros(len(self.frame.rows))
        weights[self.indices[: self.m]] = self._design()
        return weights / weights.sum()

    def point(self, total: float) -> DesignPoint:
        """A singular design does not determine its cylinder, so the one that was found goes with it."""
        weights, dual = self.dense_weights(), None
        if self.deferred.size:
            self.refactor()
            dual = self.frame.change @ self._whitener @ self._root
        support = np.flatnonzero(weights)
        return DesignPoint(support, total * weights[support], dual)
