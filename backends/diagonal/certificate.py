"""The check of a diagonal form's answer, from the data alone.

d is lowered until S - Diag(d) has a Cholesky factor with room for rounding. X is made PSD and its
diagonal is rescaled where an infinite bound demands it; then it proves the bound of `form.py`.

An answer that comes as a factor of X, for a form without bounds, is checked in sparse arithmetic. Where
even the sparse factorisation is too large, the feasibility of d is an estimate and is never called optimal.
"""

from dataclasses import dataclass, replace

import numpy as np

from backends import memory
from backends.arrays import Array
from backends.certificate import Certificate
from backends.diagonal.bounds import without_slack_bounds
from backends.diagonal.dual import dual_bound, dual_feasible, psd_part, separable_optimum
from backends.diagonal.elimination import is_definite
from backends.diagonal.face import Face, find_face
from backends.diagonal.form import SMALL_ORDER, DiagonalForm, DiagonalPoint
from backends.diagonal.repair import feasible_d
from backends.diagonal.spectrum import scaled_slack, search_below
from backends.linalg import (
    EPS,
    cholesky_inverse,
    dense,
    minus_diagonal,
    regularised_cholesky,
    shifted,
)
from backends.status import Status
from backends.threads import single_threaded

_ESTIMATED = (
    "the gap is an ESTIMATE, not a proof: S - Diag(d) was too large to factor, so its least eigenvalue "
    "was only searched for"
)


@dataclass(frozen=True, kw_only=True)
class DiagonalCertificate(Certificate[DiagonalPoint]):
    """`point.X` is dual feasible. The multipliers of the bounds on d are the two signs of `c - diag(X)`.

    `proven` is False if the feasibility of d rests on an eigenvalue estimate, not on a factorisation.
    """

    proven: bool = True


def certify(form: DiagonalForm, point: DiagonalPoint, tol: float) -> DiagonalCertificate:
    V = point.factor
    usable = V is not None and np.isfinite(V).all() and V.any(axis=1).all() and np.isfinite(point.d).all()
    if V is not None and usable and not form.restrained.any():
        return _certify_factored(form, point.d, V, tol)
    memory.require(6 * form.n**2, f"checking a dense diagonal form of order {form.n:,}")
    with single_threaded(form.n < SMALL_ORDER):
        face = find_face(form)
        if face.infeasible:
            nowhere = DiagonalPoint(np.full(form.n, np.nan))
            return DiagonalCertificate(
                point=nowhere,
                value=-np.inf,
                bound=-np.inf,
                gap=0.0,
                verdict=Status.INFEASIBLE,
                notes=(face.infeasible,),
            )
        S = dense(form.S)
        on_face = replace(form, upper=np.where(face.pinned, form.lower, form.upper))
        d = np.clip(np.where(np.isfinite(point.d), point.d, 0.0), form.lower, on_face.upper)
        d = feasible_d(form, S, d, face, tol)
        X = point.dual_matrix()
        X = _estimate_dual(form, S, d) if X is None or not np.isfinite(X).all() else psd_part(X)
        # A far bound would magnify the least error in diag(X). Ignoring bounds keeps the proof valid.
        on_face = without_slack_bounds(on_face, d)
        X = dual_feasible(on_face, X)
        value = form.worth(d)
        bound = dual_bound(on_face, d, minus_diagonal(S, d), X)
        ceiling, multipliers = separable_optimum(on_face)
        if not bound <= form.worth(ceiling):
            X, bound = np.diag(multipliers), form.worth(ceiling)
        bound = max(bound, value)
        blur = EPS * float(np.abs(S.diagonal()) @ X.diagonal())

    notes = []
    if face.pinned.any():
        X = _cover_pinned(X, form.c, face)
        notes.append(
            f"{'S - Diag(lower)' if form.lower.any() else 'S'} is singular "
            f"(rank {form.n - face.null.shape[1]} of {form.n}), "
            f"which forces {face.pinned.sum()} of the entries of d to their lower bound"
        )
    gap = form.relative_gap(value, bound)
    if gap > tol and bound - value < 1e4 * blur:
        notes.append(
            "the optimum is so small beside S, as when S is nearly singular, that rounding limits its "
            f"relative accuracy; value and bound differ by {bound - value:.0e}"
        )
    elif not form.worth(point.d) <= value + max(form.allowance(value, tol), 100 * blur):
        notes.append("the backend's point was not feasible and has been moved inside")
    return DiagonalCertificate(
        point=DiagonalPoint(d, X),
        value=value + form.offset,
        bound=bound + form.offset,
        gap=gap,
        notes=tuple(notes),
    )


def _certify_factored(form: DiagonalForm, d: Array, V: Array, tol: float) -> DiagonalCertificate:
    V = V * (np.sqrt(form.c) / np.linalg.norm(V, axis=1))[:, None]
    bound = form.worth(d) + float(np.einsum("ij,ij->", V, shifted(form.S, d) @ V))
    least_step = 0.01 * form.allowance(bound, min(tol, 1e-7)) / form.n
    drop, least = 0.0, np.nan
    while True:
        trial = d - drop / form.c
        value = form.worth(trial)
        gap = form.relative_gap(value, bound)
        # A run that was cut short should end promptly, so only a proof of optimality may take long.
        verdict = is_definite(scaled_slack(form, trial), quick=gap > tol)
        if not verdict and np.isnan(least):
            least = search_below(scaled_slack(form, d), V, np.random.default_rng(0))[0][0]
        if verdict or (verdict is None and drop + least >= 0):
            break
        drop = max(4 * drop, -1.1 * least, least_step)
    return DiagonalCertificate(
        point=DiagonalPoint(trial, factor=V),
        value=value + form.offset,
        bound=max(bound, value) + form.offset,
        gap=gap,
        verdict=Status.OPTIMAL_INACCURATE if not verdict and gap <= tol else None,
        notes=() if verdict else (_ESTIMATED,),
        proven=bool(verdict),
    )


def _estimate_dual(form: DiagonalForm, S: Array, d: Array) -> Array:
    """A dual matrix for a backend that gave none: the multiple of Z⁻¹ that a central point would have."""
    factor = regularised_cholesky(minus_diagonal(S, d))
    if factor is None:
        return np.zeros_like(S)
    inverse = cholesky_inverse(factor)
    return inverse * max(float((form.c / inverse.diagonal()).min()), 0.0)


def _cover_pinned(X: Array, c: Array, face: Face) -> Array:
    """Add null vectors, which cost nothing, until X is dual feasible at the pinned entries too."""
    cover = face.null @ face.null.T
    missing = (c - X.diagonal())[face.pinned] / cover.diagonal()[face.pinned]
    return X + max(float(missing.max()), 0.0) * cover
