"""Lower a d that is nearly feasible until it is feasible in floating point, at little cost in c'd."""

from collections.abc import Callable

import numpy as np

from backends.arrays import Array
from backends.diagonal.face import Face, rounding_level, unit_diagonal_scale
from backends.diagonal.form import DiagonalForm
from backends.linalg import EPS, cholesky, minus_diagonal


def feasible_d(form: DiagonalForm, S: Array, d: Array, face: Face, tol: float) -> Array:
    """d, lowered if need be until S - Diag(d) is PSD with room for rounding.

    The room covers the worst case of rounding where that is cheap. A nearly singular S makes it dear, and
    then it covers the usual case.
    """
    d = np.maximum(np.minimum(d, S.diagonal()), form.lower)
    # A row that is zero beside the diagonal is now feasible exactly.
    linked = np.count_nonzero(S, axis=0) > (S.diagonal() != 0)
    if not linked.any():
        return d
    S, lower = S if linked.all() else S[np.ix_(linked, linked)], form.lower[linked]

    def lowered(sizes: Array, room: Callable[[Array], float]) -> Array:
        result = d.copy()
        result[linked] = _lowered(S, d[linked], lower, sizes, room)
        return result

    # An error may be relative to each row, or, from a first-order solver, the same in every term of c'd.
    by_row, c = np.maximum(np.abs(S).max(axis=0), np.abs(d[linked])), form.c[linked]
    by_row = np.minimum(by_row, d[linked] - lower)
    by_term = np.divide(np.abs(c) @ by_row, c * len(c), out=by_row.copy(), where=c > 0)
    candidates = []
    for room in (_singular_room,) if face.pinned.any() else (_ample_room, _usual_room):
        for sizes in (by_row, by_term):
            candidates.append(lowered(sizes, room))
            if form.relative_gap(form.worth(candidates[-1]), form.worth(d)) <= 0.05 * tol:
                return candidates[-1]
    return max(candidates, key=form.objective)


def _ample_room(Z: Array) -> float:
    return rounding_level(Z) / 4


def _usual_room(Z: Array) -> float:
    return 2 * EPS


def _singular_room(Z: Array) -> float:
    """Where entries are pinned every feasible Z is singular, so it can only be PSD to rounding."""
    return -3 * rounding_level(Z)


def _lowered(S: Array, d: Array, lower: Array, sizes: Array, room: Callable[[Array], float]) -> Array:
    """d less a share of `sizes`, so that Z, scaled to a unit diagonal, is definite after losing `room(Z)`."""

    def trial(share: float) -> Array:
        return np.maximum(d - share * sizes, lower)

    def passes(share: float) -> bool:
        Z = minus_diagonal(S, trial(share))
        scale = unit_diagonal_scale(Z)
        Z *= scale
        Z *= scale[:, None]
        return cholesky(minus_diagonal(Z, room(Z)), overwrite=True) is not None

    if passes(0.0):
        return d
    share = 16 * EPS
    while not passes(share) and share < 1e30 and (trial(share) > lower).any():
        share *= 16
    for step in (4.0, 2.0, 1.4):
        share /= step if passes(share / step) else 1.0
    return trial(share)
