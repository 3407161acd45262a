"""The working-set method: solve on a few candidates, score the rest, add the worst violators, repeat.

There are three nested sets of rows. The *working set* is what an inner solver sees. The *pool* is held
whitened in memory and scored every round: all the rows if they are few, else at first a sample and then
the leaders of a pass. *All the rows* are read only to renew the pool. Rows leave the pool for good by
the rule of Harman and Pronzato (2007), which also shows when a pool is sure to hold the whole support.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack

from backends.arrays import Array
from backends.design.certificate import d_scoring
from backends.design.form import DesignForm, DesignPoint
from backends.design.inner.choice import InnerName, InnerSolver
from backends.design.inner.objective import evaluate
from backends.design.rows import Scoring, find_leaders, squared_norms, take
from backends.design.span import even_sample, find_span
from backends.monitor import Monitor
from backends.table import Backend
from backends.threads import single_threaded

_ADDED_PER_PARAMETER = 8
_SAMPLE_GAP = 0.05
_PATIENCE = 12
_THREADED_FROM = 150


@dataclass(frozen=True)
class Options:
    """`inner` forces one inner solver. `eliminate=False` keeps rows that cannot be in the support."""

    inner: InnerName = "auto"
    eliminate: bool = True


@dataclass(frozen=True, eq=False)
class _Pool:
    """Rows by increasing index, whitened, with their weights. A `complete` pool holds an optimal support."""

    indices: Array
    rows: Array
    weights: Array
    complete: bool

    def point(self, total: float) -> DesignPoint:
        used = self.weights > 0
        return DesignPoint(self.indices[used], total * self.weights[used] / self.weights.sum())


def elimination_level(gap: float, n: int) -> float:
    """A row whose score is below this is in no D-optimal support. The rule takes the absolute excess."""
    excess = n * max(gap, 1e-12)
    return n * (1 + excess / 2 - np.sqrt(excess * (4 + excess - 4 / n)) / 2) * (1 - 1e-9)


def _pool_size(form: DesignForm) -> int:
    return min(max(form.m // 25, 40 * form.n, 4000), max(2**22 // form.n, 40 * form.n))


def _whiten(rows: Array, center: Array | None, whitener: Array) -> Array:
    if center is None:
        return rows @ whitener
    return np.column_stack([(rows - center) @ whitener, np.ones(len(rows))])


def solve(form: DesignForm, options: Options, monitor: Monitor) -> DesignPoint:
    assert form.total is not None
    with single_threaded(form.n < _THREADED_FROM):
        pool = _first_pool(form, monitor.warm_start)
        if pool is None:
            return DesignPoint(np.array([0]), np.array([form.total]))
        inner = InnerSolver(options.inner, form.m, form.n)
        target = monitor.target if pool.complete else max(_SAMPLE_GAP, monitor.target)
        while True:
            pool, finished = _solve_pool(form, pool, inner, target, options, monitor)
            if finished:
                return pool.point(form.total)
            pool, value, gap = _renew_pool(form, pool, options)
            if _report(form, monitor, value, gap, step="pass", pool=len(pool.indices)):
                return pool.point(form.total)
            target = monitor.target


def _report(form: DesignForm, monitor: Monitor, value: float, gap: float | None, **details: Any) -> bool:
    value += form.n * np.log(form.total or 1.0)
    return monitor.done(value, None if gap is None else value + form.n * np.log1p(gap), gap, **details)


def _first_pool(form: DesignForm, warm: DesignPoint | None) -> _Pool | None:
    """A sample with a nonsingular design on it, or None if there is no such design."""
    size = _pool_size(form)
    start = even_sample(form.m, form.m if form.m <= 3 * size else size)
    span = find_span(form.rows, start if warm is None else np.union1d(start, warm.support), form.lifted)
    if span.whitener is None:
        return None
    rows = _whiten(span.rows, span.center, span.whitener * np.sqrt(len(span.rows)))
    weights = np.zeros(len(rows))
    if warm is not None:
        weights[np.searchsorted(span.indices, warm.support)] = np.maximum(warm.weights, 0.0)
        at = evaluate(rows[weights > 0], weights[weights > 0] / weights.sum())
        if at is None or np.abs(at.root).max() > 1e4:
            weights[:] = 0.0
    if not weights.any():
        # The pivots of Gaussian elimination are far apart, and the longest rows are likely to stay.
        order = np.arange(len(rows))
        for place, pivot in enumerate(lapack.dgetrf(rows)[1]):
            order[[place, pivot]] = order[[pivot, place]]
        weights[order[: form.n]] = 1.0
        weights[np.argsort(squared_norms(rows))[-2 * form.n :]] = 1.0
    return _Pool(span.indices, rows, weights / weights.sum(), len(rows) == form.m)


def _solve_pool(
    form: DesignForm, pool: _Pool, inner: InnerSolver, target: float, options: Options, monitor: Monitor
) -> tuple[_Pool, bool]:
    """Rounds on the pool until its gap is on target. Says also whether the whole run is over."""
    indices, rows, weights = pool.indices, pool.rows, pool.weights.copy()
    used = np.flatnonzero(weights)
    # Whitening shifted log det M by a constant.
    shift = d_scoring(take(form.rows, indices[used]), weights[used], form.lifted)[1]
    best_gap, idle, first, finished = np.inf, 0, True, True
    while (at := evaluate(rows[used], weights[used])) is not None and idle <= _PATIENCE:
        shift -= at.value if first else 0.0
        scores = Scoring(at.root)(rows)
        gap = max(float(scores.max()) / form.n - 1, 0.0)
        if not (first and monitor.history):
            details = {"step": inner.name, "support": len(used), "pool": len(rows)}
            if _report(form, monitor, at.value + shift, gap if pool.complete else None, **details):
                break
        if gap <= target and not pool.complete:
            finished = False
            break
        first, idle, best_gap = False, 0 if gap < 0.99 * best_gap else idle + 1, min(gap, best_gap)
        if options.eliminate:
            kept = (scores >= elimination_level(gap, form.n)) | (weights > 0)
            if np.count_nonzero(kept) < 0.7 * len(rows):
                indices, rows, weights, scores = indices[kept], rows[kept], weights[kept], scores[kept]
        working = _working_set(scores, weights, form.n, gap)
        tol = 0.5 * target if gap < 1e-3 else max(0.5 * target, 0.1 * min(gap, 1.0) ** 2)
        weights[working] = inner.solve(rows[working] @ at.root, weights[working], tol, monitor)
        weights /= weights.sum()
        used = np.flatnonzero(weights)
    else:
        monitor.stalled()
    return _Pool(indices, rows, weights, pool.complete), finished


def _working_set(scores: Array, weights: Array, n: int, gap: float) -> Array:
    """The support, the worst violators, and the rows that are close to violating."""
    chosen = weights > 0
    count = _ADDED_PER_PARAMETER * n
    close = np.flatnonzero(~chosen & (scores > n * (1 - min(2 * gap, 0.05))))
    if len(close) > count:
        ranked = close[np.argsort(-scores[close])]
        # On a fine grid the worst violators are all neighbours, so take some from further down the list.
        violators = max(np.count_nonzero(scores[close] > n), count)
        worst = 3 * count // 4
        close = np.concatenate(
            [ranked[:worst], ranked[np.linspace(worst, violators - 1, count - worst, dtype=int)]]
        )
    chosen[close] = True
    return np.flatnonzero(chosen)


def _renew_pool(form: DesignForm, pool: _Pool, options: Options) -> tuple[_Pool, float, float]:
    """One pass over all the rows. Returns the new pool, and the value and true gap of the old weights."""
    point = pool.point(1.0)
    scoring, value = d_scoring(take(form.rows, point.support), point.weights, form.lifted)
    leaders = find_leaders(form.rows, scoring, _pool_size(form))
    gap = max(leaders.best / form.n - 1, 0.0)
    level = elimination_level(gap, form.n) if options.eliminate else -np.inf
    indices = np.union1d(leaders.indices[leaders.scores >= level], point.support)
    weights = np.zeros(len(indices))
    weights[np.searchsorted(indices, point.support)] = point.weights
    rows = _whiten(take(form.rows, indices), scoring.center, scoring.root)
    return _Pool(indices, rows, weights, leaders.cut < level), value, gap


def _accepts(form: DesignForm) -> str | None:
    plain_d = form.is_plain and form.criterion.kind == "D" and form.criterion.K is None
    return None if plain_d else "it takes only the D criterion on the plain simplex"


BACKEND = Backend(
    name="working-set",
    form="design",
    solve=solve,
    summary="solves on a few candidates at a time and only scores the rest",
    accepts=_accepts,
    options=Options,
    max_iter=500,
)
