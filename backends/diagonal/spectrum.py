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
    scale = sparse.diags_array(np.sqrt(form.c))
    return sparse.csr_array(scale @ shifted(sparse.csr_array(form.S), d) @ scale)


def ritz_pairs(Z: Matrix, block: Array) -> tuple[Array, Array]:
    """The eigenvalues, ascending, and eigenvectors of Z restricted to the span of the block's columns."""
    basis = scipy.linalg.qr(block, mode="economic", check_finite=False)[0]
    values, vectors = np.linalg.eigh(basis.T @ (Z @ basis))
    return values, basis @ vectors


def search_below(Z: Matrix, known: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Ritz pairs on the span of `known` and of random vectors filtered towards the least eigenvalues.

    Scaling by its absolute row sums puts the spectrum of Z within [-1, 1] and keeps the signs. A Chebyshev
    polynomial then magnifies whatever lies below a small positive edge.
    """
    n = Z.shape[0]
    sums = abs(Z) @ np.ones(n)
    scale = sparse.diags_array(np.where(sums > 0, sums, 1.0) ** -0.5)
    twice = (2 * (1 + _FILTER_EDGE) * sparse.eye_array(n) - 4 * (scale @ Z @ scale)) / (1 - _FILTER_EDGE)
    older = rng.standard_normal((n, _PROBES))
    newer = twice @ older / 2
    for degree in range(1, _DEGREE):
        older, newer = newer, twice @ newer - older
        if degree % 20 == 0:
            size = np.abs(newer).max(axis=0)
            older, newer = older / size, newer / size
    return ritz_pairs(Z, np.hstack([known, scale @ newer]))
