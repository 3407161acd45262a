"""The check of a design form's answer, from the data alone.

The weights are made feasible, and the criterion is evaluated at them. Any PSD matrix H then bounds the
optimum (see `criteria.py` and `bounds.py`), and the gap is one over the efficiency that it proves, less one.
For the D criterion, with scores ξᵢ = xᵢ'M⁻¹xᵢ at weights that sum to 1, that is the thesis's
ε = max ξ / n - 1, and no design exceeds log det M + n log(1 + ε) (Kiefer and Wolfowitz).
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from backends.arrays import Array
from backends.certificate import Certificate
from backends.design import criteria
from backends.design.body import Body, enclosing_body
from backends.design.bounds import best_bound
from backends.design.form import DesignForm, DesignPoint
from backends.design.information import Coordinates, Range
from backends.design.polytope.region import Region, region_of
from backends.design.repair import feasible_point, mixed, range_at, widest_point
from backends.design.rows import THREADED_FROM, Scoring, best_score
from backends.design.span import Span, find_span, gram_factor, weighted_mean
from backends.errors import DataError
from backends.linalg import log_det, symmetric_part, triangular_inverse
from backends.status import Status
from backends.threads import single_threaded


@dataclass(frozen=True, kw_only=True)
class DesignCertificate(Certificate[DesignPoint]):
    """The dual of a design, in the sense in which the criterion is maximised (for "A", minus the value).

    `H` is the criterion's gradient in M. The reduced score xᵢ'Hxᵢ - total_multiplier - (G'multipliers)ᵢ
    is at most 0 where wᵢ can rise and at least 0 where it can fall, to within the gap. `efficiency` is a
    lower bound. `scoring` gives x'Hx for rows as they are stored. On a simplex `reach` is the largest
    score, so {x : scoring(x) <= reach} is the dual body; for the plain D criterion `body` is that ellipsoid.
    If no design can estimate the parameters of interest, `span` says which directions are missing.
    """

    information: Array | None = None
    H: Array | None = None
    total_multiplier: float = 0.0
    multipliers: Array | None = None
    efficiency: float = 0.0
    scoring: Scoring | None = None
    reach: float = np.inf
    body: Body | None = None
    span: Span | None = None


def d_scoring(rows: Array, weights: Array, lifted: bool) -> tuple[Scoring, float]:
    """The scores x'M⁻¹x and log det M, for weights that sum to 1. Lifted rows are centred first."""
    center = weighted_mean(rows, weights) if lifted else None
    factor = gram_factor((rows if center is None else rows - center) * np.sqrt(weights)[:, None])
    return Scoring(triangular_inverse(factor).T, center, float(lifted)), log_det(factor)


def certify(form: DesignForm, point: DesignPoint, tol: float) -> DesignCertificate:
    with single_threaded(form.n < THREADED_FROM):
        if form.is_ellipsoid and (form.total or 0.0) > 0:
            return _certify_ellipsoid(form, point, tol)
        region = region_of(form)
        feasible = None if region is None else feasible_point(form, region, point)
        if region is None or feasible is None:
            return _verdict(form, point, Status.INFEASIBLE, "no weights satisfy the bounds and constraints")
        return _certify_feasible(form, region, replace(feasible, dual=point.dual), tol)


def _certify_feasible(form: DesignForm, region: Region, point: DesignPoint, tol: float) -> DesignCertificate:
    coordinates, p = Coordinates.near(form, point.support), form.criterion.order
    K, notes, hint, trace = coordinates.interest(), [], point.dual, min(0.01 * tol, 1e-5)
    root, seen = range_at(coordinates, point)
    if not seen.estimates(K):
        widest = widest_point(coordinates, region, point)
        wide_root, wide = range_at(coordinates, widest)
        if p > 0 and wide.rank:
            K = coordinates.spanned(wide)
            notes += [f"the permitted designs span {wide.rank} of {form.n} dimensions"] * (wide.rank < form.n)
        elif not wide.estimates(K):
            return _nothing_estimable(coordinates, point, root, wide_root, wide)
        if not seen.estimates(K):
            # A trace is enough for weights that only just miss a singular optimum.
            mixtures = (mixed(point, widest, share) for share in (1.0, 0.5, 1e-3, trace))
            point = max(mixtures, key=partial(_log_phi, coordinates, K))
            root, seen = range_at(coordinates, point)
            notes.append("the backend's weights made M singular, so they have been mixed with another design")
    elif K.shape[1] < form.n and seen.is_fragile:
        # What such weights estimate hangs on the rounding of K; a trace of another design makes it firm.
        firm = mixed(point, widest_point(coordinates, region, point), trace)
        if _log_phi(coordinates, K, firm) > _log_phi(coordinates, K, point) + trace:
            point, (root, seen) = firm, range_at(coordinates, firm)
    if region.endless is not None:
        note = "the constraints let some weights grow without limit"
        if _grows_for_ever(coordinates, K, region.endless):
            return _verdict(form, point, Status.UNBOUNDED, f"{note}, and the information grows with them")
        notes.append(f"{note}; the criterion levels off, so they are merely very large")

    bound = best_bound(coordinates, region, K, point, root, seen, hint, tol)
    # A mean of positive order counts the directions that no candidate has as zero eigenvalues.
    log_phi = bound.log_phi + (np.log(K.shape[1] / form.n) / p if p > 0 else 0.0)
    degree = criteria.degree(form.criterion, form.n, log_phi)
    if not np.isfinite(degree) or np.isnan(log_phi):
        raise DataError("the criterion overflows at this scale; change the units of the data or the weights")
    dual = bound.root * np.sqrt(degree)
    lifted, multipliers = coordinates.dual_moved(dual, -1.0), degree * bound.multipliers / region.scales
    has_total, root = form.total is not None, coordinates.restored(root)
    return DesignCertificate(
        point=DesignPoint(point.support, point.weights, lifted),
        value=criteria.criterion_value(form.criterion, form.n, log_phi),
        bound=criteria.criterion_value(form.criterion, form.n, log_phi + np.log1p(bound.gap)),
        gap=bound.gap,
        notes=tuple(notes),
        information=symmetric_part(root.T @ root),
        H=lifted @ lifted.T,
        total_multiplier=float(multipliers[0]) if has_total else 0.0,
        multipliers=None if form.constraints is None else multipliers[int(has_total) :],
        efficiency=1 / (1 + bound.gap),
        scoring=coordinates.scoring(dual),
        reach=float(multipliers[0]) if form.on_simplex else np.inf,
    )


def _verdict(form: DesignForm, point: DesignPoint, verdict: Status, note: str) -> DesignCertificate:
    """The value is the worst there is if the verdict is `infeasible`, and the best if it is `unbounded`."""
    value = np.inf if (verdict is Status.UNBOUNDED) != (form.criterion.kind == "A") else -np.inf
    return DesignCertificate(point=point, value=value, bound=value, gap=0.0, verdict=verdict, notes=(note,))


def _nothing_estimable(
    coordinates: Coordinates, point: DesignPoint, root: Array, wide_root: Array, wide: Range
) -> DesignCertificate:
    """No design has a finite D or A criterion. The E criterion and the means are 0 for all of them."""
    form = coordinates.form
    null = coordinates.dual_moved(wide.null, -1.0)
    span = Span(point.support, coordinates.restored(wide_root), None, null, None)
    note = f"the permitted designs span {wide.rank} of {form.n} dimensions, so M is singular for all weights"
    if form.criterion.kind in ("D", "A"):
        note += "" if form.criterion.K is None else ", and none estimates the parameters of interest"
        return replace(_verdict(form, point, Status.INFEASIBLE, note), span=span)
    dual, root = null / np.linalg.norm(null), coordinates.restored(root)
    return DesignCertificate(
        point=point,
        value=0.0,
        bound=0.0,
        gap=0.0,
        notes=(note,),
        information=symmetric_part(root.T @ root),
        H=dual @ dual.T,
        multipliers=None if form.constraints is None else np.zeros(len(form.constraints.G)),
        efficiency=1.0,
        span=span,
    )


def _log_phi(coordinates: Coordinates, K: Array, point: DesignPoint) -> float:
    seen, p = range_at(coordinates, point)[1], coordinates.form.criterion.order
    return criteria.gradient(seen.whitener.T @ K, p)[0] if seen.estimates(K) else -np.inf


def _grows_for_ever(coordinates: Coordinates, K: Array, endless: Array) -> bool:
    """Whether φ has no limit: every H that ignores the endless candidates has the polar 0."""
    left = coordinates.unseen_by(np.flatnonzero(endless)).T @ np.linalg.qr(K)[0]
    rank = np.count_nonzero(np.linalg.svd(left, compute_uv=False) > 1e-10) if left.size else 0
    return bool(rank < K.shape[1] if coordinates.form.criterion.order >= 0 else rank == 0)


def _certify_ellipsoid(form: DesignForm, point: DesignPoint, tol: float) -> DesignCertificate:
    assert form.total is not None
    usable = np.isfinite(point.weights) & (point.weights > 0)
    support, weights = point.support[usable], point.weights[usable]
    span = find_span(form.rows, support if support.size else np.array([0]), form.lifted)
    if span.null.size:
        note = f"the rows span {span.rank} of {len(span.null)} dimensions, so M is singular for all weights"
        return DesignCertificate(
            point=point,
            value=-np.inf,
            bound=-np.inf,
            gap=0.0,
            verdict=Status.INFEASIBLE,
            notes=(note,),
            span=span,
        )
    notes: tuple[str, ...] = ()
    if len(span.indices) > len(support):
        support, weights = span.indices, np.ones(len(span.indices))
        notes = ("the backend's weights made M singular and have been replaced",)
    weights = weights / weights.sum()
    scoring, value = d_scoring(span.rows, weights, form.lifted)
    reach = best_score(form.rows, scoring) - scoring.base
    body = enclosing_body(form.rows, scoring, reach, value, tol)

    n = form.n
    gap = max((reach + scoring.base) / n - 1, 0.0)
    value += n * np.log(form.total)
    rows = np.column_stack([span.rows, np.ones(len(support))]) if form.lifted else span.rows.copy()
    rows *= np.sqrt(weights * form.total)[:, None]
    return DesignCertificate(
        point=DesignPoint(support, weights * form.total),
        value=value,
        bound=value + n * np.log1p(gap),
        gap=gap,
        notes=notes,
        information=rows.T @ rows,
        H=_gradient(scoring) / form.total,
        total_multiplier=n / form.total,
        efficiency=1 / (1 + gap),
        scoring=Scoring(scoring.root / np.sqrt(form.total), scoring.center, scoring.base / form.total),
        reach=(reach + scoring.base) / form.total,
        body=body,
    )


def _gradient(scoring: Scoring) -> Array:
    """The matrix H of a scoring, in lifted coordinates if it has a centre."""
    root = (
        scoring.root if scoring.center is None else np.vstack([scoring.root, -scoring.center @ scoring.root])
    )
    H = root @ root.T
    H[-1, -1] += scoring.base
    return H
