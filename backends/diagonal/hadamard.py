"""A primal-dual predictor-corrector method for the diagonal form.

With Z = S - Diag(d), the slacks g of the finite bounds on d and their multipliers z, it follows the
central path XZ = μI, gz = μ in the HKM direction. The constraint matrices are eᵢeᵢ', so the Newton
system is just the Hadamard product X ∘ Z⁻¹ plus a diagonal for the bounds. d stays strictly feasible
throughout; X becomes feasible on the way.

Helmberg, Rendl, Vanderbei and Wolkowicz (1996) give the direction, and Mehrotra (1992) the corrector.
"""

import numpy as np

from backends.arrays import Array
from backends.diagonal.bounds import Bounds
from backends.diagonal.dual import dual_bound, separable_optimum
from backends.diagonal.form import SMALL_ORDER, DiagonalForm
from backends.diagonal.newton import Direction, NewtonSystem
from backends.diagonal.presolve import fits_densely, presolved
from backends.diagonal.starting import Iterate, cold_start, warm_start
from backends.diagonal.tracker import Tracker
from backends.linalg import (
    cholesky,
    dense,
    fortran,
    inner,
    is_diagonal,
    minus_diagonal,
    step_to_boundary,
    step_to_zero,
)
from backends.table import Backend, NoOptions

_PATIENCE = 8
# Off the central path, the error in d and X is the square root of the gap; on it, the gap itself.
_FINAL_CENTRING = 3


@presolved
def solve(form: DiagonalForm, options: NoOptions, tracker: Tracker) -> None:
    if is_diagonal(form.S):
        _solve_separable(form, tracker)
        return
    if tracker.warm_start is not None and (start := warm_start(form, tracker.warm_start, tracker)):
        if _follow_path(form, start, tracker):
            return
        tracker.monitor.note("the warm start led nowhere, so hadamard started afresh")
        tracker.forget_progress()
    if not _follow_path(form, cold_start(form), tracker):
        tracker.monitor.stalled()


def _follow_path(form: DiagonalForm, current: Iterate | None, tracker: Tracker) -> bool:
    """Whether the run ended at the monitor's word, rather than for lack of progress."""
    S, bounds = fortran(dense(form.S)), Bounds(form)
    while current is not None and tracker.idle < _PATIENCE:
        bound = dual_bound(form, current.d, current.Z, current.X)
        gap = form.relative_gap(form.worth(current.d), bound)
        if gap <= tracker.monitor.target and form.n < SMALL_ORDER:
            for _ in range(_FINAL_CENTRING):
                current = _step(form, S, bounds, current, centre_only=True) or current
            bound = dual_bound(form, current.d, current.Z, current.X)
        tracker.offer(current.d, current.X, bound)
        if tracker.done(current.d):
            return True
        current = _step(form, S, bounds, current)
    return False


def _solve_separable(form: DiagonalForm, tracker: Tracker) -> None:
    """A diagonal S has an exact answer, which an interior method would only approach."""
    d, multipliers = separable_optimum(form)
    tracker.offer(d, np.diag(multipliers), form.worth(d))
    tracker.done(d)


def _step(
    form: DiagonalForm, S: Array, bounds: Bounds, at: Iterate, *, centre_only: bool = False
) -> Iterate | None:
    system = NewtonSystem.at_iterate(form, bounds, at)
    if system is None:
        return None
    XZ, order = inner(at.X, at.Z), form.n + len(at.g)
    mu = (XZ + at.z @ at.g) / order
    if centre_only:
        move, share = system.direction(mu), 0.9
    else:
        affine = system.direction(0.0)
        x_step, d_step = (min(step, 1.0) for step in _longest_steps(at, affine))
        predicted = (
            (1 - x_step) * XZ
            + ((x_step - d_step) * at.X.diagonal() - x_step * d_step * affine.X.diagonal()) @ affine.d
            + (at.z + x_step * affine.z) @ (at.g + d_step * affine.g)
        ) / order
        shortest = min(x_step, d_step)
        centring = min(max(predicted / mu, 0.0), 1.0) ** max(1.0, 3 * shortest**2)
        move, share = system.direction(centring * mu, affine), 0.9 + 0.09 * shortest
    return _advance(S, bounds, at, move, *(min(share * step, 1.0) for step in _longest_steps(at, move)))


def _longest_steps(at: Iterate, move: Direction) -> tuple[float, float]:
    return (
        min(step_to_boundary(at.X_factor, move.X), step_to_zero(at.z, move.z)),
        min(step_to_boundary(at.Z_factor, -move.d), step_to_zero(at.g, move.g)),
    )


def _advance(
    S: Array, bounds: Bounds, at: Iterate, move: Direction, x_step: float, d_step: float
) -> Iterate | None:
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
            # The slacks follow d, lest early rounding stay in them, unless rounding has put d on a bound.
            exact = bounds.slack(d)
            return Iterate(d, np.where(exact > g / 2, exact, g), Z, Z_factor, X, X_factor, z)
    return None


BACKEND = Backend(
    name="hadamard",
    form="diagonal",
    solve=solve,
    summary="primal-dual interior-point method whose Newton system is X ∘ Z⁻¹",
    accepts=fits_densely,
    max_iter=200,
)
