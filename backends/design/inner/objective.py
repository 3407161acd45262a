"""The objective n log φ at given weights, with its gradient and Hessian: what every inner solver asks for.

In coordinates where M = I, let Y be the rows, split into nuisance columns Z and columns of interest U, and
Q the rows times a root of H, so that ξᵢ = |Qᵢ|². Minus the Hessian in the weights is (p / n) ξξ' plus

    D, Dk:    (UU' + 2ZZ') ∘ QQ'
    A, Ak:    2 YY' ∘ QQ'

Other orders have no such product, and take the form of `curvature.py`.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas

from backends.arrays import Array
from backends.design import criteria
from backends.design.information import Range, complement, compress, members, per_candidate
from backends.design.inner.curvature import Curvature
from backends.design.inner.subproblem import Dual, Subproblem
from backends.design.rows import squared_norms
from backends.linalg import cholesky


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`white` is the problem in the rows times `basis`, where M = I. There H has the root [0; `slope`]."""

    white: Subproblem
    basis: Array
    value: float
    slope: Array
    scored: Array
    scores: Array

    @property
    def dual(self) -> Dual:
        return Dual(self.value, self.basis[:, self.white.nuisance :] @ self.slope, True)

    @property
    def prior_score(self) -> float:
        prior = self.white.prior
        return float(np.sum((prior[:, self.white.nuisance :] @ self.slope) ** 2)) if len(prior) else 0.0

    def gap(self, weights: Array) -> float:
        """The gap on these rows. On the plain simplex it does not depend on the sum of the weights."""
        if self.white.is_plain:
            return float(self.scores.max() * weights.sum() / self.white.n - 1)
        return self.white.gap(self.scores, self.prior_score, weights)

    def among(self, chosen: Array) -> "Evaluation":
        """The part for some of the candidates, which is enough for their Hessian."""
        indices, groups = members(self.white.groups, chosen)
        white = replace(self.white, rows=self.white.rows[indices], groups=groups)
        return replace(self, white=white, scored=self.scored[indices], scores=self.scores[chosen])

    def hessian(self) -> Array:
        """Minus the Hessian in the weights; only its lower triangle is filled."""
        white = self.white
        if white.p not in (0, -1):
            return outer(self.curvature().features())
        if white.p == 0 and not white.nuisance:
            products = outer(white.rows)
            products *= products
        else:
            products = outer(white.rows * np.sqrt(self._doubling()))
            products *= outer(self.scored)
        products = by_candidate(white.groups, products)
        if white.p == 0:
            return products
        return blas.dsyr(white.p / white.n, self.scores, a=products, lower=1, overwrite_a=1)

    def curvature(self) -> Curvature:
        """The Hessian in the eigenvectors of H, where Γ holds the divided differences of λ^(p-1)."""
        white, p, z = self.white, self.white.p, self.white.nuisance
        rows, shares, logs = white.rows, np.zeros(white.n), np.zeros(white.n)
        shares[z:] = white.n / len(white.R)
        if p != 0:
            vectors, logs[z:] = criteria.spectrum(white.R)
            shares[z:] = white.n * criteria.shares(-logs[z:], p)
            rows = np.hstack([rows[:, :z], rows[:, z:] @ vectors])
        apart = np.minimum(-np.abs(logs - logs[:, None]), -1e-200)
        leading = np.where(logs > logs[:, None], shares, shares[:, None])
        gamma = leading * np.expm1((1 - p) * apart) / np.expm1(apart)
        gamma[:z], gamma[:, :z] = shares, shares[:, None]
        return Curvature(rows, white.groups, gamma, np.diag(shares), p / white.n)

    def diagonal(self) -> Array:
        """About the diagonal of `hessian`."""
        white = self.white
        if white.p == 0 and not white.nuisance:
            return self.scores**2
        leverage = np.einsum("ij,ij,j->i", white.rows, white.rows, self._doubling())
        return self.scores * per_candidate(white.groups, leverage)

    def _doubling(self) -> Array:
        return np.where(np.arange(self.white.n) < self.white.nuisance, 2.0, 1.0 - self.white.p)


def outer(rows: Array) -> Array:
    """The lower triangle of rows @ rows.T."""
    if rows.flags.f_contiguous:
        return blas.dsyrk(1.0, rows, lower=1)
    return blas.dsyrk(1.0, rows.T, trans=1, lower=1)


def by_candidate(groups: Array | None, lower: Array) -> Array:
    """Sum a symmetric matrix, given by its lower triangle, over the rows of each candidate."""
    if groups is None:
        return lower
    full = np.tril(lower) + np.tril(lower, -1).T
    return np.asfortranarray(per_candidate(groups, per_candidate(groups, full).T))


def _value_and_slope(white: Subproblem) -> tuple[float, Array]:
    """The objective, and the root of H on the columns of interest, for a problem whose M is I."""
    n, k = white.n, len(white.R)
    if white.p == 0:
        return white.offset, np.sqrt(n / k) * np.eye(k)
    log_phi, root = criteria.gradient(white.R, white.p)
    return n * log_phi + white.offset, np.sqrt(n) * root


def evaluate(problem: Subproblem, weights: Array) -> Evaluation | None:
    """None if the weights make M singular."""
    root = problem.root(weights)
    factor = cholesky(blas.dsyrk(1.0, root.T, lower=1), overwrite=True) if len(root) >= problem.n else None
    return None if factor is None else evaluate_at(problem, factor)


def evaluate_at(problem: Subproblem, factor: Array) -> Evaluation:
    """Where M has this Cholesky factor."""
    white, basis = problem.whitened(factor)
    value, slope = _value_and_slope(white)
    scored = white.rows[:, white.nuisance :]
    if white.p != 0:
        scored = blas.dgemm(1.0, slope, scored.T, trans_a=1).T
    elif white.nuisance:
        scored = scored * slope[0, 0]
    return Evaluation(white, basis, value, slope, scored, per_candidate(white.groups, squared_norms(scored)))


def without_idle_nuisance(problem: Subproblem, weights: Array) -> Subproblem:
    """The problem without the nuisance directions that these weights leave unobserved.

    That makes a singular M regular if the parameters of interest are estimable. The objective is
    unchanged at all weights on the same support.
    """
    z = problem.nuisance
    if not z:
        return problem
    root = compress(problem.root(weights))
    seen = Range.of(root[:, :z], np.full(z, 300 * np.linalg.norm(root)))
    if seen.rank == z:
        return problem
    basis = complement(seen.null)
    rows, prior = (np.hstack([part[:, :z] @ basis, part[:, z:]]) for part in (problem.rows, problem.prior))
    return replace(problem, rows=rows, prior=prior, offset=problem.offset * rows.shape[1] / problem.n)


def gradient_at(problem: Subproblem, factor: Array) -> Dual:
    """The objective and its gradient where M has this Cholesky factor, without scoring the rows."""
    return evaluate_at(replace(problem, rows=problem.rows[:1], groups=None), factor).dual
