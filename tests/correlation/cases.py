"""Test matrices, and checks that use nothing but raw data and Clarabel."""

import cvxpy as cp
import numpy as np

HIGHAM = np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]])


def symmetric(matrix):
    return np.triu(matrix) + np.triu(matrix, 1).T


def uniform(n, seed=0):
    """Symmetric, with entries in [0, 1]."""
    return symmetric(np.random.default_rng([seed, 7]).random((n, n)))


def valid(n, rank, seed=0):
    factor = np.random.default_rng(seed).normal(size=(n, rank))
    factor /= np.linalg.norm(factor, axis=1)[:, None]
    matrix = symmetric(factor @ factor.T)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def clarabel(G, weights=None, fixed=None, min_eigenvalue=0.0, lower=None, upper=None):
    """The optimal distance, from a statement that shares no code with the model."""
    n = len(G)
    H = np.ones((n, n)) if weights is None else weights
    H = np.sqrt(np.outer(H, H)) if H.ndim == 1 else H
    X, off = cp.Variable((n, n), symmetric=True), np.triu(np.ones((n, n), dtype=bool), 1)
    constraints = [X >> min_eigenvalue * np.eye(n), cp.diag(X) == 1]
    if fixed is not None and (fixed & off).any():
        constraints.append(X[fixed & off] == G[fixed & off])
    if lower is not None:
        constraints.append(X[off] >= np.broadcast_to(lower, (n, n))[off])
    if upper is not None:
        constraints.append(X[off] <= np.broadcast_to(upper, (n, n))[off])
    return cp.Problem(cp.Minimize(cp.norm(cp.multiply(H, X - G), "fro")), constraints).solve("CLARABEL")


def assert_feasible(X, G, fixed=None, min_eigenvalue=0.0, lower=None, upper=None, weights=None, rounding=0.0):
    off = ~np.eye(len(G), dtype=bool)
    assert (X == X.T).all()
    assert (X.diagonal() == 1).all()
    assert np.linalg.eigvalsh(X)[0] >= min_eigenvalue - rounding
    if min_eigenvalue:
        np.linalg.cholesky(X)
    if fixed is not None:
        assert (X == G)[fixed & off].all()
    if lower is not None:
        assert (lower <= X)[off].all()
    if upper is not None:
        assert (upper >= X)[off].all()
