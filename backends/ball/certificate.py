"""The check of a ball: the weights give a centre and a lower bound, and one pass gives the radius."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from backends.arrays import Array
from backends.ball.form import BallForm
from backends.certificate import Certificate
from backends.design.form import DesignPoint
from backends.design.rows import best_score, squared_distances, squared_norms, take
from backends.errors import DataError
from backends.linalg import EPS


@dataclass(frozen=True, kw_only=True)
class BallCertificate(Certificate[DesignPoint]):
    """`value` is the radius about `center`, widened by what rounding can add to a distance."""

    center: Array


def center_and_spread(rows: Array, weights: Array) -> tuple[Array, float]:
    """The weighted mean, and the root mean square distance from it."""
    offsets = rows - rows[0]
    mean = weights @ offsets
    return rows[0] + mean, float(np.sqrt(weights @ squared_norms(offsets - mean)))


def relative_gap(radius: float, spread: float) -> float:
    if not np.isfinite(radius):
        raise DataError("the squared distances between the points overflow; rescale them")
    return 0.0 if radius <= spread else 1 - spread / radius


def certify(form: BallForm, point: DesignPoint, tol: float) -> BallCertificate:
    usable = np.isfinite(point.weights) & (point.weights > 0)
    support, weights = point.support[usable], point.weights[usable]
    if not support.size:
        support, weights = np.array([0]), np.ones(1)
    weights = weights / weights.sum()
    center, spread = center_and_spread(take(form.rows, support), weights)
    reach = best_score(form.rows, partial(squared_distances, center))
    radius = float(np.sqrt(reach)) * (1 + (2 + np.sqrt(len(center))) * EPS)
    return BallCertificate(
        point=DesignPoint(support, weights),
        value=radius,
        bound=min(spread, radius),
        gap=relative_gap(radius, spread),
        center=center,
    )
