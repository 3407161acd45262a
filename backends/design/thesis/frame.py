"""The thesis's coordinates x = (z, y), in which the last k parameters are the ones of interest.

Any criterion of K'M⁻K takes this shape. Whiten the rows within their span, then rotate them so that K
becomes [0; B] with B square. Then K'M⁻K = B'S⁻¹B, where S is the Schur complement for y, the thesis's K(u).
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from backends.arrays import Array
from backends.design.form import DesignForm
from backends.design.information import Coordinates, Range, compress


@dataclass(frozen=True, eq=False)
class Frame:
    """`rows` are the form's rows, with a 1 appended if they are `lifted`, times `change`.

    Their mean outer product is I. `trace` says whether the criterion is a trace or a determinant.
    """

    rows: Array
    change: Array
    B: Array
    trace: bool
    lifted: bool

    @property
    def k(self) -> int:
        return len(self.B)

    @property
    def r(self) -> int:
        """The number of nuisance parameters."""
        return self.rows.shape[1] - self.k

    @property
    def plain(self) -> bool:
        """Whether this is the D criterion for all the parameters."""
        return self.r == 0 and not self.trace


def make_frame(form: DesignForm) -> Frame | None:
    """None if no design can estimate the parameters of interest."""
    everything = np.arange(form.m)
    coordinates = Coordinates.near(form, everything)
    rows, K = coordinates.rows(everything)[0], coordinates.interest()
    root = compress(rows) / np.sqrt(form.m)
    span = Range.of(root, coordinates.sizes(root))
    if not span.estimates(K):
        return None
    change, B, k = span.whitener, span.whitener.T @ K, K.shape[1]
    if k < span.rank:
        rotation, triangle = scipy.linalg.qr(B)
        change, B = change @ np.roll(rotation, -k, axis=1), triangle[:k]
    return Frame(
        rows @ change, coordinates.dual_moved(change, -1.0), B, form.criterion.kind == "A", form.lifted
    )
