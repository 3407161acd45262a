"""The criteria and their gradients straight from the definitions."""

import numpy as np


def value(rows, weights, kind, K):
    covariance = K.T @ np.linalg.inv((rows.T * weights) @ rows) @ K
    return np.trace(covariance) if kind == "A" else -np.linalg.slogdet(covariance)[1]


def scores(rows, weights, kind, K):
    inverse = np.linalg.inv((rows.T * weights) @ rows)
    middle = np.eye(K.shape[1]) if kind == "A" else np.linalg.inv(K.T @ inverse @ K)
    images = rows @ inverse @ K
    return np.einsum("ij,jk,ik->i", images, middle, images)


def merit(rows, weights, kind, K):
    """Higher is better; the weights are rescaled to sum to 1."""
    criterion = value(rows, weights / weights.sum(), kind, K)
    return -np.log(criterion) if kind == "A" else criterion
