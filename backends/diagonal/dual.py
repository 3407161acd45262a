"""The bound that a matrix X proves, once it is made PSD and its diagonal is made feasible."""

import numpy as np
import scipy.linalg
from scipy.linalg import blas

from backends.arrays import Array
from backends.diagonal.face import unit_diagonal_scale
from backends.diagonal.form import DiagonalForm
from backends.linalg import cholesky, fortran, symmetric_part


def psd_part(X: Array) -> Array:
    """X itself if it is positive definite; otherwise without its negative eigenvalues, scaled alike."""
    X = symmetric_part(X)
    if cholesky(X) is not None:
        return X
    scale = unit_diagonal_scale(X)
    values, vectors = scipy.linalg.eigh(X * np.outer(scale, scale))
    root = vectors * np.sqrt(np.maximum(values, 0.0)) / scale[:, None]
    return root @ root.T


def _feasible_diagonal(form: DiagonalForm, X: Array) -> tuple[Array, Array]:
    """The nearest diagonal that is >= c where d has no upper bound and <= c where no lower, and the scale."""
    diagonal = X.diagonal()
    floor = np.where(np.isinf(form.upper), form.c, -np.inf)
    wanted = np.clip(diagonal, floor, np.where(np.isinf(form.lower), form.c, np.inf))
    return wanted, np.sqrt(np.divide(wanted, diagonal, out=np.zeros(form.n), where=diagonal > 0))


def dual_feasible(form: DiagonalForm, X: Array) -> Array:
    """The PSD matrix X with its rows and columns scaled to be dual feasible."""
    wanted, scale = _feasible_diagonal(form, X)
    X = X * np.outer(scale, scale)
    np.fill_diagonal(X, wanted)
    return X


def dual_bound(form: DiagonalForm, d: Array, Z: Array, X: Array) -> float:
    """The bound on c'd of `dual_feasible(form, X)`. Its distance from c'd is summed so as not to cancel."""
    wanted, scale = _feasible_diagonal(form, X)
    excess = form.c - wanted
    best = np.where(excess > 0, form.upper, np.where(excess < 0, form.lower, d))
    complementarity = (
        scale @ blas.dsymv(1.0, fortran(X * Z), scale) + (wanted * Z.diagonal())[scale == 0].sum()
    )
    return form.worth(d) + float(complementarity + excess @ (best - d))


def separable_optimum(form: DiagonalForm) -> tuple[Array, Array]:
    """The best d if S were diagonal, and the diagonal of an X that proves its value to be a bound."""
    d = np.where(form.c > 0, np.minimum(form.S.diagonal(), form.upper), form.lower)
    return d, np.where((form.c > 0) & (form.S.diagonal() < form.upper), form.c, 0.0)
