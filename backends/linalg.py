"""Dense symmetric linear algebra, all through SciPy's BLAS and LAPACK so that one thread pool does it."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from backends.arrays import Array, Matrix

EPS = float(np.finfo(float).eps)

# Up to this order an eigenvalue routine is about as quick as Lanczos in Python, and it is exact.
_EXACT_ORDER = 90
_LANCZOS_STEPS = 40


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


def symmetric_part(matrix: Matrix) -> Matrix:
    return (matrix + matrix.T) * 0.5


def minus_diagonal(matrix: Array, d: Array | float) -> Array:
    """A new array holding `matrix - Diag(d)`."""
    result = matrix.copy(order="K")
    np.einsum("ii->i", result)[...] -= d
    return result


def is_diagonal(matrix: Matrix) -> bool:
    entries = matrix.count_nonzero() if sparse.issparse(matrix) else np.count_nonzero(matrix)
    return bool(entries == np.count_nonzero(matrix.diagonal()))


def shifted(matrix: Matrix, d: Array) -> Matrix:
    """`matrix - Diag(d)`, as CSR if the matrix is sparse."""
    if sparse.issparse(matrix):
        return sparse.csr_array(matrix - sparse.diags_array(d))
    return minus_diagonal(matrix, d)


def fortran(symmetric: Array) -> Array:
    """The same symmetric matrix as a view in the order that LAPACK takes without copying."""
    return symmetric if symmetric.flags.f_contiguous else symmetric.T


def inner(first: Array, second: Array) -> float:
    """The trace inner product of two symmetric matrices."""
    return float(blas.ddot(fortran(first).ravel("F"), fortran(second).ravel("F"))) if first.size else 0.0


def cholesky(matrix: Array, *, overwrite: bool = False) -> Array | None:
    """The lower Cholesky factor, or None if the symmetric matrix is not positive definite."""
    factor, info = lapack.dpotrf(fortran(matrix), lower=1, overwrite_a=overwrite)
    return factor if info == 0 and np.isfinite(factor.trace()) else None


def regularised_cholesky(matrix: Array) -> Array | None:
    """The factor of a PSD matrix, with its diagonal raised just enough if rounding made it indefinite."""
    factor = cholesky(matrix)
    for share in (1e-14, 1e-12, 1e-10, 1e-8, 1e-6):
        if factor is None:
            factor = cholesky(minus_diagonal(matrix, -share * matrix.diagonal()), overwrite=True)
    return factor


def gram_factor(matrix: Array) -> Array:
    """A factor V of a PSD matrix, `V @ V.T`, with as many columns as its numerical rank."""
    packed, pivots, rank, _ = lapack.dpstrf(fortran(matrix), lower=1)
    return np.tril(packed[:, :rank])[np.argsort(pivots)]


def cholesky_solve(factor: Array, right: Array) -> Array:
    return lapack.dpotrs(factor, right, lower=1)[0]


def cholesky_inverse(factor: Array) -> Array:
    """The full inverse of `factor @ factor.T`."""
    lower = lapack.dpotri(factor, lower=1)[0]
    inverse = lower + lower.T
    np.einsum("ii->i", inverse)[...] *= 0.5
    return fortran(inverse)


def triangular_inverse(factor: Array) -> Array:
    return lapack.dtrtri(factor, lower=1)[0]


def log_det(factor: Array) -> float:
    """The log determinant of `factor @ factor.T`."""
    return 2.0 * float(np.log(np.abs(factor.diagonal())).sum())


def least_eigenvalue(matrix: Array) -> float:
    values, _, found, _, info = lapack.dsyevr(fortran(matrix), compute_v=0, range="I", il=1, iu=1, lower=1)
    return float(values[0]) if info == 0 and found else float(np.linalg.eigvalsh(matrix)[0])


def largest_eigenpair(matrix: Array) -> tuple[float, Array]:
    n = len(matrix)
    values, vectors, found, _, info = lapack.dsyevr(fortran(matrix), range="I", il=n, iu=n, lower=1)
    if info != 0 or not found:
        values, vectors = np.linalg.eigh(matrix)
        return float(values[-1]), vectors[:, -1]
    return float(values[0]), vectors[:, 0]


def lanczos_least(apply: Callable[[Array], Array], order: int, accuracy: float = 0.02) -> float:
    """An estimate, erring low, of a symmetric operator's least eigenvalue, to `accuracy * max(1, |it|)`."""
    steps = min(order, _LANCZOS_STEPS)
    basis = np.empty((order, steps), order="F")
    diagonal, off_diagonal = np.empty(steps), np.empty(steps)
    vector = np.cos(np.arange(1.0, order + 1) ** 2)
    vector /= blas.dnrm2(vector)
    estimate = 0.0
    for k in range(1, steps + 1):
        basis[:, k - 1] = vector
        image = apply(vector)
        overlap = blas.dgemv(1.0, basis[:, :k], image, trans=1)
        image = blas.dgemv(-1.0, basis[:, :k], overlap, beta=1.0, y=image)
        # One pass leaves too much behind when the operator is close to a multiple of the identity.
        leftover = blas.dgemv(1.0, basis[:, :k], image, trans=1)
        image = blas.dgemv(-1.0, basis[:, :k], leftover, beta=1.0, y=image)
        diagonal[k - 1], off_diagonal[k - 1] = overlap[-1], blas.dnrm2(image)
        exhausted = off_diagonal[k - 1] <= 1e-10 * np.abs(overlap).max()
        if exhausted or k == steps or (k >= 6 and k % 2 == 0):
            values, vectors, _ = lapack.dstev(diagonal[:k], off_diagonal[: max(k - 1, 1)])
            residual = abs(off_diagonal[k - 1] * vectors[-1, 0])
            estimate = float(values[0] - residual)
            if exhausted or residual <= accuracy * max(1.0, abs(values[0])):
                break
        vector = image / off_diagonal[k - 1]
    return estimate


def step_to_boundary(factor: Array, direction: Array) -> float:
    """The largest t that keeps `factor @ factor.T + t * direction` PSD; a vector means a diagonal direction.

    Exact for small matrices and a Lanczos estimate for large ones, so confirm a step by its Cholesky factor.
    """
    if len(factor) <= _EXACT_ORDER:
        matrix = np.diag(direction) if direction.ndim == 1 else direction
        least = least_eigenvalue(lapack.dsygst(fortran(matrix), factor, lower=1)[0])
    else:

        def apply(vector: Array) -> Array:
            vector = blas.dtrsv(factor, vector, lower=1, trans=1)
            vector = (
                direction * vector if direction.ndim == 1 else blas.dsymv(1.0, fortran(direction), vector)
            )
            return blas.dtrsv(factor, vector, lower=1)

        least = lanczos_least(apply, len(factor))
    return -1.0 / least if least < 0 else np.inf


def step_to_zero(values: Array, direction: Array) -> float:
    """The largest t that keeps the positive vector `values + t * direction` nonnegative."""
    fastest = float((-direction / values).max(initial=0.0))
    return 1.0 / fastest if fastest > 0 else np.inf
