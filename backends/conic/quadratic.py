"""The quadratic term of the conic form: a self-adjoint PSD operator, kept in the shape it was given in."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from backends import memory
from backends.arrays import Array
from backends.linalg import symmetric_part


@dataclass(frozen=True, eq=False)
class Elementwise:
    """Qx = weights * x, over the whole of x. The weights are nonnegative, and symmetric within each block."""

    weights: Array

    def apply(self, x: Array) -> Array:
        return self.weights * x


@dataclass(frozen=True, eq=False)
class Explicit:
    """Qx = matrix @ x, over the whole of x. It maps symmetric blocks to symmetric blocks."""

    matrix: sparse.csr_array

    def apply(self, x: Array) -> Array:
        return self.matrix @ x


@dataclass(frozen=True, eq=False)
class Products:
    """Q(X) = the symmetric part of Σ H1 X H2, on the last PSD block X; zero on the rest of x."""

    pairs: tuple[tuple[Array, Array], ...]

    @property
    def order(self) -> int:
        return len(self.pairs[0][0])

    def apply(self, x: Array) -> Array:
        return _on_last_block(x, self.order, lambda X: sum(left @ X @ right for left, right in self.pairs))


@dataclass(frozen=True, eq=False)
class Function:
    """Q(X) = function(X), on the last PSD block X; zero on the rest of x."""

    function: Callable[[Array], Array]
    order: int

    def apply(self, x: Array) -> Array:
        return _on_last_block(x, self.order, self.function)


Quadratic: TypeAlias = Elementwise | Explicit | Products | Function


def _on_last_block(x: Array, order: int, function: Callable[[Array], Array | int]) -> Array:
    image = np.zeros_like(x)
    block = x[-order * order :].reshape(order, order)
    image[-order * order :] = symmetric_part(np.asarray(function(block.copy()), dtype=float)).ravel()
    return image


def packing(order: int) -> sparse.csr_array:
    """Orthonormal rows that span the symmetric matrices: it takes a block to its n(n + 1)/2 coordinates."""
    rows, columns = np.triu_indices(order)
    halves = np.tile(np.where(rows == columns, 0.5, np.sqrt(0.5)), 2)
    places = np.concatenate([rows * order + columns, columns * order + rows])
    return sparse.csr_array((halves, (np.tile(np.arange(len(rows)), 2), places)), (len(rows), order * order))


def packed_matrix(Q: Products | Function) -> Array:
    """The operator as a dense matrix in the coordinates of `packing`. It has about n⁴/4 entries."""
    memory.require(Q.order**4, f"the quadratic term of a block of order {Q.order:,} as a matrix")
    basis = packing(Q.order)
    matrix = np.empty((basis.shape[0], basis.shape[0]))
    for start in range(0, len(matrix), 64):
        images = np.array([Q.apply(unit) for unit in basis[start : start + 64].toarray()])
        matrix[start : start + 64] = (basis @ images.T).T
    return matrix


def is_psd(H: Array) -> bool:
    """Whether a matrix is symmetric and PSD, to rounding."""
    noise = 1e-14 * len(H) * np.abs(H).max()
    return bool(np.abs(H - H.T).max() <= noise and np.linalg.eigvalsh(H)[0] >= -noise)


def psd_root(H: Array) -> Array:
    """The symmetric square root, with negative eigenvalues taken as zero."""
    values, vectors = np.linalg.eigh(H)
    return symmetric_part((vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T)
