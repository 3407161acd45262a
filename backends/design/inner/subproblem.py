"""A design problem on a few whitened rows, all in memory: what the pool and every inner solver work on.

The coordinates put the nuisance parameters first and the k of interest last, so that K = [0; R]. The
Cholesky factor of M then ends in the factor of the Schur complement, and whitening by it keeps the layout.
The objective is n log φ (see `criteria.py`), whose scores ξ satisfy Σ wᵢξᵢ = n if there is no prior. For
the D criterion that is log det M, with ξᵢ = xᵢ'M⁻¹xᵢ.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas

from backends.arrays import Array
from backends.design.information import compress, members, per_candidate, per_row
from backends.design.polytope.region import Region
from backends.design.rows import Scoring
from backends.design.span import gram_factor
from backends.linalg import log_det, triangular_inverse


@dataclass(frozen=True, eq=False)
class Dual:
    """The objective at some weights, and a root of H scaled so that their efficiency is n / max <M, H>."""

    value: float
    root: Array
    is_gradient: bool = False


@dataclass(frozen=True, eq=False)
class Subproblem:
    """`prior` is a root. For p = 0, R only adds a constant to the objective, which is kept in `offset`."""

    rows: Array
    groups: Array | None
    prior: Array
    region: Region
    p: float
    R: Array
    offset: float = 0.0

    @property
    def m(self) -> int:
        return self.region.m

    @property
    def n(self) -> int:
        return self.rows.shape[1]

    @property
    def nuisance(self) -> int:
        return self.n - len(self.R)

    @property
    def is_plain(self) -> bool:
        return self.region.is_simplex and self.groups is None and not len(self.prior)

    @property
    def is_ellipsoid(self) -> bool:
        return self.is_plain and self.p == 0 and not self.nuisance

    def free(self, weights: Array) -> Array:
        """The candidates whose weights are off their bounds."""
        return np.flatnonzero((weights > self.region.lower) & (weights < self.region.upper))

    def root(self, weights: Array) -> Array:
        """Rows B with B'B = M."""
        weights = per_row(self.groups, weights)
        used = weights > 0
        weighted = self.rows[used]
        weighted *= np.sqrt(weights[used])[:, None]
        return np.vstack([weighted, self.prior]) if len(self.prior) else weighted

    def factor(self, weights: Array, least: float = 1e-14) -> Array | None:
        """A Cholesky factor of M that stays accurate near singularity; None if a pivot is below `least`."""
        root = self.root(weights)
        if len(root) < self.n:
            return None
        factor = gram_factor(root)
        return factor if np.abs(factor.diagonal()).min() > least * np.abs(factor).max() else None

    def scores(self, root: Array) -> Array:
        return per_candidate(self.groups, Scoring(root)(self.rows))

    def prior_score(self, root: Array) -> float:
        return float(np.sum((self.prior @ root) ** 2)) if len(self.prior) else 0.0

    def gap(self, scores: Array, prior_score: float, weights: Array) -> float:
        """One over the efficiency, less one."""
        return (self.region.price(scores, weights).reach + prior_score) / self.n - 1

    def restrict(self, chosen: Array, weights: Array) -> "Subproblem":
        """The problem in the chosen weights; the others stay as they are, and so join the prior."""
        others = weights.copy()
        others[chosen] = 0.0
        indices, groups = members(self.groups, chosen)
        prior = compress(self.root(others)) if others.any() else self.prior
        region = self.region.restrict(chosen, weights)
        return replace(self, rows=self.rows[indices], groups=groups, prior=prior, region=region)

    def whitened(self, factor: Array) -> tuple["Subproblem", Array]:
        """The same problem in the rows times `basis`, the transposed inverse of a lower triangular factor."""
        inverse, z = triangular_inverse(factor), self.nuisance
        rows = blas.dtrmm(1.0, inverse, self.rows.T, lower=1).T
        moved = replace(self, rows=rows, prior=self.prior @ inverse.T)
        if self.p == 0:
            return replace(
                moved, offset=self.offset + log_det(factor[z:, z:]) * self.n / len(self.R)
            ), inverse.T
        return replace(moved, R=inverse[z:, z:] @ self.R), inverse.T
