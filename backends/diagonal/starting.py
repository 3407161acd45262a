"""Where `hadamard` starts: on the central ray, or near the answer of a neighbouring problem.

An old answer lies on the boundary, where an interior-point method cannot move. So d stops short of it on
the way from an interior point, the shorter the worse that answer is for the new data, and X gains μZ⁻¹,
which lifts every eigenvalue of XZ to μ.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from backends.arrays import Array
from backends.diagonal.bounds import Bounds
from backends.diagonal.dual import dual_bound, dual_feasible, psd_part
from backends.diagonal.form import DiagonalForm, DiagonalPoint
from backends.diagonal.interior import interior_point
from backends.diagonal.tracker import Tracker
from backends.linalg import cholesky, cholesky_inverse, dense, fortran, least_eigenvalue, minus_diagonal

# The share of an old answer's gap that is given up for the sake of centrality.
_RETREAT = 0.3
# Nearer the boundary than this relative gap, rounding spoils the first steps.
_LEAST_GAP = 3e-5


@dataclass(frozen=True)
class Iterate:
    """d with the slacks g of its bounds and Z = S - Diag(d), and their multipliers z and X."""

    d: Array
    g: Array
    Z: Array
    Z_factor: Array
    X: Array
    X_factor: Array
    z: Array


def cold_start(form: DiagonalForm) -> Iterate | None:
    return _iterate_at(form, interior_point(form), None)


def warm_start(form: DiagonalForm, old: DiagonalPoint, tracker: Tracker) -> Iterate | None:
    """None if the old answer is of no use. The tracker is offered what that answer proves as it stands."""
    S, inside = dense(form.S), interior_point(form)
    factor = cholesky(minus_diagonal(S, inside))
    if factor is None or not np.isfinite(old.d).all():
        return None
    move = np.clip(old.d, form.lower, form.upper) - inside
    # The exact step to the boundary: a Lanczos estimate would blur a small change of the data.
    move /= max(-least_eigenvalue(lapack.dsygst(np.diag(-move), factor, lower=1)[0]), 1.0)
    if old.X is None or not np.isfinite(old.X).all():
        return _iterate_at(form, inside + 0.9 * move, None)
    X, edge = dual_feasible(form, psd_part(old.X)), inside + move
    bound = dual_bound(form, edge, minus_diagonal(S, edge), X)
    tracker.offer_primal(edge)
    tracker.offer_dual(X, bound)
    near = _RETREAT * max(bound - form.worth(edge), form.allowance(bound, _LEAST_GAP))
    far = bound - form.worth(inside)
    return _iterate_at(form, edge - near / far * move, X) if near < 0.3 * far else None


def _iterate_at(form: DiagonalForm, d: Array, old_X: Array | None) -> Iterate | None:
    bounds, Z = Bounds(form), minus_diagonal(fortran(dense(form.S)), d)
    g, Z_factor = bounds.slack(d), cholesky(Z)
    if Z_factor is None or (g <= 0).any():
        return None
    inverse = cholesky_inverse(Z_factor)
    if old_X is None:
        # The point of the central ray at which diag(X) has, on average, just passed c.
        mu = float((form.c / inverse.diagonal()).mean())
        X, z = mu * inverse if form.has_bounds else np.diag(form.c), mu / g
    else:
        mu = _RETREAT * (dual_bound(form, d, Z, old_X) - form.worth(d)) / (form.n + len(g))
        X = old_X + mu * inverse
        z = np.maximum(bounds.sign * (old_X.diagonal() - form.c)[bounds.index], 0.0) + mu / g
    X_factor = cholesky(X)
    return None if X_factor is None else Iterate(d, g, Z, Z_factor, fortran(X), X_factor, z)
