"""The Newton equations of the central path, over the whole cone:

    A dx = rp,    A'dy + ds - Q dx = rd,    and each cone's linearised complementarity.

The form's own Q acts on free and nonnegative variables only; `lifting.py` brings it there, and sets aside
the operators on large blocks.
"""

from collections.abc import Callable, Iterator, Mapping
from itertools import chain, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from backends.arrays import Array
from backends.conic.form import ConicForm
from backends.conic.primal_dual.blocks import Block, Stack
from backends.conic.primal_dual.kernels import fastest, product
from backends.conic.primal_dual.krylov import Direction, conjugate_gradients, conjugate_residuals
from backends.conic.primal_dual.planning import systems
from backends.conic.primal_dual.quadratic_block import Operator, QuadraticBlock
from backends.conic.primal_dual.regrouping import stacks_well
from backends.conic.primal_dual.systems import RootSystem
from backends.conic.primal_dual.tiles import Entries
from backends.conic.primal_dual.vectors import Orthant, SecondOrderCones
from backends.conic.quadratic import Explicit
from backends.conic.scaling import entry_rows


class NewtonEquations:
    """`parts` are the cones.

    After a refined solve, `error` is what remains of the residual, and `needs_refinement` says whether one
    pass through the factorisation fell short.
    """

    def __init__(
        self, form: ConicForm, operators: Mapping[int, Operator], must_stop: Callable[[], bool]
    ) -> None:
        cone, n = form.cone, form.cone.vector_size
        self._free, self._n, self._size, self._must_stop = cone.free, n, cone.size, must_stop
        self.A = fastest(form.A)
        self.A_transposed, self.error = self.A.T, 0.0
        self.is_quadratic = form.Q is not None or bool(operators)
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
        self._systems = systems(form, coupling, self._q, cones, entries, may_root=not operators)
        self._system = next(self._systems)
        self._blocks: list[Any] = list(_blocks(form, entries, operators))
        self._curved = [block for block in self._blocks if isinstance(block, QuadraticBlock)]
        self.parts = self._vectors + self._blocks
        self._is_modelled = not all(block.is_exact for block in self._curved)
        self.needs_refinement = True
        # In multiplications of dense BLAS; the constant stands for Python's own time.
        self._solve_work = 4e6 + 500.0 * n + 100.0 * form.A.nnz + 4.0 * sum(k**3 for k in cone.psd)

    @property
    def spare_solves(self) -> int:
        """How many more correctors are worth trying, because a factorisation costs far more than a solve."""
        ratio = self._system.work / self._solve_work
        return 2 if ratio > 10 else int(ratio > 1.5)

    def quadratic(self, x: Array) -> Array:
        image = np.zeros(self._size)
        if self._Q is not None:
            image[: self._n] = product(self._Q, x[: self._n])
        for block in self._curved:
            image[block.slice] = block.operator(x[block.slice])
        return image

    def sharpen(self) -> bool:
        """Change to a slower and more accurate factorisation, if there is one. Call `factor` again."""
        system, self._system = self._system, next(self._systems, self._system)
        if isinstance(self._system, RootSystem):
            for block in self._blocks:
                block.is_careful = True
        return system is not self._system

    def factor(self, x: Array, s: Array, x_factors: list[Any], s_factors: list[Any]) -> bool:
        for part, x_factor, s_factor in zip(self.parts, x_factors, s_factors, strict=True):
            part.update(x[part.slice], s[part.slice], x_factor, s_factor)
        self._diagonal = self._q.copy()
        for part in self._vectors:
            self._diagonal[part.slice] += part.diagonal
        if isinstance(self._system, RootSystem):
            return self._system.factor_roots(self._diagonal, self._blocks)
        return self._system.factor(
            self._diagonal, chain.from_iterable(block.tiles() for block in self._blocks)
        )

    def predict(self, dx: Array, ds: Array) -> None:
        """Later solves will correct for the second-order term of this move."""
        for part in self.parts:
            part.predict(dx[part.slice], ds[part.slice])

    def solve(
        self, rp: Array, rd: Array | None, target: float, accuracy: tuple[float, float] | None
    ) -> Direction:
        """The direction towards x ∘ s = target. `accuracy` is the error allowed in rp and in rd."""
        pull = np.zeros(self._n)
        for part in self._vectors:
            pull[part.slice] = part.pull(target)
        move = self._eliminate(pull, rp, rd, target)
        if accuracy is not None:
            if self._is_modelled:
                conjugate_gradients(move, self._unmodelled, self._answer, accuracy[1], self._must_stop)
            self._refine(move, pull, rp, accuracy[0])
        move.s[: self._free] = 0.0
        return move

    def _eliminate(self, pull: Array, rp: Array, rd: Array | None, target: float | None) -> Direction:
        """One pass through the factorisation. Without a target, the blocks' equations are homogeneous."""
        dx = np.zeros(self._size)
        if self._blocks and (rd is not None or target is not None):
            for block in self._blocks:
                block.move(None if rd is None else rd[block.slice], target, dx[block.slice], rough=True)
            rp = rp - product(self.A, dx)
        dx[: self._n], dy = self._system.solve(pull if rd is None else pull - rd[: self._n], rp)
        ds = product(self.A_transposed, -dy)
        if rd is not None:
            ds += rd
        for block in self._blocks:
            block.move(ds[block.slice], target, dx[block.slice])
        if self._Q is not None:
            ds[: self._n] += product(self._Q, dx[: self._n])
        for block in self._curved:
            ds[block.slice] += block.model(dx[block.slice])
        return Direction(dx, dy, ds)

    def _unmodelled(self, dx: Array) -> Array:
        image = np.zeros(self._size)
        for block in self._curved:
            image[block.slice] = block.operator(dx[block.slice]) - block.model(dx[block.slice])
        return image

    def _answer(self, rd: Array) -> Direction:
        return self._eliminate(np.zeros(self._n), np.zeros(self.A.shape[0]), rd, None)

    def _refine(self, move: Direction, pull: Array, rp: Array, accuracy: float) -> None:
        """Repair H dx + ds = pull and A dx = rp, the two equations that an inexact factorisation misses."""
        n, scale = self._n, np.sqrt(np.maximum(self._diagonal, 1.0))

        def image(change: Direction) -> Array:
            sides = np.concatenate([change.s[:n], product(self.A, change.x)])
            for part in self._vectors:
                sides[part.slice] += part.hessian(change.x[part.slice])
            sides[:n] /= scale
            return sides

        def guess(residual: Array) -> Direction:
            return self._eliminate(residual[:n] * scale, residual[n:], None, None)

        errors = conjugate_residuals(move, np.concatenate([pull / scale, rp]), image, guess, accuracy)
        self.error, self.needs_refinement = errors[-1], self._is_modelled or errors[0] > accuracy


def _blocks(form: ConicForm, entries: Entries, operators: Mapping[int, Operator]) -> Iterator[Any]:
    first = 0
    for run, order in form.cone.runs:
        count = (run.stop - run.start) // order**2
        stacked = stacks_well(count, order) and not any(first <= k < first + count for k in operators)
        for start, stop in pairwise(range(0, count + 1, count if stacked else 1)):
            own = entries.where((entries.block >= first + start) & (entries.block < first + stop))
            own = own._replace(block=own.block - first - start)
            part = slice(run.start + start * order**2, run.start + stop * order**2)
            if stacked:
                yield Stack(part, order, own)
            elif first + start in operators:
                yield QuadraticBlock(part, order, own, operators[first + start])
            else:
                yield Block(part, order, own, form.c[part])
        first += count
