"""The Newton system of `hadamard`, and the directions that it gives.

With W = Z⁻¹, the HKM direction towards XZ = μI is ΔX = sym((μI + X Diag(Δd)) W) - X. Asking that it make
diag(X) feasible leaves a system in Δd alone, whose matrix is X ∘ W. Mehrotra's corrector adds the
predictor's ΔX Diag(Δd) inside the bracket.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from backends.arrays import Array
from backends.diagonal.bounds import Bounds
from backends.diagonal.form import DiagonalForm
from backends.diagonal.starting import Iterate
from backends.linalg import EPS, cholesky_inverse, cholesky_solve, fortran, inner, regularised_cholesky

# Rounding in ΔX that is below this share of μ does not shorten the steps.
_HARMLESS = 1e-2


@dataclass(frozen=True)
class Direction:
    d: Array
    g: Array
    X: Array
    z: Array


@dataclass(frozen=True)
class NewtonSystem:
    form: DiagonalForm
    bounds: Bounds
    at: Iterate
    W: Array
    factor: Array

    @classmethod
    def at_iterate(cls, form: DiagonalForm, bounds: Bounds, at: Iterate) -> "NewtonSystem | None":
        W = cholesky_inverse(at.Z_factor)
        schur = at.X * W
        schur[np.diag_indices(form.n)] += bounds.per_entry(at.z / at.g)
        factor = regularised_cholesky(schur)
        return None if factor is None else cls(form, bounds, at, W, factor)

    def direction(self, mu: float, predictor: Direction | None = None) -> Direction:
        at, bounds, W = self.at, self.bounds, self.W
        right, products = self.form.c - mu * W.diagonal(), np.full(len(at.g), mu)
        if predictor is not None:
            second_order = predictor.X * predictor.d
            right -= np.einsum("ij,ij->i", second_order, W)
            products -= predictor.z * predictor.g
        dd = cholesky_solve(self.factor, right + bounds.per_entry(bounds.sign * products / at.g))
        dg = bounds.sign * dd[bounds.index]
        left = at.X * dd
        left[np.diag_indices(len(dd))] += mu
        if predictor is not None:
            left += second_order
        half = self._halved_product(left, dd)
        dX = fortran(half + half.T)
        dX -= at.X
        return Direction(dd, dg, dX, (products - at.z * dg) / at.g - at.z)

    def _halved_product(self, left: Array, dd: Array) -> Array:
        """`left @ W / 2`, or its transpose.

        Multiplying by W is quickest, but spreads the rounding of its large entries over all of ΔX, which in
        the end swamps the least eigenvalues of X. Solving with Z keeps that error out of their directions.
        """
        at, n = self.at, len(dd)
        noise = EPS * np.abs(dd * self.W.diagonal()).max() * (at.X.diagonal() @ at.Z.diagonal())
        if noise < _HARMLESS * inner(at.X, at.Z) / n:
            return blas.dgemm(0.5, left, self.W)
        return cholesky_solve(at.Z_factor, 0.5 * left.T)
