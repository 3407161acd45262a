"""The pool of the working-set method: the candidates that are held whitened in memory."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from backends.arrays import Array
from backends.design.form import DesignForm, DesignPoint
from backends.design.frame import Frame, find_frame
from backends.design.information import all_scores, compress, members, per_candidate, per_row
from backends.design.inner.subproblem import Dual, Subproblem
from backends.design.polytope.projection import project, settle
from backends.design.polytope.region import Region, largest
from backends.design.rows import forget_all_but, squared_norms
from backends.design.screening import screen
from backends.design.span import even_sample, scatter, union

_POOL_FLOATS = 2**20
# In many dimensions, with this few rows to a parameter, most rows end with some weight.
_MANY_PARAMETERS, _ROWS_PER_PARAMETER = 100, 30


def elimination_level(gap: float, n: int) -> float:
    """A row whose score is below this is in no D-optimal support. The rule takes the absolute excess."""
    excess = n * max(gap, 1e-12)
    return n * (1 + excess / 2 - np.sqrt(excess * (4 + excess - 4 / n)) / 2) * (1 - 1e-9)


@dataclass(eq=False)
class Pool:
    """Candidates by increasing index, with their weights. A `complete` pool holds an optimal support.

    `anchors` span the frame, so a working set that has them has a regular M inside it. `recent` is the last
    working set. `dual` belongs to the weights, and is None if it is their gradient and not yet worked out.
    `outside` is the root of H by which a pass chose the pool, and the best score that it left out.
    """

    indices: Array
    problem: Subproblem
    weights: Array
    anchors: Array
    recent: Array
    complete: bool
    dual: Dual | None = None
    outside: tuple[Array, float] | None = None

    def covers(self, root: Array, reach: float) -> bool:
        """Whether no row outside can score above `reach`, by how much H has grown since the last pass."""
        if self.outside is None or self.outside[0].shape != (len(root), len(root)):
            return False
        before, cut = self.outside
        growth, singular = lapack.dgesv(before, root)[2:]
        return bool(
            not singular and np.isfinite(growth).all() and cut * np.linalg.norm(growth, 2) ** 2 <= reach
        )

    def keep(self, kept: Array) -> None:
        self.problem = self.problem.restrict(np.flatnonzero(kept), self.weights)
        self.indices, self.weights = self.indices[kept], self.weights[kept]
        self.anchors, self.recent = self.anchors[kept], self.recent[kept]


@dataclass(frozen=True, eq=False)
class Candidates:
    """All the candidates. Weights are in multiples of `unit`, which makes those on a simplex sum to 1.

    `held` has the weights of the candidates outside the pool; on a simplex they are 0, and it is None.
    """

    form: DesignForm
    region: Region
    frame: Frame
    unit: float
    held: Array | None

    def point(self, pool: Pool) -> DesignPoint:
        dual = None if pool.dual is None or self.form.is_ellipsoid else self.frame.lifted(pool.dual.root)
        if self.held is None:
            used = pool.weights > 0
            return DesignPoint(pool.indices[used], self.unit * pool.weights[used] / pool.weights.sum(), dual)
        self.held[pool.indices] = pool.weights
        support = np.flatnonzero(self.held)
        return DesignPoint(support, self.held[support], dual)

    def renew(self, pool: Pool, eliminate: bool) -> tuple[Pool, float]:
        """One pass over all the rows. Returns a pool of the best of them, and the weights' true gap."""
        assert pool.dual is not None
        form, n, complete, outside = self.form, pool.problem.n, False, None
        scoring, size = self.frame.scoring(pool.dual.root), _pool_size(form, self.region, self.held)
        region = pool.problem.region
        staying = pool.anchors | pool.recent | ((pool.weights > region.lower) & (pool.weights < region.upper))
        if self.held is not None:
            self.held[pool.indices] = pool.weights
            scores = all_scores(form, scoring)
            pricing = self.region.price(scores, self.held)
            reach = pricing.reach
            best = self.region.movers(self.region.merit(scores, pricing.multipliers), self.held, size)
        elif form.groups is not None:
            scores = all_scores(form, scoring)
            reach, best = float(scores.max()), largest(scores, size)
        else:
            leaders = screen(form.rows, scoring, size)
            reach, best, outside = leaders.best, leaders.indices, (pool.dual.root, leaders.cut)
            if eliminate:
                level = elimination_level(reach / n - 1, n)
                best, complete = best[leaders.scores >= level], leaders.cut < level
        indices = union(best, pool.indices[staying])
        forget_all_but(form.rows, members(form.groups, indices)[0])

        def carried(values: Array) -> Array:
            moved = np.zeros(len(indices), dtype=values.dtype)
            moved[np.searchsorted(indices, pool.indices[staying])] = values[staying]
            return moved

        weights = carried(pool.weights) if self.held is None else self.held[indices]
        problem = self.frame.subproblem(self.region, indices, self.held)
        renewed = Pool(
            indices,
            problem,
            weights,
            carried(pool.anchors),
            carried(pool.recent),
            complete,
            pool.dual,
            outside,
        )
        return renewed, max((reach + np.sum((self.frame.prior @ pool.dual.root) ** 2)) / n - 1, 0.0)


def crowd(region: Region, weights: Array | None) -> int:
    """How many weights have risen to their upper bound."""
    return (
        0 if weights is None else int(np.count_nonzero((weights == region.upper) & (weights > region.lower)))
    )


def _pool_size(form: DesignForm, region: Region, weights: Array | None) -> int:
    wanted = max(form.m // 25, 40 * form.n, 4000, min(crowd(region, weights), form.m // 16))
    # Off the simplex a pass costs more, since it also solves a linear program.
    floats = _POOL_FLOATS if region.is_simplex else 4 * _POOL_FLOATS
    return min(wanted, max(floats // form.n, 20_000, 40 * form.n))


def first_pool(
    form: DesignForm, region: Region, start: Array | None, warm: DesignPoint | None
) -> tuple[Candidates, Pool] | None:
    """A sample with a design on it. `start` are feasible weights, or None on a simplex.

    None if no design has a finite criterion.
    """
    # An optimal design needs no more weights off their bounds than M has entries and A has rows.
    most = form.n * (form.n + 1) + 2 * len(region.A) + 50
    held = start
    if warm is not None:
        warm = _thinned(warm, form.m if start is not None else min(most, _pool_size(form, region, None)))
    if warm is not None and start is not None:
        held = settle(region, warm.dense(form.m))
        if held is None or np.count_nonzero((held > region.lower) & (held < region.upper)) > most:
            vertex = region.best_vertex(warm.dense(form.m) + 1e-6 * warm.weights.max() * scatter(form.m))
            held = start if vertex is None else vertex.x
    size = _pool_size(form, region, held)
    sample = even_sample(form.m, form.m if form.m <= 3 * size else size)
    complete = len(sample) == form.m
    if held is None:
        unit, region = (
            float(region.high[0]),
            replace(region, low=np.ones(1), high=np.ones(1), room=np.broadcast_to(1.0, (form.m,))),
        )
        sample = sample if warm is None else union(sample, warm.support)
    else:
        unit, raised = 1.0, np.flatnonzero(held > region.lower)
        sample = union(sample, raised[even_sample(len(raised), size)])
    forget_all_but(form.rows, members(form.groups, sample)[0])
    found = find_frame(form, region, sample, unit, 1.0 if held is None else float(held.sum()))
    if found is None:
        return None
    frame, indices = found
    if held is not None:
        indices = indices[region.upper[indices] > region.lower[indices]]
        if not indices.size:
            return None
    problem = frame.subproblem(region, indices, held)
    candidates = Candidates(form, region, frame, unit, held)
    if warm is None and is_dense(problem):
        none = np.zeros(problem.m, dtype=bool)
        return candidates, Pool(
            indices, problem, np.full(problem.m, 1 / problem.m), none, none.copy(), complete
        )
    anchors = _anchors(problem)
    weights = np.zeros(len(indices)) if held is None else held[indices]
    if warm is not None and held is None:
        weights[np.searchsorted(indices, warm.support)] = warm.weights / warm.weights.sum()
    promising = warm is not None or crowd(region, held) >= 4 * form.n
    if not (promising and _well_conditioned(problem, weights)):
        spread = _spread(problem, weights, anchors)
        weights = spread if warm is None else weights + 0.1 * (spread - weights)
    pool = Pool(
        indices, problem, weights, anchors & (not form.is_ellipsoid), np.zeros_like(anchors), complete
    )
    return candidates, pool


def is_dense(problem: Subproblem) -> bool:
    """Whether the support is likely to be so much of the pool that working sets would save nothing."""
    return (
        problem.is_ellipsoid
        and problem.n >= _MANY_PARAMETERS
        and problem.m <= _ROWS_PER_PARAMETER * problem.n
    )


def _anchors(problem: Subproblem) -> Array:
    """The pivots of Gaussian elimination: candidates that span the rest and are far apart."""
    rows = problem.rows
    order = np.arange(len(rows))
    if len(rows) > problem.n:
        for place, pivot in enumerate(lapack.dgetrf(rows)[1]):
            order[[place, pivot]] = order[[pivot, place]]
    anchors = np.zeros(problem.m, dtype=bool)
    anchors[per_row(problem.groups, np.arange(problem.m))[order[: problem.n]]] = True
    return anchors


def _thinned(point: DesignPoint, count: int) -> DesignPoint | None:
    """The largest of the usable weights, if there are any."""
    usable = np.flatnonzero(np.isfinite(point.weights) & (point.weights > 0))
    kept = usable[np.sort(largest(point.weights[usable] * (1 + 1e-9 * scatter(len(usable))), count))]
    return DesignPoint(point.support[kept], point.weights[kept]) if kept.size else None


def _well_conditioned(problem: Subproblem, weights: Array) -> bool:
    values = np.linalg.svd(compress(problem.root(weights)), compute_uv=False)
    return len(values) == problem.n and values[-1] > 1e-4 * values[0]


def _spread(problem: Subproblem, weights: Array, anchors: Array) -> Array:
    """Weights near the uniform ones on the anchors and on the longest rows, which are likely to stay."""
    region, chosen = problem.region, anchors.copy()
    chosen[largest(per_candidate(problem.groups, squared_norms(problem.rows)), 2 * problem.n)] = True
    if region.is_simplex:
        return chosen / np.count_nonzero(chosen)
    raised = np.flatnonzero(weights > region.lower)
    chosen[raised[even_sample(len(raised), 8 * problem.n + len(region.A))]] = True
    used = np.flatnonzero(chosen)
    part, spread = region.restrict(used, weights), weights.copy()
    even = np.minimum(part.room / len(used), (part.upper - part.lower) / 2)
    moved = project(part, part.lower + even, even)
    spread[used] = weights[used] if moved is None else moved
    return spread
