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
from backends.linalg import dense

SMALL_ORDER = 300
"""Below this order one BLAS thread is fastest."""

# An optimum of zero has no relative gap, so below this share of the data's size the gap is absolute.
_GAP_FLOOR = 1e-4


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
        """A natural size for c'd: the room above `lower` where there is one, else the row's largest entry."""
        bounded = np.isfinite(self.lower)
        room = np.abs(self.S.diagonal() - np.where(bounded, self.lower, 0.0))
        if not bounded.all():
            room = np.where(bounded, room, dense(abs(self.S).max(axis=1)).ravel())
        return float(np.abs(self.c) @ room) or 1.0

    def objective(self, d: Array) -> float:
        return float(self.c @ d) + self.offset

    def gap_scale(self, value: float) -> float:
        """What a gap is relative to: the objective with or without its offset, whichever is the stricter."""
        return max(min(abs(value), abs(value - self.offset)), _GAP_FLOOR * self.magnitude)

    def relative_gap(self, value: float, bound: float) -> float:
        return max(bound - value, 0.0) / self.gap_scale(value)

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
