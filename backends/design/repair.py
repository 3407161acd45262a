"""Make a backend's weights feasible and, if any design can, able to estimate the parameters of interest."""

from dataclasses import replace

import numpy as np

from backends.arrays import Array
from backends.design.form import DesignForm, DesignPoint, as_point
from backends.design.information import Coordinates, Range, all_scores, leading
from backends.design.polytope.projection import project, settle
from backends.design.polytope.region import Region
from backends.design.span import even_sample, union
from backends.linalg import EPS


def feasible_point(form: DesignForm, region: Region, point: DesignPoint) -> DesignPoint | None:
    """Permitted weights near these, or None if no weights are permitted."""
    usable = np.isfinite(point.weights) & (point.weights > 0)
    point = DesignPoint(point.support[usable], point.weights[usable])
    if region.is_simplex:
        if not region.high[0]:
            return DesignPoint(point.support[:0], point.weights[:0])
        return _even(form, point.support) if not usable.any() else _rescaled(form, point)
    given = np.minimum(point.dense(form.m), region.ceiling)
    weights = settle(region, given)
    if weights is None:
        if (vertex := region.any_vertex()) is None:
            return None
        weights = project(region, given, np.where(region.upper > region.lower, given + vertex.mean(), 0.0))
        weights = vertex if weights is None else weights
    # Aim a few units of rounding inside the inequalities, so that they hold however they are summed.
    margin = np.array([32 * EPS * np.abs(row) @ weights for row in region.A])
    margin[region.high - region.low <= 2 * margin] = 0.0
    if margin.any():
        inside = settle(replace(region, low=region.low + margin, high=region.high - margin), weights)
        weights = weights if inside is None else inside
    return as_point(form, weights)


def _rescaled(form: DesignForm, point: DesignPoint) -> DesignPoint:
    return DesignPoint(point.support, point.weights / point.weights.sum() * form.total)


def _even(form: DesignForm, candidates: Array) -> DesignPoint:
    """Equal weights on these candidates, or on a sample if there are none."""
    support = candidates if candidates.size else even_sample(form.m, 2 * form.n)
    return _rescaled(form, DesignPoint(support, np.ones(len(support))))


def mixed(first: DesignPoint, second: DesignPoint, share: float) -> DesignPoint:
    """The point this share of the way from the first to the second."""
    support = union(first.support, second.support)
    start, end = np.zeros((2, len(support)))
    start[np.searchsorted(support, first.support)] = first.weights
    end[np.searchsorted(support, second.support)] = second.weights
    return DesignPoint(support, start + share * (end - start))


def range_at(coordinates: Coordinates, point: DesignPoint) -> tuple[Array, Range]:
    """A root of M at this point, and its range."""
    root = np.vstack([coordinates.root(point), coordinates.prior_root()])
    seen = Range.of(root, coordinates.sizes(root))
    if seen.null.size and point.support.size:
        # A column that vanishes on the support, up to rounding, has its scale only from other candidates.
        sample = even_sample(coordinates.form.m, 2 * coordinates.form.n)
        usual = np.abs(coordinates.rows(sample)[0]).mean(axis=0) * np.sqrt(point.weights.sum())
        sizes = coordinates.sizes(root)
        seen = Range.of(root, np.where(sizes < 1e-6 * usual, usual, sizes))
    return root, seen


def widest_point(coordinates: Coordinates, region: Region, point: DesignPoint) -> DesignPoint:
    """Permitted weights whose M has the largest range that any can have; `point` must be permitted."""
    form, rank = coordinates.form, -1
    if region.is_simplex and point.support.size:
        point = _even(form, union(point.support, even_sample(form.m, 2 * form.n)))
    count = 1
    while (
        (seen := range_at(coordinates, point)[1]).null.size
        and seen.rank > rank
        and point.support.size + (not region.is_simplex)
    ):
        rank, scoring, count = seen.rank, coordinates.scoring(seen.null), count + 1
        if region.is_simplex:
            point = _even(form, union(point.support, leading(form, scoring, 4 * form.n)))
        elif (vertex := region.best_vertex(all_scores(form, scoring))) is not None:
            point = mixed(point, as_point(form, vertex.x), 1 / count)
    return point
