"""Check the arguments of `NearestCorrelation`, and match their labels to those of G."""

from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from backends.arrays import Array
from backends.conic.correlation_problem import Entries
from backends.errors import DataError
from backends.linalg import EPS, dense
from etpmodel.data import (
    Labels,
    Table,
    as_columns,
    as_symmetric,
    as_table,
    as_vector,
    labels_of,
    name_of,
)

# Stands for an infinite bound while a table is checked; any bound beyond ±1 means the same.
_NO_BOUND = 2.0
LARGEST = 1e50


def refuse(faulty: Array, fault: str, G: Table) -> None:
    if faulty.any():
        raise DataError(f"{fault} at {G.place(*divmod(int(faulty.argmax()), faulty.shape[1]))}")


def read_floor(floor: Any, n: int) -> float:
    if not isinstance(floor, Real) or not 0 <= float(floor) < 1:
        raise DataError(f"min_eigenvalue must be a number from 0 to below 1, not {floor!r}")
    # A floor within rounding of zero would not guarantee a Cholesky factor.
    return max(float(floor), 32 * n * EPS) if floor else 0.0


def _aligned(data: Any, labels: Labels) -> Any:
    """A table with G's labels in another order is matched by them. With a header only, its rows follow it."""
    rows, columns = labels_of(data)
    if labels is None or columns is None:
        return data
    cells = dense(data.values) if isinstance(data, Table) else np.asarray(data)
    wanted, n = set(labels), len(labels)
    if len(wanted) != n or cells.shape != (n, n) or set(columns) != wanted:
        return data
    rows = rows if rows is not None and set(rows) == wanted else columns
    places = [{label: k for k, label in enumerate(own)} for own in (rows, columns)]
    return Table(cells[np.ix_(*([place[label] for label in labels] for place in places))], labels, labels)


def _cells(data: Any, G: Table) -> Any:
    aligned = _aligned(data, G.columns)
    return aligned.values if isinstance(aligned, Table) else aligned


def read_matrix(G: Table, data: Any, name: str) -> Array:
    """A checked symmetric matrix of G's shape."""
    values = as_symmetric(_aligned(data, G.columns), name).values
    if values.shape != G.values.shape:
        raise DataError(f"{name} must have G's shape {G.values.shape}, but its shape is {values.shape}")
    return values


def _dimensions(data: Any) -> int:
    return int(data.ndim) if hasattr(data, "ndim") else np.asarray(data, dtype=object).ndim


def read_squared_weights(weights: Any, G: Table) -> Array | float:
    if weights is None:
        return 1.0
    if isinstance(weights, Table) or _dimensions(weights) >= 2:
        H = read_matrix(G, weights, "weights")
        refuse(H < 0, "weights has a negative entry", G)
        refuse(H > LARGEST, "weights has an entry too large to square", G)
        return H * H
    w = as_vector(weights, len(G.values), "weights", labels=G.columns)
    for faulty, fault in ((w < 0, "negative"), (w > LARGEST, "too large to square")):
        if faulty.any():
            raise DataError(f"weights is {fault} at entry {name_of(int(faulty.argmax()), G.columns)}")
    return np.outer(w, w)


def read_fixed(fixed: Any, G: Table) -> Array:
    n = len(G.values)
    mask = np.zeros((n, n), dtype=bool)
    if fixed is None:
        return mask
    pairs = isinstance(fixed, list | tuple | set) and all(
        isinstance(pair, tuple) and len(pair) == 2 for pair in fixed
    )
    cells = list(fixed) if pairs else _cells(fixed, G)
    cells = dense(cells) if hasattr(cells, "shape") else np.asarray(cells, dtype=object)
    if cells.shape == (n, n) and not pairs:
        marks = as_table(cells, "fixed").values
        refuse((marks != 0) & (marks != 1), "fixed must mark entries with 0 and 1, but has another number", G)
        mask = marks == 1
    elif pairs or (cells.ndim == 2 and cells.shape[1] == 2 and cells.dtype != bool):
        for row, column in cells:
            mask[_position(row, G), _position(column, G)] = True
    else:
        raise DataError(
            f"fixed must be a mask of shape {(n, n)} or (row, column) pairs, but its shape is {cells.shape}"
        )
    return mask | mask.T


def _position(index: Any, G: Table) -> int:
    return int(as_columns([index], G, "fixed")[0])


def _bound(bound: Any, G: Table, name: str, absent: float) -> Array:
    if bound is None:
        return np.array(absent)
    if _dimensions(bound) == 0 and not isinstance(bound, Table):
        return as_vector(bound, 1, name, allow_infinite=True)[0]
    with suppress(TypeError, ValueError):
        bound = np.clip(dense(_cells(bound, G)), -_NO_BOUND, _NO_BOUND)
    return read_matrix(G, bound, name)


def read_limits(G: Table, mask: Array, lower: Any, upper: Any) -> Entries:
    n, values = len(mask), G.values
    low, high = _bound(lower, G, "lower", -np.inf), _bound(upper, G, "upper", np.inf)
    rows, columns = np.nonzero(mask | (low > -1) | (high < 1))
    rows, columns = rows[rows < columns], columns[rows < columns]
    low, high = (np.broadcast_to(limit, (n, n))[rows, columns] for limit in (low, high))
    kept, given = mask[rows, columns], values[rows, columns]
    for faulty, fault in (
        ((low > high) | (low > 1) | (high < -1), "no correlation lies between lower and upper"),
        (kept & ((given < low) | (given > high)), "a fixed entry lies outside its bounds"),
    ):
        if faulty.any():
            raise DataError(f"{fault} at {G.place(rows[faulty.argmax()], columns[faulty.argmax()])}")
    low, high = np.where(low > -1, low, -np.inf), np.where(high < 1, high, np.inf)
    diagonal, ones = np.arange(n), np.ones(n)
    return Entries(
        n,
        np.concatenate([diagonal, rows]),
        np.concatenate([diagonal, columns]),
        np.concatenate([ones, np.where(kept, given, low)]),
        np.concatenate([ones, np.where(kept, given, high)]),
    )
