"""Recheck an SDP's answer from its matrices, with nothing of the package's own certificate."""

import numpy as np


def blocks(matrix):
    """Square blocks, whether given as one matrix or as a list with vectors for the diagonal ones."""
    listed = matrix if isinstance(matrix, list) else [matrix]
    return [np.diag(block) if np.ndim(block) == 1 else np.asarray(block) for block in listed]


def inner(first, second):
    return sum(np.vdot(u, v) for u, v in zip(blocks(first), blocks(second), strict=True))


def least_eigenvalue(matrix):
    return min(np.linalg.eigvalsh(block)[0] for block in blocks(matrix))


def combination(y, A):
    return [np.tensordot(y, stack, axes=1) for stack in zip(*map(blocks, A), strict=True)]


def assert_solves(result, C, A, b, tol=1e-7):
    """Both sides are feasible and their objectives meet, which proves the optimum."""
    b = np.asarray(b)
    assert result.status == "optimal"
    assert np.linalg.norm([inner(each, result.X) for each in A] - b) <= tol * (1 + np.abs(b).max())
    assert least_eigenvalue(result.X) >= -tol * (1 + np.abs(b).max())
    slack = [c - a for c, a in zip(blocks(C), combination(result.y, A), strict=True)]
    assert least_eigenvalue(slack) >= -tol * (1 + max(np.abs(c).max() for c in blocks(C)))
    primal, dual = inner(C, result.X), b @ result.y
    assert abs(primal - dual) <= tol * (1 + abs(primal) + abs(dual))
    assert abs(result.value - primal) <= 1e-10 * (1 + abs(primal))


def symmetric(rng, n):
    matrix = rng.standard_normal((n, n))
    return matrix + matrix.T


def planted_blocks(sizes, m, seed=0, density=1.0):
    """C, A, b and the optimum, from a complementary X and S. A negative size is a diagonal block."""
    rng = np.random.default_rng(seed)

    def drawn(n):
        if n < 0:
            return rng.standard_normal(-n)
        kept = np.triu(rng.random((n, n)) < density)
        return symmetric(rng, n) * (kept | kept.T)

    X, S = [], []
    for n in sizes:
        values, basis = rng.standard_normal(abs(n)), np.linalg.qr(rng.standard_normal((abs(n),) * 2))[0]
        for side, part in ((X, np.maximum(values, 0)), (S, np.maximum(-values, 0))):
            side.append(part if n < 0 else (basis * part) @ basis.T)
    A = [[np.ones(-n) if n < 0 else np.eye(n) for n in sizes]]
    A += [[drawn(n) for n in sizes] for _ in range(m - 1)]
    y = rng.standard_normal(m)
    C = [s + np.tensordot(y, stack, axes=1) for s, stack in zip(S, zip(*A, strict=True), strict=True)]
    return C, A, np.array([inner(each, X) for each in A]), inner(C, X)
