"""A point inside the feasible set, and the bounds that it shows to be of no consequence."""

from dataclasses import replace

import numpy as np

from backends.arrays import Array
from backends.diagonal.bounds import far_bounds, without_slack_bounds
from backends.diagonal.face import find_face, unit_diagonal_scale
from backends.diagonal.form import DiagonalForm
from backends.linalg import cholesky, cholesky_inverse, dense, minus_diagonal, step_to_boundary


def relaxed(form: DiagonalForm) -> DiagonalForm:
    """The form with the same optima, less bounds such as `d >= -1e9` that only stand for "no bound"."""
    below, above = far_bounds(form)
    while below.any() or above.any():
        trial = replace(form, lower=np.where(below, -np.inf, form.lower))
        if find_face(trial).infeasible:
            break
        d = interior_point(trial)
        if not (below & (d <= form.lower)).any():
            return without_slack_bounds(form, d)
        below &= d > form.lower
    return form


def interior_point(form: DiagonalForm) -> Array:
    """A feasible d, which is well inside if the form is presolved."""
    S, bounded = dense(form.S), np.isfinite(form.lower)
    free = ~bounded
    d = np.empty(form.n)
    rest = S
    if bounded.any():
        lower = form.lower[bounded]
        room = minus_diagonal(S if bounded.all() else S[np.ix_(bounded, bounded)], lower)
        d[bounded] = lower + np.minimum(_safe_rise(room), (form.upper[bounded] - lower) / 2)
        if bounded.all():
            return d
        slack = minus_diagonal(room, d[bounded] - lower)
        scale = unit_diagonal_scale(slack)[:, None]
        coupling = scale * S[np.ix_(bounded, free)]
        rest = (
            S[np.ix_(free, free)]
            - coupling.T @ np.linalg.lstsq(scale * slack * scale.T, coupling, rcond=None)[0]
        )
    # Diagonal dominance, in the scaling that gives the dual matrix a unit diagonal.
    root = np.sqrt(form.c[free])
    spread = np.abs(minus_diagonal(rest, rest.diagonal())) @ root * root
    margin = 0.1 * (spread.mean() or form.magnitude / form.n) / form.c[free]
    d[free] = np.minimum(rest.diagonal() - spread / form.c[free], form.upper[free]) - margin
    # Where S is diagonal but for rounding, that margin is itself lost to rounding.
    d[free] -= 1e-6 * (np.abs(d[free]) + np.abs(S.diagonal()[free]))
    return d


def _safe_rise(room: Array) -> Array:
    """A positive r, in proportion to what each entry could take alone, with `room - Diag(r)` definite."""
    factor = cholesky(room)
    if factor is None:
        return np.zeros(len(room))
    limits = 1 / cholesky_inverse(factor).diagonal()
    rise = 0.9 * min(step_to_boundary(factor, -limits), 1.0) * limits
    while cholesky(minus_diagonal(room, rise), overwrite=True) is None:
        rise /= 2
    return rise
