"""The thesis's coordinates x = (z, y), in which the last k parameters are the ones of interest.

Any criterion of K'M⁻K takes this shape. Whiten the rows, then rotate them so that K becomes [0; B] with
B square. Then K'M⁻K = B'S⁻¹B, where S is the Schur complement for y, which the thesis calls K(u).
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from backends.arrays import Array
from backends.design.form import DesignForm
from backends.design.span import span_of


@dataclass(frozen=True, eq=False)
class Frame:
    """`rows` are the form's rows, lifted if need be, times `change`.

    `trace` says that the criterion is the trace of B'S⁻¹B, and not its determinant. `points` are the
    whitened rows before they were lifted and rotated.
    """

    rows: Array
    points: Array
    change: Array
    B: Array
    trace: bool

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


def make_frame(form: DesignForm, rows: Array) -> Frame | None:
    """None if the rows do not span the space."""
    span = span_of(np.arange(len(rows)), rows, form.lifted)
    if span.whitener is None:
        return None
    whitener = span.whitener * np.sqrt(len(rows))
    if span.center is None:
        whitened = points = rows @ whitener
        change = scaling = whitener
    else:
        points = (rows - span.center) @ whitener
        whitened = np.column_stack([points, np.ones(len(rows))])
        scaling = scipy.linalg.block_diag(whitener, 1.0)
        change = scaling.copy()
        change[-1, :-1] = -span.center @ whitener

    K, trace = form.criterion.K, form.criterion.kind == "A"
    if K is None or K.shape[1] == form.n:
        # Centring changes no determinant, and leaving it out keeps the digits of points far from the origin.
        B = (change if trace else scaling).T
        return Frame(whitened, points, change, B if K is None else B @ K, trace)
    rotation, triangle = scipy.linalg.qr(change.T @ K)
    rotation = np.roll(rotation, -K.shape[1], axis=1)
    return Frame(whitened @ rotation, points, change @ rotation, triangle[: K.shape[1]], trace)
