"""The constraints' entries in PSD blocks, and the pieces of the Schur matrix that are made from them."""

from typing import NamedTuple

import numpy as np

from backends.arrays import Array


def distinct(values: Array) -> Array:
    """`np.unique` for integers; sorting is many times faster than its hash table."""
    values = np.sort(values)
    return values[np.concatenate([[True], values[1:] != values[:-1]])] if len(values) else values


def ranges(starts: Array, counts: Array) -> Array:
    """`arange(start, start + count)` for each pair, end to end."""
    return np.arange(counts.sum()) + np.repeat(starts + counts - np.cumsum(counts), counts)


class Entries(NamedTuple):
    """The nonzeros of the constraints in one block or one stack, sorted by constraint."""

    constraint: Array
    block: Array
    row: Array
    column: Array
    value: Array

    def where(self, chosen: Array) -> "Entries":
        return Entries(*(field[chosen] for field in self))

    def of(self, constraints: Array) -> "Entries":
        """The entries of these constraints, which are renumbered from zero in the order given."""
        starts, stops = (np.searchsorted(self.constraint, constraints, side) for side in ("left", "right"))
        counts = stops - starts
        return self.where(ranges(starts, counts))._replace(
            constraint=np.repeat(np.arange(len(counts)), counts)
        )

    def upper(self) -> "Entries":
        """The upper triangle, with values w for which a constraint is Σ w (E_pq + E_qp)."""
        upper = self.where(self.row <= self.column)
        return upper._replace(value=np.where(upper.row == upper.column, 0.5, 1.0) * upper.value)


class Tile(NamedTuple):
    """A term of M. Together the tiles are right in its lower triangle. A stack of them has a leading axis."""

    rows: Array
    columns: Array
    values: Array


def add_tile(M: Array, tile: Tile) -> None:
    rows, columns, values = tile
    if rows.ndim == 2:
        places = rows[:, :, None] * len(M) + columns[:, None, :]
        M += np.bincount(places.ravel(), values.ravel(), M.size).reshape(M.shape)
        return
    down, across = (slice(i[0], i[-1] + 1) if i[-1] - i[0] < len(i) else i for i in (rows, columns))
    M[(down, across) if isinstance(down, slice) or isinstance(across, slice) else np.ix_(down, across)] += (
        values
    )
