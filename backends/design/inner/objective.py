"""The D criterion at given weights on whitened rows: what every inner solver asks for."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from backends.arrays import Array
from backends.design.rows import squared_norms
from backends.linalg import cholesky, log_det, triangular_inverse


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`images` are the rows times `root`, where root @ root.T = M⁻¹; `scores` are their squared norms."""

    value: float
    root: Array
    images: Array
    scores: Array

    def hessian(self) -> Array:
        """Minus the Hessian in the weights, (X M⁻¹ X')∘²; only its lower triangle is filled."""
        products = blas.dsyrk(1.0, self.images.T, trans=1, lower=1)
        return np.multiply(products, products, out=products)

    def gap(self, weights: Array) -> float:
        """The thesis's ε on these rows; it does not depend on the sum of the weights."""
        return float(self.scores.max() * weights.sum() / self.root.shape[0] - 1)


def evaluate(rows: Array, weights: Array) -> Evaluation | None:
    """None if the weights make M singular."""
    used = weights > 0
    weighted = rows[used]
    weighted *= np.sqrt(weights[used])[:, None]
    factor = cholesky(blas.dsyrk(1.0, weighted.T, lower=1), overwrite=True) if len(weighted) else None
    if factor is None:
        return None
    inverse = triangular_inverse(factor)
    images = blas.dtrmm(1.0, inverse, rows.T, lower=1).T
    return Evaluation(log_det(factor), inverse.T, images, squared_norms(images))
