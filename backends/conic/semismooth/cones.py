"""Projection onto a product of cones, and its generalised Jacobian."""

from functools import partial
from typing import Any

import numpy as np

from backends.arrays import Array
from backends.conic.form import Cone
from backends.conic.semismooth.newton import Operator, norm
from backends.conic.semismooth.spectrum import Spectrum, gram


class Projection:
    """u = `point` - `excess`, with `point` in the cone and `excess` in its dual.

    With a `face`, the cone is that face of its only PSD block.
    """

    def __init__(self, cone: Cone, u: Array, face: Array | None = None) -> None:
        self._cone, self._u = cone, u
        self._spectra = [Spectrum.of(block, face) for block in cone.matrices(u)]
        self.point = u.copy()
        self.point[cone.linear_slice] = np.maximum(u[cone.linear_slice], 0.0)
        for part in cone.second_order_slices:
            values, rays = _second_order_spectrum(u[part])
            self.point[part] = np.maximum(values, 0.0) @ rays
        for block, spectrum in zip(cone.matrices(self.point), self._spectra, strict=True):
            block[...] = gram(spectrum.positive_factor())
        self.excess = self.point - u
        if face is None:
            # A large penalty multiplies this, and would magnify the rounding of a difference.
            for block, spectrum in zip(cone.matrices(self.excess), self._spectra, strict=True):
                block[...] = gram(spectrum.negative_factor())

    def jacobian(self, precision: Any = np.float64) -> Operator:
        cone, u = self._cone, self._u
        passes = np.concatenate([np.ones(cone.free), u[cone.linear_slice] > 0])
        parts: list[tuple[slice, Operator]] = [(slice(len(passes)), partial(np.multiply, passes))]
        parts += [(part, _second_order_jacobian(u[part])) for part in cone.second_order_slices]
        blocks = [spectrum.jacobian(precision) for spectrum in self._spectra]

        def apply(h: Array) -> Array:
            images = [operator(h[part]) for part, operator in parts]
            images += [J(H).ravel() for J, H in zip(blocks, cone.matrices(h), strict=True)]
            return np.concatenate(images)

        return apply


def _second_order_spectrum(u: Array) -> tuple[Array, Array]:
    """Two eigenvalues, and two orthonormal rays on the cone's boundary, with u = values @ rays."""
    if len(u) == 1:
        return u, np.ones((1, 1))
    length = norm(u[1:])
    axis = u[1:] / length if length else np.eye(1, len(u) - 1)[0]
    rays = np.array([np.r_[1.0, -axis], np.r_[1.0, axis]]) / np.sqrt(2)
    return rays @ u, rays


def _second_order_jacobian(u: Array) -> Operator:
    values, rays = _second_order_spectrum(u)
    low, high = values[0], values[-1]
    across = 1.0 if low > 0 else 0.0 if high <= 0 else high / (high - low)
    along = (values > 0) - across
    return lambda h: across * h + (along * (rays @ h)) @ rays
