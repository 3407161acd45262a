"""Exact fits: points that lie in an affine subspace, so that ellipsoids of no volume cover them.

Each column has a resolution: the larger of its own rounding and 1e-8 of its typical spread. (The matrix of
a thinner ellipsoid has a condition number above 1e16, which double precision cannot hold.) The points are
flat in each direction in which their root mean square extent is below the resolution.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from backends.arrays import Array
from backends.design.span import weighted_mean
from backends.linalg import EPS

FARTHEST = 1e10
"""A point this many spreads away leaves too few digits to share an ellipsoid with the rest."""

_THINNEST = 1e-8
_ROUNDING = 128 * EPS
_ZERO_COLUMN = 1e-120


@dataclass(frozen=True, eq=False)
class Flat:
    """The x with |(x - center) @ normals| <= 1 in every entry.

    The `columns` of x are coordinates in it: x = center + embedding @ (x - center)[columns].
    """

    center: Array
    normals: Array
    columns: Array
    embedding: Array

    def contains(self, points: Array) -> Array:
        return np.abs((points - self.center) @ self.normals).max(axis=1) <= 1


def typical_spread(offsets: Array) -> Array:
    """For each column, the median size of the entries that are not zero; 0 if there are none."""
    sizes = np.sort(np.abs(offsets), axis=0)
    zeros = np.count_nonzero(sizes == 0, axis=0)
    return sizes[(zeros + len(sizes) - 1) // 2, np.arange(sizes.shape[1])]


def flat_of(points: Array) -> Flat | None:
    """The smallest flat that holds these points, or None if they fill their space."""
    count, n = points.shape
    center = weighted_mean(points, np.full(count, 1 / count))
    offsets = points - np.median(points, axis=0)
    spread = typical_spread(offsets)
    if np.count_nonzero(np.abs(offsets).max(axis=0) > FARTHEST * spread) > 1:
        # The rounding of such a point would hide the extent of all the others.
        return None
    resolution = np.maximum(
        _THINNEST * spread,
        _ROUNDING * np.sqrt(n) * np.abs(points).max(axis=0) + _ZERO_COLUMN,
    )
    scaled = (points - center) / resolution
    _, extents, directions = np.linalg.svd(np.linalg.qr(scaled, mode="r"))
    rank = int(np.count_nonzero(extents > np.sqrt(count)))
    if rank == n:
        return None
    along, across = directions[:rank].T, directions[rank:].T
    height = np.maximum(2 * np.abs(scaled @ across).max(axis=0), 1.0)
    columns = np.sort(scipy.linalg.qr(along.T, pivoting=True)[2][:rank]) if rank else np.arange(0)
    embedding = along @ np.linalg.inv(along[columns]) * resolution[:, None] / resolution[columns]
    return Flat(center, across / resolution[:, None] / height, columns, embedding)
