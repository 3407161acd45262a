"""Products of C-ordered arrays through SciPy's BLAS, so that the main loop wakes one thread pool only."""

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from backends.arrays import Array, Matrix

# Dense BLAS does about this many multiplications in the time that a sparse product takes for one.
_DENSE_ADVANTAGE = 12
# Below this many entries, the call to a sparse product costs more than the dense product.
_TINY = 30_000


def dot(first: Array, second: Array) -> float:
    return blas.ddot(first, second) if len(first) else 0.0


def norm(vector: Array) -> float:
    return dot(vector, vector) ** 0.5


def product(left: Matrix, right: Array) -> Array:
    """`left @ right`, where left may be sparse and right may be a vector. No transpose is copied."""
    if not isinstance(left, np.ndarray) or left.size == 0 or right.size == 0:
        return left @ right
    flip_left = not left.flags.c_contiguous
    left = left if flip_left else left.T
    if right.ndim == 1:
        return blas.dgemv(1.0, left, right, trans=not flip_left)
    flip_right = not right.flags.c_contiguous
    return blas.dgemm(1.0, right if flip_right else right.T, left, trans_a=flip_right, trans_b=flip_left).T


def fastest(matrix: Matrix) -> Matrix:
    """A sparse matrix as it is, or as a dense array if products with that are quicker."""
    cells = matrix.shape[0] * matrix.shape[1]
    return matrix.toarray() if cells <= max(_TINY, 3 * matrix.nnz) else matrix


def add_gram(lower: Array, rows: Matrix, weights: Array) -> None:
    """Add `rows.T @ Diag(weights) @ rows` to a square matrix, in its lower triangle at least."""
    if 0 in rows.shape:
        return
    if not isinstance(rows, np.ndarray):
        counts = np.diff(rows.indptr)
        heavy = counts * _DENSE_ADVANTAGE > rows.shape[1]
        if heavy.any():
            add_gram(lower, rows[heavy].toarray(), weights[heavy])
            rows, weights, counts = rows[~heavy], weights[~heavy], counts[~heavy]
        weighted = sparse.csr_array(
            (rows.data * weights.repeat(counts), rows.indices, rows.indptr), rows.shape
        )
        gram = (rows.T @ weighted).tocoo()
        lower[gram.row, gram.col] += gram.data
    elif weights.min() >= 0:
        lower += blas.dsyrk(1.0, (rows * np.sqrt(weights)[:, None]).T).T
    else:
        lower += product(rows.T, rows * weights[:, None])
