"""Qi and Sun's Newton method on the dual of a projection with fixed entries.

With Q(X) = WXW and T = W^(-1/2), the problem projects W^(1/2) G W^(1/2) in the variable T⁻¹XT⁻¹. Let Λ
hold the multipliers of the fixed entries b, and M(Λ) = T⁻¹GT⁻¹ + T(Λ - C)T. The dual minimises

    θ(Λ) = ‖M(Λ)₊‖²/2 - <Λ, b>,

whose gradient is the error in those entries of X = T M(Λ)₊ T. The gradient is strongly semismooth, so
Newton's method with the generalised Jacobian of the projection converges quadratically.

Conjugate gradients solve for the step, preconditioned by the diagonal of that Jacobian.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from backends.arrays import Array
from backends.conic.correlation_problem import CorrelationProblem, Sandwich
from backends.conic.semismooth.newton import (
    SINGLE_PRECISION_ORDER,
    conjugate_gradients,
    dot,
    line_search,
    norm,
)
from backends.conic.semismooth.spectrum import Spectrum, congruent, gram, product

_LARGEST_CONDITION = 1e12
_CG_STEPS = 500


@dataclass(frozen=True)
class Estimate:
    """PSD matrices X and S, and the entries' multipliers; `residual` is zero once they are optimal."""

    X: Array
    S: Array
    multipliers: Array
    residual: float
    details: dict[str, Any]


def metric_root(problem: CorrelationProblem) -> Array | None:
    """T, or its diagonal if it is diagonal; None if there are bounds, or Q is not WXW on the free entries."""
    Q, entries, n = problem.Q, problem.entries, problem.n
    if not entries.fixed.all():
        return None
    if isinstance(Q, Sandwich):
        if Q.left is not Q.right or Q.minorant * _LARGEST_CONDITION <= Q.diagonal.max():
            return None
        spectrum = Spectrum.of(Q.left)
        return gram(spectrum.vectors * spectrum.values**-0.25)
    if not isinstance(Q.weights, np.ndarray):
        return np.full(n, Q.weights**-0.25)
    free = entries.put(~entries.fixed, np.ones((n, n), dtype=bool))
    w = _row_weights(Q.weights, free)
    if np.allclose(np.outer(w, w)[free], Q.weights[free], rtol=1e-12, atol=0.0):
        return w**-0.5
    return None


def _row_weights(weights: Array, used: Array) -> Array:
    """The w for which ww' best fits the positive weights of the used entries, on a logarithmic scale."""
    used = used & (weights > 0)
    logs = np.log(weights, where=used, out=np.zeros_like(weights))
    counts, links = used.sum(axis=1), used.astype(float)
    typical = logs.sum() / max(counts.sum(), 1)
    right = logs.sum(axis=1) - typical * counts
    if np.abs(right).max() <= 1e-13 * len(right):
        return np.full(len(right), np.exp(typical / 2))
    fit, _ = conjugate_gradients(
        lambda v: counts * v + np.einsum("ij,j->i", links, v),
        lambda v: v / np.maximum(counts, 1),
        right,
        1e-14,
        50,
        lambda: False,
    )
    return np.exp(fit + typical / 2)


@dataclass(frozen=True)
class _Point:
    y: Array
    spectrum: Spectrum
    X: Array
    gradient: Array
    residual: float

    @property
    def energy(self) -> float:
        positive = self.spectrum.values[self.spectrum.split :]
        return dot(positive, positive) / 2


class _Dual:
    """θ as a function of y, the entries of Λ on and above the diagonal."""

    def __init__(self, problem: CorrelationProblem, T: Array, face: Array | None) -> None:
        self.entries, self.T, self.diagonal_metric = problem.entries, T, T.ndim == 1
        self.b = self.entries.lower
        self.inverse = 1 / T if self.diagonal_metric else np.linalg.inv(T)
        self.face = None if face is None else np.linalg.qr(self.times(self.inverse, face))[0]
        if self.diagonal_metric:
            # A fixed entry's weight is of no account, so its centre moves to the fixed value.
            pairs = np.outer(T, T)
            self.pairs = self.entries.of(pairs)
            self.M = problem.G / pairs if problem.C is None else problem.G / pairs - problem.C * pairs
            self.entries.put(self.b / self.pairs, self.M)
        else:
            self.M = congruent(problem.G, self.inverse)
            if problem.C is not None:
                self.M -= congruent(problem.C, T)
            reach = np.linalg.norm(T, axis=1)
            self.pairs = reach[self.entries.rows] * reach[self.entries.columns]

    def times(self, transform: Array, columns: Array) -> Array:
        transform = transform.astype(columns.dtype, copy=False)
        return transform[:, None] * columns if self.diagonal_metric else product(transform, columns)

    def matrix(self, y: Array) -> Array:
        if self.diagonal_metric:
            return self.entries.put(self.entries.of(self.M) + self.pairs * y, self.M.copy())
        return self.M + congruent(self.entries.matrix(y), self.T)

    def at(self, y: Array, spectrum: Spectrum) -> _Point:
        X = gram(self.times(self.T, spectrum.positive_factor()))
        error = self.entries.of(X) - self.b
        return _Point(y, spectrum, X, self.entries.copies * error, float(np.abs(error).max()))

    def evaluate(self, y: Array, precision: Any) -> _Point:
        return self.at(y, Spectrum.of(self.matrix(y), self.face, precision))

    def cone_multiplier(self, point: _Point) -> Array:
        if self.face is None:
            return gram(self.times(self.inverse, point.spectrum.negative_factor()))
        inverse = np.diag(self.inverse) if self.diagonal_metric else self.inverse
        return congruent(gram(point.spectrum.positive_factor()) - self.matrix(point.y), inverse)

    def cold_start(self, precision: Any) -> _Point:
        """Λ = 0, then the best multiple of the identity off M, which needs no new eigenvectors."""
        y = np.zeros(len(self.b))
        spectrum = Spectrum.of(self.M, self.face, precision)
        # With very unequal weights, a shift that suits the heavy rows would wipe out the light ones.
        if self.diagonal_metric and self.T.max() <= 2 * self.T.min():
            n, top = self.entries.n, spectrum.values[::-1]
            shift = ((np.cumsum(top) - (self.b / self.pairs)[:n].sum()) / np.arange(1, len(top) + 1)).max()
            y[:n], spectrum = -shift / self.pairs[:n], spectrum.lowered(shift)
        return self.at(y, spectrum)

    def newton_system(self, point: _Point, precision: Any) -> tuple[Callable[[Array], Array], Array]:
        """The generalised Hessian of θ, and an estimate of its diagonal."""
        entries = self.entries
        J = point.spectrum.jacobian(precision, positive_side=not self.diagonal_metric)
        J = replace(J, basis=self.times(self.T, J.basis), thin=self.times(self.T, J.thin))
        plain = J.constant * self.pairs**2

        def listed(U: Array, thin: Array) -> Array:
            """The fixed entries of U thin' + thin U'."""
            if entries.only_diagonal:
                return 2 * np.einsum("ij,ij->i", U, thin)
            half = product(U, thin.T)
            return entries.of(half) + entries.of(half.T)

        def hessian(h: Array) -> Array:
            rounded = h.astype(precision)
            if entries.only_diagonal:
                U = J.factor(rounded[:, None] * J.thin)
            else:
                U = J.factor(product(entries.matrix(rounded), J.thin))
            return entries.copies * (plain * h + listed(U, J.thin))

        if not J.thin.size:
            return lambda h: entries.copies * plain * h, entries.copies * plain
        return hessian, entries.copies * (plain + listed(product(J.basis**2, J.weights), J.thin**2))

    def newton_step(
        self, point: _Point, damping: float, single: bool, must_stop: Callable[[], bool]
    ) -> tuple[tuple[_Point, float] | None, int]:
        """The new point with its step length, and the number of conjugate gradient steps.

        With `single`, the Hessian is in single precision, and so are the new eigenvectors if the residual
        that the step should reach is well above their rounding.
        """
        hessian, diagonal = self.newton_system(point, np.float32 if single else np.float64)
        diagonal = np.maximum(diagonal, 1e-9 * self.pairs**2)
        ridge = max(damping * min(point.residual, 1.0), 1e-13) * diagonal
        accuracy = min(max(point.residual / 10, 1e-5), 0.02)
        direction, cg_steps = conjugate_gradients(
            lambda h: hessian(h) + ridge * h,
            lambda r: r / (diagonal + ridge),
            -point.gradient,
            accuracy,
            _CG_STEPS,
            must_stop,
        )
        values, split = point.spectrum.values, point.spectrum.split
        rounding = float(np.abs(values).max() * self.pairs.max()) * np.finfo(np.float32).eps
        precision = np.float32 if single and point.residual**2 > 100 * rounding else np.float64
        gain = dot(self.entries.copies * self.b, direction)

        def trial(t: float) -> tuple[tuple[_Point, float], float, float]:
            new = self.evaluate(point.y + t * direction, precision)
            return (new, t), new.energy - point.energy - t * gain, dot(new.gradient, direction)

        noise = 20 * float(np.finfo(point.spectrum.vectors.dtype).eps) * norm(values) * norm(values[split:])
        return line_search(trial, dot(point.gradient, direction), noise, must_stop), cg_steps


def estimates(
    problem: CorrelationProblem,
    T: Array,
    face: Array | None,
    start: tuple[Array, Array] | None,
    must_stop: Callable[[], bool],
) -> Iterator[Estimate]:
    """The start and the point after each Newton step, until no step makes progress."""
    dual = _Dual(problem, T, face)
    single = problem.n >= SINGLE_PRECISION_ORDER and dual.diagonal_metric and T.max() <= 10 * T.min()
    single = single and 1e-3 < T.max() < 1e3 and np.abs(dual.M).max() < 1e6
    if start is None:
        point = dual.cold_start(np.float32 if single else np.float64)
    else:
        y = -problem.entries.of(start[1]) if dual.diagonal_metric else problem.multipliers(*start)
        point = dual.evaluate(y, np.float64)
    cg_steps, damping = 0, 1e-2
    while True:
        details = {"rank": point.spectrum.rank, "cg_steps": cg_steps}
        yield Estimate(point.X, dual.cone_multiplier(point), point.y, point.residual, details)
        found, cg_steps = dual.newton_step(point, damping, single, must_stop)
        if found is not None:
            new, length = found
            damping = damping / 4 if length == 1 else min(damping / length, 1e6)
            point, single = new, single and norm(new.gradient) < 0.7 * norm(point.gradient)
        elif point.spectrum.vectors.dtype == np.float32 or single:
            point, single = dual.evaluate(point.y, np.float64), False
        else:
            return
