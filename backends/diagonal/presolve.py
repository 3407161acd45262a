"""Remove the entries of d that cannot move, so that the algorithms always have an interior to work in.

With the fixed entries p and the others f, S - Diag(d) is PSD exactly when its Schur complement
`S_ff - S_fp Z_pp⁺ S_pf - Diag(d_f)` is. That is a smaller problem of the same form.
"""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar

import numpy as np
import scipy.linalg

from backends import memory
from backends.arrays import Array
from backends.diagonal.face import find_face, rounding_level, unit_diagonal_scale
from backends.diagonal.form import SMALL_ORDER, DiagonalForm, DiagonalPoint
from backends.diagonal.interior import relaxed
from backends.diagonal.tracker import Tracker
from backends.linalg import (
    dense,
    minus_diagonal,
    symmetric_part,
)
from backends.monitor import Monitor
from backends.threads import single_threaded

OptionsT = TypeVar("OptionsT")
Algorithm = Callable[[DiagonalForm, OptionsT, Tracker], None]

_WORK_MATRICES = 14


def fits_densely(form: DiagonalForm) -> str | None:
    """None if the dense matrices of an interior-point method fit in memory; otherwise their size."""
    return memory.shortfall(_WORK_MATRICES * form.n**2, f"a dense diagonal form of order {form.n:,}")


def presolved(algorithm: Algorithm[OptionsT]) -> Callable[[DiagonalForm, OptionsT, Monitor], DiagonalPoint]:
    """Make a backend for any form from an algorithm that needs c > 0 and a strictly feasible point.

    The algorithm leaves its answer with the tracker.
    """

    @wraps(algorithm)
    def solve(form: DiagonalForm, options: OptionsT, monitor: Monitor) -> DiagonalPoint:
        with single_threaded(form.n < SMALL_ORDER):
            reduction = Reduction(form)
            if reduction.form is None:
                d = reduction.restore(np.empty(0))
                if not reduction.infeasible:
                    monitor.done(form.objective(d), form.objective(d), 0.0)
                return DiagonalPoint(d, np.zeros((form.n, form.n)))
            warm_start = None if monitor.warm_start is None else reduction.restrict(monitor.warm_start)
            tracker = Tracker(relaxed(reduction.form), monitor, warm_start, reduction.restore)
            algorithm(tracker.form, options, tracker)
            return reduction.lift(tracker.point())

    return solve


class Reduction:
    """`form` is the problem in the entries that can move, or None if there are none or it is `infeasible`."""

    def __init__(self, whole: DiagonalForm) -> None:
        face = find_face(whole)
        self.infeasible = face.infeasible
        fixed = face.pinned | (whole.lower == whole.upper) | (whole.c <= 0) | bool(face.infeasible)
        self._free, self._floor = ~fixed, np.where(np.isfinite(whole.lower), whole.lower, 0.0)
        self._embedding: Array | None = None
        self.form = None if fixed.all() else whole
        if self.form is not None and fixed.any():
            self.form, self._embedding = _eliminate(whole, fixed)

    def restore(self, d: Array) -> Array:
        whole = self._floor.copy()
        whole[self._free] = d
        return whole

    def lift(self, point: DiagonalPoint) -> DiagonalPoint:
        T, X = self._embedding, point.X
        return DiagonalPoint(self.restore(point.d), X if X is None or T is None else T @ X @ T.T)

    def restrict(self, point: DiagonalPoint) -> DiagonalPoint:
        X = point.dual_matrix()
        return DiagonalPoint(point.d[self._free], X if X is None else X[np.ix_(self._free, self._free)])


def _eliminate(form: DiagonalForm, fixed: Array) -> tuple[DiagonalForm, Array]:
    """The problem in the other entries, and the matrix T that turns its dual X into T X T'."""
    S, free = dense(form.S), ~fixed
    corner = minus_diagonal(S[np.ix_(fixed, fixed)], form.lower[fixed])
    scale = unit_diagonal_scale(corner)
    corner *= np.outer(scale, scale)
    values, vectors = scipy.linalg.eigh(corner)
    # Raising the null eigenvalues to rounding level, not dropping them, keeps a near duplicate feasible.
    root = scale[:, None] * vectors / np.sqrt(np.maximum(values, rounding_level(corner)))
    coupling = root.T @ S[np.ix_(fixed, free)]
    embedding = np.eye(form.n)[:, free]
    embedding[fixed] = -root @ coupling
    complement = symmetric_part(S[np.ix_(free, free)] - coupling.T @ coupling)
    offset = form.offset + float(form.c[fixed] @ form.lower[fixed])
    return DiagonalForm(complement, form.c[free], form.lower[free], form.upper[free], offset), embedding
