"""The Hessian in the weights through its low rank, and Newton systems that use it.

With rows Y in suitable coordinates, minus the Hessian is the quadratic form

    Σ Γₐᵦ Δₐᵦ² + bend <V, Δ>²,    Δ = Y' diag(Δw) Y,

so it is ΦΦ' with one column of Φ for each of the n(n+1)/2 entries of Δ, however many weights there are.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, solve_triangular

from backends.arrays import Array
from backends.design.information import per_candidate
from backends.design.rows import squared_norms
from backends.linalg import cholesky_solve, regularised_cholesky

_FEATURE_FLOATS = 2**22
_DENSE_ROWS = 1500
# Ratios of the Hessian's diagonal to that of the bounds.
_REFINED_FROM, _LOOSEST = 1e5, 1e11
_REFINEMENTS = 2


def capacity(n: int) -> int:
    """How many weights a Newton step handles in comfort."""
    return max(2 * _FEATURE_FLOATS // (n * (n + 1)), _DENSE_ROWS)


def is_low_rank(m: int, n: int) -> bool:
    return m > 1.25 * n * (n + 1) + 150


@dataclass(frozen=True, eq=False)
class Curvature:
    rows: Array
    groups: Array | None
    gamma: Array
    V: Array
    bend: float

    def features(self) -> Array:
        """Φ, with one row per candidate."""
        first, second = np.nonzero(np.triu(self.gamma))
        counts = np.where(first == second, 1.0, 2.0)
        scales = np.sqrt(counts * self.gamma[first, second])
        columns = np.ascontiguousarray(self.rows.T)
        features = np.empty((len(first), len(self.rows)))
        for a in np.unique(first):
            part = slice(*np.searchsorted(first, (a, a + 1)))
            np.multiply(columns[second[part]], columns[a], out=features[part])
        features *= scales[:, None]
        features = per_candidate(self.groups, features.T)
        if not self.bend:
            return features
        u = counts * self.V[first, second] / scales
        stretch = np.sqrt(max(1 + self.bend * (u @ u), 0.0)) - 1
        return blas.dger(stretch / (u @ u), features @ u, u, a=features, overwrite_a=1)


def _factor(matrix: Array) -> Array:
    factor = regularised_cholesky(np.asfortranarray(matrix))
    if factor is None:
        raise np.linalg.LinAlgError
    return factor


class DenseSystem:
    """hessian + diag(diagonal), where the Hessian is 0 for the unknowns beyond its order."""

    def __init__(self, hessian: Array, diagonal: Array) -> None:
        if len(diagonal) > len(hessian):
            hessian = np.pad(hessian, (0, len(diagonal) - len(hessian)))
        np.einsum("ii->i", hessian)[...] += diagonal
        self._factor = _factor(hessian)

    def solve(self, right: Array) -> Array:
        return cholesky_solve(self._factor, right)

    def energy(self, x: Array) -> float:
        return float(np.sum(blas.dtrmv(self._factor, x, lower=1, trans=1) ** 2))


class LowRankSystem:
    """The same for the Hessian ΦΦ', in time linear in the number of weights.

    Woodbury's formula eliminates the weights that a bound holds firmly. It divides by the diagonal, which
    goes to 0 for the others, so the loosest are kept in a small dense system. Where many designs are optimal
    there are too many of those. The rest then get a larger diagonal, which only shortens steps among equally
    good designs, and iterative refinement recovers the digits that the formula still loses.
    """

    def __init__(self, features: Array, diagonal: Array) -> None:
        m, rank = features.shape
        self._features, self._diagonal = features, (diagonal := diagonal.copy())
        looseness = squared_norms(features) / diagonal[:m]
        loose = np.argpartition(-looseness, min(2 * rank + 20, m - 1))[: 2 * rank + 20]
        self._loose = loose = loose[looseness[loose] > 100]
        held = np.delete(np.arange(m), loose)
        self._needs_refining = looseness[held].max(initial=0.0) > _REFINED_FROM
        diagonal[held] *= np.maximum(looseness[held] / _LOOSEST, 1.0)
        self._give = 1 / diagonal
        self._give[loose] = 0.0
        core = blas.dsyrk(1.0, features * np.sqrt(self._give[:m, None]), trans=1, lower=1)
        self._core = _factor(core + np.eye(rank))
        self._coupling = solve_triangular(self._core, features[loose].T, lower=True, check_finite=False)
        self._dense = DenseSystem(self._coupling.T @ self._coupling, diagonal[loose]) if loose.size else None

    def solve(self, right: Array) -> Array:
        if right.ndim == 2:
            return np.column_stack([self.solve(column) for column in right.T])
        x, features = self._solve_once(right), self._features
        for _ in range(_REFINEMENTS if self._needs_refining else 0):
            residual = right - self._diagonal * x
            residual[: len(features)] -= features @ (x[: len(features)] @ features)
            x += self._solve_once(residual)
        return x

    def _solve_once(self, right: Array) -> Array:
        m, x = len(self._features), self._give * right
        pushed = blas.dtrsv(self._core, x[:m] @ self._features, lower=1)
        if self._dense is not None:
            x[self._loose] = self._dense.solve(right[self._loose] - pushed @ self._coupling)
            pushed += self._coupling @ x[self._loose]
        x[:m] -= self._give[:m] * (self._features @ blas.dtrsv(self._core, pushed, lower=1, trans=1))
        return x

    def energy(self, x: Array) -> float:
        return float(np.sum((x[: len(self._features)] @ self._features) ** 2) + self._diagonal @ x**2)
