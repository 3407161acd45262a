"""Factorise what is left of the Newton equations once the PSD blocks are eliminated:

    (H + Q) dx - A'dy = f,    A dx + M dy = r,

where dx holds the free, nonnegative and second-order variables, and M is the blocks' Schur matrix. Either
factorisation may be slightly regularised, which is what lets rows or free columns be dependent; the caller
refines the solution. A system's `work` is about the time to factorise, in multiplications of dense BLAS.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from backends.arrays import Array
from backends.conic.primal_dual.kernels import add_gram, fastest, product
from backends.conic.primal_dual.tiles import Tile, add_tile
from backends.conic.primal_dual.vectors import SecondOrderCones

_DENSE_SHIFT = 1e-13
_SPARSE_SHIFTS = (1e-10, 1e-8, 1e-6)


@dataclass(frozen=True)
class Partition:
    """The dense system keeps the variables `kept`, and all rows but those `isolated`.

    The other variables are eliminated first. That leaves each isolated row with only its diagonal entry of M,
    so it is eliminated in turn.
    """

    kept: Array
    isolated: Array

    @cached_property
    def size(self) -> int:
        return int(self.kept.sum() + (~self.isolated).sum())


class DenseSystem:
    def __init__(
        self,
        A: sparse.csr_array,
        Q: sparse.csr_array | None,
        cones: SecondOrderCones | None,
        partition: Partition,
    ) -> None:
        """Q holds the entries off the diagonal."""
        self._cones, self._partition = cones, partition
        self.work = partition.size**3 / 3 + 150.0 * partition.size**2
        self._kept, self._isolated = np.flatnonzero(partition.kept), np.flatnonzero(partition.isolated)
        self._rows, self._place = np.flatnonzero(~partition.isolated), np.cumsum(~partition.isolated) - 1
        self._matrix, self._has_variables = np.empty((partition.size,) * 2), A.shape[1] > 0
        if not self._has_variables:
            return
        self._A = fastest(A)
        self._A_transposed = self._A.T
        main = A[self._rows] if len(self._isolated) else A
        self._columns = fastest(main.T.tocsr())
        if cones:
            self._cone_columns = self._columns[cones.slice]
        if len(self._kept):
            self._border = main[:, self._kept].T.toarray()
            self._Q = 0.0 if Q is None else Q[self._kept][:, self._kept].toarray()
        if len(self._isolated):
            self._isolated_squares = A[self._isolated].power(2)
            self._isolated_kept = fastest(A[self._isolated][:, self._kept])

    def factor(self, diagonal: Array, tiles: Iterable[Tile]) -> bool:
        """`diagonal` is that of H + Q, with η⁻² on the second-order cones."""
        m = len(self._rows)
        matrix, M = self._matrix, self._matrix[:m, :m]
        matrix.fill(0.0)
        for tile in tiles:
            if len(self._isolated):
                tile = Tile(self._place[tile.rows], self._place[tile.columns], tile.values)
            add_tile(M, tile)
        if self._has_variables:
            self._inverse = np.divide(1.0, diagonal, out=np.zeros(len(diagonal)), where=~self._partition.kept)
            add_gram(M, self._columns, self._inverse)
        if self._cones:
            self._add_axes(M, self._cones)
        if len(self._isolated):
            self._pivots = self._isolated_squares @ self._inverse
        if len(self._kept):
            K = np.diag(diagonal[self._kept]) + self._Q
            if len(self._isolated):
                add_gram(K, self._isolated_kept, 1.0 / self._pivots)
            matrix[m:, :m], matrix[m:, m:] = self._border, -K
        return self._decompose(matrix, m)

    def _add_axes(self, M: Array, cones: SecondOrderCones) -> None:
        starts = np.append(cones.heads, len(cones.owner))
        for axis, stretch in ((cones.long_axis, cones.stretch), (cones.short_axis, 1.0 / cones.stretch)):
            along = sparse.csr_array((axis, np.arange(len(axis)), starts)) @ self._cone_columns
            add_gram(M, along, (stretch - 1.0) / cones.diagonal[cones.heads])

    def _decompose(self, lower: Array, m: int) -> bool:
        """Cholesky if only rows or only variables remain; otherwise LU with pivoting."""
        self._sign, self._swaps = 1.0 if m else -1.0, None
        diagonal = lower.ravel()[:: len(lower) + 1]
        if len(lower) == 0:
            return True
        if 0 < m < len(lower):
            diagonal += 1e-15 * diagonal + np.where(np.arange(len(lower)) < m, _DENSE_SHIFT, -_DENSE_SHIFT)
            self._scale = 1.0 / np.sqrt(np.maximum(np.abs(diagonal), 1.0))
            whole = np.where(np.tri(len(lower), dtype=bool), lower, lower.T)
            whole *= self._scale
            whole *= self._scale[:, None]
            self._factor, self._swaps, info = lapack.dgetrf(whole.T, overwrite_a=True)
            for zero in np.flatnonzero(self._factor.diagonal() == 0) if info else ():
                self._factor[zero, zero] = _DENSE_SHIFT
            return bool(np.isfinite(self._factor.trace()))
        if not m:
            lower *= -1.0
        diagonal[diagonal == 0] = _DENSE_SHIFT
        for share in (0.0, 1e-15, 1e-14, 1e-13, 1e-12, 1e-10, 1e-8, 1e-6):
            diagonal *= 1.0 + share
            self._factor, info = lapack.dpotrf(lower.T, lower=0, clean=0)
            if info == 0:
                return bool(np.isfinite(self._factor.trace()))
        return False

    def _solve_reduced(self, right: Array) -> Array:
        if len(right) == 0:
            return right
        if self._swaps is None:
            return self._sign * _solve_upper(self._factor, right)
        return self._scale * lapack.dgetrs(self._factor, self._swaps, self._scale * right)[0]

    def _eliminated(self, v: Array) -> Array:
        image = self._inverse * v
        if self._cones:
            image[self._cones.slice] = self._cones.inverse_hessian(v[self._cones.slice])
        return image

    def solve(self, f: Array, r: Array) -> tuple[Array, Array]:
        if not self._has_variables:
            return f, self._solve_reduced(r)
        r, kept, isolated = r - product(self._A, self._eliminated(f)), -f[self._kept], self._isolated
        if len(isolated):
            kept -= product(self._isolated_kept.T, r[isolated] / self._pivots)
        solution, dy = self._solve_reduced(np.concatenate([r[self._rows], kept])), np.empty(len(r))
        dy[self._rows], kept = solution[: len(self._rows)], solution[len(self._rows) :]
        if len(isolated):
            dy[isolated] = (r[isolated] - product(self._isolated_kept, kept)) / self._pivots
        dx = self._eliminated(f + product(self._A_transposed, dy))
        dx[self._kept] = kept
        return dx, dy


class RootSystem(DenseSystem):
    """Factorises M = GG' through a QR factorisation of G, which loses half as many digits as forming M.

    It keeps no variables, and gives dependent rows no step.
    """

    def __init__(self, A: sparse.csr_array, n: int, cones: SecondOrderCones | None) -> None:
        super().__init__(
            A[:, :n], None, cones, Partition(np.zeros(n, dtype=bool), np.zeros(A.shape[0], dtype=bool))
        )
        _, order, rank, _ = lapack.dpstrf((A @ A.T).toarray())
        self._independent = np.sort(order[:rank] - 1)
        self._whole = A[self._independent].toarray()
        self.work = float(rank) * self._whole.size

    def factor_roots(self, diagonal: Array, blocks: Iterable[Any]) -> bool:
        A, self._inverse = self._whole, 1.0 / diagonal
        G = A[:, : len(diagonal)] * np.sqrt(self._inverse)
        if cones := self._cones:
            for row, image in zip(A[:, cones.slice], G[:, cones.slice], strict=True):
                image[:] = cones.scale(row)
        G = np.hstack([G, *(block.root(A[:, block.slice]) for block in blocks)])
        if G.shape[1] < len(G):
            return False
        reflected = lapack.dgeqrt(min(32, len(G)), G.T, overwrite_a=True)[0]
        self._factor = np.asfortranarray(reflected[: len(G)])
        return bool(np.isfinite(self._factor.trace()) and self._factor.diagonal().all())

    def _solve_reduced(self, right: Array) -> Array:
        dy = np.zeros(len(right))
        dy[self._independent] = _solve_upper(self._factor, right[self._independent])
        return dy


def _solve_upper(factor: Array, right: Array) -> Array:
    """Two triangular solves, which for one vector are three times faster than LAPACK's `potrs`."""
    return blas.dtrsv(factor, blas.dtrsv(factor, right, trans=1), overwrite_x=True)


class SparseSystem:
    """An LDL' factorisation of the whole quasi-definite matrix (Vanderbei, 1995), ordered once by AMD.

    The unknowns are dx, dy, and two more for each second-order cone, which carry its rank-two term.
    """

    def __init__(
        self, A: sparse.csr_array, Q: sparse.csr_array | None, cones: SecondOrderCones | None, work: float
    ) -> None:
        (self._m, self._n), self._cones, self.work = A.shape, cones, work
        self._size = self._m + self._n + (2 * len(cones.heads) if cones else 0)
        entries = A.tocoo()
        self._fixed = [(entries.col, entries.row + self._n, entries.data)]
        if Q is not None:
            upper = sparse.triu(Q, format="coo")
            self._fixed.append((upper.row, upper.col, -upper.data))
        self._matrix: sparse.csc_array | None = None
        self._factor: Any = None

    def factor(self, diagonal: Array, tiles: Iterable[Tile]) -> bool:
        import qdldl

        n, m, cones = self._n, self._m, self._cones
        main, terms = np.concatenate([-diagonal, np.zeros(m)]), list(self._fixed)
        if cones:
            count, inside = len(cones.heads), np.arange(cones.slice.start, cones.slice.stop)
            main = np.concatenate([main, np.ones(count), -np.ones(count)])
            for k, axis, weight in (
                (0, cones.short_axis, cones.stretch - 1),
                (1, cones.long_axis, 1 - 1 / cones.stretch),
            ):
                terms.append(
                    (
                        inside,
                        n + m + k * count + cones.owner,
                        axis * np.sqrt(weight[cones.owner] * cones.diagonal),
                    )
                )
        for rows, columns, values in tiles:
            down, across = np.broadcast_arrays(rows[..., :, None], columns[..., None, :])
            lower = down >= across
            terms.append((n + across[lower], n + down[lower], values[lower]))
        terms.append((np.arange(self._size), np.arange(self._size), main))
        if self._matrix is None:
            keys = np.concatenate([column.astype(np.int64) * self._size + row for row, column, _ in terms])
            keys, self._places = np.unique(keys, return_inverse=True)
            starts = np.searchsorted(keys, np.arange(self._size + 1) * self._size)
            self._matrix = sparse.csc_array((np.ones(len(keys)), keys % self._size, starts))
        data = self._matrix.data = np.bincount(self._places, np.concatenate([term[2] for term in terms]))
        if not np.isfinite(data).all():
            return False
        pivots = self._matrix.indptr[1 : n + m + 1] - 1
        for shift in _SPARSE_SHIFTS:
            data[pivots] += 1e-15 * data[pivots] + np.where(np.arange(n + m) < n, -shift, shift)
            try:
                if self._factor is None:
                    self._factor = qdldl.Solver(self._matrix, upper=True)
                else:
                    self._factor.update(self._matrix, upper=True)
            except (RuntimeError, ValueError):
                continue
            if self._is_sound():
                return True
        return False

    def _is_sound(self) -> bool:
        """Without pivoting, a factorisation can be lost to rounding; a test solve shows it."""
        upper, probe = self._matrix, np.cos(np.arange(self._size))
        assert upper is not None and self._factor is not None

        def apply(v: Array) -> Array:
            return upper @ v + upper.T @ v - upper.diagonal() * v

        scale = 1.0 / np.sqrt(np.maximum(np.abs(upper.diagonal()), 1.0))
        right = apply(scale * probe)
        return bool(np.abs(scale * (apply(self._factor.solve(right)) - right)).max() < 1e-3)

    def solve(self, f: Array, r: Array) -> tuple[Array, Array]:
        assert self._factor is not None
        solution = self._factor.solve(np.concatenate([-f, r, np.zeros(self._size - self._n - self._m)]))
        return solution[: self._n], solution[self._n : self._n + self._m]
