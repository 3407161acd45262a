"""Scaled coordinates for a cone of free variables, nonnegative variables and PSD blocks.

A frame holds a matrix G for each block. A primal block is X = G U G' and a dual block S has the coordinates
G' S G, so inner products are kept. A scalar variable has a single factor, which is one where it is free.
Eigenvalues are listed with the nonnegative variables first, and then block by block.
"""

from dataclasses import dataclass

import numpy as np

from backends.arrays import Array
from backends.conic.form import Cone


def degree(cone: Cone) -> int:
    """The number of eigenvalues: the n of both papers."""
    return cone.linear + sum(cone.psd)


def eigenvalues(cone: Cone, x: Array) -> Array:
    blocks = (np.linalg.eigvalsh(stack).ravel() for stack in cone.stacks(x))
    return np.concatenate([x[cone.linear_slice], *blocks])


def on_diagonal(cone: Cone, values: Array) -> Array:
    """The point with these eigenvalues and diagonal blocks."""
    x = cone.identity()
    x[x > 0] = values
    return x


def factorise(cone: Cone, x: Array) -> list[Array] | None:
    """The Cholesky factors of each run of blocks, or None if x is not strictly inside the cone."""
    if not (np.isfinite(x).all() and (x[cone.linear_slice] > 0).all()):
        return None
    try:
        return [np.linalg.cholesky(stack) for stack in cone.stacks(x)]
    except np.linalg.LinAlgError:
        return None


@dataclass(frozen=True, eq=False)
class Frame:
    """`linear` has the factors of the nonnegative variables, and `blocks` a stack of G for each run."""

    cone: Cone
    linear: Array
    blocks: list[Array]

    @classmethod
    def diagonal(cls, cone: Cone, identity: Array) -> "Frame":
        """The frame that takes the cone's centre to `identity`, whose blocks are diagonal."""
        return cls(cone, identity[cone.linear_slice], [np.sqrt(stack) for stack in cone.stacks(identity)])

    def primal(self, u: Array) -> Array:
        """G U G'."""
        return self._congruence(u, self.blocks)

    def dual(self, s: Array) -> Array:
        """G' S G."""
        return self._congruence(s, [G.swapaxes(1, 2) for G in self.blocks])

    def then(self, inner: "Frame") -> "Frame":
        """The frame of `inner`'s coordinates, which are stated in this one's."""
        products = [G @ R for G, R in zip(self.blocks, inner.blocks, strict=True)]
        return Frame(self.cone, self.linear * inner.linear, products)

    def _congruence(self, x: Array, blocks: list[Array]) -> Array:
        image = x.copy()
        image[self.cone.linear_slice] *= self.linear
        for stack, G in zip(self.cone.stacks(image), blocks, strict=True):
            product = G @ stack @ G.swapaxes(1, 2)
            np.add(product, product.swapaxes(1, 2), out=stack)
            stack *= 0.5
        return image


def barrier_frame(cone: Cone, s: Array) -> Frame | None:
    """The frame G = L⁻ᵀ for S = LL', in which S is the identity. None if s is not inside the cone."""
    factors = factorise(cone, s)
    if factors is None:
        return None
    return Frame(cone, 1 / s[cone.linear_slice], [np.linalg.inv(L.swapaxes(1, 2)) for L in factors])


def nesterov_todd(cone: Cone, x: Array, s: Array) -> tuple[Frame, Array] | None:
    """The frame in which X and S are the same diagonal matrix V, with that diagonal; W = GG'.

    As in section 6 of Nie and Yuan: from X = LL', S = RR' and the SVD R'L = U V T', G = L T V^(-1/2).
    None if x or s is not inside the cone.
    """
    primal_factors, dual_factors = factorise(cone, x), factorise(cone, s)
    if primal_factors is None or dual_factors is None:
        return None
    part = cone.linear_slice
    blocks, values = [], [np.sqrt(x[part] * s[part])]
    for L, R in zip(primal_factors, dual_factors, strict=True):
        _, v, right = np.linalg.svd(R.swapaxes(1, 2) @ L)
        blocks.append(L @ right.swapaxes(1, 2) / np.sqrt(v)[:, None, :])
        values.append(v.ravel())
    return Frame(cone, np.sqrt(x[part] / s[part]), blocks), np.concatenate(values)
