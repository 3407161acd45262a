"""The coefficients of an affine matrix expression, as plain arrays.

SciPy's sparse classes cost tens of microseconds to build, and a model may have a hundred thousand small
expressions, so the few operations needed are written out here.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from backends.arrays import Array, Matrix
from etpmodel.compiler.mismatch import Mismatch

Shape: TypeAlias = tuple[int, int]

ONE = 0
"""The column that stands for the number 1, so that constants need no case of their own."""

MOST_COEFFICIENTS = 60_000_000


def limit_size(count: float) -> None:
    if count > MOST_COEFFICIENTS:
        raise Mismatch(f"an expression has {int(count):,} coefficients, too many to search for structure")


@dataclass(slots=True, eq=False)
class Entries:
    """Entry `position[k]` of a matrix, counted along rows, holds `value[k] * x[column[k]]`; repeats add.

    `is_tidy` promises that they are sorted by position and then column, with no repeats and no zeros.
    """

    shape: Shape
    position: Array
    column: Array
    value: Array
    is_tidy: bool = False

    @classmethod
    def of_constant(cls, matrix: Matrix, shape: Shape) -> "Entries":
        if sparse.issparse(matrix):
            stored = sparse.coo_array(matrix)
            position = np.ravel_multi_index(stored.coords, stored.shape)
            return cls(shape, position, np.zeros(len(position), dtype=int), stored.data.astype(float))
        limit_size(matrix.size if matrix.size <= MOST_COEFFICIENTS else int(np.count_nonzero(matrix)))
        values = matrix.ravel()
        position = values.nonzero()[0]
        return cls(shape, position, np.zeros(len(position), dtype=int), values[position], True)

    def coordinates(self) -> tuple[Array, Array]:
        return np.divmod(self.position, self.shape[1])

    def reshaped(self, shape: Shape) -> "Entries":
        if shape == self.shape:
            return self
        return Entries(shape, self.position, self.column, self.value, self.is_tidy)

    def moved(self, position: Array, shape: Shape) -> "Entries":
        return Entries(shape, position, self.column, self.value)

    def transposed(self) -> "Entries":
        height, width = self.shape
        if 1 in self.shape:
            return self.reshaped((width, height))
        i, j = self.coordinates()
        return self.moved(j * height + i, (width, height))

    def times(self, factor: float | Array) -> "Entries":
        return Entries(self.shape, self.position, self.column, self.value * factor)

    def where(self, kept: Array) -> "Entries":
        return Entries(self.shape, self.position[kept], self.column[kept], self.value[kept], self.is_tidy)

    def tidy(self) -> "Entries":
        if self.is_tidy:
            return self
        position, column, value = self.position, self.column, self.value
        if not (position[1:] > position[:-1]).all():
            order = np.lexsort((column, position))
            position, column, value = position[order], column[order], value[order]
            first = np.ones(len(order), dtype=bool)
            first[1:] = (position[1:] != position[:-1]) | (column[1:] != column[:-1])
            starts = first.nonzero()[0]
            position, column, value = position[starts], column[starts], np.add.reduceat(value, starts)
        result = Entries(self.shape, position, column, value, True)
        return result if value.all() else result.where(value != 0)

    def select(self, sources: Array, shape: Shape) -> "Entries":
        """The matrix whose k-th entry is entry `sources[k]` of this one."""
        own = self.tidy()
        starts = own.position.searchsorted(sources)
        position, taken = _ranges(starts, own.position.searchsorted(sources, "right") - starts)
        return Entries(shape, position, own.column[taken], own.value[taken], True)

    def premultiplied(self, left: Matrix) -> "Entries":
        (i, j), width = self.coordinates(), self.shape[1]
        if sparse.issparse(left):
            left = sparse.csc_array(left)
            own, taken = _ranges(left.indptr[i], np.diff(left.indptr)[i])
            rows, factors = left.indices[taken].astype(int), left.data[taken]
        else:
            limit_size(len(left) * len(i))
            factors = left[:, i]
            rows, own = factors.nonzero()
            factors = factors[rows, own]
        shape = (left.shape[0], width)
        return Entries(shape, rows * width + j[own], self.column[own], factors * self.value[own])

    def at(self, x: Array) -> Matrix:
        """The matrix for these values of the columns; sparse if few of its entries are stored."""
        size, values = self.shape[0] * self.shape[1], self.value * x[self.column]
        if size > 16 * len(values) + 10_000:
            return sparse.csr_array((values, self.coordinates()), shape=self.shape)
        return np.bincount(self.position, values, size).astype(float, copy=False).reshape(self.shape)

    def constant(self) -> Matrix:
        return self.where(self.column == ONE).at(np.ones(1))

    def linear(self) -> "Entries":
        return self.where(self.column != ONE)


def _ranges(starts: Array, counts: Array) -> tuple[Array, Array]:
    """Join the ranges `starts[k] : starts[k] + counts[k]`. Returns each member's k, and the members."""
    ends = counts.cumsum()
    limit_size(ends[-1] if len(ends) else 0)
    owner = np.arange(len(counts)).repeat(counts)
    return owner, np.arange(len(owner)) + (starts - ends + counts)[owner]


def combine(
    parts: Sequence[Entries], scales: Sequence[float], shape: Shape, offsets: Sequence[int] | None = None
) -> Entries:
    """The sum of the scaled parts, each moved along by its offset."""
    if not parts:
        return Entries(shape, np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0), True)
    if len(parts) == 1 and scales[0] == 1 and offsets is None:
        return parts[0].reshaped(shape)
    counts = [len(part.value) for part in parts]
    position = np.concatenate([part.position for part in parts])
    if offsets is not None:
        position += np.repeat(offsets, counts)
    value = np.concatenate([part.value for part in parts]) * np.repeat(scales, counts)
    return Entries(shape, position, np.concatenate([part.column for part in parts]), value)
