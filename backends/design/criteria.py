"""Every criterion as one function φ of M, with its gradient and its polar.

Let C = (K'M⁻K)⁻¹, of order k, be the information on the parameters of interest, and φ the power mean of
order p of its eigenvalues: D is p = 0, A is p = -1 and E is p = -∞. φ is concave and homogeneous. Its polar
φ°(H) is k times the power mean of order q = p / (p - 1) of the eigenvalues of K'HK. For every PSD H

    φ(M) φ°(H) <= <M, H>,

with equality when H is a gradient of φ at M. So no design exceeds max <M(w), H> / φ°(H), where the maximum
over the permitted weights is a linear program. That is the general equivalence theorem.

Here J is any matrix with J'J = K'M⁻K: it is K in coordinates in which M = I.
"""

import numpy as np
import scipy.linalg

from backends.arrays import Array
from backends.design.form import Criterion

# The logarithm of the largest ratio of eigenvalues that is worth telling from infinity.
_WIDEST_SPECTRUM = 300.0


def log_mean(logs: Array, p: float) -> float:
    """The logarithm of the power mean of order p of the numbers whose logarithms are given."""
    if p == 0:
        return float(logs.mean())
    lead = float(logs.max() if p > 0 else logs.min())
    if np.isinf(p) or np.isinf(lead):
        return lead
    return lead + float(np.log1p(np.expm1(p * (logs - lead)).mean())) / p


def graded_qr(matrix: Array) -> tuple[Array, Array]:
    """Q and R, up to the order of the columns. Small rows and columns stay accurate beside large ones."""
    order = np.argsort(-np.abs(matrix).max(axis=1, initial=0.0))
    basis, triangle, _ = scipy.linalg.qr(matrix[order], mode="economic", pivoting=True, check_finite=False)
    return basis[np.argsort(order)], triangle


def spectrum(J: Array) -> tuple[Array, Array]:
    """The left singular vectors of J, and the logarithms of the eigenvalues of J'J, largest first."""
    basis, triangle = graded_qr(J)
    _, values, rotation = scipy.linalg.svd(triangle.T, lapack_driver="gesvd", check_finite=False)
    with np.errstate(divide="ignore"):
        return basis @ rotation.T, 2 * np.log(values)


def shares(logs: Array, p: float) -> Array:
    """What each eigenvalue of C, given by its logarithm, contributes to φ; the shares sum to 1."""
    if np.isinf(p):
        return (np.arange(len(logs)) == logs.argmin()).astype(float)
    powers = np.exp(p * logs - (p * logs).max())
    return powers / powers.sum()


def gradient(J: Array, p: float) -> tuple[float, Array]:
    """log φ, and a root of its gradient in the coordinates in which M = I."""
    k = J.shape[1]
    if p == -1:
        size = float(np.linalg.norm(J))
        return float(np.log(k) - 2 * np.log(size)), J / size
    if p == 0:
        basis, triangle = scipy.linalg.qr(J, mode="economic", check_finite=False)
        return -2 * float(np.log(np.abs(triangle.diagonal())).mean()), basis / np.sqrt(k)
    vectors, logs = spectrum(J)
    return log_mean(-logs, p), vectors * np.sqrt(shares(-logs, p))


def gradient_from_root(B: Array, p: float) -> tuple[float, Array]:
    """log φ and a root of its gradient at C = B'B, for p > 0.

    The largest eigenvalues then count most, and an inverse of a nearly singular B would have lost them.
    """
    vectors, logs = spectrum(B.T)
    log_phi, floored = log_mean(logs, p), np.maximum(logs, logs[0] - _WIDEST_SPECTRUM)
    return log_phi, vectors * np.exp(((p - 1) * floored - p * log_phi) / 2) / np.sqrt(len(logs))


def log_polar(root: Array, K: Array, p: float) -> float:
    """log φ°(H) for H = root @ root.T."""
    k = K.shape[1]
    logs = np.full(k, -np.inf)
    if root.shape[1]:
        found = spectrum(root.T @ K)[1]
        logs[: len(found)] = found
    return float(np.log(k)) + log_mean(logs, 1.0 if np.isinf(p) else p / (p - 1))


def criterion_value(criterion: Criterion, n: int, log_phi: float) -> float:
    """The form's objective for this log φ."""
    k = n if criterion.K is None else criterion.K.shape[1]
    with np.errstate(over="ignore"):
        if criterion.kind == "D":
            return k * log_phi
        return float(k * np.exp(-log_phi) if criterion.kind == "A" else np.exp(log_phi))


def degree(criterion: Criterion, n: int, log_phi: float) -> float:
    """<M, H> for the gradient H of the form's objective, taken in the sense in which it is maximised."""
    return criterion_value(criterion, n, 1.0 if criterion.kind == "D" else log_phi)
