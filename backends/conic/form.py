"""The conic form and its points.

    primal   minimise  c'x + x'Qx/2 + offset    subject to  Ax = b,  x in K
    dual     maximise  b'y - x'Qx/2 + offset    subject to  A'y + s = c + Qx,  s in K*

x is one vector holding, in this order, the free variables, the nonnegative ones, the second-order cones
(each `(t, u)` with `|u| <= t`) and the PSD blocks. A block of order n is stored whole, as n² entries, so
dot products are trace inner products and a reshape gives the matrix. c, s and each row of A are
symmetric within every block. K* is K with the free part held at zero.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, groupby, pairwise
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from backends.arrays import Array
from backends.conic.quadratic import Quadratic
from backends.errors import DataError
from backends.linalg import cholesky, least_eigenvalue


@dataclass(frozen=True)
class Cone:
    """The sizes of the parts of K."""

    free: int = 0
    linear: int = 0
    second_order: tuple[int, ...] = ()
    psd: tuple[int, ...] = ()

    @cached_property
    def _slices(self) -> list[slice]:
        lengths = (self.free, self.linear, *self.second_order, *(order * order for order in self.psd))
        return [slice(start, stop) for start, stop in pairwise(accumulate(lengths, initial=0))]

    @property
    def size(self) -> int:
        return self._slices[-1].stop

    @property
    def free_slice(self) -> slice:
        return self._slices[0]

    @property
    def linear_slice(self) -> slice:
        return self._slices[1]

    @property
    def second_order_slices(self) -> list[slice]:
        return self._slices[2 : 2 + len(self.second_order)]

    @property
    def psd_slices(self) -> list[slice]:
        return self._slices[2 + len(self.second_order) :]

    def matrices(self, x: Array) -> list[Array]:
        """The PSD blocks of a vector, as views."""
        return [x[part].reshape(order, order) for part, order in zip(self.psd_slices, self.psd, strict=True)]

    @cached_property
    def vector_size(self) -> int:
        """How many entries come before the first PSD block."""
        return self.free + self.linear + sum(self.second_order)

    @cached_property
    def heads(self) -> Array:
        """The position of each second-order cone's t."""
        lengths = np.array(self.second_order, dtype=np.intp)
        return self.free + self.linear + np.cumsum(lengths) - lengths

    @cached_property
    def runs(self) -> list[tuple[slice, int]]:
        """Each run of neighbouring PSD blocks of one order, as its entries and that order."""
        runs, start = [], self.vector_size
        for order, blocks in groupby(self.psd):
            runs.append((slice(start, start + len(list(blocks)) * order * order), order))
            start = runs[-1][0].stop
        return runs

    def stacks(self, x: Array) -> list[Array]:
        """The PSD blocks of a vector as views, with one three-dimensional array for each run."""
        return [x[part].reshape(-1, order, order) for part, order in self.runs]

    def identity(self) -> Array:
        """The centre of K: ones, (1, 0) in each second-order cone, identity matrices; zero where free."""
        e = np.zeros(self.size)
        e[self.linear_slice] = e[self.heads] = 1.0
        for stack in self.stacks(e):
            np.einsum("kii->ki", stack)[...] = 1.0
        return e

    def symmetrised(self, x: Array) -> Array:
        """A copy of x with each block replaced by its symmetric part."""
        x = x.copy()
        for stack in self.stacks(x):
            stack[...] = 0.5 * (stack + stack.swapaxes(1, 2))
        return x

    def locate(self, positions: Array) -> tuple[Array, Array, Array]:
        """The block, row and column of positions that lie in PSD blocks."""
        orders = np.array(self.psd, dtype=np.intp)
        starts = self.vector_size + np.cumsum(orders**2) - orders**2
        block = np.searchsorted(starts, positions, side="right") - 1
        return block, *np.divmod(positions - starts[block], orders[block])

    def violation(self, x: Array, *, dual: bool = False) -> float:
        """How far x lies outside K, or K* if `dual`: minus its least eigenvalue, or zero."""
        worst = -x[self.linear_slice].min(initial=0.0)
        if dual:
            worst = max(worst, np.abs(x[self.free_slice]).max(initial=0.0))
        if self.second_order:
            squares = x[: self.vector_size] ** 2
            squares[self.heads] = 0.0
            worst = max(worst, (np.sqrt(np.add.reduceat(squares, self.heads)) - x[self.heads]).max())
        for stack in self.stacks(x):
            if len(stack) > 1:
                worst = max(worst, -np.linalg.eigvalsh(stack).min())
            elif cholesky(stack[0]) is None:
                worst = max(worst, -least_eigenvalue(stack[0]))
        return float(worst) + 0.0


@dataclass(frozen=True, eq=False)
class ConicForm:
    """A is a CSR array with one row per constraint. Q is None for a linear objective."""

    kind: ClassVar[str] = "conic"

    cone: Cone
    c: Array
    A: sparse.csr_array
    b: Array
    Q: Quadratic | None = None
    offset: float = 0.0

    @property
    def m(self) -> int:
        return len(self.b)

    @cached_property
    def A_transposed(self) -> sparse.csc_array:
        return self.A.T

    def describe(self) -> str:
        objective = "<C, X>" if self.Q is None else "<C, X> + <Q(X), X>/2"
        simple = not (self.cone.free or self.cone.linear or self.cone.second_order)
        cone = "PSD" if simple else "in a product of cones"
        return f"minimise {objective} subject to <A_i, X> = b_i, X {cone}"

    def sizes(self) -> dict[str, int]:
        parts = {
            "PSD blocks": len(self.cone.psd),
            "largest block": max(self.cone.psd, default=0),
            "second-order cones": len(self.cone.second_order),
            "nonnegative variables": self.cone.linear,
            "free variables": self.cone.free,
        }
        return {"constraints": self.m} | {name: size for name, size in parts.items() if size}


@dataclass(frozen=True, eq=False)
class ConicPoint:
    """A primal-dual point. Where the certificate finds a ray, it is `y` (infeasible) or `x` (unbounded)."""

    x: Array
    y: Array
    s: Array


def as_point(form: ConicForm, answer: Any) -> ConicPoint:
    """Accept a point, or the triple (x, y, s); a single block may be given as a matrix."""
    if isinstance(answer, tuple) and len(answer) == 3:
        answer = ConicPoint(*(np.asarray(part, dtype=float).ravel() for part in answer))
    if not isinstance(answer, ConicPoint):
        raise DataError(f"expected a point (x, y, s) of the conic form, not {type(answer).__name__}")
    for name, size in (("x", form.cone.size), ("y", form.m), ("s", form.cone.size)):
        if getattr(answer, name).shape != (size,):
            raise DataError(
                f"{name} must have {size} entries, but its shape is {getattr(answer, name).shape}"
            )
    return answer
