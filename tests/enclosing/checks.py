"""Checks of an enclosing body from the raw points, by the formulas in the manual."""

import warnings

import numpy as np


def squares(points, center, matrix):
    offsets = np.asarray(points) - center
    return np.einsum("ij,jk,ik->i", offsets, matrix, offsets)


def assert_encloses(ellipsoid, points):
    assert ellipsoid.contains(points).all()
    assert squares(points, ellipsoid.center, ellipsoid.matrix).max() <= 1


def clarabel_value(model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return model.to_cvxpy().solve(solver="CLARABEL")


def cloud(seed, m, n):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((m, n)) @ (np.eye(n) + 0.4 * rng.standard_normal((n, n))) + rng.normal(size=n)
