"""The barrier of the feasible set, and its minimiser, the analytic centre.

With Z = S - Diag(d), W = Z⁻¹ and the slacks g of the finite bounds, φ(d) = -log det Z - Σ log g. Its
gradient is diag(W) and its Hessian W ∘ W, each plus the terms of the bounds (Chu and Wright 1995,
Lemmas 3.1 and 3.2).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from backends.arrays import Array
from backends.diagonal.bounds import Bounds, implied_lower
from backends.diagonal.form import SMALL_ORDER, DiagonalForm, DiagonalPoint
from backends.diagonal.interior import interior_point
from backends.diagonal.presolve import Reduction
from backends.errors import DataError
from backends.linalg import (
    cholesky,
    cholesky_inverse,
    cholesky_solve,
    dense,
    minus_diagonal,
    regularised_cholesky,
)
from backends.monitor import Monitor
from backends.threads import single_threaded


@dataclass(frozen=True)
class Barrier:
    """The derivatives of φ at a strictly feasible d."""

    d: Array
    Z: Array
    W: Array
    gradient: Array
    hessian_factor: Array

    def solve(self, right: Array) -> Array:
        return cholesky_solve(self.hessian_factor, right)


def barrier_at(form: DiagonalForm, d: Array) -> Barrier | None:
    """None if d is not strictly feasible in floating point."""
    bounds, Z = Bounds(form), minus_diagonal(dense(form.S), d)
    g, factor = bounds.slack(d), cholesky(Z)
    if factor is None or (g <= 0).any():
        return None
    W = cholesky_inverse(factor)
    hessian = regularised_cholesky(minus_diagonal(W * W, -bounds.per_entry(g**-2.0)))
    return (
        None
        if hessian is None
        else Barrier(d, Z, W, W.diagonal() - bounds.per_entry(bounds.sign / g), hessian)
    )


def centring_path(form: DiagonalForm, d: Array, *, level: bool = False) -> Iterator[Barrier]:
    """The iterates of Algorithm 3.1, Newton's method damped by 1 / (1 + ρ), from d to the analytic centre.

    With `level`, c'd is held fixed, and the path ends on the central path. It stops when the Newton
    decrement ρ no longer falls quadratically, which is at the limit of rounding.
    """
    previous = np.inf
    while (at := barrier_at(form, d)) is not None:
        yield at
        step = -at.solve(at.gradient)
        if level:
            ascent = at.solve(form.c)
            step -= ascent * (form.c @ step) / (form.c @ ascent)
        decrement = np.sqrt(abs(at.gradient @ step))
        if decrement < 1e-12 or (previous <= 0.25 and decrement > previous / 2):
            return
        d, previous = d + (step if decrement <= 0.25 else step / (1 + decrement)), decrement


def centred(form: DiagonalForm, d: Array, monitor: Monitor, *, level: bool = False) -> Array:
    """The end of `centring_path`, or as far as it gets in the time left."""
    for at in centring_path(form, d, level=level):
        d = at.d
        if monitor.must_stop():
            break
    return d


def enclosed_centre(form: DiagonalForm, monitor: Monitor) -> tuple[DiagonalForm, Array]:
    """The presolved form with harmless lower bounds where it had none, so that it has a centre, and that."""
    d = interior_point(form)
    enclosed = replace(form, lower=np.where(np.isfinite(form.lower), form.lower, implied_lower(form, d)))
    return enclosed, centred(enclosed, d, monitor)


def analytic_centre(
    form: DiagonalForm, start: Array | None, callback: Callable[[Array], object] | None
) -> Array:
    """The minimiser of φ. Entries that cannot move stay where they must be, and leave φ."""
    if np.isinf(form.lower).any():
        raise DataError("the feasible set has no analytic centre unless every entry has a finite lower bound")
    with single_threaded(form.n < SMALL_ORDER):
        reduction = Reduction(replace(form, c=np.ones(form.n)))
        if reduction.infeasible:
            raise DataError(f"there is no analytic centre, because {reduction.infeasible}")
        free = reduction.form
        if free is None:
            return form.lower.copy()
        d = interior_point(free) if start is None else reduction.restrict(DiagonalPoint(start)).d
        if start is not None and barrier_at(free, d) is None:
            raise DataError(
                "start must lie strictly inside the bounds, with S - Diag(start) positive definite"
            )
        for at in centring_path(free, d):
            d = at.d
            if callback is not None:
                callback(reduction.restore(d))
        return reduction.restore(d)
