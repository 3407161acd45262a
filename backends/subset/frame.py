"""The coordinates in which the searches work.

Their steps are affine invariant, so the frame decides only how much rounding they meet. It is therefore
fitted to a central subset: whitening by all the points would let far outliers crush the rest together.
"""

from dataclasses import dataclass

import numpy as np

from backends.arrays import Array
from backends.design.certificate import d_scoring
from backends.subset.flat import FARTHEST, typical_spread


@dataclass(frozen=True, eq=False)
class Frame:
    """`rows` are the points, whitened, with a last column of ones. Whitening took `shift` off log det M."""

    rows: Array
    shift: float

    @classmethod
    def around(cls, points: Array, core: Array) -> "Frame":
        """The frame in which the points at `core`, which must not be flat, have mean 0 and covariance I."""
        scoring, shift = d_scoring(points[core], np.full(len(core), 1 / len(core)), lifted=True)
        rows = np.ones((len(points), points.shape[1] + 1))
        whitened = (points - scoring.center) @ scoring.root
        # Wilder points are drawn in, or rounding could make a subset that holds one look flat.
        rows[:, :-1] = whitened / np.maximum(np.abs(whitened).max(axis=1, keepdims=True) / FARTHEST, 1.0)
        return cls(rows, shift)

    def objective(self, log_det: float) -> float:
        """The form's objective for the optimal log det M of a subset of the rows."""
        n = self.rows.shape[1] - 1
        return float(n * np.log(n) + log_det + self.shift) / 2


def smallest(keys: Array, count: int) -> Array:
    """The increasing indices of the `count` least keys. Keys that differ by rounding go by their index."""
    nudged = keys * (1 + 1e-7 / len(keys) * np.arange(len(keys)))
    return np.sort(np.argpartition(nudged, count - 1)[:count])


def spherical_ordering(points: Array, h: int) -> Array:
    """Algorithm 5.2.4: the h points nearest the centre, here the median, in units of each column's spread."""
    offsets = points - np.median(points, axis=0)
    spread = typical_spread(offsets)
    return smallest(np.hypot.reduce(np.abs(offsets) / np.where(spread > 0, spread, 1.0), axis=1), h)
