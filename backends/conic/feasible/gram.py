"""The matrix Ã D⁻¹ Ã', for the rows Ã of A in a frame.

Where D = I it is the Schur matrix <A_i, W A_j W> with W = GG', and `primal-dual`'s formulas assemble it by
the sparsity and rank of each constraint. Elsewhere the rows G'A_iG have to be formed.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from backends.arrays import Array
from backends.conic.feasible.frames import Frame
from backends.conic.form import ConicForm
from backends.conic.primal_dual.schur import BlockSchur
from backends.conic.primal_dual.stack_schur import StackSchur
from backends.conic.primal_dual.tiles import Entries, Tile
from backends.conic.scaling import entry_rows

# Up to this many multiplications a block's rows are formed whole, which is the more accurate way.
_WHOLE_ROWS = 3e6
_STACKED_ORDER = 32


class Gram:
    """What depends on A alone is prepared once."""

    def __init__(self, form: ConicForm) -> None:
        self.form, self.transpose = form, form.A.T
        self._linear = form.A[:, form.cone.linear_slice]
        self._runs = [_Run(form, part, order) for part, order in form.cone.runs]

    def matrix(self, frame: Frame, weights: Array) -> Array:
        """`weights` is the diagonal of D⁻¹."""
        m, cone = self.form.m, self.form.cone
        lower = np.zeros((m, m))
        if cone.linear:
            scaled = self._linear @ sparse.diags_array(frame.linear**2 * weights[cone.linear_slice])
            lower += (scaled @ self._linear.T).toarray()
        for run, G, block_weights in zip(self._runs, frame.blocks, cone.stacks(weights), strict=True):
            for rows, columns, values in run.tiles(G, block_weights):
                np.add.at(
                    lower.ravel(), (rows[..., :, None] * m + columns[..., None, :]).ravel(), values.ravel()
                )
        return np.where(np.tri(m, dtype=bool), lower, lower.T)


class _Run:
    """Neighbouring blocks of one order."""

    def __init__(self, form: ConicForm, part: slice, order: int) -> None:
        inside = (form.A.indices >= part.start) & (form.A.indices < part.stop)
        self._shape = ((part.stop - part.start) // order**2, order, order)
        block, row, column = np.unravel_index(form.A.indices[inside] - part.start, self._shape)
        self._entries = Entries(entry_rows(form)[inside], block, row, column, form.A.data[inside])
        self._touched = np.unique(self._entries.constraint)

    def tiles(self, G: Array, weights: Array) -> Iterator[Tile]:
        count, order, _ = self._shape
        if not len(self._touched):
            return
        if (weights != 1).any():
            yield self._weighted(G, weights)
        elif (count > 1 and order <= _STACKED_ORDER) or len(self._touched) * order**3 <= _WHOLE_ROWS:
            yield from self._stacked.tiles(G, G.swapaxes(1, 2))
        else:
            for block, schur in self._singly.items():
                W = G[block] @ G[block].T
                yield from schur.tiles(W, W)

    @cached_property
    def _stacked(self) -> StackSchur:
        return StackSchur(self._entries, *self._shape[:2])

    @cached_property
    def _singly(self) -> dict[int, BlockSchur]:
        entries, order = self._entries, self._shape[1]
        return {k: BlockSchur(entries.where(entries.block == k), order) for k in np.unique(entries.block)}

    @cached_property
    def _tall(self) -> sparse.csr_array:
        """All the A_i, one below another, with each block's columns against its own rows of G."""
        count, order, _ = self._shape
        constraint, block, row, column, value = self._entries
        rows = (np.searchsorted(self._touched, constraint) * count + block) * order + row
        shape = (len(self._touched) * count * order, count * order)
        return sparse.csr_array((value, (rows, block * order + column)), shape)

    def _weighted(self, G: Array, weights: Array) -> Tile:
        rows = G.swapaxes(1, 2) @ (self._tall @ G.reshape(-1, G.shape[2])).reshape(-1, *self._shape)
        rows *= np.sqrt(weights)
        rows = rows.reshape(len(self._touched), -1)
        return Tile(self._touched, self._touched, rows @ rows.T)
