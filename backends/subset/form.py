"""The subset form and its points: choose h of m points so that their enclosing ellipsoid is smallest.

The form's objective is -log det(A) / 2 for the ellipsoid {x : (x - c)'A(x - c) <= 1}, which is its log
volume less that of the unit ball.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from backends.arrays import Array
from backends.errors import DataError

UNLIMITED = 2**62
"""The iteration limit of a search that ends by itself."""


@dataclass(frozen=True, eq=False)
class SubsetForm:
    """`points` is m x n, and n < h <= m."""

    kind: ClassVar[str] = "subset"

    points: Array
    h: int

    @property
    def m(self) -> int:
        return int(self.points.shape[0])

    @property
    def n(self) -> int:
        return int(self.points.shape[1])

    def describe(self) -> str:
        return f"minimise the volume of an ellipsoid that covers {self.h:,} of the {self.m:,} points"

    def sizes(self) -> dict[str, int]:
        return {"points": self.m, "dimensions": self.n, "covered": self.h}

    def gap(self, value: float, bound: float) -> float:
        """The thesis's ε that would leave this much room between a value and a bound."""
        with np.errstate(over="ignore"):
            return 0.0 if value <= bound else float(np.expm1(2 * (value - bound) / (self.n + 1)))


@dataclass(frozen=True, eq=False)
class SubsetPoint:
    """Increasing row indices. An exact search adds its `bound`, which holds for the form `searched` only."""

    indices: Array
    bound: float = -np.inf
    searched: SubsetForm | None = None


def as_point(form: SubsetForm, answer: Any) -> SubsetPoint:
    """Accept a point, the indices of a subset, or one flag per row."""
    if isinstance(answer, SubsetPoint):
        _checked(form, answer.indices)
        return answer
    try:
        indices = np.asarray(sorted(answer) if isinstance(answer, set | frozenset) else answer)
    except (TypeError, ValueError):
        indices = np.asarray(None)
    if indices.dtype == bool and indices.shape == (form.m,):
        indices = np.flatnonzero(indices)
    if indices.ndim != 1 or indices.dtype.kind not in "iu" or not indices.size:
        raise DataError(f"a subset is a list of whole row indices or {form.m} flags, not {answer!r:.60}")
    return SubsetPoint(_checked(form, indices))


def _checked(form: SubsetForm, indices: Array) -> Array:
    distinct, counts = np.unique(indices, return_counts=True)
    if (outside := distinct[(distinct < 0) | (distinct >= form.m)]).size:
        raise DataError(f"the subset has index {outside[0]}, but the rows run from 0 to {form.m - 1}")
    if counts.max() > 1:
        raise DataError(f"the subset has row {distinct[counts.argmax()]} more than once")
    return distinct.astype(np.intp)
