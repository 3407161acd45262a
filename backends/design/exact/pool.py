"""Descents among all the candidates at the price of a few.

A descent sees only a *pool*: every candidate if they are few, and otherwise those that score highest under
the approximate optimum, a random sample, and the design's own. A *pass* over all the rows then finds each
run's best replacement, and the descent goes on with those added.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from backends.arrays import Array
from backends.design.exact.exchanges import LEAST_GAIN, Descent, Factored, Images, best_partners, factor
from backends.design.exact.form import ExactForm
from backends.design.form import DesignPoint
from backends.design.rows import Scoring, find_leaders, map_chunks, take
from backends.design.span import find_span
from backends.monitor import Monitor

_WHOLE_POOL = 2500
_LEADERS, _SAMPLE = 600, 600
_PASS_LEAVING, _PASS_BLOCK = 512, 2048
_WORTH_A_PASS = 1e-6


@dataclass(frozen=True, eq=False)
class Design:
    """Counts on increasing candidates. `merit` is as in `exchanges.py`: higher is better."""

    support: Array
    counts: Array
    merit: float = -np.inf

    def beats(self, other: "Design") -> bool:
        return self.merit > other.merit + LEAST_GAIN


class Pool:
    """`descent.work` is what the descents have cost so far, and `pass_work` what the passes have."""

    def __init__(self, form: ExactForm, relaxed: DesignPoint, monitor: Monitor) -> None:
        self._form, self._must_stop, self._rng = form, monitor.must_stop, monitor.rng()
        span = find_span(form.rows, relaxed.support, False)
        assert span.whitener is not None
        self._whitener, K = span.whitener, None
        if form.criterion.kind == "A":
            K = span.whitener.T if form.criterion.K is None else span.whitener.T @ form.criterion.K
        self.descent, self.pass_work = Descent(K, form.replicate, monitor.must_stop), 0

        self.is_whole = len(form.rows) <= _WHOLE_POOL
        if self.is_whole:
            self._core = self._indices = np.arange(len(form.rows))
        else:
            at = self._factored(relaxed.support, relaxed.weights)
            leaders = find_leaders(form.rows, Scoring(at.root if at.K is None else at.root @ at.K), _LEADERS)
            self._core = np.union1d(span.indices, leaders.indices)
            self.resample()

    def resample(self) -> None:
        if not self.is_whole:
            self._indices = np.union1d(self._core, self._rng.integers(len(self._form.rows), size=_SAMPLE))

    def _factored(self, support: Array, amounts: Array) -> Factored:
        """For rows as the form has them."""
        at = factor(take(self._form.rows, support) @ self._whitener, amounts, self.descent.K)[0]
        return replace(at, root=self._whitener @ at.root)

    def improved(
        self, design: Design, *, moved: int = 0, added: Array | None = None, descend: bool = True
    ) -> Design:
        """Move some runs at random, make M invertible, and descend within the pool and the `added` rows."""
        indices = np.union1d(self._indices, design.support if added is None else np.r_[design.support, added])
        counts = np.zeros(len(indices), dtype=np.int64)
        counts[np.searchsorted(indices, design.support)] = design.counts
        if moved:
            self._shake(counts, min(moved, self._form.runs))
        merit = self.descent.run(take(self._form.rows, indices) @ self._whitener, counts, descend)
        return Design(indices[counts > 0], counts[counts > 0], merit)

    def _shake(self, counts: Array, moved: int) -> None:
        leaving = self._rng.choice(self._form.runs, moved, replace=False)
        np.subtract.at(counts, np.searchsorted(np.cumsum(counts), leaving, "right"), 1)
        places = np.arange(len(counts)) if self._form.replicate else np.flatnonzero(counts == 0)
        np.add.at(counts, self._rng.choice(places, moved, replace=self._form.replicate), 1)

    def polished(self, design: Design) -> Design:
        """Passes and descents, until the candidates outside the pool have nothing more to give."""
        rows, gained = self._form.rows, np.inf
        while not self.is_whole and gained > _WORTH_A_PASS and not self._must_stop():
            at = self._factored(design.support, design.counts)
            leaving = at.images(take(rows, design.support))
            leaving = leaving[np.argsort(leaving.scores)[:_PASS_LEAVING]]
            barred = design.support[:0] if self._form.replicate else design.support
            found, tried = zip(*map_chunks(partial(_replacements, at, leaving, barred), rows), strict=True)
            self.pass_work += self.descent.cost(rows.size + len(leaving.scores) * sum(tried), rows.shape[1])
            before, design = design, self.improved(design, added=np.concatenate(found))
            gained = design.merit - before.merit
        return design

    def value(self, design: Design) -> float:
        """The criterion at the weights counts / runs."""
        if self.descent.K is not None:
            return float(self._form.runs * np.exp(-design.merit))
        n = len(self._whitener)
        return float(design.merit - n * np.log(self._form.runs) - 2 * np.linalg.slogdet(self._whitener)[1])


def _replacements(
    at: Factored, leaving: Images, barred: Array, chunk: Array, start: int
) -> tuple[Array, int]:
    """The rows of a chunk that would best replace each run, and how many had to be tried."""
    free = np.ones(len(chunk), dtype=bool)
    free[barred[(barred >= start) & (barred < start + len(chunk))] - start] = False
    most, best, tried = np.full(len(leaving.scores), -np.inf), np.full(len(leaving.scores), -1), 0
    for first in range(0, len(chunk), _PASS_BLOCK):
        images = at.images(chunk[first : first + _PASS_BLOCK])
        higher = np.flatnonzero(free[first : first + _PASS_BLOCK] & (images.scores > leaving.scores[0]))
        if higher.size:
            gained, partners = best_partners(leaving, images[higher])
            better = gained > most
            most[better], best[better] = gained[better], start + first + higher[partners[better]]
            tried += higher.size
    return best[best >= 0], tried
