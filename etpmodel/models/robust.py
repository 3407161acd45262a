"""Robust location, covariance and distances from the ellipsoid that covers h of m points in n dimensions.

With that ellipsoid {x : (x - c)'A(x - c) <= 1}, and q(p) the p-quantile of χ² with n degrees of freedom:

- The raw location is c and the raw covariance is A⁻¹ (1 + 15 / (m - n))² / q(h / m). The quantile makes it
  consistent at the normal distribution; the other factor is R's small-sample correction in `cov.mve`.
- Reweighting keeps the points with a squared raw distance up to q(0.975), and takes their mean and
  covariance. That is multiplied by 0.975 / P(χ² with n + 2 degrees <= q(0.975)), to undo the trimming.

In an exact fit all this is done within the flat, and points off it are infinitely far away.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from backends.arrays import Array
from backends.design.certificate import DesignCertificate, d_scoring
from backends.design.span import weighted_mean
from backends.subset.flat import Flat, flat_of

LEVEL = 0.975


def chi_squared_quantile(share: float, degrees: int) -> float:
    return float(2 * special.gammaincinv(degrees / 2, share)) if degrees else 0.0


@dataclass(frozen=True, eq=False)
class Chart:
    """Coordinates on a chain of flats, each inside the last. With no flats, on the whole space."""

    n: int
    flats: tuple[Flat, ...] = ()

    def project(self, points: Array) -> tuple[Array, Array]:
        """The indices of the points that lie on the flats, and their coordinates."""
        on = np.arange(len(points))
        for flat in self.flats:
            inside = flat.contains(points)
            on, points = on[inside], points[inside][:, flat.columns]
        return on, points

    def embed(self, coordinates: Array) -> Array:
        """The point with these coordinates."""
        for flat in reversed(self.flats):
            coordinates = flat.center + flat.embedding @ (coordinates - flat.center[flat.columns])
        return coordinates

    def tangents(self) -> tuple[Array, Array]:
        """The columns that serve as coordinates, and the matrix of `embed`."""
        columns, matrix = np.arange(self.n), np.eye(self.n)
        for flat in self.flats:
            columns, matrix = columns[flat.columns], matrix @ flat.embedding
        return columns, matrix


@dataclass(frozen=True, eq=False)
class Scatter:
    """A centre and a covariance in a chart. The covariance is held by `root`: its inverse is root root'."""

    chart: Chart
    center: Array
    root: Array

    @classmethod
    def of(cls, chart: Chart, coordinates: Array, factor: float, weights: Array | None = None) -> "Scatter":
        """The weighted mean, and `factor` times the weighted mean square about it."""
        weights = np.full(len(coordinates), 1 / len(coordinates)) if weights is None else weights
        if not coordinates.shape[1]:
            return cls(chart, np.zeros(0), np.zeros((0, 0)))
        root = d_scoring(coordinates, weights, lifted=True)[0].root
        return cls(chart, weighted_mean(coordinates, weights), root / np.sqrt(factor))

    @property
    def location(self) -> Array:
        return self.chart.embed(self.center)

    @property
    def covariance(self) -> Array:
        half = self.chart.tangents()[1] @ np.linalg.inv(self.root).T
        return half @ half.T

    @property
    def precision(self) -> Array:
        """The inverse of the covariance; on a flat, a generalised inverse."""
        half = np.eye(self.chart.n)[:, self.chart.tangents()[0]] @ self.root
        return half @ half.T

    def distances(self, points: Array) -> Array:
        """Mahalanobis distances, not squared."""
        on, coordinates = self.chart.project(points)
        distances = np.full(len(points), np.inf)
        distances[on] = np.hypot.reduce((coordinates - self.center) @ self.root, axis=1, initial=0.0)
        return distances


@dataclass(frozen=True, eq=False)
class Estimate:
    """The raw and reweighted estimates, the factors in them, and the points that reweighting `kept`."""

    raw: Scatter
    reweighted: Scatter
    kept: Array
    cutoff: float
    raw_factor: float
    reweighting_factor: float


def estimate(points: Array, subset: Array, chart: Chart, enclosure: DesignCertificate | None) -> Estimate:
    """`enclosure` is that of the subset in the chart; there is none if the chart is a single point."""
    on, coordinates = chart.project(points)
    (m, n), h = coordinates.shape, len(subset)
    cutoff = float(np.sqrt(chi_squared_quantile(LEVEL, n)))
    if enclosure is None:
        single = Scatter.of(chart, coordinates, 1.0)
        return Estimate(single, single, single.distances(points) <= cutoff, cutoff, 1.0, 1.0)

    raw_factor = (1 + 15 / (m - n)) ** 2 / chi_squared_quantile(min(h / m, m / (m + 1)), n)
    # At the optimum, A⁻¹ is n times the covariance of the dual weights.
    boundary = coordinates[np.searchsorted(on, subset[enclosure.point.support])]
    raw = Scatter.of(chart, boundary, n * raw_factor, enclosure.point.weights)

    # The subset is always kept, so less is trimmed when it holds more than 97.5% of the points.
    kept = raw.distances(points) <= cutoff
    kept[subset] = True
    share, count = max(LEVEL, h / m), np.count_nonzero(kept)
    factor = share / float(special.gammainc(n / 2 + 1, chi_squared_quantile(share, n) / 2))
    reweighted = Scatter.of(chart, coordinates[kept[on]], factor * count / (count - 1))
    return Estimate(raw, reweighted, kept, cutoff, raw_factor, factor)


def classical_distances(points: Array, exact_fit: bool) -> Array:
    """Distances by the mean and covariance of all the points, within their span."""
    flat = flat_of(points) if exact_fit else None
    coordinates = points if flat is None else points[:, flat.columns]
    scatter = Scatter.of(Chart(coordinates.shape[1]), coordinates, len(points) / (len(points) - 1))
    return scatter.distances(coordinates)
