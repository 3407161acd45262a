"""Chu and Wright's two ways to turn the matrix inequality into a largest eigenvalue (their section 2.1).

Both work with w = d - lower >= 0 and the positive definite B = S - Diag(lower). If q is the eigenvector of
the largest eigenvalue of T(Diag(w) - B)T' or of T Diag(w) T', and p = T'q, then p ∘ p is a subgradient in w.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from backends.arrays import Array
from backends.diagonal.face import unit_diagonal_scale
from backends.diagonal.form import DiagonalForm
from backends.linalg import dense, largest_eigenpair, minus_diagonal, triangular_inverse


@dataclass(frozen=True)
class Cut:
    """A subgradient g at a centre, which stands for the point d.

    If the centre is `feasible`, g belongs to the objective, and one unit of that objective is worth `units`
    of c'd. If g comes from an eigenvector, `dual_scale * outer(p, p)` is its term of the dual matrix.
    """

    g: Array
    d: Array
    feasible: bool = False
    p: Array | None = None
    units: float = 1.0
    dual_scale: float = 1.0


class Direct:
    """Problem (10)-(11): maximise c'd subject to λ₁(Diag(d) - S) <= 0, with B scaled to a unit diagonal."""

    def __init__(self, form: DiagonalForm, centre: Array) -> None:
        self._form, self._S = form, dense(form.S)
        self._scale = unit_diagonal_scale(minus_diagonal(self._S, form.lower))
        self._scales, self._unit = np.outer(self._scale, self._scale), np.eye(form.n)
        self.start, self.radii = centre, np.minimum(self._S.diagonal(), form.upper) - form.lower

    def cut(self, d: Array) -> Cut:
        if (below := d < self._form.lower).any():
            return Cut(-self._unit[below.argmax()], d)
        if (above := d > self._form.upper).any():
            return Cut(self._unit[above.argmax()], d)
        largest, q = largest_eigenpair(-minus_diagonal(self._S, d) * self._scales)
        p = self._scale * q
        return Cut(p * p, d, p=p) if largest > 0 else Cut(-self._form.c, d, feasible=True)


class Scaled:
    """Problem (6)-(7): minimise μ(w) = λ₁(L⁻¹ Diag(w) L⁻ᵀ), B = LL', over w >= 0 with c'w = 1.

    Then w / μ(w) is on the boundary of the feasible set. An upper bound raises μ to wᵢ / (upper - lower)ᵢ.
    The equation removes one variable: the largest, which loses least to rounding.
    """

    def __init__(self, form: DiagonalForm, centre: Array) -> None:
        B = minus_diagonal(dense(form.S), form.lower)
        self._form, self._width = form, form.upper - form.lower
        self._T = triangular_inverse(scipy.linalg.cholesky(B, lower=True))
        w = centre - form.lower
        removed, total = int((form.c * w).argmax()), form.c @ w
        kept = np.arange(form.n) != removed
        self._origin, self._basis = np.eye(form.n)[removed] / form.c, np.eye(form.n)[:, kept]
        self._basis[removed] = -form.c[kept] / form.c[removed]
        self.start = w[kept] / total
        self.radii = np.minimum(np.minimum(B.diagonal(), self._width) / total, 1 / form.c)[kept]

    def cut(self, x: Array) -> Cut:
        w = self._origin + self._basis @ x
        mu, q = largest_eigenpair((self._T * w) @ self._T.T)
        p: Array | None = q @ self._T
        g = np.square(q @ self._T) @ self._basis
        if (shares := w / self._width).max() > mu:
            capped = shares.argmax()
            mu, p, g = shares[capped], None, self._basis[capped] / self._width[capped]
        d = self._form.lower + w / mu
        if (below := w < 0).any():
            return Cut(-self._basis[below.argmax()], d)
        return Cut(g, d, feasible=True, p=p, units=mu**-2, dual_scale=1 / mu)
