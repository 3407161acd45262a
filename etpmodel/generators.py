"""Seeded random data for each family of problems. The same seed always gives the same data."""

import numpy as np

from backends.arrays import Array

__all__ = ["clusters", "factor_covariance"]


def clusters(m: int, n: int, *, seed: int = 0, count: int = 4) -> Array:
    """m points in n dimensions, from Gaussian clusters with random means and covariances."""
    rng = np.random.default_rng(seed)
    points = np.empty((m, n))
    for cluster in np.array_split(points, count):
        mixing, mean = rng.standard_normal((n, n)), 3 * rng.standard_normal(n)
        for block in np.array_split(cluster, 1 + cluster.size // 2**20):
            block[...] = rng.standard_normal(block.shape) @ mixing + mean
    return points


def factor_covariance(n: int, *, factors: int = 5, seed: int = 0) -> Array:
    """The sample covariance of 3n people on n items that measure a few common factors, plus noise."""
    rng = np.random.default_rng(seed)
    common = rng.standard_normal((3 * n, factors)) @ rng.standard_normal((factors, n))
    scores = common + rng.standard_normal((3 * n, n)) * rng.uniform(0.5, 1.5, n)
    return np.atleast_2d(np.cov(scores, rowvar=False))
