"""The nonnegative orthant and the second-order cones, each as one flat vector.

Linearising x ∘ s = μe gives H dx + ds = pull, with H = Diag(s / x) on the orthant. On a second-order cone
H = W⁻², where the Nesterov-Todd scaling W has W s = W⁻¹ x; the formulas are those of Vandenberghe, "The
CVXOPT linear and quadratic cone program solvers" (2010). Sums over the cones are one `reduceat`.
"""

from typing import NamedTuple

import numpy as np

from backends.arrays import Array
from backends.conic.form import Cone
from backends.linalg import step_to_zero


class Orthant:
    def __init__(self, cone: Cone) -> None:
        self.slice = cone.linear_slice

    def factor(self, v: Array) -> Array | None:
        return v if v.min() > 0 else None

    def longest_step(self, factor: Array, direction: Array) -> float:
        return step_to_zero(factor, direction)

    def update(self, x: Array, s: Array, x_factor: Array, s_factor: Array) -> None:
        self._x, self._s, self.diagonal = x, s, s / x
        self._second_order: Array | float = 0.0

    def predict(self, dx: Array, ds: Array) -> None:
        self._second_order = dx * ds

    def pull(self, target: float) -> Array:
        return (target - self._second_order) / self._x - self._s

    def hessian(self, v: Array) -> Array:
        return self.diagonal * v


class _Normalised(NamedTuple):
    """A point as `size * unit`, where t² - |u|² is one for each cone of `unit`."""

    unit: Array
    size: Array


class SecondOrderCones:
    """W / η is the identity, except that it stretches (1, u) by λ and shrinks (1, -u) by λ for a unit u."""

    def __init__(self, cone: Cone) -> None:
        self.slice = slice(cone.linear_slice.stop, cone.vector_size)
        self.heads = cone.heads - self.slice.start
        self.owner = np.repeat(np.arange(len(self.heads)), cone.second_order)
        self._tail = np.ones(len(self.owner))
        self._tail[self.heads] = 0.0
        self._mirror = 1.0 - 2.0 * self._tail

    def _sum(self, v: Array) -> Array:
        return np.add.reduceat(v, self.heads)

    def _tail_norm(self, v: Array) -> Array:
        return np.sqrt(self._sum(v * v * self._tail))

    def factor(self, v: Array) -> _Normalised | None:
        head, tail = v[self.heads], self._tail_norm(v)
        if not (head > tail).all():
            return None
        size = np.sqrt((head - tail) * (head + tail))[self.owner]
        return _Normalised(v / size, size)

    def longest_step(self, factor: _Normalised, direction: Array) -> float:
        seen = self._rotate(factor.unit * self._mirror, direction / factor.size)
        fastest = (self._tail_norm(seen) - seen[self.heads]).max()
        return 1.0 / fastest if fastest > 0 else np.inf

    def _rotate(self, w: Array, v: Array) -> Array:
        """Apply the symmetric hyperbolic rotation that takes (1, 0) to w."""
        head = self._sum(w * v)
        image = v + w * ((v[self.heads] + head) / (1.0 + w[self.heads]))[self.owner]
        image[self.heads] = head
        return image

    def update(self, x: Array, s: Array, x_factor: _Normalised, s_factor: _Normalised) -> None:
        twice_gamma = np.sqrt(2.0 + 2.0 * np.maximum(self._sum(x_factor.unit * s_factor.unit), 1.0))
        w = (x_factor.unit + self._mirror * s_factor.unit) / twice_gamma[self.owner]
        tail = self._tail_norm(w)
        w[self.heads] = np.sqrt(1.0 + tail * tail)
        self._w, self._w_inverse, self._eta = w, w * self._mirror, np.sqrt(x_factor.size / s_factor.size)
        self._scaled = self.scale(s)
        self._determinant = (x_factor.size * s_factor.size)[self.heads]
        self._second_order: Array | float = 0.0
        self._s = s

        self.diagonal = s_factor.size / x_factor.size
        self.stretch = (w[self.heads] + tail) ** 2
        self.long_axis = w * (np.sqrt(0.5) / np.where(tail > 0, tail, 1.0))[self.owner]
        self.long_axis[self.heads] = np.sqrt(0.5)
        self.short_axis = self.long_axis * self._mirror

    def scale(self, v: Array) -> Array:
        return self._rotate(self._w, v) * self._eta

    def _unscale(self, v: Array) -> Array:
        return self._rotate(self._w_inverse, v) / self._eta

    def predict(self, dx: Array, ds: Array) -> None:
        dx, ds = self._unscale(dx), self.scale(ds)
        self._second_order = dx[self.heads][self.owner] * ds + ds[self.heads][self.owner] * dx
        self._second_order[self.heads] = self._sum(dx * ds)

    def pull(self, target: float) -> Array:
        # Solve scaled ∘ quotient = wanted in the cone's Jordan product.
        wanted, scaled = target * (1.0 - self._tail) - self._second_order, self._scaled
        head = self._sum(scaled * wanted * self._mirror) / self._determinant
        quotient = (wanted - head[self.owner] * scaled) / scaled[self.heads][self.owner]
        quotient[self.heads] = head
        return self._unscale(quotient) - self._s

    def hessian(self, v: Array) -> Array:
        return self._unscale(self._unscale(v))

    def inverse_hessian(self, v: Array) -> Array:
        return self.scale(self.scale(v))
