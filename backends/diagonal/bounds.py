"""The bounds on d, as the interior-point methods use them, and those that cannot matter."""

from dataclasses import replace

import numpy as np

from backends.arrays import Array
from backends.diagonal.dual import separable_optimum
from backends.diagonal.form import DiagonalForm

# A bound this many times the size of its row is worth removing: it would cost as many digits.
_FAR = 100.0


class Bounds:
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


def implied_lower(form: DiagonalForm, feasible: Array) -> Array:
    """Lower bounds, finite where c > 0, that cut off no d as good as `feasible`, given that d <= diag(S)."""
    best, _ = separable_optimum(form)
    shortfall = 2 * float(form.c @ (best - feasible))
    return best - np.divide(shortfall, form.c, out=np.full(form.n, np.inf), where=form.c > 0)


def far_bounds(form: DiagonalForm) -> tuple[Array, Array]:
    """Masks of the finite lower and upper bounds that lie far beyond the entries of their row of S."""
    reach = _FAR * (abs(form.S) @ np.ones(form.n))
    below = np.isfinite(form.lower) & (form.lower < _FAR * np.minimum(form.upper, 0.0) - reach) & (form.c > 0)
    return below, np.isfinite(form.upper) & (form.upper > reach)


def without_slack_bounds(form: DiagonalForm, feasible: Array) -> DiagonalForm:
    """The form with the same optima, less the far bounds that no d as good as `feasible` reaches."""
    below, above = far_bounds(form)
    below &= form.lower < implied_lower(form, feasible)
    return replace(
        form, lower=np.where(below, -np.inf, form.lower), upper=np.where(above, np.inf, form.upper)
    )
