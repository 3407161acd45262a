"""Estimates of the least eigenvalues of a large symmetric matrix, from products with it alone.

They are Rayleigh quotients, so they can only err upwards: they guide a search but prove nothing.
"""

import numpy as np
import scipy.linalg
from scipy import sparse

from backends.arrays import Array, Matrix
from backends.diagonal.form import DiagonalForm
from backends.linalg import shifted

_PROBES = 8
_DEGREE = 200
_FILTER_EDGE = (4 / _DEGREE) ** 2


def scaled_slack(form: DiagonalForm, d: Array) -> Matrix:
    """S - Diag(d) as CSR, scaled so that c becomes e: raising it by t lowers c'd by t times the order."""
    return _scaled(shifted(sparse.csr_array(form.S), d), np.sqrt(form.c))


def _scaled(matrix: Matrix, scale: Array) -> Matrix:
    data = matrix.data * np.repeat(scale, np.diff(matrix.indptr)) * scale[matrix.indices]
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def orthonormal(block: Array) -> tuple[Array, Array]:
    """Q and R of a tall matrix."""
    return scipy.linalg.qr(block, mode="economic", check_finite=False)


def search_below(Z: Matrix, known: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Ritz pairs, ascending, on the span of `known` and of random vectors filtered towards the least.

    Scaling by its absolute row sums puts the spectrum of Z within [-1, 1] and keeps the signs. A Chebyshev
    polynomial then magnifies whatever lies below a small positive edge.
    """
    n = Z.shape[0]
    sums = abs(Z) @ np.ones(n)
    scale = np.where(sums > 0, sums, 1.0) ** -0.5
    twice = (2 * (1 + _FILTER_EDGE) * sparse.eye_array(n) - 4 * _scaled(Z, scale)) / (1 - _FILTER_EDGE)
    older = rng.standard_normal((n, _PROBES))
    newer = twice @ older / 2
    for degree in range(1, _DEGREE):
        older, newer = newer, twice @ newer - older
        if degree % 20 == 0:
            size = np.abs(newer).max(axis=0)
            older, newer = older / size, newer / size
    basis, _ = orthonormal(np.hstack([known, scale[:, None] * newer]))
    values, vectors = np.linalg.eigh(basis.T @ (Z @ basis))
    return values, basis @ vectors
