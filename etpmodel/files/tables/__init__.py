"""Read a table of numbers in the forms that people and spreadsheets save.

Bytes become rows of cells (`delimited`, `formats`); `layout` finds the header and the data among them;
`columns` finds the labels and converts the numbers. Whatever is skipped or assumed goes into the notes.
"""

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from backends import memory
from backends.arrays import Array
from backends.errors import DataError
from etpmodel.data import Table, as_columns, as_table
from etpmodel.extras import require
from etpmodel.files.tables import formats
from etpmodel.files.tables.cells import Row
from etpmodel.files.tables.columns import read_columns
from etpmodel.files.tables.delimited import WHITESPACE, find_delimiter, split_rows
from etpmodel.files.tables.layout import find_layout
from etpmodel.files.tables.request import Request
from etpmodel.files.text import Source, decode, read_bytes, source_name

_HEAD_LINES = 200
_FLOATS_PER_CELL = 12  # The memory that a cell takes as a Python string.


@dataclass(frozen=True, eq=False, repr=False)
class FileTable(Table):
    """`values` with the labels of its `rows` and `columns`, and `notes` on what was skipped or assumed."""

    notes: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        dense = self.values.toarray() if sparse.issparse(self.values) else self.values
        return np.array(dense, dtype) if copy else np.asarray(dense, dtype)

    def to_dataframe(self) -> Any:
        return require("pandas", "to_dataframe").DataFrame(np.asarray(self), self.rows, self.columns)

    def __repr__(self) -> str:
        return "\n  ".join([f"<FileTable: {self.shape[0]:,} rows, {self.shape[1]:,} columns>", *self.notes])


def read_table(
    source: Source,
    *,
    header: bool | None = None,
    row_labels: bool | None = None,
    columns: Sequence[int | str] | None = None,
    symmetric: bool = False,
    allow_missing: bool = True,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    skip_rows: int = 0,
) -> FileTable:
    """Read CSV, TSV, whitespace-separated text, xlsx, npy or Matrix Market, from a path or an open file.

    Every model accepts the result, and so does `numpy.asarray`. The format and layout are detected from the
    contents. Where they are ambiguous, a DataError names the place and the keyword that settles it.

    Args:
        header: whether a row names the columns.
        row_labels: whether the first column names the rows.
        columns: the columns to keep, by name or by index from 0, not counting the row labels.
        symmetric: the file holds a symmetric matrix, so a row or column too many is taken for labels.
        allow_missing: empty cells and NA become NaN. If False, they are an error.
        delimiter: the character between cells; " " stands for any run of spaces and tabs.
        decimal: "." or ",".
        encoding: for labels in a code page other than Windows-1252.
        sheet: a workbook's sheet, by name or index. By default the first with numbers.
        skip_rows: how many lines to ignore at the top.
    """
    request = Request(
        header=header,
        row_labels=row_labels,
        columns=[columns] if isinstance(columns, str | int) else None if columns is None else list(columns),
        symmetric=symmetric,
        allow_missing=allow_missing,
        delimiter=delimiter,
        decimal=decimal,
        skip_rows=skip_rows,
    )
    try:
        table = _read(source, encoding, sheet, request)
    except DataError as error:
        raise type(error)(f"{source_name(source)}: {error}") from None
    if symmetric:
        table = _columns_in_row_order(table, request)
    return FileTable(table.values, table.rows, table.columns, tuple(request.notes))


def _read(source: Source, encoding: str | None, sheet: str | int | None, request: Request) -> Table:
    if (
        isinstance(source, str | os.PathLike)
        and (size := os.path.getsize(source)) > memory.machine_bytes() / 8
    ):
        with open(source, "rb") as stream:
            if stream.read(len(formats.NUMPY_MARK)) == formats.NUMPY_MARK:
                return _from_matrix(formats.read_array(Path(source)), request)
        memory.require(size / 2, "reading the file")
    raw = read_bytes(source)
    formats.refuse_other_formats(raw)
    if raw.startswith(formats.NUMPY_MARK):
        return _from_matrix(formats.read_array(raw), request)
    if raw.startswith(formats.ZIP_MARK):
        return _without_totals(_from_rows(formats.read_sheet(raw, sheet, request), None, request), request)
    text, assumed = decode(raw, encoding)
    del raw
    if assumed:
        request.notes.append(
            "the text is not UTF-8, so its encoding was taken as Windows-1252; if labels look wrong, pass "
            "another, such as encoding='cp1251'"
        )
    if re.match(r"\s*%%MatrixMarket", text, re.IGNORECASE):
        return _from_matrix(formats.read_matrix_market(text), request)
    if re.match(r"\s*([\w.]+\()?\[\s*\[", text):
        raise DataError("the numbers are in nested brackets; remove those, and put each row on one line")
    lines = text.rstrip("\n").split("\n")
    del text
    delimiter = find_delimiter(lines, request)
    if (table := _read_plain(lines, delimiter, request)) is None:
        cells = sum(line.count(delimiter) + 1 for line in lines)
        memory.require(_FLOATS_PER_CELL * cells, "reading the file")
        table = _from_rows(split_rows(lines, delimiter, request.skip_rows), delimiter, request)
    return _without_totals(table, request)


def _from_rows(rows: list[Row], delimiter: str | None, request: Request) -> Table:
    return read_columns(find_layout(rows, delimiter, request), delimiter, request)


def _without_totals(table: Table, request: Request) -> Table:
    """Drop an unnamed row of totals below named rows, and point out other numbers that may not be data."""
    values = table.values
    m, n = values.shape
    if m > n + 2 and n > 2 and _ends_in_total(values.T):
        request.notes.append("took the last column as data, though it is the total of the others")
    if table.columns is None and values[0].tolist() == [m - 1, n]:
        request.notes.append("took the first row as data; pass skip_rows=1 if it gives the table's size")
    if m > 3 and _ends_in_total(values):
        if table.rows is not None and not table.rows[-1]:
            request.skipped("totals", ["the last row"])
            return Table(values[:-1], table.rows[:-1], table.columns)
        if m > n + 2:
            request.notes.append("took the last row as data, though it is the total of the others")
    return table


def _ends_in_total(values: Array) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(values[-1].any() and np.allclose(values[:-1].sum(axis=0), values[-1], 1e-9, 0))


def _read_plain(lines: list[str], delimiter: str, request: Request) -> Table | None:
    """The quick way for a long file: the layout from its head, then NumPy. None if anything is unusual."""
    cut, trial = request.skip_rows + _HEAD_LINES, replace(request, notes=[])
    if (
        len(lines) <= cut
        or request.symmetric
        or request.columns
        or request.decimal == ","
        or delimiter == ";"
    ):
        return None
    try:
        head = _from_rows(split_rows(lines[:cut], delimiter, request.skip_rows), delimiter, trial)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            separator = None if delimiter == WHITESPACE else delimiter
            rest = np.loadtxt(lines[cut - 1 :], delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        return None
    # The two parts overlap in one row, on which they must agree.
    agree = len(rest) == len(lines) - cut + 1 and np.array_equal(head.values[-1], rest[0])
    if not agree or head.rows is not None or not np.isfinite(rest).all() or np.isnan(head.values).any():
        return None
    request.notes.extend(trial.notes)
    return Table(np.vstack([head.values, rest[1:]]), None, head.columns)


def _from_matrix(values: Any, request: Request) -> Table:
    if request.columns is not None:
        values = values[:, as_columns(request.columns, Table(values), "columns")]
    return as_table(
        values, "the array", allow_missing=request.allow_missing, keep_sparse=True, keep_lazy=True
    )


def _columns_in_row_order(table: Table, request: Request) -> Table:
    rows, columns = list(table.rows or ()), list(table.columns or ())
    if rows == columns or sorted(rows) != sorted(set(columns)) or len(rows) != len(columns):
        return table
    request.notes.append("put the columns in the order of the rows")
    return Table(table.values[:, [columns.index(row) for row in rows]], rows, rows)
