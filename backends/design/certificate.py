"""The check of a design form's answer, from the data alone.

For the D criterion, with scores ξᵢ = xᵢ'M⁻¹xᵢ at weights that sum to 1, the gap is the thesis's
ε = max ξ / n - 1, and no design exceeds log det M + n log(1 + ε) (Kiefer and Wolfowitz).
"""

from dataclasses import dataclass

import numpy as np

from backends.arrays import Array
from backends.certificate import Certificate
from backends.design.form import DesignForm, DesignPoint
from backends.design.rows import Scoring, best_score
from backends.design.span import Span, find_span, gram_factor, weighted_mean
from backends.linalg import EPS, log_det, symmetric_part, triangular_inverse
from backends.status import Status
from backends.threads import single_threaded


@dataclass(frozen=True, eq=False)
class Body:
    """{x : (x - center)' matrix (x - center) <= 1}, around every row. `log_det` is that of `matrix`."""

    center: Array
    matrix: Array
    log_det: float


@dataclass(frozen=True, kw_only=True)
class DesignCertificate(Certificate[DesignPoint]):
    """The dual of a design, in the sense in which the criterion is maximised (for "A", minus the value).

    `H` is the criterion's gradient in M. The reduced score xᵢ'Hxᵢ - total_multiplier - (G'multipliers)ᵢ
    is at most 0 where wᵢ can rise and at least 0 where it can fall, to within the gap. `efficiency` is a
    lower bound. If the verdict is `infeasible` because M is singular for every design, `span` says how.
    """

    information: Array | None = None
    H: Array | None = None
    total_multiplier: float = 0.0
    multipliers: Array | None = None
    efficiency: float = 0.0
    body: Body | None = None
    span: Span | None = None


def d_scoring(rows: Array, weights: Array, lifted: bool) -> tuple[Scoring, float]:
    """The scores x'M⁻¹x and log det M, for weights that sum to 1. Lifted rows are centred first."""
    center = weighted_mean(rows, weights) if lifted else None
    factor = gram_factor((rows if center is None else rows - center) * np.sqrt(weights)[:, None])
    return Scoring(triangular_inverse(factor).T, center, float(lifted)), log_det(factor)


def certify(form: DesignForm, point: DesignPoint, tol: float) -> DesignCertificate:
    assert form.total is not None
    usable = np.isfinite(point.weights) & (point.weights > 0)
    support, weights = point.support[usable], point.weights[usable]
    with single_threaded():
        span = find_span(form.rows, support if support.size else np.array([0]), form.lifted)
        if span.null.size:
            note = (
                f"the rows span {span.rank} of {len(span.null)} dimensions, so M is singular for all weights"
            )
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
        body = _enclosing_body(scoring, reach, value, span.rows)

        n = form.n
        gap = max((reach + scoring.base) / n - 1, 0.0)
        value += n * np.log(form.total)
        rows = np.column_stack([span.rows, np.ones(len(support))]) if form.lifted else span.rows
        return DesignCertificate(
            point=DesignPoint(support, weights * form.total),
            value=value,
            bound=value + n * np.log1p(gap),
            gap=gap,
            notes=notes,
            information=symmetric_part((rows.T * (weights * form.total)) @ rows),
            H=_gradient(scoring) / form.total,
            total_multiplier=n / form.total,
            efficiency=1 / (1 + gap),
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


def _enclosing_body(scoring: Scoring, reach: float, log_det_m: float, boundary: Array) -> Body:
    """The level set of the scores, widened by what rounding can add when someone tests a point against it."""
    n = len(scoring.root)
    center = np.zeros(n) if scoring.center is None else scoring.center
    matrix = scoring.root @ scoring.root.T
    offsets = np.abs(boundary - center)
    cancellation = float(np.einsum("ij,ij->i", offsets @ np.abs(matrix), offsets).max())
    radius = reach + EPS * (4 * cancellation + 8 * n * reach)
    return Body(center, matrix / radius, -log_det_m - n * np.log(radius))
