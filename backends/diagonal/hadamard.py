"""A primal-dual predictor-corrector method for the diagonal form.

With Z = S - Diag(d), the slacks g of the finite bounds on d and their multipliers z, it follows the
central path XZ = μI, gz = μ in the HKM direction. The constraint matrices are eᵢeᵢ', so the Newton
system is just the Hadamard product X ∘ Z⁻¹ plus a diagonal for the bounds. d stays strictly feasible
throughout; X becomes feasible on the way.

Helmberg, Rendl, Vanderbei and Wolkowicz (1996) give the direction, and Mehrotra (1992) the corrector.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from backends.arrays import Array
from backends.diagonal.certificate import SMALL_ORDER
from backends.diagonal.form import DiagonalForm, DiagonalPoint
from backends.diagonal.presolve import fits_densely, interior_point, presolved
from backends.linalg import (
    cholesky,
    cholesky_inverse,
    cholesky_solve,
    dense,
    fortran,
    inner,
    minus_diagonal,
    regularised_cholesky,
    step_to_boundary,
    step_to_zero,
)
from backends.monitor import Monitor
from backends.table import Backend, NoOptions
from backends.threads import single_threaded

_PATIENCE = 8


class _Bounds:
    """The finite bounds, as `sign * (d[index] - limit) >= 0`."""

    def __init__(self, form: DiagonalForm) -> None:
        below, above = np.flatnonzero(np.isfinite(form.lower)), np.flatnonzero(np.isfinite(form.upper))
        self.n = form.n
        self.index = np.concatenate([below, above])
        self.sign = np.concatenate([np.ones(len(below)), -np.ones(len(above))])
        self.limit = np.concatenate([form.lower[below], form.upper[above]])

    def slack(self, d: Array) -> Array:
        return self.sign * (d[self.index] - self.limit)

    def per_entry(self, values: Array) -> Array:
        return np.bincount(self.index, values, self.n)


@dataclass(frozen=True)
class _Iterate:
    d: Array
    g: Array
    Z: Array
    Z_factor: Array
    X: Array
    X_factor: Array
    z: Array


@dataclass(frozen=True)
class _Direction:
    d: Array
    g: Array
    X: Array
    z: Array


@presolved
def solve(form: DiagonalForm, options: NoOptions, monitor: Monitor) -> DiagonalPoint:
    S, bounds = fortran(dense(form.S)), _Bounds(form)
    if np.count_nonzero(S) == np.count_nonzero(S.diagonal()):
        return _solve_separable(form, monitor)
    with single_threaded(form.n < SMALL_ORDER):
        d = interior_point(form)
        current = _start(form, S, bounds, d)
        best, best_gap, since_best = DiagonalPoint(d), np.inf, 0
        while current is not None and since_best < _PATIENCE:
            value, bound = form.objective(current.d), _dual_bound(form, current)
            gap = form.relative_gap(value, bound)
            since_best += 1
            if bound - value < best_gap:
                best, best_gap, since_best = DiagonalPoint(current.d, current.X), bound - value, 0
            if monitor.done(value, bound, gap):
                return best
            current = _step(form, S, bounds, current)
    monitor.stalled()
    return best


def _solve_separable(form: DiagonalForm, monitor: Monitor) -> DiagonalPoint:
    """A diagonal S has an exact answer, which an interior method would only approach."""
    d = np.minimum(form.S.diagonal(), form.upper)
    monitor.done(form.objective(d), form.objective(d), 0.0)
    return DiagonalPoint(d, np.diag(np.where(d < form.S.diagonal(), 0.0, form.c)))


def _start(form: DiagonalForm, S: Array, bounds: _Bounds, d: Array) -> _Iterate | None:
    """The point of the central ray through d at which diag(X) has just passed c."""
    Z, g = minus_diagonal(S, d), bounds.slack(d)
    Z_factor = cholesky(Z)
    if Z_factor is None or (g <= 0).any():
        return None
    inverse = cholesky_inverse(Z_factor)
    mu = float((form.c / inverse.diagonal()).max())
    X = mu * inverse if form.has_bounds else fortran(np.diag(form.c))
    X_factor = cholesky(X)
    return None if X_factor is None else _Iterate(d, g, Z, Z_factor, X, X_factor, mu / g)


def _dual_bound(form: DiagonalForm, at: _Iterate) -> float:
    """The bound that X proves once its diagonal is rescaled to be feasible."""
    diagonal = at.X.diagonal()
    floor, ceiling = (
        np.where(np.isinf(form.upper), form.c, 0.0),
        np.where(np.isinf(form.lower), form.c, np.inf),
    )
    wanted = np.clip(diagonal, floor, ceiling)
    scale, excess = np.sqrt(wanted / diagonal), form.c - wanted
    best = np.where(excess > 0, form.upper, np.where(excess < 0, form.lower, at.d))
    complementarity = float(scale @ blas.dsymv(1.0, at.X * at.Z, scale))
    return form.objective(at.d) + complementarity + float(excess @ (best - at.d))


def _step(form: DiagonalForm, S: Array, bounds: _Bounds, at: _Iterate) -> _Iterate | None:
    W = cholesky_inverse(at.Z_factor)
    schur = regularised_cholesky(minus_diagonal(at.X * W, -bounds.per_entry(at.z / at.g)))
    if schur is None:
        return None
    order = form.n + len(at.g)
    mu = (inner(at.X, at.Z) + at.z @ at.g) / order

    def direction(target: float, predictor: _Direction | None) -> _Direction:
        right, products = form.c - target * W.diagonal(), np.full(len(at.g), target)
        if predictor is not None:
            right -= blas.dsymv(1.0, predictor.X * W, predictor.d)
            products -= predictor.z * predictor.g
        dd = cholesky_solve(schur, right + bounds.per_entry(bounds.sign * products / at.g))
        dg = bounds.sign * dd[bounds.index]
        left = at.X * dd
        if predictor is not None:
            left += predictor.X * predictor.d
        half = blas.dgemm(0.5, minus_diagonal(left, -target), W)
        return _Direction(dd, dg, fortran(half + half.T) - at.X, (products - at.z * dg) / at.g - at.z)

    def longest_steps(move: _Direction) -> tuple[float, float]:
        return (
            min(step_to_boundary(at.X_factor, move.X), step_to_zero(at.z, move.z)),
            min(step_to_boundary(at.Z_factor, -move.d), step_to_zero(at.g, move.g)),
        )

    affine = direction(0.0, None)
    x_step, d_step = (min(step, 1.0) for step in longest_steps(affine))
    predicted = (
        inner(at.X, at.Z)
        + x_step * inner(affine.X, at.Z)
        - d_step * (at.X.diagonal() + x_step * affine.X.diagonal()) @ affine.d
        + (at.z + x_step * affine.z) @ (at.g + d_step * affine.g)
    ) / order
    shortest = min(x_step, d_step)
    centring = min(max(predicted / mu, 0.0), 1.0) ** max(1.0, 3 * shortest**2)
    move = direction(centring * mu, affine)
    x_step, d_step = (min((0.9 + 0.09 * shortest) * step, 1.0) for step in longest_steps(move))
    return _advance(S, at, move, x_step, d_step)


def _advance(S: Array, at: _Iterate, move: _Direction, x_step: float, d_step: float) -> _Iterate | None:
    """Take the steps, shortening each until a Cholesky factor confirms it."""
    X_factor = Z_factor = None
    for shrink in 0.8 ** np.arange(20):
        if X_factor is None:
            X, z = at.X + shrink * x_step * move.X, at.z + shrink * x_step * move.z
            X_factor = cholesky(X)
        if Z_factor is None:
            d, g = at.d + shrink * d_step * move.d, at.g + shrink * d_step * move.g
            Z = minus_diagonal(S, d)
            Z_factor = cholesky(Z)
        if X_factor is not None and Z_factor is not None:
            return _Iterate(d, g, Z, Z_factor, X, X_factor, z)
    return None


BACKEND = Backend(
    name="hadamard",
    form="diagonal",
    solve=solve,
    summary="primal-dual interior-point method whose Newton system is X ∘ Z⁻¹",
    accepts=fits_densely,
    max_iter=200,
)
