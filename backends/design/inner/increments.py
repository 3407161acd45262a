"""Scores of the plain D criterion at nearly the speed of single precision and the accuracy of double.

Whiten the rows Y in double precision at some weights w₀, so that M(w₀) = I and the scores are ξ₀. Then

    M(w) = I + Y' diag(w - w₀) Y,    ξᵢ(w) = ξ₀ᵢ + yᵢ'(M(w)⁻¹ - I) yᵢ.

Only the two increments are formed in single precision, so their errors shrink with |w - w₀|. Renewing w₀
once or twice in a solve reaches any tolerance, as iterative refinement does for a linear system.
"""

from dataclasses import replace

import numpy as np

from backends.arrays import Array
from backends.design.inner.objective import Evaluation
from backends.design.rows import panels
from backends.linalg import cholesky, cholesky_inverse, log_det
from backends.threads import single_threaded, thread_map, worker_count

_WORTHWHILE_PRODUCTS = 2e7
_BLOCK_ROWS = 512
# What single precision adds to the gap is well below this share of |w - w₀|₁, while M stays near I.
_NOISE = 1e-5
_NEAR = 100.0


def is_worthwhile(at: Evaluation) -> bool:
    return at.white.is_ellipsoid and at.white.m * at.white.n**2 >= _WORTHWHILE_PRODUCTS


class Increments:
    """Evaluates weights near those of `base`. Of the answer, only the value and the scores are renewed."""

    def __init__(self, base: Evaluation, weights: Array) -> None:
        self._base, self._weights = base, weights
        self._rows = np.ascontiguousarray(base.white.rows, dtype=np.float32)

    def noise(self, weights: Array) -> float:
        """The gap below which the scores at these weights cannot be trusted."""
        return _NOISE * float(np.abs(weights - self._weights).sum())

    def __call__(self, weights: Array) -> Evaluation | None:
        """None if M is too far from I for single precision."""
        identity = np.eye(self._rows.shape[1])
        with single_threaded():
            M = identity + self._gram(weights - self._weights)
            if (factor := cholesky(M)) is None:
                return None
            inverse = cholesky_inverse(factor)
            if max(M.diagonal().max(), inverse.diagonal().max()) > _NEAR:
                return None
            scores = self._base.scores + self._quadratic_forms(inverse - identity)
        return replace(self._base, value=self._base.value + log_det(factor), scores=scores)

    def _gram(self, change: Array) -> Array:
        """Y' diag(change) Y, as the difference of two symmetric products."""
        workers, roots = worker_count(), np.sqrt(np.abs(change)).astype(np.float32)

        def part(first: int) -> Array:
            rows = np.arange(first, len(change), workers)
            rising, falling = rows[change[rows] > 0], rows[change[rows] < 0]
            return product(rising) - product(falling)

        def product(chosen: Array) -> Array:
            scaled = self._rows.take(chosen, axis=0)
            scaled *= roots[chosen, None]
            return scaled.T @ scaled

        return np.sum(thread_map(part, range(workers)), axis=0)

    def _quadratic_forms(self, symmetric: Array) -> Array:
        """y'Sy for each row, from the blocks of S on and above the diagonal."""
        parts = []
        for part in panels(len(symmetric)):
            columns = symmetric[: part.stop, part].astype(np.float32, order="C")
            columns[: part.start] *= 2
            parts.append((part, columns))

        def of_block(start: int) -> Array:
            block = self._rows[start : start + _BLOCK_ROWS]
            images = np.empty_like(block)
            for part, columns in parts:
                np.matmul(block[:, : part.stop], columns, out=images[:, part])
            return np.einsum("ij,ij->i", images, block)

        return np.concatenate(thread_map(of_block, range(0, len(self._rows), _BLOCK_ROWS)))
