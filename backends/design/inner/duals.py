"""The matrix H as the interior-point method carries it along with the weights.

Where the optimum is singular or has a repeated eigenvalue, H is not a function of the weights, and must be
an unknown of its own. Each class here linearises its equations, and eliminates its own unknowns, so that
the scores after a step Δw are `aim(...) - hessian() @ Δw`. Each works in coordinates that it renews at every
step, in which its positive definite matrix is the identity; `basis` leads there from the problem's.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas

from backends.arrays import Array
from backends.design.information import per_candidate, per_row
from backends.design.inner.curvature import Curvature
from backends.design.inner.objective import Evaluation, by_candidate, evaluate_at, gradient_at, outer
from backends.design.inner.subproblem import Dual, Subproblem
from backends.linalg import cholesky, least_eigenvalue, step_to_boundary, symmetric_part

_FIRST_ORDER, _SHARPENING = -30.0, 8.0


@dataclass(frozen=True, eq=False)
class Move:
    """A step: the change in the primal matrix and in the dual unknown."""

    primal: Array
    dual: Array


def _row_products(problem: Subproblem, first: Array, second: Array) -> Array:
    return per_candidate(problem.groups, np.einsum("ij,ij->i", first, second))


def _change(problem: Subproblem, dw: Array) -> Array:
    return (problem.rows.T * per_row(problem.groups, dw)) @ problem.rows


class Cylinder:
    """For a finite p. The unknown is the axis E of the dual cylinder, which solves M_zz E + M_zu = 0.

    Shearing the rows by E keeps the current axis at 0; `coupling` is what is left of M_zu. H is the
    gradient of φ at M_uu. With no nuisance parameters this is plain Newton's method.

    A mean of very negative order is almost as kinked as the least eigenvalue, and Newton's method finds it
    only from close by. So the order starts mild, and is sharpened each time the path has caught up.
    """

    order, products = 0, 0.0
    _at: Evaluation

    def __init__(self, problem: Subproblem, weights: Array) -> None:
        self.basis = np.eye(problem.n)
        self.worth = float(problem.n)
        self._p = problem.p
        self._settle(replace(problem, p=max(problem.p, _FIRST_ORDER)), weights)

    @property
    def softness(self) -> float:
        """About how far the mean of the present order is from the one wanted; 0 once they are the same."""
        p = self._at.white.p
        return 0.0 if p == self._p else -1 / p

    def sharpen(self) -> None:
        white = self._at.white
        self._at = evaluate_at(replace(white, p=max(self._p, _SHARPENING * white.p)), np.eye(white.n))
        self.scores = self._at.scores

    def _settle(self, problem: Subproblem, weights: Array) -> None:
        root, z = problem.root(weights), problem.nuisance
        gram = root.T @ root
        coupling = gram[:z, z:].copy()
        gram[:z, z:], gram[z:, :z] = 0.0, 0.0
        factor = cholesky(gram)
        if factor is None:
            raise np.linalg.LinAlgError
        self._at = at = evaluate_at(problem, factor)
        self.coupling = at.basis[:z, :z].T @ coupling @ at.basis[z:, z:]
        self.basis, self.scores = self.basis @ at.basis, at.scores

    @property
    def dual(self) -> Dual:
        return Dual(self._at.value, self.basis[:, self._at.white.nuisance :] @ self._at.slope)

    @property
    def error(self) -> float:
        """How far the axis makes M_uu overstate the information."""
        return float(np.sum((self.coupling @ self._at.slope) ** 2))

    def hessian(self) -> Array:
        return self._at.hessian()

    def curvature(self) -> Curvature:
        return self._at.curvature()

    def aim(self, mu: float, predicted: Move | None) -> Array:
        at, z = self._at, self._at.white.nuisance
        self._pull = self.coupling
        if not z:
            return at.scores
        if predicted is not None:
            self._pull = self.coupling + predicted.primal[:z, :z] @ predicted.dual
        return at.scores - 2 * _row_products(
            at.white, at.white.rows[:, :z] @ (self._pull @ at.slope), at.scored
        )

    def move(self, dw: Array) -> Move:
        change, z = _change(self._at.white, dw), self._at.white.nuisance
        return Move(change, -self._pull - change[:z, z:])

    def longest(self, move: Move) -> float:
        return np.inf

    def products_after(self, move: Move, length: float) -> float:
        return 0.0

    def shortfall(self, move: Move, length: float) -> float:
        """How far the objective falls below its tangent along the step."""
        at, z = self._at, self._at.white.nuisance
        change = length * move.primal[z:, z:]
        factor = np.eye(at.white.n)
        if (corner := cholesky(factor[z:, z:] + change)) is None:
            return np.inf
        factor[z:, z:] = corner
        reached = gradient_at(at.white, factor).value
        return at.value + float(np.sum(at.slope * (change @ at.slope))) - reached

    def advance(self, move: Move, length: float, weights: Array) -> None:
        white, z = self._at.white, self._at.white.nuisance
        if z:
            shear = np.eye(white.n)
            shear[:z, z:] = length * move.dual
            white = replace(white, rows=white.rows @ shear, prior=white.prior @ shear)
            self.basis = self.basis @ shear
        self._settle(white, weights)


class Floor:
    """For the E criterion: maximise t with S = M - tB PSD, where B = RR'. Its dual has <B, H> fixed.

    The steps are those of Helmberg, Rendl, Vanderbei and Wolkowicz for SH = μI.
    """

    error = softness = 0.0

    def __init__(self, problem: Subproblem, weights: Array) -> None:
        """The problem must be whitened so that M = I at these weights."""
        self.order = n = problem.n
        self.basis, self._white = np.eye(n), problem
        B = problem.R @ problem.R.T
        self._t = 0.5 / -least_eigenvalue(-B)
        self._H = np.eye(n)
        self._settle(np.eye(n) - self._t * B)
        self._H = np.eye(n)
        self._trace = float(np.sum(self._white.R**2))
        self._score()

    def _settle(self, S: Array) -> None:
        factor = cholesky(S)
        if factor is None:
            raise np.linalg.LinAlgError
        self._white, basis = self._white.whitened(factor)
        self._H, self.basis = symmetric_part(factor.T @ self._H @ factor), self.basis @ basis

    def _score(self) -> None:
        white = self._white
        root = cholesky(self._H)
        if root is None:
            raise np.linalg.LinAlgError
        self._root, self._B, self._scored = root, white.R @ white.R.T, white.rows @ root
        self.scores = _row_products(white, self._scored, self._scored)
        self.products = float(self._H.trace())
        self.worth = self.products + self._t * self._trace
        pulled = self._B @ root
        self._lever = _row_products(white, white.rows @ pulled, self._scored)
        self._stiffness = float(np.sum(pulled**2))

    @property
    def dual(self) -> Dual:
        n, polar = self.order, float(np.sum((self._white.R.T @ self._root) ** 2))
        return Dual(n * np.log(self._t), self.basis @ self._root * np.sqrt(n / (self._t * polar)))

    def hessian(self) -> Array:
        products = outer(self._white.rows)
        products *= outer(self._scored)
        products = by_candidate(self._white.groups, products)
        return blas.dsyr(-1 / self._stiffness, self._lever, a=products, lower=1, overwrite_a=1)

    def curvature(self) -> Curvature:
        vectors, values, _ = np.linalg.svd(self._root)
        gamma = (values**2 + values[:, None] ** 2) / 2
        V = gamma * (vectors.T @ self._B @ vectors)
        return Curvature(self._white.rows @ vectors, self._white.groups, gamma, V, -1 / self._stiffness)

    def aim(self, mu: float, predicted: Move | None) -> Array:
        self._goal = mu * np.eye(self.order)
        if predicted is not None:
            self._goal -= symmetric_part(predicted.primal @ predicted.dual)
        self._rise = (self._trace - float(np.sum(self._B * self._goal))) / self._stiffness
        rows = self._white.rows
        return _row_products(self._white, rows @ self._goal, rows) + self._rise * self._lever

    def move(self, dw: Array) -> Move:
        self._dt = self._rise + float(self._lever @ dw) / self._stiffness
        dS = symmetric_part(_change(self._white, dw) - self._dt * self._B)
        return Move(dS, self._goal - self._H - symmetric_part(dS @ self._H))

    def longest(self, move: Move) -> float:
        primal = step_to_boundary(np.eye(self.order), move.primal)
        return 0.96 * min(primal, step_to_boundary(self._root, move.dual), self._t / max(-self._dt, 1e-300))

    def products_after(self, move: Move, length: float) -> float:
        return float(np.sum((np.eye(self.order) + length * move.primal) * (self._H + length * move.dual)))

    def shortfall(self, move: Move, length: float) -> float:
        return 0.0

    def advance(self, move: Move, length: float, weights: Array) -> None:
        self._t += length * self._dt
        self._H = self._H + length * move.dual
        self._settle(np.eye(self.order) + length * move.primal)
        self._score()
