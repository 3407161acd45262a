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
from backends.diagonal.form import DiagonalForm, DiagonalPoint
from backends.linalg import cholesky, cholesky_inverse, dense, minus_diagonal, symmetric_part
from backends.monitor import Monitor

OptionsT = TypeVar("OptionsT")
Solver = Callable[[DiagonalForm, OptionsT, Monitor], DiagonalPoint]

_WORK_MATRICES = 14


def fits_densely(form: DiagonalForm) -> str | None:
    """None if the dense matrices of an interior-point method fit in memory; otherwise their size."""
    return memory.shortfall(_WORK_MATRICES * form.n**2, f"a dense diagonal form of order {form.n:,}")


def presolved(solve: Solver[OptionsT]) -> Solver[OptionsT]:
    """Wrap an algorithm that needs c > 0 and a strictly feasible point, so that it takes any such form."""

    @wraps(solve)
    def solve_any(form: DiagonalForm, options: OptionsT, monitor: Monitor) -> DiagonalPoint:
        face = find_face(form)
        fixed = face.pinned | (form.lower == form.upper) | (form.c <= 0)
        d = np.where(np.isfinite(form.lower), form.lower, 0.0)
        if face.infeasible:
            return DiagonalPoint(d)
        if fixed.all():
            monitor.done(form.objective(d), form.objective(d), 0.0)
            return DiagonalPoint(d, np.zeros((form.n, form.n)))
        if not fixed.any():
            return solve(form, options, monitor)

        free = ~fixed
        reduced, embedding = _eliminate(form, fixed)
        if monitor.warm_start is not None:
            X = monitor.warm_start.dual_matrix()
            monitor.warm_start = DiagonalPoint(
                monitor.warm_start.d[free], X if X is None else X[free][:, free]
            )
        point = solve(reduced, options, monitor)
        d[free] = point.d
        X = point.dual_matrix()
        return DiagonalPoint(d, X if X is None else embedding @ X @ embedding.T)

    return solve_any


def _eliminate(form: DiagonalForm, fixed: Array) -> tuple[DiagonalForm, Array]:
    """The problem in the other entries, and the matrix T that turns its dual X into T X T'."""
    S, free = dense(form.S), ~fixed
    corner = minus_diagonal(S[np.ix_(fixed, fixed)], form.lower[fixed])
    scale = unit_diagonal_scale(corner)
    corner *= np.outer(scale, scale)
    values, vectors = scipy.linalg.eigh(corner)
    kept = values > rounding_level(corner)
    root = scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])
    coupling = root.T @ S[np.ix_(fixed, free)]
    embedding = np.eye(form.n)[:, free]
    embedding[fixed] = -root @ coupling
    complement = symmetric_part(S[np.ix_(free, free)] - coupling.T @ coupling)
    offset = form.offset + float(form.c[fixed] @ form.lower[fixed])
    return DiagonalForm(complement, form.c[free], form.lower[free], form.upper[free], offset), embedding


def interior_point(form: DiagonalForm) -> Array:
    """A well-centred, strictly feasible d of a presolved form."""
    S, bounded = dense(form.S), np.isfinite(form.lower)
    free = ~bounded
    d = np.empty(form.n)
    rest = S
    if bounded.any():
        lower = form.lower[bounded]
        room = minus_diagonal(S if bounded.all() else S[np.ix_(bounded, bounded)], lower)
        d[bounded] = lower + np.minimum(_safe_rise(room), (form.upper[bounded] - lower) / 2)
        if bounded.all():
            return d
        coupling = S[np.ix_(bounded, free)]
        slack = minus_diagonal(room, d[bounded] - lower)
        rest = S[np.ix_(free, free)] - coupling.T @ np.linalg.lstsq(slack, coupling, rcond=None)[0]
    # Diagonal dominance, in the scaling that gives the dual matrix a unit diagonal.
    root = np.sqrt(form.c[free])
    spread = np.abs(minus_diagonal(rest, rest.diagonal())) @ root * root
    margin = 0.1 * (spread.mean() or form.magnitude / form.n)
    d[free] = np.minimum(rest.diagonal() - spread / form.c[free], form.upper[free]) - margin / form.c[free]
    return d


def _safe_rise(room: Array) -> Array:
    """A positive r with `room - Diag(r)` positive definite: half of what dominance of the inverse allows."""
    factor = cholesky(room)
    if factor is None:
        return np.zeros(len(room))
    inverse = cholesky_inverse(factor)
    scale = unit_diagonal_scale(inverse)
    return 0.5 * scale / np.einsum("ij,j->i", np.abs(inverse), scale)
