"""Expected values that share no code with the searches."""

import itertools
import math

import numpy as np


def log_volumes(subsets, rounds):
    """Bounds on the log volume of the smallest ellipsoid around each of a stack of point sets.

    They come from the multiplicative algorithm of Silvey, Titterington and Torsney.
    """
    count, size, n = subsets.shape
    lifted = np.concatenate([subsets, np.ones((count, size, 1))], axis=2)
    weights = np.full((count, size), 1 / size)
    for _ in range(rounds):
        moments = lifted.transpose(0, 2, 1) @ (lifted * weights[..., None])
        scores = ((lifted @ np.linalg.inv(moments)) * lifted).sum(axis=2)
        weights = weights * scores / (n + 1)
    ball = n / 2 * math.log(math.pi) - math.lgamma(n / 2 + 1)
    half = ball + np.linalg.slogdet(moments)[1] / 2
    return half + n / 2 * math.log(n), half + n / 2 * np.log(scores.max(axis=1) - 1)


def best_log_volume(points, h):
    """Bounds on the optimum, from every subset of h points."""
    subsets = points[np.array(list(itertools.combinations(range(len(points)), h)))]
    if (np.linalg.matrix_rank(subsets - subsets[:, :1]) < points.shape[1]).any():
        return -np.inf, -np.inf
    low, high = log_volumes(subsets, 40)
    low, high = log_volumes(subsets[low <= high.min() + 1e-9], 2000)
    return low.min(), high.min()


def gaussian(m, n, seed=0):
    return np.random.default_rng(seed).standard_normal((m, n))


def read_points(data, name):
    return np.loadtxt(data / "robust" / f"{name}.csv", delimiter=",", skiprows=1)
