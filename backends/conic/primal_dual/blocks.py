"""PSD blocks in the HKM direction: one large block through LAPACK, or many small ones as a stack.

With Z = S⁻¹, linearising XS = μI and taking the symmetric part gives

    dX = sym(Z (μI - dS' dX' - dS X)) - X,

where dS' dX' is the predictor's second-order term. Helmberg, Rendl, Vanderbei and Wolkowicz (1996).
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from backends.arrays import Array, Matrix
from backends.conic.primal_dual.boundary import longest_stack_step, longest_step
from backends.conic.primal_dual.kernels import norm, product
from backends.conic.primal_dual.schur import BlockSchur
from backends.conic.primal_dual.stack_schur import StackSchur
from backends.conic.primal_dual.tiles import Entries, Tile, distinct
from backends.linalg import cholesky, cholesky_inverse, triangular_inverse

# A sparse dS multiplies faster than a dense one below this share of nonzeros.
_SPARSE_SHARE = 0.03
# Single entries of a product are cheaper than all of it below this share.
_SAMPLED_SHARE = 0.005
# Up to this many multiplications, choosing a Schur formula for each constraint costs more than it saves.
_PLAIN_SCHUR = 1e6
_CACHED_CELLS = 30_000


class Block:
    """A `careful` block multiplies through the Cholesky factors, so that rounding has the cone's shape."""

    is_careful = False

    def __init__(self, part: slice, order: int, entries: Entries, c: Array) -> None:
        self.slice, self._order, self._shape = part, order, (order, order)
        self._start = np.cos(np.arange(1.0, order + 1) ** 2)
        self._start /= norm(self._start)
        plain = len(distinct(entries.constraint)) * order**3 <= _PLAIN_SCHUR
        self._schur = StackSchur(entries, 1, order) if plain else BlockSchur(entries, order)

        used = np.zeros(order * order, dtype=bool)
        used[entries.row * order + entries.column] = True
        self._is_diagonal = (entries.row == entries.column).all()
        self._samples = np.flatnonzero(used) if used.sum() < _SAMPLED_SHARE * used.size else None
        # Every dual slack and direction is a combination of C, the constraints and the identity.
        used |= c != 0
        used[:: order + 1] = True
        self._pattern, self._sparse = np.flatnonzero(used), None
        if len(self._pattern) < _SPARSE_SHARE * used.size:
            self._sparse = sparse.csr_array(used.reshape(self._shape), dtype=float)

    def factor(self, v: Array) -> Array | None:
        return cholesky(v.reshape(self._shape))

    def longest_step(self, factor: Array, direction: Array) -> float:
        return longest_step(factor, direction.reshape(self._shape), self._start)

    def update(self, x: Array, s: Array, x_factor: Array, s_factor: Array) -> None:
        self._X, self._Z = x.reshape(self._shape), cholesky_inverse(s_factor).T
        self._factors = x_factor, s_factor
        self._second_order: Array | None = None

    def tiles(self) -> Iterator[Tile]:
        if isinstance(self._schur, BlockSchur):
            return self._schur.tiles(self._X, self._Z)
        return self._schur.tiles(self._factors[0][None], triangular_inverse(self._factors[1])[None])

    def _slack(self, ds: Array) -> Matrix:
        if self._sparse is None:
            return ds.reshape(self._shape)
        self._sparse.data = ds[self._pattern]
        return self._sparse

    def root(self, A: Array) -> Array:
        """G with GG' as this block's share of the Schur matrix, for the constraints as dense rows."""
        x_factor, s_factor = self._factors
        return _root(A, x_factor[None], s_factor[None], triangular_inverse(s_factor)[None])

    def predict(self, dx: Array, ds: Array) -> None:
        self._second_order = product(self._slack(ds), dx.reshape(self._shape))

    def move(self, ds: Array | None, target: float | None, out: Array, *, rough: bool = False) -> None:
        """Write dX for this dS, where None is zero. Without a target, only the term in dS counts.

        A `rough` result is right only in its products with the constraint matrices.
        """
        X, dX = self._X, out.reshape(self._shape)
        if ds is None and (target is None or (target == 0 and self._second_order is None)):
            np.multiply(X, 0.0 if target is None else -1.0, out=dX)
            return
        if self.is_careful and ds is not None:
            self.move(None, target, out)
            dX -= _scaled_slack(
                ds.reshape(self._shape), self._factors[0], triangular_inverse(self._factors[1])
            )
            return
        inner = np.zeros(self._shape) if ds is None else product(self._slack(ds), X)
        if target is not None:
            if self._second_order is not None:
                inner += self._second_order
            inner.ravel()[:: self._order + 1] -= target
        if rough and self._is_diagonal:
            out[:] = 0.0
            out[:: self._order + 1] = -np.einsum("ij,ij->j", self._Z, inner)
        elif rough and self._samples is not None:
            rows, columns = np.divmod(self._samples, self._order)
            out[:] = 0.0
            out[self._samples] = -np.einsum("ij,ij->i", self._Z[rows], inner.T.copy()[columns])
        elif rough:
            np.negative(product(self._Z, inner), out=dX)
        else:
            whole = product(self._Z, inner)
            np.add(whole, whole.T, out=dX)
            dX *= -0.5
        if target is not None:
            dX -= X


class Stack:
    """Blocks of one order. A factor is the pair of the Cholesky factors and their inverses."""

    is_careful = False

    def __init__(self, part: slice, order: int, entries: Entries) -> None:
        self.slice, self._shape, self._identity = part, (-1, order, order), np.eye(order)
        self._schur = StackSchur(entries, (part.stop - part.start) // order**2, order)

    def factor(self, v: Array) -> tuple[Array, Array] | None:
        try:
            lower = np.linalg.cholesky(v.reshape(self._shape))
            return lower, np.linalg.inv(lower)
        except np.linalg.LinAlgError:
            return None

    def longest_step(self, factor: tuple[Array, Array], direction: Array) -> float:
        return longest_stack_step(factor[1] @ direction.reshape(self._shape) @ factor[1].swapaxes(1, 2))

    def update(
        self, x: Array, s: Array, x_factor: tuple[Array, Array], s_factor: tuple[Array, Array]
    ) -> None:
        self._X, self._Z = x.reshape(self._shape), s_factor[1].swapaxes(1, 2) @ s_factor[1]
        self._factors, self._s_factor = (x_factor[0], s_factor[1]), s_factor[0]
        self._second_order: Array | float = 0.0

    def tiles(self) -> Iterator[Tile]:
        return self._schur.tiles(*self._factors)

    def root(self, A: Array) -> Array:
        return _root(A, self._factors[0], self._s_factor, self._factors[1])

    def predict(self, dx: Array, ds: Array) -> None:
        self._second_order = ds.reshape(self._shape) @ dx.reshape(self._shape)

    def move(self, ds: Array | None, target: float | None, out: Array, *, rough: bool = False) -> None:
        if self.is_careful and ds is not None:
            self.move(None, target, out)
            out -= _scaled_slack(ds.reshape(self._shape), *self._factors).ravel()
            return
        inner = np.zeros_like(self._X) if ds is None else ds.reshape(self._shape) @ self._X
        if target is not None:
            inner += self._second_order - target * self._identity
        whole, dX = self._Z @ inner, out.reshape(self._shape)
        np.add(whole, whole.swapaxes(1, 2), out=dX)
        dX *= -0.5
        if target is not None:
            dX -= self._X


def _root(A: Array, x_factors: Array, s_factors: Array, s_inverse_factors: Array) -> Array:
    """With Z = PP' and X = PΛP', entry (p, q) of P'AP has the weight (λp + λq) / 2: a triangle will do."""
    count, order, _ = x_factors.shape
    U, singular, _ = np.linalg.svd(s_factors.swapaxes(1, 2) @ x_factors)
    P, (p, q) = s_inverse_factors.swapaxes(1, 2) @ U, np.triu_indices(order)
    weights = np.hypot(singular[:, p], singular[:, q]) * np.where(p == q, np.sqrt(0.5), 1.0)
    G, step = np.empty((len(A), *weights.shape)), 1 + _CACHED_CELLS // P.size
    for start in range(0, len(A), step):
        turned = P.swapaxes(1, 2) @ A[start : start + step].reshape(-1, *P.shape) @ P
        G[start : start + step] = turned.reshape(-1, count, order**2).take(p * order + q, 2) * weights
    return G.reshape(len(A), -1)


def _scaled_slack(dS: Array, x_factor: Array, s_inverse_factor: Array) -> Array:
    """sym(Z dS X), from the inside out."""
    whole = s_inverse_factor.swapaxes(-1, -2) @ (s_inverse_factor @ dS @ x_factor) @ x_factor.swapaxes(-1, -2)
    return 0.5 * (whole + whole.swapaxes(-1, -2))
