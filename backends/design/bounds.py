"""The bound that a matrix H proves, and where the certificate looks for a good H.

The gradient at the weights comes first: it gives the classical equivalence theorem. It proves nothing at a
singular M or a repeated least eigenvalue, so next comes the backend's hint. If there is none, a matrix is
sought by solving the problem afresh from these weights. Wherever H came from, its bound is computed here.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from backends.arrays import Array
from backends.design import criteria, working_set
from backends.design.form import DesignPoint
from backends.design.information import Coordinates, Range, all_scores
from backends.design.polytope.region import Region
from backends.design.rows import best_score, squared_norms
from backends.design.span import even_sample
from backends.monitor import Monitor
from backends.settings import Settings

_SEARCH_ROUNDS = 60
# M counts as nearly singular if some candidate's variance is this many times that of a D-optimal design.
_NEARLY_SINGULAR = 30


@dataclass(frozen=True, eq=False)
class Bound:
    """log φ at the weights, and a root of an H with φφ°(H) = 1 that proves the gap with these multipliers."""

    log_phi: float
    root: Array
    gap: float
    multipliers: Array


def best_bound(
    coordinates: Coordinates,
    region: Region,
    K: Array,
    point: DesignPoint,
    factor: Array,
    seen: Range,
    hint: Array | None,
    tol: float,
) -> Bound:
    """The first bound that meets the tolerance, or else the best. `factor` is a root of M at the point."""
    form, p = coordinates.form, coordinates.form.criterion.order
    log_phi, slope = criteria.gradient(seen.whitener.T @ K, p)
    gradient = seen.whitener @ slope
    gradients = [gradient]
    if p > 0:
        basis = coordinates.restored(K.T).T
        log_phi, slope = criteria.gradient_from_root(coordinates.restored(factor) @ basis, p)
        gradients.append(coordinates.dual_moved(basis @ slope))
    unseen = None if region.endless is None else coordinates.unseen_by(np.flatnonzero(region.endless))

    def scaled(root: Array) -> Array | None:
        if root is gradient and unseen is None and p <= 0:
            return root
        # A candidate whose weight has no limit must score 0.
        root = root if unseen is None else unseen @ (unseen.T @ root)
        with np.errstate(all="ignore"):
            root = root * np.exp(-(log_phi + criteria.log_polar(root, K, p)) / 2)
        return root if np.isfinite(root).all() else None

    def roots() -> Iterator[Array]:
        yield from gradients
        found = hint if _is_root(hint, form.n) else None
        if found is None and (unseen is not None or _gradient_may_mislead(coordinates, K, point, seen)):
            settings = Settings(
                tol=min(tol, 1e-3) / 10, max_iter=_SEARCH_ROUNDS, verbose=False, warm_start=point
            )
            found = working_set.solve(form, working_set.Options(), Monitor(settings)).dual
        if found is not None:
            yield coordinates.dual_moved(found)

    best = Bound(log_phi, gradient, np.inf, np.zeros(len(region.A)))
    for root in map(scaled, roots()):
        if root is not None:
            gap, multipliers = _gap(coordinates, region, point, root)
            best = Bound(log_phi, root, gap, multipliers) if gap < best.gap else best
        if best.gap <= tol:
            break
    return best


def _gap(coordinates: Coordinates, region: Region, point: DesignPoint, root: Array) -> tuple[float, Array]:
    """One pass over the rows, for the most that <M, H> can be."""
    form, scoring = coordinates.form, coordinates.scoring(root)
    if form.on_simplex and form.groups is None:
        multipliers = np.array([best_score(form.rows, scoring)])
        reach = float(multipliers @ region.high)
    else:
        scores = all_scores(form, scoring)
        if region.endless is not None:
            scores[region.endless] = 0.0
        pricing = region.price(scores, point.dense(form.m))
        reach, multipliers = pricing.reach, pricing.multipliers
    return max(reach + float(np.sum((coordinates.prior_root() @ root) ** 2)) - 1, 0.0), multipliers


def _is_root(hint: Array | None, n: int) -> bool:
    return (
        isinstance(hint, np.ndarray) and hint.ndim == 2 and len(hint) == n and bool(np.isfinite(hint).all())
    )


def _gradient_may_mislead(coordinates: Coordinates, K: Array, point: DesignPoint, seen: Range) -> bool:
    form, p = coordinates.form, coordinates.form.criterion.order
    if K.shape[1] == form.n and p <= 0:
        return p < -1
    sample = coordinates.rows(even_sample(form.m, 20 * form.n))[0]
    variance = squared_norms(sample @ seen.whitener).max(initial=0.0) * point.weights.sum()
    return bool(seen.null.size or variance > _NEARLY_SINGULAR * form.n)
