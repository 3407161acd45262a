"""The bounds on d, as the interior-point methods use them."""

import numpy as np

from backends.arrays import Array
from backends.diagonal.form import DiagonalForm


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
    """Finite lower bounds that cut off no d as good as `feasible`, given that d <= diag(S)."""
    ceiling = np.minimum(form.S.diagonal(), form.upper)
    floor = ceiling - 2 * float(form.c @ (ceiling - feasible)) / form.c
    return np.where(np.isfinite(form.lower), form.lower, floor)
