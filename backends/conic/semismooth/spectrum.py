"""Projection onto the PSD cone, and its generalised Jacobian.

For M = P Diag(λ) P' the projection is P Diag(λ₊) P', and its Jacobian is J(H) = P (Ω ∘ P'HP) P'. Ωᵢⱼ is 1
where both eigenvalues are positive, 0 where neither is, and λᵢ / (λᵢ - λⱼ) for λᵢ > 0 >= λⱼ. Ω is
constant on the larger side of the spectrum, so J takes only products with the k eigenvectors of the
smaller side: O(n²k) work.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from backends.arrays import Array


def product(left: Array, right: Array) -> Array:
    """`left @ right` in SciPy's BLAS, in the factors' precision and without copying either."""
    gemm = linalg.get_blas_funcs("gemm", (left, right))
    flip_left, flip_right = not left.flags.f_contiguous, not right.flags.f_contiguous
    a, b = left.T if flip_left else left, right.T if flip_right else right
    return gemm(1.0, a, b, trans_a=flip_left, trans_b=flip_right)


def gram(factor: Array) -> Array:
    """`factor @ factor.T` in double precision: exactly symmetric, and PSD to rounding."""
    if not factor.size:
        return np.zeros((len(factor), len(factor)))
    half = linalg.blas.dsyrk(1.0, factor)
    whole = np.add(half, half.T, order="C")
    np.fill_diagonal(whole, half.diagonal())
    return whole


def congruent(matrix: Array, transform: Array) -> Array:
    """`transform @ matrix @ transform.T` for a symmetric matrix."""
    image = product(product(transform, matrix), transform.T)
    return np.add(image, image.T, order="C") * 0.5


def congruent_within(matrix: Array, index: Array, transform: Array) -> Array:
    """As `congruent`, for a transform that is the identity outside the rows and columns `index`."""
    if not index.size:
        return matrix
    image, rows = matrix.copy(), product(transform, matrix[index])
    corner = product(rows[:, index], transform.T)
    rows[:, index] = (corner + corner.T) / 2
    image[index], image[:, index] = rows, rows.T
    return image


@dataclass(frozen=True)
class Jacobian:
    """H -> constant * H + U thin' + thin U', where U = basis (weights ∘ basis' H thin)."""

    constant: float
    basis: Array
    thin: Array
    weights: Array

    def factor(self, H_thin: Array) -> Array:
        """U, given `H @ thin`."""
        return product(self.basis, self.weights * product(self.basis.T, H_thin))

    def __call__(self, H: Array) -> Array:
        if not self.thin.size:
            return self.constant * H
        half = product(self.factor(product(H.astype(self.thin.dtype, copy=False), self.thin)), self.thin.T)
        image = np.add(half, half.T, order="C")
        return image + H if self.constant else image


@dataclass(frozen=True)
class Spectrum:
    """Ascending eigenvalues, of which the first `split` are not positive, and their vectors."""

    values: Array
    vectors: Array
    split: int

    @classmethod
    def of(cls, matrix: Array, face: Array | None = None, precision: Any = np.float64) -> "Spectrum":
        """Given the orthonormal basis of a face of the cone, the projection is onto that face."""
        reduced = matrix if face is None else congruent(matrix, face.T)
        values, vectors = linalg.eigh(
            reduced.T.astype(precision), driver="evd", overwrite_a=True, check_finite=False
        )
        vectors = vectors if face is None else product(face, vectors)
        return cls(values.astype(float), vectors, int(np.searchsorted(values, 0.0, side="right")))

    def lowered(self, shift: float) -> "Spectrum":
        """The spectrum of M - shift * I."""
        return Spectrum(self.values - shift, self.vectors, int(np.count_nonzero(self.values <= shift)))

    @property
    def rank(self) -> int:
        return len(self.values) - self.split

    def positive_factor(self) -> Array:
        return self.vectors[:, self.split :] * np.sqrt(self.values[self.split :])

    def negative_factor(self) -> Array:
        return self.vectors[:, : self.split] * np.sqrt(-self.values[: self.split])

    def jacobian(self, precision: Any = np.float64, positive_side: bool = False) -> Jacobian:
        """Through the smaller side of the spectrum, unless the positive one is asked for."""
        negative, positive = slice(self.split), slice(self.split, None)
        mixed = self.values[positive] / (self.values[positive] - self.values[negative, None])
        on_face = len(self.values) < len(self.vectors)
        if positive_side or on_face or self.rank <= self.split:
            thin, thick, constant = positive, negative, 0.0
        else:
            thin, thick, constant, mixed = negative, positive, 1.0, mixed.T
        weights = np.empty((len(self.values), mixed.shape[1]), dtype=precision, order="F")
        weights[thin], weights[thick] = 0.5 - constant, mixed - constant
        basis = self.vectors.astype(precision, copy=False)
        return Jacobian(constant, basis, basis[:, thin], weights)
