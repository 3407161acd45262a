"""How far a PSD block LL' can move along a direction D, from the least eigenvalue of L⁻¹DL⁻ᵀ.

No step exceeds one, so an eigenvalue above -1 need not be found. Steps are confirmed by a Cholesky factor.
"""

import numpy as np
from scipy.linalg import blas, lapack

from backends.arrays import Array
from backends.linalg import step_to_boundary

_EXACT_ORDER = 45
_LANCZOS_STEPS = 40
_ACCURACY = 0.03
_FAR_INSIDE = -0.9


def longest_step(factor: Array, direction: Array, start: Array) -> float:
    """Lanczos from the unit vector `start`. One extreme eigenvalue needs no reorthogonalisation."""
    if len(factor) <= _EXACT_ORDER:
        return step_to_boundary(factor, direction)
    diagonal: list[float] = []
    beside: list[float] = []
    vector, previous, direction, least = start, start, direction.T, 0.0
    for k in range(1, _LANCZOS_STEPS + 1):
        image = blas.dsymv(1.0, direction, blas.dtrsv(factor, vector, lower=1, trans=1))
        image = blas.dtrsv(factor, image, lower=1, overwrite_x=True)
        if beside:
            image = blas.daxpy(previous, image, a=-beside[-1])
        diagonal.append(blas.ddot(vector, image))
        image = blas.daxpy(vector, image, a=-diagonal[-1])
        beside.append(blas.dnrm2(image))
        exhausted = not beside[-1] > 1e-10 * abs(diagonal[-1])
        if exhausted or (k >= 6 and k % 2 == 0):
            values, vectors, _ = lapack.dstev(diagonal, beside[: max(k - 1, 1)])
            error = abs(beside[-1] * vectors[-1, 0])
            least = values[0] - (error if exhausted else min(error, error**2 / (values[1] - values[0])))
            if exhausted or error <= _ACCURACY * -least or values[0] - 2 * error > _FAR_INSIDE:
                break
        previous, vector = vector, blas.dscal(1.0 / beside[-1], image)
    return float(-1.0 / least) if least < 0 else np.inf


def longest_stack_step(scaled: Array) -> float:
    """For a stack of L⁻¹DL⁻ᵀ. Bounds from the first two moments of the eigenvalues rule most blocks out."""
    order = scaled.shape[1]
    mean = np.einsum("kii->k", scaled) / order
    spread = np.sqrt(np.maximum(np.einsum("kij,kij->k", scaled, scaled) / order - mean * mean, 0.0))
    lower = mean - spread * (order - 1) ** 0.5
    if order <= 2:
        least = lower.min()
    else:
        least = np.linalg.eigvalsh(scaled[lower.argmin()])[0]
        if (doubtful := lower < min(least, _FAR_INSIDE)).any():
            least = np.linalg.eigvalsh(scaled[doubtful]).min(initial=least)
    return float(-1.0 / least) if least < 0 else np.inf
