"""The working-set method: solve on a few candidates, score the rest, add the worst violators, repeat.

There are three nested sets of rows. The *working set* is what an inner solver sees. The *pool* is held
whitened in memory and scored every round: all the rows if they are few, else at first a sample and then
the leaders of a pass. *All the rows* are read only to renew the pool. Weights outside a set stay where they
are, at a bound, and act on it as a prior. Every criterion enters only through its matrix H.

For the plain D criterion, rows leave the pool for good by the rule of Harman and Pronzato (2007), which
also shows when a pool is sure to hold the whole support. On a simplex, so does an H that has grown too
little since the last pass for any row left out to overtake the pool.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from backends.arrays import Array
from backends.design.criteria import criterion_value
from backends.design.form import DesignForm, DesignPoint, as_point
from backends.design.information import per_candidate
from backends.design.inner.choice import InnerName, InnerSolver
from backends.design.inner.curvature import capacity
from backends.design.inner.objective import gradient_at
from backends.design.inner.subproblem import Dual
from backends.design.inner.tidy import tidy
from backends.design.polytope.region import Pricing, largest, region_of
from backends.design.pool import Pool, crowd, elimination_level, first_pool, is_dense
from backends.design.rows import THREADED_FROM, Scoring, remembering, score_all, squared_norms
from backends.design.span import gram_factor, union
from backends.monitor import Monitor
from backends.table import Backend
from backends.threads import single_threaded

_ADDED_PER_PARAMETER = 8
_SAMPLE_GAP = 0.05
_PATIENCE = 12


@dataclass(frozen=True)
class Options:
    """`inner` forces one inner solver. `eliminate=False` keeps rows that cannot be in the support."""

    inner: InnerName = "auto"
    eliminate: bool = True


def solve(form: DesignForm, options: Options, monitor: Monitor) -> DesignPoint:
    form = replace(form, rows=remembering(form.rows))
    with single_threaded(form.n < THREADED_FROM):
        region = region_of(form)
        start = None if region is None or region.is_simplex else region.any_vertex()
        found = None
        if region is not None and (form.total if region.is_simplex else start is not None):
            found = first_pool(form, region, start, monitor.warm_start)
        if found is None:
            # There is nothing to choose, and the certificate says why.
            return DesignPoint(np.array([0]), np.ones(1)) if start is None else as_point(form, start)
        candidates, pool = found
        inner = InnerSolver(options.inner, pool.problem, form.m * form.n, crowd(candidates.region, start))
        eliminate = options.eliminate and form.is_ellipsoid
        target = monitor.target if pool.complete else max(_SAMPLE_GAP, monitor.target)
        while not _solve_pool(form, pool, inner, target, eliminate, monitor):
            pool, gap = candidates.renew(pool, eliminate)
            if _report(form, monitor, pool, gap, step="pass"):
                break
            target = monitor.target
        return candidates.point(pool)


def _report(form: DesignForm, monitor: Monitor, pool: Pool, gap: float | None, **details: Any) -> bool:
    assert pool.dual is not None
    n, p = pool.problem.n, form.criterion.order
    log_phi = pool.dual.value / n + (np.log(n / form.n) / p if p > 0 else 0.0)
    value = criterion_value(form.criterion, form.n, log_phi)
    bound = None if gap is None else criterion_value(form.criterion, form.n, log_phi + np.log1p(gap))
    return monitor.done(value, bound, gap, **details, pool=len(pool.indices))


@dataclass
class _Pace:
    """How the rounds on a pool are going. A working set gets `added` new rows, and keeps `held` old ones."""

    added: int
    held: int = 0
    rounds: int = 0
    idle: int = 0
    slow: int = 0
    best_gap: float = np.inf
    best_value: float = -np.inf

    def record(self, pool: Pool, value: float, gap: float, merit: Array) -> None:
        problem, n = pool.problem, pool.problem.n
        rose = value > self.best_value + 0.01 * n * min(gap, 1.0) ** 2 + 1e-11 * n
        # Once only H is left to find, the rows that rule out a wrong H must all stay, or it comes back.
        self.held = 3 * self.added if rose and self.rounds else max(capacity(n), 3 * self.added)
        gained = rose or gap < 0.99 * self.best_gap or _has_new_cut(pool, merit, self.held)
        self.idle = 0 if gained else self.idle + 1
        self.slow = self.slow + 1 if gap > 0.5 * self.best_gap else 0
        if self.slow >= 2 and gap < _SAMPLE_GAP and problem.region.is_simplex and np.isfinite(problem.p):
            # Where very many rows all but tie, as on a sphere, a few at a time only push each other out.
            self.added = max(self.added, min(4 * self.added, capacity(n)))
        self.best_gap, self.best_value = min(gap, self.best_gap), max(value, self.best_value)
        self.rounds += 1


def _solve_pool(
    form: DesignForm, pool: Pool, inner: InnerSolver, target: float, eliminate: bool, monitor: Monitor
) -> bool:
    """Rounds on the pool until its gap is on target. Says whether the whole run is over."""
    pace = _Pace(_ADDED_PER_PARAMETER * pool.problem.n)
    while pace.idle <= _PATIENCE:
        dual, scores, pricing, gap = _assess(pool)
        if (
            gap <= monitor.target
            and not form.lifted
            and (simpler := tidy(pool.problem, pool.weights, dual, monitor))
        ):
            pool.weights, pool.dual = simpler.weights, simpler.dual
            dual, scores, pricing, gap = _assess(pool)
        if gap <= monitor.target and not pool.complete:
            pool.complete = pool.covers(dual.root, pricing.reach)
        if pace.rounds or not monitor.history or (pool.complete and gap <= monitor.target):
            details = {"step": inner.name, "support": int(np.count_nonzero(pool.weights))}
            if _report(form, monitor, pool, gap if pool.complete else None, **details):
                return True
        if gap <= target and not pool.complete and (pace.rounds or not monitor.iterations):
            return False
        merit = pool.problem.region.merit(scores, pricing.multipliers)
        pace.record(pool, dual.value, gap, merit)
        if pace.idle == _PATIENCE // 4:
            inner.give_way(pool.problem)
        if eliminate:
            kept = (scores >= elimination_level(gap, pool.problem.n)) | (pool.weights > 0)
            if np.count_nonzero(kept) < 0.7 * len(kept):
                pool.keep(kept)
                merit = merit[kept]
        if inner.name == "gradient" and is_dense(pool.problem):
            working, tol = np.arange(pool.problem.m), 0.9 * target
        else:
            working = union(_working_set(pool, merit, gap, pace, inner), pricing.basic)
            tol = 0.5 * target if gap < 1e-3 else max(0.5 * target, 0.1 * min(gap, 1.0) ** 2)
        _improve(pool, working, inner, tol, monitor)
    pool.dual = pool.dual or _gradient(pool)
    monitor.stalled()
    return True


def _assess(pool: Pool) -> tuple[Dual, Array, Pricing, float]:
    """The dual of the weights, its scores on the pool, the most that they can earn there, and the gap."""
    dual = pool.dual = pool.dual or _gradient(pool)
    scores = per_candidate(pool.problem.groups, score_all(pool.problem.rows, Scoring(dual.root)))
    pricing = pool.problem.region.price(scores, pool.weights)
    gap = (pricing.reach + pool.problem.prior_score(dual.root)) / pool.problem.n - 1
    return dual, scores, pricing, max(gap, 0.0)


def _gradient(pool: Pool) -> Dual:
    """The dual that the weights determine. If M is singular, that of weights nearby serves to go on from."""
    problem = pool.problem
    factor = problem.factor(pool.weights)
    if factor is None:
        factor = gram_factor(np.vstack([problem.root(pool.weights), 1e-10 * np.eye(problem.n)]))
    return gradient_at(problem, factor)


def _has_new_cut(pool: Pool, merit: Array, held: int) -> bool:
    """Whether the worst violator of an H that the weights do not determine is new, with room to keep it."""
    rising = np.where(pool.weights < pool.problem.region.upper, merit, -np.inf)
    return bool(0 < np.count_nonzero(pool.recent) < held and not pool.recent[rising.argmax()])


def _working_set(pool: Pool, merit: Array, gap: float, pace: _Pace, inner: InnerSolver) -> Array:
    """The weights off their bounds, the worst violators, and the rows that are close to violating."""
    region, weights = pool.problem.region, pool.weights
    chosen = (weights > region.lower) & (weights < region.upper)
    count, at_upper = pace.added, ~chosen & (weights > region.lower)
    if inner.name == "gradient" or at_upper.any():
        # Room for all that are at the wrong bound, and for some that the step will bring there.
        misplaced = max(
            np.count_nonzero(at_upper & (merit < 0)),
            np.count_nonzero((weights == region.lower) & (merit > 0)),
        )
        room = len(weights) if inner.name == "gradient" else capacity(pool.problem.n) // 2
        count = max(count, min(3 * int(misplaced) // 2, room))
    if pool.recent.any():
        # H is not determined by the support, so the rows that pinned it down are kept while there is room.
        recent = np.flatnonzero(pool.recent & ~chosen)
        chosen[recent[largest(-np.abs(merit[recent]), max(pace.held, 3 * count))]] = True
    level = -gap / (1 + gap)
    least = level - min(2 * gap, 0.05) / (1 + gap) if pool.problem.is_ellipsoid else -np.inf
    rising = np.flatnonzero(~chosen & ~at_upper & (merit > least))
    chosen[rising[_leading(merit[rising], level, count)]] = True
    if at_upper.any():
        falling = np.flatnonzero(at_upper & ~chosen)
        chosen[falling[_leading(-merit[falling], 0.0, count)]] = True
    return np.flatnonzero(chosen | pool.anchors)


def _leading(merit: Array, level: float, count: int) -> Array:
    """The positions of `count` high merits; those above `level` are the violators."""
    if len(merit) <= count:
        return np.arange(len(merit))
    violators = max(int(np.count_nonzero(merit > level)), count)
    ranked = largest(merit, violators)
    ranked = ranked[np.argsort(-merit[ranked])]
    # On a fine grid the worst violators are all neighbours, so take some from further down the list.
    worst = 3 * count // 4
    return np.concatenate(
        [ranked[:worst], ranked[np.linspace(worst, violators - 1, count - worst, dtype=int)]]
    )


def _is_nearly_white(pool: Pool) -> bool:
    """Whether trace M · trace M⁻¹, which is at least n², shows that whitening again would gain little."""
    if not pool.problem.is_ellipsoid or pool.dual is None:
        return False
    trace = pool.weights @ squared_norms(pool.problem.rows)
    return bool(trace * np.sum(pool.dual.root**2) < 4 * pool.problem.n**2)


def _improve(pool: Pool, working: Array, inner: InnerSolver, tol: float, monitor: Monitor) -> None:
    """Solve on the working set."""
    whole, basis = len(working) == pool.problem.m, np.eye(pool.problem.n)
    problem = pool.problem if whole else pool.problem.restrict(working, pool.weights)
    ready = inner.name == "interior" or (whole and _is_nearly_white(pool))
    if not ready and (factor := problem.factor(pool.weights[working], 1e-8)) is not None:
        problem, basis = problem.whitened(factor)
    weights, dual = inner.solve(problem, pool.weights[working], tol, monitor)
    pool.weights[working] = weights / weights.sum() if problem.region.is_simplex else weights
    pool.dual = None if dual is None else Dual(dual.value, basis @ dual.root)
    pool.recent[:] = False
    pool.recent[working] = dual is not None


BACKEND = Backend(
    name="working-set",
    form="design",
    solve=solve,
    summary="solves on a few candidates at a time and only scores the rest",
    options=Options,
    max_iter=500,
)
