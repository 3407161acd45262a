"""The weights with lower <= w <= upper and low <= Aw <= high, and the most that scores earn there."""

from dataclasses import dataclass, replace

import numpy as np

from backends.arrays import Array
from backends.design.form import DesignForm
from backends.design.polytope.dual_simplex import Vertex, activity, maximise
from backends.design.span import even_sample, scatter

_SIFTED = 1500
# A weight that nothing limits is held below this multiple of the problem's own scale.
_ENDLESS = 1e9


@dataclass(frozen=True, eq=False)
class Pricing:
    """`reach` bounds scores'w over the region, as the `multipliers` of the rows of A prove.

    `basic` are the weights that are off their bounds where it is reached; the rows may tie them together.
    """

    reach: float
    multipliers: Array
    basic: Array


@dataclass(frozen=True, eq=False)
class Region:
    """The rows of A are the total, if there is one, then the constraints, each divided by its `scales`.

    `room` is a finite limit on w - lower that the rows imply, or infinity where only `upper` gives one.
    `endless` marks the weights that can grow for ever; `upper` holds them at a huge stand-in.
    On a simplex the vectors are broadcast views, which take no memory.
    """

    A: Array
    low: Array
    high: Array
    lower: Array
    upper: Array
    room: Array
    scales: Array
    is_simplex: bool = False
    endless: Array | None = None

    @property
    def m(self) -> int:
        return self.A.shape[1]

    @property
    def ceiling(self) -> Array:
        """A finite upper bound that binds only where `upper` does."""
        return np.minimum(self.upper, self.lower + 2 * self.room)

    def restrict(self, chosen: Array, weights: Array | None = None) -> "Region":
        """The region of the chosen weights, with the others held at `weights`, or at zero."""
        used = np.zeros(len(self.A))
        if weights is not None and not self.is_simplex:
            others = weights.copy()
            others[chosen] = 0.0
            used = activity(self.A, others)
        parts = {name: getattr(self, name)[chosen] for name in ("lower", "upper", "room")}
        parts["A"] = np.ascontiguousarray(self.A[:, chosen])
        return replace(self, low=self.low - used, high=self.high - used, endless=None, **parts)

    def best_vertex(self, scores: Array) -> Vertex | None:
        return maximise(scores, self.A, self.low, self.high, self.lower, self.ceiling)

    def any_vertex(self) -> Array | None:
        """Feasible weights that leave as many as they can at `lower`, or None if there are none."""
        size = _SIFTED
        while True:
            chosen, weights = even_sample(self.m, size), np.array(self.lower)
            vertex = self.restrict(chosen, weights).best_vertex(1 + scatter(len(chosen)))
            if vertex is not None:
                weights[chosen] = vertex.x
                return weights
            if size >= self.m:
                return None
            size *= 6

    def price(self, scores: Array, weights: Array) -> Pricing:
        """Maximise scores'w by sifting: solve for a few weights, add those that gain by moving, repeat."""
        if self.is_simplex:
            return Pricing(
                float(scores.max() * self.high[0]), scores.max(keepdims=True), np.zeros(0, dtype=np.intp)
            )
        ceiling, count = self.ceiling, _SIFTED
        chosen = (weights > self.lower) & (weights < self.upper)
        merit, y = scores, np.zeros(len(self.A))
        while True:
            chosen[self.movers(merit, weights, count)] = True
            if 2 * count >= self.m:
                chosen[:] = True
            part = self.restrict(places := np.flatnonzero(chosen), weights)
            vertex = part.best_vertex(scores[chosen])
            y = y if vertex is None else vertex.y
            reduced = scores - y @ self.A
            best = np.where(reduced > 0, ceiling, self.lower)
            reach = float(reduced @ best) + self._worth(y, ceiling)
            best -= weights
            best[chosen] = 0.0
            if chosen.all() or (vertex is not None and reduced @ best <= 1e-13 * abs(reach)):
                x = part.lower if vertex is None else vertex.x
                return Pricing(reach, y, places[(x > part.lower) & (x < part.upper)])
            merit, count = self.merit(scores, y), 3 * count

    def _worth(self, y: Array, ceiling: Array) -> float:
        """The most that y'Aw can be. Rounding can leave a trace of y on a side that has no limit."""
        sides = np.where(y > 0, self.high, self.low)
        for row in np.flatnonzero(~np.isfinite(sides)):
            sides[row] = np.sign(y[row]) * (np.abs(self.A[row]) @ ceiling) if y[row] else 0.0
        return float(y @ sides)

    def merit(self, scores: Array, multipliers: Array) -> Array:
        """By what share each score exceeds the price that the multipliers put on the candidate."""
        if self.is_simplex:
            return scores / multipliers[0] - 1
        size = np.full(self.m, 1e-9 * scores.max() + 1e-300)
        for row, multiplier in zip(self.A, multipliers, strict=True):
            size += np.abs(multiplier * row)
        return (scores - multipliers @ self.A) / size

    def movers(self, merit: Array, weights: Array, count: int) -> Array:
        """The `count` weights that most want to rise, and as many that most want to fall."""
        rising, falling = np.flatnonzero(weights < self.upper), np.flatnonzero(weights > self.lower)
        return np.concatenate(
            [rising[largest(merit[rising], count)], falling[largest(-merit[falling], count)]]
        )

    def violation(self, weights: Array) -> float:
        """The worst breach of a row, relative to the size of its terms."""
        values = activity(self.A, weights)
        excess = np.maximum(self.low - values, values - self.high)
        sizes = np.array([np.abs(row) @ weights for row in self.A])
        return float((excess.clip(min=0.0) / np.maximum(np.maximum(sizes, excess), 1e-300)).max(initial=0.0))


def largest(values: Array, count: int) -> Array:
    return np.arange(len(values)) if len(values) <= count else np.argpartition(values, -count)[-count:]


def region_of(form: DesignForm) -> Region | None:
    """None if the bounds or the rows contradict themselves; `any_vertex` settles the remaining cases."""

    def filled(value: float) -> Array:
        return np.broadcast_to(float(value), (form.m,))

    totals = np.array([] if form.total is None else [form.total], dtype=float)
    A, low, high = np.broadcast_to(1.0, (len(totals), form.m)), totals, totals
    scales = np.ones(len(totals))
    if form.on_simplex:
        simplex = Region(A, low, high, filled(0), filled(np.inf), filled(totals[0]), scales, True)
        return simplex if totals[0] >= 0 else None
    if (rows := form.constraints) is not None:
        A = np.vstack([A, rows.G])
        scales = np.maximum(A.max(axis=1), -A.min(axis=1))
        scales[scales == 0] = 1.0
        A /= scales[:, None]
        low, high = np.append(low, rows.low) / scales, np.append(high, rows.high) / scales
    lower = filled(0) if form.lower is None else form.lower
    upper = filled(np.inf) if form.upper is None else form.upper
    if (lower > upper).any() or (low > high).any() or np.inf in low or -np.inf in high:
        return None
    room = np.full(form.m, np.inf)
    for row, limit in [*zip(A, high, strict=True), *zip(-A, -low, strict=True)]:
        if np.isfinite(limit) and row.min() >= 0:
            spare = max(limit - np.sum(row * lower), 0.0)
            np.minimum(room, np.divide(spare, row, out=np.full(form.m, np.inf), where=row > 0), out=room)
    region = Region(A, low, high, lower, np.where(room == 0, lower, upper), room, scales)
    return _bounded(region) if np.isinf(region.ceiling).any() else region


def _bounded(region: Region) -> Region | None:
    """Find a limit for the weights that no single row or bound holds down."""
    loose = np.isinf(region.ceiling)
    known = np.abs(np.concatenate([region.low, region.high, region.lower, region.ceiling]))
    huge = _ENDLESS * (known.max(where=np.isfinite(known), initial=0.0) or 1.0)
    capped = replace(region, upper=np.where(loose, huge, region.upper))
    vertex = capped.best_vertex(loose.astype(float))
    if vertex is None:
        return None
    if vertex.x.max() < huge:
        return replace(region, room=np.where(loose, vertex.x[loose].sum(), region.room))
    return replace(capped, endless=vertex.x > 1e-5 * huge)
