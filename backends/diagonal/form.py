"""The diagonal form and its points.

    maximise  c'd + offset   subject to   Z = S - Diag(d) PSD,   lower <= d <= upper.

For any PSD matrix X, `<S, X> + max over the box of (c - diag X)'d + offset` is an upper bound. Without
bounds on d this asks for diag(X) = c, which makes the dual the max-cut relaxation.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from backends.arrays import Array, Matrix
from backends.errors import DataError
from backends.linalg import dense, shifted

SMALL_ORDER = 300
"""Below this order one BLAS thread is fastest."""

# An optimum of zero has no relative gap. It counts as zero within `tol` times this share of the data's size.
_ZERO_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class DiagonalForm:
    """S is symmetric, dense or CSR. Bounds may be infinite, but `lower` is finite wherever c <= 0."""

    kind: ClassVar[str] = "diagonal"

    S: Matrix
    c: Array
    lower: Array
    upper: Array
    offset: float = 0.0

    @classmethod
    def without_bounds(cls, S: Matrix, c: Array) -> "DiagonalForm":
        return cls(S, c, np.full(len(c), -np.inf), np.full(len(c), np.inf))

    @property
    def n(self) -> int:
        return len(self.c)

    @property
    def has_bounds(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    @property
    def restrained(self) -> Array:
        """A mask of the entries with a bound that can bind. PSD already keeps d below the diagonal of S."""
        return np.isfinite(self.lower) | (self.upper < self.S.diagonal())

    @cached_property
    def magnitude(self) -> float:
        """The size of c'd if every term were as small as the smallest that the data suggest.

        A row suggests its largest entry beside the diagonal, and each of its bounds. Taking the least of
        these means that no slack bound, fixed item or heavy edge can loosen the gap.
        """
        diagonal = self.S.diagonal()
        coupling = dense(abs(shifted(self.S, diagonal)).max(axis=1)).ravel()
        sizes = np.abs([np.where(coupling > 0, coupling, diagonal), self.lower, self.upper])
        terms = (sizes[:, self.c > 0] * self.c[self.c > 0]).ravel()
        terms = terms[np.isfinite(terms) & (terms > 0)]
        return np.count_nonzero(self.c > 0) * float(terms.min()) if terms.size else 1.0

    def objective(self, d: Array) -> float:
        return self.worth(d) + self.offset

    def worth(self, d: Array) -> float:
        """c'd. Values and bounds take the offset only when reported, lest a large one round the gap away."""
        return float(self.c @ d)

    def relative_gap(self, value: float, bound: float) -> float:
        """The gap relative to the value, or, if that is less, how far value and bound are from zero.

        Both come without the offset. The gap is the larger of the figures with and without it.
        """
        if bound <= value:
            return 0.0
        gaps = []
        for low, high in ((value, bound), (value + self.offset, bound + self.offset)):
            from_zero = max(abs(low), abs(high)) / (_ZERO_SHARE * self.magnitude)
            gaps.append(min(from_zero, (bound - value) / abs(low)) if low else from_zero)
        return max(gaps)

    def allowance(self, bound: float, tol: float) -> float:
        """How far the value may lie below this bound for a `relative_gap` of at most `tol`."""
        zero = tol * _ZERO_SHARE * self.magnitude
        return min(
            max(tol / (1 + tol) * abs(high), zero + high if abs(high) < zero else 0.0)
            for high in (bound, bound + self.offset)
        )

    def describe(self) -> str:
        below, above = np.isfinite(self.lower).any(), np.isfinite(self.upper).any()
        box = f", {'lower <= ' if below else ''}d{' <= upper' if above else ''}" if below or above else ""
        return f"maximise c'd subject to S - Diag(d) PSD{box}"

    def sizes(self) -> dict[str, int]:
        return {"order": self.n}


@dataclass(frozen=True, eq=False)
class DiagonalPoint:
    """d, with the dual matrix as X or as a factor (X = factor @ factor.T) if the backend has one."""

    d: Array
    X: Array | None = None
    factor: Array | None = None

    def dual_matrix(self) -> Array | None:
        return self.X if self.factor is None else self.factor @ self.factor.T


def as_point(form: DiagonalForm, answer: Any) -> DiagonalPoint:
    """Accept a point, the vector d, or the pair (d, X)."""
    if isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[1]) == 2:
        answer = DiagonalPoint(np.asarray(answer[0], dtype=float), np.asarray(answer[1], dtype=float))
    try:
        point = (
            answer if isinstance(answer, DiagonalPoint) else DiagonalPoint(np.asarray(answer, dtype=float))
        )
    except (TypeError, ValueError):
        raise DataError(f"expected a point of the diagonal form, not {type(answer).__name__}") from None
    if point.d.shape != (form.n,):
        raise DataError(f"d must have {form.n} entries, but its shape is {point.d.shape}")
    if point.X is not None and point.X.shape != (form.n, form.n):
        raise DataError(f"X must be {form.n} x {form.n}, but its shape is {point.X.shape}")
    if point.factor is not None and (point.factor.ndim != 2 or len(point.factor) != form.n):
        raise DataError(f"the factor must have {form.n} rows, but its shape is {point.factor.shape}")
    return point
