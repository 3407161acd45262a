"""The feasible set of a correlation-type problem: a point deep inside it, or a proof that it is empty.

Clipping a PSD matrix to the entries' limits can leave it slightly indefinite. Moving a little way towards
a positive definite matrix that meets the limits, the anchor, restores it. The identity is the anchor when
only the diagonal is fixed. A singular block of fixed entries, such as a correlation of 1, leaves no
definite matrix: its null vectors are then null vectors of every feasible X, and all is done on the face
of the cone that they define.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy.linalg import block_diag

from backends.arrays import Array
from backends.conic.correlation_problem import CorrelationProblem, Entries, Weights
from backends.conic.semismooth.correlation import estimates
from backends.conic.semismooth.spectrum import Spectrum, congruent, congruent_within, gram, product
from backends.linalg import EPS, cholesky, inner, least_eigenvalue, minus_diagonal, triangular_inverse

_SHALLOW_DEPTH = 1e-2
_THIN_DEPTH = 1e-5
_LEAST_DEPTH = 1e-11
_STEPS_PER_DEPTH = 60
_ALTERNATIONS = 100
# A matrix that misses the cone by less than this is a better answer than an anchor that also misses it.
_NEAR = 1e-5


def rounding(matrix: Array) -> float:
    """How far rounding can move a computed eigenvalue of this matrix."""
    return 8 * EPS * inner(matrix, matrix) ** 0.5


def shortfall(matrix: Array, allowed: float) -> float:
    """A shift that makes the matrix PSD: `allowed` if a Cholesky factor shows that this is enough."""
    if cholesky(minus_diagonal(matrix, -allowed), overwrite=True) is not None:
        return allowed
    return max(-least_eigenvalue(matrix), allowed)


def violation(entries: Entries, X: Array) -> float:
    """By how much X misses its limits or the PSD cone; zero if it is feasible to rounding."""
    listed, allowed = entries.of(X), rounding(X)
    if (missed := float(np.abs(entries.clip(listed) - listed).max())) > 4 * EPS:
        return missed
    return 0.0 if (shift := shortfall(X, allowed)) <= allowed else shift


def is_feasible(entries: Entries, X: Array) -> bool:
    # A Cholesky factor that fails rejects most matrices without the cost of an eigenvalue.
    return cholesky(minus_diagonal(X, -1e-9), overwrite=True) is not None and not violation(entries, X)


@dataclass(frozen=True, eq=False)
class Empty:
    """A proof of infeasibility: S is PSD and zero off the listed entries, and the limits make <S, X> < 0."""

    S: Array


@dataclass(frozen=True, eq=False)
class Interior:
    """`anchor` meets the limits, and its eigenvalues on the face are at least `depth`.

    An anchor of None is the identity. A depth of zero says that no definite one was found, and then the
    anchor, if any, is the matrix that came closest.
    """

    entries: Entries
    anchor: Array | None
    depth: float
    face: Array | None = None

    @property
    def always_repairs(self) -> bool:
        """Whether `repair` is sure to give a PSD matrix; otherwise it does so only near the feasible set."""
        return self.depth > 0 and self.face is None

    def repair(self, X: Array) -> Array:
        """A feasible matrix near the PSD matrix X."""
        entries, deficit = self.entries, 0.0
        X = _rescaled(entries, X) if self.face is None else X.copy()
        listed = entries.of(X)
        limited = entries.clip(listed)
        if not entries.only_diagonal:
            change = np.abs(limited - listed)
            change[: entries.n] *= self.face is not None
            per_row = np.bincount(entries.rows, change) + np.bincount(entries.columns, change)
            deficit = min(per_row.max(), np.sqrt(entries.copies @ change**2))
        entries.put(limited, X)
        if not self.depth:
            return X
        # In a thin set, a margin over rounding would take X far towards the anchor.
        margin = rounding(X) * (1.0 if self.depth > _THIN_DEPTH else -0.5)
        share = min(max(deficit + margin, 0.0) / (deficit + self.depth), 1.0)
        if self.depth < _SHALLOW_DEPTH and self.face is None:
            # That share allows for the worst direction; a Cholesky factor may confirm a much smaller one.
            for smaller in share * self.depth ** np.array([0.8, 0.5, 0.25]):
                mixed = self._mixed(X, smaller)
                if cholesky(minus_diagonal(mixed, rounding(mixed)), overwrite=True) is not None:
                    return mixed
        return self._mixed(X, share)

    def restore(self, X: Array) -> Array:
        """A feasible matrix for any symmetric X; with a depth of zero, a nearly feasible one.

        On a face, clipping can lead off it again, so the two alternate, and the anchor is the last resort.
        """
        for _ in range(1 if self.face is None else _ALTERNATIONS):
            inside = on_face(X, self.face)
            inside = minus_diagonal(inside, -shortfall(inside, rounding(inside)))
            X = self.repair(inside if self.face is None else congruent(inside, self.face))
            if self.always_repairs or not (missed := violation(self.entries, X)):
                return X
        if self.anchor is None:
            return X
        return self.anchor if self.depth or missed > max(violation(self.entries, self.anchor), _NEAR) else X

    def _mixed(self, X: Array, share: float) -> Array:
        mixed = (1 - share) * X
        if self.anchor is not None:
            mixed += share * self.anchor
        return self.entries.put(self.entries.clip(self.entries.of(mixed)), mixed)


def _rescaled(entries: Entries, X: Array) -> Array:
    """A congruence that restores the diagonal and the fixed blocks.

    It keeps X PSD and its null space nearly in place, so it costs the objective only to second order.
    """
    scale = np.maximum(X.diagonal(), 1e-100) ** -0.5
    X = X * np.outer(scale, scale)
    if not entries.blocks:
        return X
    given, transforms = entries.matrix(entries.lower), []
    for block in entries.blocks:
        wanted, present = (cholesky(matrix[np.ix_(block, block)]) for matrix in (given, X))
        if wanted is None or present is None or (wanted.diagonal() > 10 * present.diagonal()).any():
            transforms.append(np.eye(len(block)))
        else:
            transforms.append(product(wanted, triangular_inverse(present)))
    return congruent_within(X, np.concatenate(entries.blocks), block_diag(*transforms))


def explore(entries: Entries, must_stop: Callable[[], bool]) -> Interior | Empty:
    """`must_stop` ends a search for the anchor, and leaves only the face."""
    if entries.only_diagonal or not entries.clip(np.zeros(len(entries.rows)))[entries.n :].any():
        return Interior(entries, None, 1.0)
    nearest = entries.matrix(entries.clip(np.zeros(len(entries.rows))))
    if (depth := least_eigenvalue(nearest)) > 1e-3:
        return Interior(entries, nearest, depth - rounding(nearest))
    face = _face(entries, nearest)
    if isinstance(face, Empty):
        return face
    if entries.only_blocks and (depth := least_eigenvalue(on_face(nearest, face)) - rounding(nearest)) > 0:
        return Interior(entries, nearest, depth, face)
    return _search(entries, nearest, face, must_stop)


def on_face(matrix: Array, face: Array | None) -> Array:
    return matrix if face is None else congruent(matrix, face.T)


def _face(entries: Entries, nearest: Array) -> Array | Empty | None:
    """An orthonormal basis of what the null vectors of the fixed blocks leave; None if they have none."""
    null, extreme_pairs = np.zeros_like(nearest), np.argwhere(np.triu(np.abs(nearest) >= 1, 1))
    for block in (*extreme_pairs, *entries.cliques()):
        place = np.ix_(block, block)
        spectrum, noise = Spectrum.of(nearest[place]), rounding(nearest[place])
        if spectrum.values[0] < -2 * noise:
            S = np.zeros_like(nearest)
            S[place] = gram(spectrum.vectors[:, :1])
            return Empty(S)
        null[place] += gram(spectrum.vectors[:, spectrum.values <= 2 * noise])
    if not null.any():
        return None
    spectrum = Spectrum.of(null)
    return spectrum.vectors[:, spectrum.values < 1e-9]


def _search(
    entries: Entries, nearest: Array, face: Array | None, must_stop: Callable[[], bool]
) -> Interior | Empty:
    """Project onto the feasible matrices with eigenvalues above a floor, lowering it while there are none."""
    if face is not None and not face.size:
        return Interior(entries, None, 0.0)
    identity = np.eye(entries.n) if face is None else gram(face)
    floor, listed = 0.1, entries.of(identity)
    closest, greatest = nearest, -np.inf
    while floor > _LEAST_DEPTH and not must_stop():
        limits = replace(entries, lower=entries.lower - floor * listed, upper=entries.upper - floor * listed)
        problem = CorrelationProblem(limits, Weights(1.0), nearest - floor * identity)
        ceiling = floor / 10
        for estimate in islice(estimates(problem, face), _STEPS_PER_DEPTH):
            anchor = estimate.X + floor * identity
            entries.put(entries.clip(entries.of(anchor)), anchor)
            depth = least_eigenvalue(on_face(anchor, face)) - rounding(anchor)
            if depth > floor / 4 and (face is None or estimate.residual < 1e-13):
                return Interior(entries, anchor, depth, face)
            if (least := depth if face is None else least_eigenvalue(anchor)) > greatest:
                closest, greatest = anchor, least
            S, deepest = _depth_bound(entries, estimate.multipliers, face, identity)
            if deepest < 0:
                return Empty(S)
            if deepest < floor or must_stop():
                ceiling = deepest
                break
        floor = ceiling / 4
    return Interior(entries, closest, 0.0, face)


def _depth_bound(
    entries: Entries, multipliers: Array, face: Array | None, identity: Array
) -> tuple[Array, float]:
    """A PSD matrix S from the multipliers. No feasible X has all eigenvalues above max <S, X> / trace(S)."""
    S = entries.matrix(-entries.admissible(multipliers))
    S = minus_diagonal(S, least_eigenvalue(on_face(S, face)) - rounding(S))
    listed = entries.of(S)
    limits = np.where(listed > 0, entries.upper, np.where(listed < 0, entries.lower, 0.0))
    trace, most = inner(S, identity), float((entries.copies * listed * limits).sum())
    return S, (most + entries.n * rounding(S)) / trace if trace > 0 else np.inf
