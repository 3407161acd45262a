"""A correlation-type problem, scaled to a unit diagonal.

    minimise  <X - G, Q(X - G)>/2 + <C, X> + constant
    subject to  X PSD,  lower <= Xᵢⱼ <= upper on the listed entries, which include Xᵢᵢ = 1

Holding the objective about its centre G lets a small distance be computed without cancellation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from backends.arrays import Array
from backends.conic.semismooth.spectrum import product
from backends.linalg import inner

# Distances below these shares of a typical and of the largest distance are held to an absolute tolerance.
_SMALL_SHARE = 1e-5
_ROUNDING_SHARE = 1e-8


@dataclass(frozen=True, eq=False)
class Entries:
    """The constrained entries on and above the diagonal; the n diagonal ones come first, in order."""

    n: int
    rows: Array
    columns: Array
    lower: Array
    upper: Array

    @property
    def only_diagonal(self) -> bool:
        return len(self.rows) == self.n

    @property
    def fixed(self) -> Array:
        return self.lower == self.upper

    @cached_property
    def copies(self) -> Array:
        """How many times each entry stands in the matrix."""
        return np.where(self.rows == self.columns, 1.0, 2.0)

    @cached_property
    def blocks(self) -> list[Array]:
        """The principal blocks that are wholly fixed and whose rows have no other limits."""
        if not self.fixed[self.n :].any():
            return []
        links = sparse.csr_array((np.ones(len(self.rows)), (self.rows, self.columns)), (self.n, self.n))
        labels = connected_components(links, directed=False)[1]
        sizes, fixed = np.bincount(labels), np.bincount(labels[self.rows], self.fixed)
        whole = (sizes > 1) & (fixed == sizes * (sizes + 1) / 2)
        return [np.flatnonzero(labels == label) for label in np.flatnonzero(whole)]

    def cliques(self) -> list[Array]:
        """Principal blocks that are wholly fixed and may overlap, one grown greedily from each index."""
        linked = self.matrix(self.fixed) & ~np.eye(self.n, dtype=bool)
        uncovered, cliques = linked.copy(), []
        for first in np.flatnonzero(linked.any(axis=1)):
            if uncovered[first].any():
                clique, candidates, member = [first], linked[first].copy(), uncovered[first].argmax()
                while candidates[member]:
                    clique.append(member)
                    candidates &= linked[member]
                    member = candidates.argmax()
                uncovered[np.ix_(clique, clique)] = False
                cliques.append(np.array(clique))
        return cliques

    @property
    def only_blocks(self) -> bool:
        return len(self.rows) == self.n + sum(len(block) * (len(block) - 1) // 2 for block in self.blocks)

    def of(self, matrix: Array) -> Array:
        return matrix[self.rows, self.columns]

    def put(self, values: Array, matrix: Array) -> Array:
        matrix[self.rows, self.columns] = matrix[self.columns, self.rows] = values
        return matrix

    def matrix(self, values: Array) -> Array:
        return self.put(values, np.zeros((self.n, self.n), dtype=values.dtype))

    def selection(self, offset: int = 0) -> sparse.csr_array:
        """The rows, symmetric within the block, that read these entries from a block at `offset` in x."""
        n, count = self.n, len(self.rows)
        places = np.concatenate([self.rows * n + self.columns, self.columns * n + self.rows]) + offset
        terms = np.full(2 * count, 0.5), (np.tile(np.arange(count), 2), places)
        return sparse.csr_array(terms, shape=(count, offset + n * n))

    def clip(self, values: Array) -> Array:
        return np.clip(values, self.lower, self.upper)

    def admissible(self, multipliers: Array) -> Array:
        """The multipliers, less those that push against a bound which is not there."""
        return np.where(np.isfinite(np.where(multipliers > 0, self.lower, self.upper)), multipliers, 0.0)


@dataclass(frozen=True, eq=False)
class Weights:
    """Q(X) = weights ∘ X, with one weight for all entries or a matrix of them."""

    weights: Array | float

    def __call__(self, X: Array) -> Array:
        return self.weights * X

    @property
    def minorant(self) -> Array | float:
        """Elementwise weights that Q is at least as large as."""
        return self.weights

    @property
    def diagonal(self) -> Array | float:
        return self.weights


@dataclass(frozen=True, eq=False)
class Sandwich:
    """Q(X) = the symmetric part of `left @ X @ right`. They are one matrix if they were proportional."""

    left: Array
    right: Array
    minorant: float

    def __call__(self, X: Array) -> Array:
        image = product(product(self.left, X), self.right)
        return np.add(image, image.T, order="C") * 0.5

    @property
    def diagonal(self) -> Array:
        pairs = np.abs(np.outer(self.left.diagonal(), self.right.diagonal()))
        return (pairs + pairs.T) / 2


@dataclass(frozen=True)
class Appraisal:
    """The objective at a feasible point, a lower bound on the optimum, and their relative gap."""

    value: float
    bound: float
    gap: float


@dataclass(frozen=True, eq=False)
class CorrelationProblem:
    entries: Entries
    Q: Weights | Sandwich
    G: Array
    C: Array | None = None
    constant: float = 0.0

    @property
    def n(self) -> int:
        return self.entries.n

    def gradient(self, X: Array) -> Array:
        return self.Q(X - self.G) if self.C is None else self.Q(X - self.G) + self.C

    def multipliers(self, X: Array, S: Array) -> Array:
        """The entries' multipliers that go with X and the cone's multiplier S."""
        return self.entries.admissible(self.entries.of(self.gradient(X)) - self.entries.of(S))

    def appraise(self, X: Array, S: Array) -> Appraisal:
        """The bound that a PSD matrix S proves, beside the value of a feasible X.

        For feasible Z = X + Δ, f(Z) >= f(Z) - <S, Z> >= f(X) - <S, X> + <∇f(X) - S, Δ> + Σ wᵢⱼΔᵢⱼ²/2,
        with w the minorant of Q. The right side is minimised entry by entry, within the entry's bounds
        and |Zᵢⱼ| <= 1, which keeps it finite where a weight is zero.
        """
        step = X - self.G
        slope = self.Q(step)
        squares = max(inner(step, slope) / 2, 0.0)
        value = squares + self.constant
        if self.C is not None:
            value += inner(self.C, X)
            slope += self.C
        slope -= S

        weights, entries = self.Q.minorant, self.entries
        np.divide(slope, -np.maximum(weights, 1e-150), out=step)
        listed = entries.of(X)
        listed = np.clip(entries.clip(listed + entries.of(step)), -1, 1) - listed
        if np.ndim(weights) or not isinstance(self.Q, Weights):
            np.clip(step, -1 - X, 1 - X, out=step)
        entries.put(listed, step)
        excess = inner(S, X) - inner(slope, step) - inner(step, weights * step) / 2
        if self.C is None:
            excess = min(excess, squares)
        scale = max(abs(value), self._small_distance * np.sqrt(squares / 2) + self._small_value, 1e-300)
        return Appraisal(value, value - max(excess, 0.0), max(excess, 0.0) / scale)

    @cached_property
    def _small_distance(self) -> float:
        weights = np.asarray(self.Q.diagonal)
        if not weights.any():
            return 0.0
        typical, mean = np.median(weights[weights > 0]), weights.mean()
        return self.n * float(_SMALL_SHARE * np.sqrt(typical) + _ROUNDING_SHARE * np.sqrt(mean))

    @cached_property
    def _small_value(self) -> float:
        """Where the objective is linear in an entry, the rounding of S enters the bound to first order."""
        flat = 0.0 if np.all(self.Q.minorant) else self._small_distance**2
        return flat if self.C is None else flat + _SMALL_SHARE * float(np.abs(self.C).sum())
