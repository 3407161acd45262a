"""What a stack of small PSD blocks adds to the Schur matrix: M[i, j] = <A_i, X A_j Z>, summed over blocks.

In general M = GG', where row i of G is R' A_i L⁻ᵀ for the Cholesky factors X = RR' and S = LL'. When the
constraints have few entries, it is cheaper to tabulate X ⊗ Z and to sum over the pairs of entries.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from backends import memory
from backends.arrays import Array
from backends.conic.primal_dual.tiles import Entries, Tile, distinct, ranges

_MOST_PAIRS = 1e7


class StackSchur:
    def __init__(self, entries: Entries, count: int, order: int) -> None:
        touched = distinct(entries.constraint)
        local = np.searchsorted(touched, entries.constraint)
        self._pairs: _ByPairs | None = None
        self._groups: list[tuple[Array | slice, Array, Array]] = []
        if len(touched) == 0:
            return
        if count == 1:
            A = np.zeros((1, order, len(touched), order))
            A[0, entries.row, local, entries.column] = entries.value
            self._groups.append((slice(None), A, touched))
            return
        meetings = distinct(entries.block * len(touched) + local)
        widths = np.bincount(meetings // len(touched), minlength=count)
        # Blocks that meet about as many constraints share a padded array; those that meet most share one G.
        buckets = np.where(2 * widths > len(touched), -1, np.ceil(np.log2(np.maximum(widths, 4))))
        padded = np.where(buckets < 0, len(touched), widths).astype(float)
        by_roots = padded @ (order**2 * (2.0 + 0.1 * order + 0.03 * padded) + 4.0 * (buckets >= 0) * padded)
        upper = entries.upper()
        pairs = (np.bincount(upper.block) ** 2.0).sum() / 2
        places = distinct(upper.row * order + upper.column)
        if (
            len(touched) ** 2 < 8 * pairs < 8 * _MOST_PAIRS
            and 5.0 * (pairs + count * len(places) ** 2) < by_roots
        ):
            self._pairs = _ByPairs(upper, touched, places, count, order)
            return

        meeting = np.searchsorted(meetings, entries.block * len(touched) + local)
        slots = meeting - (np.cumsum(widths) - widths)[entries.block]
        for bucket in np.unique(buckets[widths > 0]):
            members = np.flatnonzero((buckets == bucket) & (widths > 0))
            width = int(padded[members].max())
            memory.require(3.0 * len(members) * width * order**2, "the Schur matrix of the small blocks")
            inside = buckets[entries.block] == bucket
            own = entries.where(inside)
            slot, member = (local if bucket < 0 else slots)[inside], np.searchsorted(members, own.block)
            A = np.zeros((len(members), order, width, order))
            A[member, own.row, slot, own.column] = own.value
            rows = np.zeros((len(members), width), dtype=np.intp)
            rows[member, slot] = own.constraint
            self._groups.append((members, A, touched if bucket < 0 else rows))

    def tiles(self, x_factors: Array, s_inverse_factors: Array) -> Iterator[Tile]:
        if self._pairs:
            yield self._pairs.tile(
                x_factors @ x_factors.swapaxes(1, 2), s_inverse_factors.swapaxes(1, 2) @ s_inverse_factors
            )
        for members, A, rows in self._groups:
            count, order, width, _ = A.shape
            G = x_factors[members].swapaxes(1, 2) @ A.reshape(count, order, -1)
            G = (G.reshape(count, -1, order) @ s_inverse_factors[members].swapaxes(1, 2)).reshape(A.shape)
            if rows.ndim == 1:
                G = G.transpose(2, 0, 1, 3).reshape(width, -1)
                yield Tile(rows, rows, blas.dsyrk(1.0, G.T, trans=1).T)
            else:
                G = G.swapaxes(1, 2).reshape(count, width, -1)
                yield Tile(rows, rows, G @ G.swapaxes(1, 2))


class _ByPairs:
    def __init__(self, upper: Entries, rows: Array, places: Array, count: int, order: int) -> None:
        upper = upper.where(np.argsort(upper.block, kind="stable"))
        local, place = (
            np.searchsorted(rows, upper.constraint),
            np.searchsorted(places, upper.row * order + upper.column),
        )
        # Each entry meets those of its block up to the end of its own constraint: the lower triangle of M.
        starts = np.searchsorted(upper.block, upper.block)
        keys = upper.block * len(rows) + local
        counts = np.searchsorted(keys, keys, side="right") - starts
        first, second = np.repeat(np.arange(len(keys)), counts), ranges(starts, counts)

        left, right = np.triu_indices(len(places))
        number = np.empty((len(places),) * 2, dtype=np.intp)
        number[left, right] = number[right, left] = np.arange(len(left))
        (p, q), (r, t) = np.divmod(places[left], order), np.divmod(places[right], order)
        self._rows, self._cells = rows, (p * order + r, p * order + t, q * order + r, q * order + t)
        sources = number[place[first], place[second]] * count + upper.block[first]
        self._sums = sparse.coo_array(
            (upper.value[first] * upper.value[second], (local[first] * len(rows) + local[second], sources)),
            shape=(len(rows) ** 2, len(left) * count),
        )

    def tile(self, X: Array, Z: Array) -> Tile:
        # With the blocks along the last axis, every gather copies whole rows.
        X, Z = (np.ascontiguousarray(stack.reshape(len(stack), -1).T) for stack in (X, Z))
        table = np.zeros((len(self._cells[0]), X.shape[1]))
        for cell, opposite in zip(self._cells, self._cells[::-1], strict=True):
            table += X.take(cell, 0) * Z.take(opposite, 0)
        return Tile(self._rows, self._rows, (self._sums @ table.ravel()).reshape(len(self._rows), -1))
