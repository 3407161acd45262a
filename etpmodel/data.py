"""Turn what users pass into checked arrays, keeping their labels. Every refusal names the place at fault."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from backends import memory
from backends.arrays import Array
from backends.design.rows import is_lazy, map_chunks
from backends.errors import DataError
from backends.linalg import symmetric_part
from etpmodel.extras import require

Labels = Sequence[Any] | None

# Relative to the entries' own scale; it covers single precision and tables printed to seven digits.
_ASYMMETRY_ALLOWED = 1e-6
# Sums of squares over many rows must stay within double precision.
_LARGEST_IN_ROWS = 1e135
_LARGEST_COPIED = 2**21


@dataclass(frozen=True, eq=False)
class Table:
    """A two-dimensional array of numbers with the labels that it came with."""

    values: Any
    rows: Labels = None
    columns: Labels = None

    def place(self, row: int, column: int) -> str:
        return f"row {name_of(row, self.rows)}, column {name_of(column, self.columns)}"


def name_of(index: int, labels: Labels) -> str:
    """An index as messages show it, with its label if that adds anything."""
    return (
        str(index)
        if labels is None or str(labels[index]) == str(index)
        else f"{index} ({str(labels[index])!r})"
    )


def labels_of(data: Any) -> tuple[Labels, Labels]:
    if isinstance(data, Table):
        return data.rows, data.columns
    index, columns = getattr(data, "index", None), getattr(data, "columns", None)
    return None if callable(index) else index, columns


def _is_missing(cell: Any) -> bool:
    return cell is None or type(cell).__name__ == "NAType"


def _to_floats(data: Any, name: str, labels: Table) -> Array:
    """The numbers as float64, without a copy if they already are; missing cells become NaN."""
    if np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(float), np.nan)
    try:
        array = np.asarray(data)
    except ValueError:
        lengths = [len(row) if hasattr(row, "__len__") else 1 for row in data]
        odd = next((i for i, length in enumerate(lengths) if length != lengths[0]), None)
        if odd is None:
            raise DataError(f"{name} has cells that are not single numbers") from None
        raise DataError(
            f"{name} is ragged: row {odd} has {lengths[odd]} entries and row 0 has {lengths[0]}"
        ) from None
    if array.dtype.kind in "biuf":
        return array.astype(float, copy=False)
    if array.dtype.kind not in "OUS":
        raise DataError(f"{name} must hold real numbers, not {array.dtype} values")
    if array.ndim == 0:
        raise DataError(f"{name} must be numbers, not {type(data).__name__} {data!r:.60}")
    cells = np.asarray(data, dtype=object)
    numbers = np.empty(cells.shape)
    for place, cell in np.ndenumerate(cells):
        try:
            if isinstance(cell, str | bytes):
                raise TypeError
            numbers[place] = np.nan if _is_missing(cell) else float(cell)
        except (TypeError, ValueError):
            where = labels.place(place[0], place[1]) if len(place) == 2 else f"entry {place[0]}"
            raise DataError(f"{name} has {cell!r:.60}, which is not a number, at {where}") from None
    return numbers


def _first_unusable(
    chunk: Array, start: int, allow_missing: bool, largest: float
) -> tuple[int, int, float] | None:
    # One sum finds NaN, infinity and huge entries without an array of flags.
    with np.errstate(all="ignore"):
        if np.sqrt(np.einsum("ij,ij->", chunk, chunk, dtype=float, casting="same_kind")) <= largest:
            return None
    sizes = np.abs(chunk, dtype=float)
    bad = np.argwhere(sizes > largest if allow_missing else ~(sizes <= largest))
    return (start + int(bad[0, 0]), int(bad[0, 1]), float(chunk[tuple(bad[0])])) if len(bad) else None


def _read_in_chunks(values: Any) -> bool:
    """Whether a copy in double precision would be costly."""
    large = type(values) is np.ndarray and values.dtype.kind in "biuf" and values.size > _LARGEST_COPIED
    return large or is_lazy(values) or isinstance(values, np.memmap)


def as_table(
    data: Any,
    name: str,
    *,
    allow_missing: bool = False,
    keep_sparse: bool = False,
    keep_lazy: bool = False,
    copies: int = 1,
) -> Table:
    """A checked, nonempty table of finite numbers. A vector is one column.

    `keep_sparse` leaves a sparse matrix as CSR; `keep_lazy` leaves a Dask array, a memory map or a large
    array as it is, in its own precision, and refuses entries that are too large to square. Any other
    table is refused before it is read, unless `copies` dense arrays of its shape fit in memory.
    """
    if hasattr(data, "to_dask_array"):
        raise DataError(f"{name} is a Dask DataFrame; pass its .to_dask_array(lengths=True)")
    labels = Table(None, *labels_of(data))
    values = data.values if isinstance(data, Table) else data
    kept_as_given = keep_sparse if sparse.issparse(values) else keep_lazy and _read_in_chunks(values)
    if kept_as_given:
        if values.dtype.kind not in "biuf":
            raise DataError(f"{name} must hold real numbers, not {values.dtype} values")
        values = sparse.csr_array(values, dtype=float) if sparse.issparse(values) else values
        if np.isnan(values.shape).any():
            raise DataError(f"{name} has chunks of unknown size; call its compute_chunk_sizes() first")
    else:
        shape = getattr(values, "shape", ())
        size = np.nan_to_num(np.prod(shape, dtype=float))
        memory.require(copies * size, f"working on {name} as a dense array of shape {shape}")
        values = _to_floats(values.toarray() if sparse.issparse(values) else values, name, labels)
    if values.ndim == 1:
        values = values[:, None]
    if values.ndim != 2:
        raise DataError(f"{name} must be a table with rows and columns, but its shape is {values.shape}")
    if 0 in values.shape:
        raise DataError(f"{name} is empty")

    if sparse.issparse(values):
        entries = values.tocoo()
        found = [
            (entries.row[k], entries.col[k], entries.data[k])
            for k in np.flatnonzero(~np.isfinite(entries.data))
        ]
    else:
        largest = _LARGEST_IN_ROWS if keep_lazy else float(np.finfo(float).max)
        checked = map_chunks(
            lambda chunk, start: _first_unusable(chunk, start, allow_missing, largest), values
        )
        found = [fault for fault in checked if fault]
    if found:
        row, column, number = found[0]
        if np.isfinite(number):
            raise DataError(
                f"{name} has {number:g}, too large to square, at {labels.place(row, column)}; rescale it"
            )
        what = "a missing value (NaN)" if np.isnan(number) else "an infinite value"
        raise DataError(f"{name} has {what} at {labels.place(row, column)}")
    return Table(values, labels.rows, labels.columns)


def as_symmetric(data: Any, name: str, *, keep_sparse: bool = False) -> Table:
    """A checked square table, made exactly symmetric. Asymmetry beyond rounding is refused."""
    table = as_table(data, name, keep_sparse=keep_sparse, copies=4)
    matrix = table.values
    if matrix.shape[0] != matrix.shape[1]:
        raise DataError(f"{name} must be square, but it is {matrix.shape[0]} x {matrix.shape[1]}")
    difference = matrix - matrix.T
    rows, columns = difference.nonzero()
    if len(rows):
        upper, lower = matrix[rows, columns], matrix[columns, rows]
        root = np.sqrt(np.abs(matrix.diagonal()))
        size = np.maximum(np.maximum(np.abs(upper), root[rows] * root[columns]), 1e-8 * abs(matrix).max())
        excess = np.abs(upper - lower)
        excess[excess <= _ASYMMETRY_ALLOWED * size] = 0.0
        if excess.any():
            k = int(excess.argmax())
            raise DataError(
                f"{name} is not symmetric: the worst entry is at {table.place(rows[k], columns[k])}, "
                f"which is {upper[k]:.9g} while its mirror image is {lower[k]:.9g}"
            )
    labels = table.columns if table.columns is not None else table.rows
    return Table(symmetric_part(matrix), labels, labels)


def as_vector(
    data: Any, size: int, name: str, *, allow_infinite: bool = False, labels: Labels = None
) -> Array:
    """A checked vector of this size; one number stands for all entries. A Series is matched by its labels."""
    own_labels, data = labels_of(data)[0], data.values if isinstance(data, Table) else data
    vector = _to_floats(data, name, Table(None))
    if labels is not None and own_labels is not None and vector.size == len(own_labels) == size:
        place = {label: k for k, label in enumerate(own_labels)}
        if len(place) == size and place.keys() == set(labels):
            vector = vector.ravel()[[place[label] for label in labels]]
        elif list(own_labels) != list(labels) and list(range(size)) not in (list(own_labels), list(labels)):
            missing = [label for label in labels if label not in place]
            fault = f"has no entry labelled {missing[0]!r}" if missing else "has labels that repeat"
            raise DataError(f"{name} {fault}; to match by position, pass its values alone")
    if vector.ndim == 0:
        vector = np.full(size, float(vector))
    if vector.size != size or max(vector.shape) != size:
        raise DataError(f"{name} must be one number or {size} numbers, but its shape is {vector.shape}")
    vector = vector.ravel().copy()
    if (bad := np.flatnonzero(np.isnan(vector) if allow_infinite else ~np.isfinite(vector))).size:
        raise DataError(f"{name} has {vector[bad[0]]} at entry {name_of(bad[0], labels)}")
    return vector


def as_columns(chosen: Any, table: Table, name: str) -> Array:
    """The positions of distinct columns, which are given by index or by label."""
    count, labels = table.values.shape[1], [] if table.columns is None else list(table.columns)
    positions: list[int] = []
    for column in [chosen] if isinstance(chosen, str | Integral) else chosen:
        if isinstance(column, Integral) and not isinstance(column, bool) and 0 <= int(column) < count:
            position = int(column)
        elif column in labels:
            position = labels.index(column)
        else:
            known = f", or one of {', '.join(map(str, labels))}" if labels else ""
            raise DataError(
                f"{name} has {column!r}, which is not a column: give an index from 0 to {count - 1}{known}"
            )
        if position in positions:
            raise DataError(f"{name} has column {column!r} twice")
        positions.append(position)
    if not positions:
        raise DataError(f"{name} is empty")
    return np.array(positions)


def labelled(values: Array, rows: Labels, columns: Labels = None) -> Any:
    """A Series or DataFrame if there are labels and pandas is installed; otherwise the array itself."""
    if rows is None and columns is None:
        return values
    try:
        pandas = require("pandas", "keeping labels")
    except ImportError:
        return values
    return pandas.Series(values, index=rows) if values.ndim == 1 else pandas.DataFrame(values, rows, columns)
