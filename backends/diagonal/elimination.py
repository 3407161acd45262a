"""Whether a sparse symmetric matrix is positive definite, decided by its Cholesky factorisation.

Rows of low degree that share no entry are eliminated together, round after round, for as long as that is
cheaper than dense arithmetic. The core that remains is factored in tiles. Only the verdict is wanted, so
a row of tiles is dropped once it is complete, and a core of order m never holds more than m²/4 numbers.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from backends import memory
from backends.arrays import Array, Matrix
from backends.linalg import EPS, cholesky, shifted

# The largest core takes 0.8 GB and 3e12 operations; a quick one takes 2e10.
_LARGEST_CORE, _QUICK_CORE = 20_000, 4_000
_MOST_ENTRIES = 16_000_000
_TILE = 1024
# What a round of elimination costs, in dense floating-point operations.
_COST_PER_ENTRY, _COST_PER_ROUND = 2_000, 5e7


def is_definite(Z: Matrix, *, quick: bool = False) -> bool | None:
    """Whether Z is positive definite with room for rounding.

    None if its factor is too large to compute, or, with `quick`, too large to compute in about a second.
    """
    Z = shifted(sparse.csr_array(Z), 2 * EPS * Z.shape[0] * Z.diagonal())
    while (Z.diagonal() > 0).all():
        order, pivots = Z.shape[0], _independent_pivots(Z)
        if pivots.all():
            return True
        fill = float((np.diff(Z.indptr)[pivots].astype(float) ** 2).sum())
        saving = int(pivots.sum()) * order**2
        fits = order <= _LARGEST_CORE and memory.shortfall(order**2 / 2, "the core") is None
        unprofitable = saving < _COST_PER_ENTRY * Z.nnz + _COST_PER_ROUND
        if Z.nnz + fill > _MOST_ENTRIES // (4 if quick else 1) or (fits and unprofitable):
            return _core_is_definite(Z) if fits and (order <= _QUICK_CORE or not quick) else None
        rest = Z[~pivots]
        coupling = rest[:, pivots] @ sparse.diags_array(Z.diagonal()[pivots] ** -0.5)
        Z = sparse.csr_array(rest[:, ~pivots] - coupling @ coupling.T)
    return False


def _independent_pivots(Z: Matrix) -> Array:
    """A mask of rows, none adjacent to another, from the quarter with the fewest entries."""
    order, degree = Z.shape[0], np.diff(Z.indptr)
    candidates = np.flatnonzero(degree <= np.quantile(degree, 0.25))
    among = Z[candidates][:, candidates]
    # Ties are broken at random, or a grid would yield one pivot at a time.
    priority = degree[candidates] + np.random.default_rng(0).permutation(len(candidates)) / len(candidates)
    pivots = np.zeros(order, dtype=bool)
    for _ in range(3):
        chosen = np.isfinite(priority) & (
            np.minimum.reduceat(priority[among.indices], among.indptr[:-1]) == priority
        )
        pivots[candidates[chosen]] = True
        priority[np.logical_or.reduceat(chosen[among.indices], among.indptr[:-1])] = np.inf
    return pivots


def _core_is_definite(Z: Matrix) -> bool:
    """Left-looking Cholesky. `finished[i]` holds the factor's tiles so far in the i-th row of tiles."""
    spans = [slice(start, start + _TILE) for start in range(0, Z.shape[0], _TILE)]
    finished: list[list[Array]] = [[] for _ in spans]
    for j, span in enumerate(spans):
        strip, pivot_row = Z[span], finished[j]
        corner = strip[:, span].toarray().T
        for tile in pivot_row:
            corner = blas.dsyrk(-1.0, tile, beta=1.0, c=corner, lower=1, overwrite_c=1)
        factor = cholesky(corner, overwrite=True)
        if factor is None:
            return False
        for rows, row in zip(spans[j + 1 :], finished[j + 1 :], strict=True):
            tile = strip[:, rows].toarray().T
            for left, right in zip(row, pivot_row, strict=True):
                tile = blas.dgemm(-1.0, left, right, beta=1.0, c=tile, trans_b=1, overwrite_c=1)
            row.append(blas.dtrsm(1.0, factor, tile, side=1, lower=1, trans_a=1, overwrite_b=1))
        pivot_row.clear()
    return True
