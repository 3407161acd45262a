"""Information matrices from the form's data, and what they can estimate.

A matrix M is held as a *root*: a few rows B with B'B = M, which keeps twice the digits that M would.
Lifted rows are taken about a `center`, as (x - center, 1), so that points far from the origin lose none.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from backends.arrays import Array
from backends.design.criteria import graded_qr
from backends.design.form import DesignForm, DesignPoint
from backends.design.rows import Scoring, find_leaders, map_chunks, score_all, take
from backends.design.span import even_sample, gram_factor, weighted_mean, whiten
from backends.linalg import EPS

_TAKEN_FLOATS = 2**21
# K counts as estimable if a relative change of this size in the rows would make it exactly so.
_ESTIMABLE = 1e-11


def psd_root(matrix: Array) -> Array:
    """Rows B with B'B = matrix, one for each eigenvalue that stands out from rounding."""
    sizes = np.sqrt(np.maximum(matrix.diagonal(), 0.0))
    units = np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh(matrix / units / units[:, None])
    kept = values > 8 * len(matrix) * EPS * max(values[-1], 0.0)
    return (vectors[:, kept] * np.sqrt(values[kept])).T * sizes


def full_rank(K: Array) -> Array:
    """A matrix of full column rank with the same KK', for a K that is not zero."""
    sizes = np.linalg.norm(K, axis=1)
    mixing, values, _ = np.linalg.svd(K.T / np.where(sizes > 0, sizes, 1.0), full_matrices=False)
    kept = values > 1e-13 * values[0]
    return K if np.count_nonzero(kept) == K.shape[1] else K @ mixing[:, kept]


def members(groups: Array | None, candidates: Array) -> tuple[Array, Array | None]:
    """The rows of these candidates, and the groups that they form among themselves."""
    if groups is None:
        return candidates, None
    sizes = groups[candidates + 1] - groups[candidates]
    own = np.concatenate([[0], np.cumsum(sizes)])
    return np.repeat(groups[candidates] - own[:-1], sizes) + np.arange(own[-1]), own


def per_row(groups: Array | None, values: Array) -> Array:
    return values if groups is None else np.repeat(values, np.diff(groups))


def per_candidate(groups: Array | None, values: Array) -> Array:
    """Sum along the first axis over the rows of each candidate; a candidate may have none."""
    if groups is None:
        return values
    sums, filled = np.zeros((len(groups) - 1, *values.shape[1:])), np.diff(groups) > 0
    if filled.any():
        sums[filled] = np.add.reduceat(values, groups[:-1][filled])
    return sums


def all_scores(form: DesignForm, scoring: Scoring) -> Array:
    """One pass, for the score of every candidate."""
    return per_candidate(form.groups, score_all(form.rows, scoring))


def leading(form: DesignForm, scoring: Scoring, count: int, allowed: Array | None = None) -> Array:
    """One pass, for at most `count` candidates of the highest scores."""
    if form.groups is None and allowed is None:
        return find_leaders(form.rows, scoring, count).indices
    among = np.arange(form.m) if allowed is None else np.flatnonzero(allowed)
    return np.sort(among[np.argsort(all_scores(form, scoring)[among])[-count:]])


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The form's coordinates, moved to `center` if the rows are lifted."""

    form: DesignForm
    center: Array | None

    @classmethod
    def near(cls, form: DesignForm, candidates: Array) -> "Coordinates":
        if not form.lifted:
            return cls(form, None)
        some = members(form.groups, candidates[even_sample(len(candidates), 4 * form.n)])[0]
        rows = take(form.rows, some if some.size else np.array([0]))
        return cls(form, weighted_mean(rows, np.full(len(rows), 1 / len(rows))))

    def moved(self, vectors: Array) -> Array:
        """Rows of length n, such as those of K', in these coordinates."""
        if self.center is None:
            return vectors
        return vectors - vectors[:, -1:] * np.append(self.center, 0.0)

    def restored(self, vectors: Array) -> Array:
        return Coordinates(self.form, None if self.center is None else -self.center).moved(vectors)

    def dual_moved(self, root: Array, sign: float = 1.0) -> Array:
        """A root of H in these coordinates; with sign -1, back in the form's."""
        if self.center is None:
            return root
        return np.vstack([root[:-1], root[-1] + sign * self.center @ root[:-1]])

    def interest(self) -> Array:
        """K. Moving the centre changes no determinant, so the D criterion keeps the identity."""
        criterion, identity = self.form.criterion, np.eye(self.form.n)
        if criterion.K is None:
            return identity if criterion.kind == "D" else self.moved(identity).T
        return self.moved(criterion.K.T).T

    def scoring(self, root: Array) -> Scoring:
        return Scoring(root) if self.center is None else Scoring(root[:-1], self.center, shift=root[-1])

    def rows(self, candidates: Array) -> tuple[Array, Array | None]:
        """The rows of these candidates, and their groups."""
        indices, groups = members(self.form.groups, candidates)
        return _lift(take(self.form.rows, indices), self.center), groups

    def prior_root(self) -> Array:
        return (
            np.zeros((0, self.form.n)) if self.form.prior is None else self.moved(psd_root(self.form.prior))
        )

    def root(self, point: DesignPoint) -> Array:
        """A root of Σ wᵢ xᵢxᵢ', with at most n rows. A large support is read chunk by chunk."""
        indices, groups = members(self.form.groups, point.support)
        factors = np.sqrt(per_row(groups, point.weights))[:, None]
        if len(indices) * self.form.n <= _TAKEN_FLOATS:
            return compress(_lift(take(self.form.rows, indices), self.center) * factors)
        return compress(
            np.vstack(map_chunks(partial(_chunk_root, indices, factors, self.center), self.form.rows))
        )

    def sizes(self, root: Array) -> Array:
        """The length of each column before centring, which is what its rounding errors scale with."""
        sizes = np.linalg.norm(self.restored(root), axis=0)
        return np.maximum(sizes, np.linalg.norm(root, axis=0))

    def spanned(self, seen: "Range") -> Array:
        """The K whose columns, in the form's coordinates, are an orthonormal basis of this range."""
        # The null vectors are accurate only in the columns' own units.
        sizes = seen.sizes[:, None]
        within = self.restored((sizes * complement(seen.null * sizes)).T).T
        return self.moved(graded_qr(within)[0].T).T

    def unseen_by(self, candidates: Array) -> Array:
        """Orthonormal directions that are orthogonal to these candidates."""
        root = self.root(DesignPoint(candidates, np.ones(len(candidates))))
        return np.linalg.qr(Range.of(root, self.sizes(root)).null)[0]


def _lift(rows: Array, center: Array | None) -> Array:
    if center is None:
        return rows
    lifted = np.empty((len(rows), len(center) + 1))
    np.subtract(rows, center, out=lifted[:, :-1])
    lifted[:, -1] = 1.0
    return lifted


def _chunk_root(indices: Array, factors: Array, center: Array | None, chunk: Array, start: int) -> Array:
    first, last = np.searchsorted(indices, (start, start + len(chunk)))
    rows = _lift(np.asarray(chunk[indices[first:last] - start], dtype=float), center)
    rows *= factors[first:last]
    return compress(rows)


def compress(root: Array) -> Array:
    return root if len(root) <= root.shape[1] else gram_factor(root).T


@dataclass(frozen=True, eq=False)
class Range:
    """The range of M: `whitener` T has T'MT = I, and the columns of `null` span the rest."""

    whitener: Array
    null: Array
    sizes: Array

    @classmethod
    def of(cls, root: Array, sizes: Array) -> "Range":
        """Directions in which the root is lost in the rounding of columns of these sizes count as null."""
        sizes = np.where(sizes > 0, sizes, 1.0)
        padded = root if len(root) else np.zeros((1, len(sizes)))
        whitener, null = whiten(gram_factor(padded / sizes), len(sizes))
        return cls(whitener / sizes[:, None], null / sizes[:, None], sizes)

    @property
    def rank(self) -> int:
        return self.whitener.shape[1]

    @property
    def is_fragile(self) -> bool:
        """Whether some direction of the range is seen so faintly that half the digits are lost in it."""
        return bool(np.abs(self.whitener * self.sizes[:, None]).max(initial=0.0) > 1e8)

    def estimates(self, K: Array) -> bool:
        """Whether the columns of K lie in the range."""
        if not self.null.size or K.shape[1] > self.rank:
            return not self.null.size
        basis = np.linalg.qr(K / self.sizes[:, None])[0] * self.sizes[:, None]
        outside = np.linalg.norm(self.null.T @ basis, axis=0)
        allowed = np.minimum(_ESTIMABLE * np.linalg.norm(self.whitener.T @ basis, axis=0), 1e-6)
        return bool((outside <= allowed).all())


def complement(columns: Array) -> Array:
    """An orthonormal basis of what is orthogonal to these independent columns."""
    return np.linalg.qr(columns, mode="complete")[0][:, columns.shape[1] :]
