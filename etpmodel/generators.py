"""Seeded random data for each family of problems. The same seed always gives the same data."""

import math
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from backends.arrays import Array
from backends.linalg import symmetric_part

__all__ = [
    "PlantedEigenvalue",
    "PlantedSDP",
    "clusters",
    "contaminated_points",
    "factor_covariance",
    "invalid_correlation",
    "planted_eigenvalue",
    "planted_qsdp",
    "planted_sdp",
    "polynomial_candidates",
    "random_graph",
]


@dataclass(frozen=True, eq=False)
class PlantedEigenvalue:
    """The data of `MaxMinEigenvalue(C)`, with its optimal `value` and a `shift` that attains it."""

    C: Array
    value: float
    shift: Array


@dataclass(frozen=True, eq=False)
class PlantedSDP:
    """The data of `SDP(C, A, b)` or `QSDP(C, A, b, Q)`, with its optimal `value` and a solution X, y, S."""

    C: Array
    A: list[Array]
    b: Array
    value: float
    X: Array
    y: Array
    S: Array
    Q: list[tuple[Array, Array]] | None = None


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


def random_graph(n: int, *, degree: float = 6.0, signed: bool = False, seed: int = 0) -> sparse.csr_array:
    """The weight matrix of a graph on n nodes with about this mean degree. Weights are 1, or ±1 if signed."""
    _require_between("n", n, 1)
    _require_between("degree", degree, 0)
    rng = np.random.default_rng(seed)
    pairs = n * (n - 1) // 2
    chosen = rng.choice(pairs, min(round(n * degree / 2), pairs), replace=False)
    # Pairs are numbered row by row through the strict lower triangle.
    row_starts = np.cumsum(np.arange(n)) - np.arange(n)
    rows = np.searchsorted(row_starts, chosen, side="right") - 1
    weights = rng.choice([-1.0, 1.0], len(chosen)) if signed else np.ones(len(chosen))
    lower = sparse.csr_array((weights, (rows, chosen - row_starts[rows])), shape=(n, n))
    return lower + lower.T


def planted_eigenvalue(n: int, multiplicity: int = 3, *, seed: int = 0) -> PlantedEigenvalue:
    """A symmetric matrix whose least eigenvalue has this multiplicity at the optimal diagonal shift.

    The eigenspace is spanned by a matrix V with rows of unit length, so VV'/n is dual optimal.
    """
    _require_between("multiplicity", multiplicity, 1, n)
    rng = np.random.default_rng(seed)
    V = rng.standard_normal((n, multiplicity))
    V /= np.linalg.norm(V, axis=1, keepdims=True)
    complement = np.linalg.qr(V, mode="complete")[0][:, multiplicity:]
    value, shift = float(rng.uniform(1, 2)), rng.standard_normal(n)
    shift -= shift.mean()
    return PlantedEigenvalue(_psd_on(complement, rng) + np.diag(value + shift), value, shift)


def planted_sdp(n: int, m: int, *, rank: int | None = None, seed: int = 0) -> PlantedSDP:
    """An SDP of order n with m dense constraints, built round a strictly complementary solution.

    X has the given rank, by default about sqrt(m). The problem and its dual are strictly feasible: the first
    constraint fixes the trace, and a multiple of the identity satisfies them all.
    """
    _require_between("m", m, 1, max(n * (n + 1) // 2 - 1, 1))
    rank = min(math.isqrt(m), max(n - 1, 1)) if rank is None else rank
    _require_between("rank", rank, 1, n)
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.standard_normal((n, n)))[0]
    X, S = _psd_on(basis[:, :rank], rng), _psd_on(basis[:, rank:], rng)
    inward = np.trace(X) / n * np.eye(n) - X
    drawn = (symmetric_part(rng.standard_normal((n, n))) for _ in range(m - 1))
    A = [np.eye(n), *(each - np.vdot(each, inward) / np.vdot(inward, inward) * inward for each in drawn)]
    y = rng.standard_normal(m)
    C = S + np.tensordot(y, A, axes=1)
    return PlantedSDP(C, A, np.tensordot(A, X), float(np.vdot(C, X)), X, y, S)


def planted_qsdp(n: int, m: int, *, rank: int | None = None, seed: int = 0) -> PlantedSDP:
    """As `planted_sdp`, with the quadratic term Q(X) = H X H, which is given as the one pair (H, H)."""
    linear = planted_sdp(n, m, rank=rank, seed=seed)
    rng = np.random.default_rng([seed, 1])
    H = _psd_on(np.linalg.qr(rng.standard_normal((n, n)))[0], rng)
    gradient = symmetric_part(H @ linear.X @ H)
    value = linear.value - float(np.vdot(gradient, linear.X)) / 2
    return replace(linear, C=linear.C - gradient, Q=[(H, H)], value=value)


def invalid_correlation(n: int, *, noise: float = 1.0, seed: int = 0) -> Array:
    """A symmetric, indefinite matrix with a unit diagonal and entries in [-1, 1].

    It mixes a correlation matrix of rank 2 with the share `noise` of uniform entries. If that mixture happens
    to be valid, the first three variables are given correlations that contradict one another.
    """
    _require_between("n", n, 3)
    _require_between("noise", noise, 0, 1)
    rng = np.random.default_rng(seed)
    uniform, angles = rng.uniform(-1, 1, (n, n)), rng.uniform(0, 2 * np.pi, n)
    upper = np.triu(noise * uniform + (1 - noise) * np.cos(angles - angles[:, None]), 1)
    G = upper + upper.T + np.eye(n)
    if np.linalg.eigvalsh(G)[0] > -1e-8:
        G[:3, :3] = [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]
    return G


def contaminated_points(
    m: int, n: int, *, share: float = 0.2, distance: float = 10.0, seed: int = 0
) -> Array:
    """m correlated Gaussian points in n dimensions, of which the last `round(share * m)` are outliers.

    The outliers form a tight cluster at this Mahalanobis distance, which masks them from classical estimates.
    """
    _require_between("share", share, 0, 1)
    rng = np.random.default_rng(seed)
    points, direction = rng.standard_normal((m, n)), rng.standard_normal(n)
    outliers = points[m - round(share * m) :]
    outliers[...] = outliers / 2 + distance * direction / np.linalg.norm(direction)
    return points @ _psd_on(np.linalg.qr(rng.standard_normal((n, n)))[0], rng)


def polynomial_candidates(m: int, degree: int = 2, *, factors: int = 1, seed: int | None = None) -> Array:
    """All monomials up to this degree, lowest first, at m settings of the factors in [-1, 1].

    Column 0 is the constant and the next `factors` columns are the settings. A single factor is evenly spaced
    unless a seed is given; otherwise the settings are uniform.
    """
    _require_between("degree", degree, 1)
    _require_between("factors", factors, 1)
    if factors == 1 and seed is None:
        settings = np.linspace(-1, 1, m)[:, None]
    else:
        settings = np.random.default_rng(seed or 0).uniform(-1, 1, (m, factors))
    terms = (term for k in range(degree + 1) for term in combinations_with_replacement(range(factors), k))
    return np.column_stack([settings[:, term].prod(axis=1) for term in terms])


def _psd_on(basis: Array, rng: np.random.Generator) -> Array:
    """A PSD matrix whose range the orthonormal columns span, with eigenvalues between 0.5 and 2 there."""
    return symmetric_part(basis * rng.uniform(0.5, 2.0, basis.shape[1]) @ basis.T)


def _require_between(name: str, number: float, least: float, most: float = math.inf) -> None:
    if not least <= number <= most:
        allowed = f"at least {least}" if most == math.inf else f"from {least} to {most}"
        raise ValueError(f"{name} must be {allowed}, not {number!r}")
