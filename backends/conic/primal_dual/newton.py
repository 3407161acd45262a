"""The Newton equations of the central path, over the whole cone:

    A dx = rp,    A'dy + ds - Q dx = rd,    and each cone's linearised complementarity.

Q acts on free and nonnegative variables only; `lifting.py` brings it there.
"""

from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from backends.arrays import Array
from backends.conic.form import ConicForm
from backends.conic.primal_dual.blocks import Block, Stack
from backends.conic.primal_dual.kernels import dot, fastest, norm, product
from backends.conic.primal_dual.planning import choose_system
from backends.conic.primal_dual.regrouping import stacks_well
from backends.conic.primal_dual.schur import Entries
from backends.conic.primal_dual.vectors import Orthant, SecondOrderCones
from backends.conic.quadratic import Explicit
from backends.conic.scaling import entry_rows

_REFINEMENTS = 8


class Direction(NamedTuple):
    x: Array
    y: Array
    s: Array


class NewtonEquations:
    def __init__(self, form: ConicForm) -> None:
        cone, n = form.cone, form.cone.vector_size
        self._free, self._n, self._size = cone.free, n, cone.size
        self.A = fastest(form.A)
        self.A_transposed = self.A.T
        cones = SecondOrderCones(cone) if cone.second_order else None
        self._vectors: list[Any] = ([Orthant(cone)] if cone.linear else []) + ([cones] if cones else [])

        self._Q, self._q, coupling = None, np.zeros(n), None
        if isinstance(form.Q, Explicit):
            Q = form.Q.matrix[:n, :n]
            self._Q, self._q = fastest(Q), Q.diagonal()
            coupling = sparse.csr_array(Q - sparse.diags_array(self._q))
            coupling.eliminate_zeros()

        inside = form.A.indices >= n
        entries = Entries(entry_rows(form)[inside], *cone.locate(form.A.indices[inside]), form.A.data[inside])
        leading = form.A[:, :n] if cone.psd else form.A
        self._system = choose_system(
            cone, leading, coupling, self._q, cones, (entries.constraint, entries.block)
        )
        self._blocks = list(_blocks(form, entries))
        self.parts = self._vectors + self._blocks

    def quadratic(self, x: Array) -> Array | None:
        """Qx, for the entries before the PSD blocks."""
        return None if self._Q is None else product(self._Q, x[: self._n])

    def factor(self, x: Array, s: Array, x_factors: list[Any], s_factors: list[Any]) -> bool:
        for part, x_factor, s_factor in zip(self.parts, x_factors, s_factors, strict=True):
            part.update(x[part.slice], s[part.slice], x_factor, s_factor)
        diagonal = self._q.copy()
        for part in self._vectors:
            diagonal[part.slice] += part.diagonal
        self._weights = 1.0 / np.sqrt(np.maximum(diagonal, 1.0))
        return self._system.factor(diagonal, chain.from_iterable(block.tiles() for block in self._blocks))

    def predict(self, affine: Direction) -> None:
        """Later solves will correct for this direction's second-order term."""
        for part in self.parts:
            part.predict(affine.x[part.slice], affine.s[part.slice])

    def solve(self, rp: Array, rd: Array | None, target: float, accuracy: float) -> Direction:
        """The direction towards x ∘ s = target, with an error of at most `accuracy` if that can be had."""
        pull = np.zeros(self._n)
        for part in self._vectors:
            pull[part.slice] = part.pull(target)
        r = rp
        if self._blocks:
            known = np.zeros(self._size)
            for block in self._blocks:
                block.move(None if rd is None else rd[block.slice], target, known[block.slice], rough=True)
            r = rp - product(self.A, known)
        move = self._complete(pull if rd is None else pull - rd[: self._n], r, rd, target)
        if accuracy < np.inf:
            self._refine(move, np.concatenate([pull * self._weights, rp]), accuracy)
        move.s[: self._free] = 0.0
        return move

    def _complete(self, f: Array, r: Array, rd: Array | None, target: float | None) -> Direction:
        dx = np.empty(self._size)
        dx[: self._n], dy = self._system.solve(f, r)
        ds = product(self.A_transposed, -dy)
        if rd is not None:
            ds += rd
        for block in self._blocks:
            block.move(ds[block.slice], target, dx[block.slice])
        if self._Q is not None:
            ds[: self._n] += self.quadratic(dx)
        return Direction(dx, dy, ds)

    def _image(self, move: Direction) -> Array:
        """H dx + ds and A dx: the two sides that an inexact factorisation gets wrong."""
        image = np.concatenate([move.s[: self._n], product(self.A, move.x)])
        for part in self._vectors:
            image[part.slice] += part.hessian(move.x[part.slice])
        image[: self._n] *= self._weights
        return image

    def _refine(self, move: Direction, wanted: Array, accuracy: float) -> None:
        """Improve a direction in place by conjugate residuals, with the factorisation as preconditioner."""
        residual = wanted - self._image(move)
        earlier: list[tuple[Direction, Array]] = []
        sizes = [norm(residual)]
        while sizes[-1] > accuracy and len(earlier) < _REFINEMENTS:
            change = self._complete(residual[: self._n] / self._weights, residual[self._n :], None, None)
            image = self._image(change)
            for other, other_image in earlier:
                overlap = dot(image, other_image) / dot(other_image, other_image)
                image -= overlap * other_image
                _add(change, -overlap, other)
            if not 0 < (square := dot(image, image)) < np.inf:
                return
            length = dot(image, residual) / square
            residual -= length * image
            sizes.append(norm(residual))
            # A long step for a small gain only moves along directions in which the equations are singular.
            if sizes[-1] > 0.9 * sizes[-2] and abs(length) > 10:
                return
            _add(move, length, change)
            earlier.append((change, image))
            if len(sizes) > 2 and sizes[-1] > 0.5 * sizes[-3]:
                return


def _add(move: Direction, length: float, change: Direction) -> None:
    for own, other in zip(move, change, strict=True):
        own += length * other


def _blocks(form: ConicForm, entries: Entries) -> Iterator[Block | Stack]:
    first = 0
    for run, order in form.cone.runs:
        count = (run.stop - run.start) // order**2
        for start, stop in (
            [(0, count)] if stacks_well(count, order) else zip(range(count), range(1, count + 1), strict=True)
        ):
            own = entries.where((entries.block >= first + start) & (entries.block < first + stop))
            own = own._replace(block=own.block - first - start)
            part = slice(run.start + start * order**2, run.start + stop * order**2)
            yield Block(part, order, own, form.c[part]) if stop == start + 1 else Stack(part, order, own)
        first += count
