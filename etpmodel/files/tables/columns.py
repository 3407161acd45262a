"""Turn the rows of data into columns of numbers, with labels."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backends.arrays import Array
from backends.errors import DataError
from etpmodel.data import Table, as_columns
from etpmodel.files.tables.cells import (
    Kind,
    Row,
    as_label,
    as_number,
    counts_up,
    is_spoilt_number,
    kind_of,
    whole_numbers,
)
from etpmodel.files.tables.delimited import WHITESPACE
from etpmodel.files.tables.layout import LABEL_HEADING, Layout
from etpmodel.files.tables.request import Request

_PLAIN = re.compile(r"[-+.\deE]*", re.ASCII)


@dataclass(frozen=True, eq=False)
class Column:
    """`position` counts from 1, like the lines."""

    position: int
    name: str | None
    cells: Sequence[str]
    lines: Sequence[int]

    def __str__(self) -> str:
        return f"column {self.position}" + (f" ({self.name!r})" if self.name else "")

    def place(self, index: int) -> str:
        return f"line {self.lines[index]}, {self}"

    def quoted(self, cell: str) -> str:
        return f"{cell[:40]!r} at {self.place(self.cells.index(cell))}"

    @cached_property
    def plain(self) -> Array | None:
        """The values, if every cell is a number as Python writes them: the common case, and the quick one."""
        try:
            return np.array(self.cells, dtype=float) if _PLAIN.fullmatch("".join(self.cells)) else None
        except ValueError:
            return None

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        """The kind of each distinct cell, in order of appearance."""
        return {cell: kind_of(cell) for cell in dict.fromkeys(self.cells)}

    def having(self, kind: Kind) -> list[str]:
        return [cell for cell, found in self.kinds.items() if found is kind]

    @property
    def is_empty(self) -> bool:
        return self.plain is None and not self.having(Kind.NUMBER) and not self.having(Kind.TEXT)

    @property
    def is_text(self) -> bool:
        """Whether the column holds words. A few numbers may be among labels, but only in the first column."""
        if self.plain is not None:
            return False
        words = [cell for cell in self.having(Kind.TEXT) if not is_spoilt_number(cell)]
        numbers = len(self.having(Kind.NUMBER)) + len(self.having(Kind.TEXT)) - len(words)
        return len(words) > 2 * numbers if self.position == 1 or not self.having(Kind.NUMBER) else False

    def values(self, decimal: str) -> Array:
        if decimal == "." and self.plain is not None:
            return self.plain
        numbers = {cell: as_number(cell, decimal) for cell in self.kinds}
        for cell, kind in self.kinds.items():
            if kind is Kind.TEXT:
                advice = "; pass row_labels=True if that column names the rows" * (self.position == 1)
                raise DataError(f"{self.quoted(cell)} is not a number{advice}")
            if kind is Kind.NUMBER and numbers[cell] is None:
                raise DataError(f"{self.quoted(cell)} is not a number with the decimal mark {decimal!r}")
        return np.array([numbers[cell] for cell in self.cells], dtype=float)


def read_columns(layout: Layout, delimiter: str | None, request: Request) -> Table:
    columns = _split_columns(layout, request)
    while len(columns) > 1 and not columns[0].name and not any(columns[0].cells):
        request.skipped("as empty", [str(columns.pop(0))])
    labels = _label_column(columns, request)
    columns = [column for column in columns if column is not labels]
    unused = []
    if request.columns is not None:
        names = [column.name for column in columns] if layout.header else None
        positions = as_columns(request.columns, Table(np.empty((0, len(columns))), None, names), "columns")
        chosen = [columns[position] for position in positions]
    else:
        unused = [column for column in columns if column.is_empty]
        request.skipped("as empty", [str(column) for column in unused])
        request.skipped("as text", [str(column) for column in columns if column.is_text])
        chosen = [column for column in columns if not (column.is_empty or column.is_text)]
    if not chosen:
        raise DataError("no column holds only numbers" + (f"; {labels} names the rows" if labels else ""))

    decimal = request.decimal or _decimal_mark(chosen, delimiter, request)
    values = np.column_stack([column.values(decimal) for column in chosen])
    if decimal == "," and len(columns) == 1 and delimiter == WHITESPACE and not request.decimal:
        request.notes.append("took the commas as decimal marks, so there is one column")
    names = [column.name for column in chosen]
    shifted = labels is not None and len(names) > 1 and list(labels.cells[:-1]) == names[1:]
    values = _mirrored(values, shifted or any(column.name for column in unused), request)
    _report_gaps(values, chosen, request)
    return Table(
        values,
        [as_label(cell) for cell in labels.cells] if labels else None,
        names if layout.header else None,
    )


def _split_columns(layout: Layout, request: Request) -> list[Column]:
    header, body = layout.header, layout.body
    reaches = [row.reach for row in body]
    width = max(reaches)
    is_triangle = len(body) > 1 and reaches == list(range(reaches[0], width + 1)) and reaches[0] <= 2
    if not is_triangle and any(len(row.cells) < width for row in body):
        raise DataError(_ragged(header, body))
    grid = [row.cells if len(row.cells) == width else (row.cells + [""] * width)[:width] for row in body]
    names: Sequence[str | None] = [None] * width
    if header:
        cells, first = header.cells, [row[0] for row in grid]
        # R leaves out the heading of its row names.
        if header.reach == width - 1 and (len(cells) < len(body[-1].cells) or len(cells) < width):
            named = request.row_labels or counts_up(first) or all(kind_of(c) is Kind.TEXT for c in first)
            cells = ["", *cells] if named or (request.symmetric and len(body) == width - 1) else cells
        if len(cells) < width or header.reach > max(len(row.cells) for row in body):
            raise DataError(
                f"the header, {header.quoted()}, has {header.reach} cells and line "
                f"{body[reaches.index(width)].line} has {width}. Look for decimal commas without quotes, or "
                f"pass skip_rows={header.line} if that line is a title"
            )
        names = [as_label(cell) for cell in cells]
        grid = [row + [""] * (header.reach - width) for row in grid] if header.reach > width else grid
    lines = [row.line for row in body]
    return [Column(k + 1, names[k], cells, lines) for k, cells in enumerate(zip(*grid, strict=True))]


def _ragged(header: Row | None, body: list[Row]) -> str:
    usual = Counter(len(row.cells) for row in [*([header] if header else []), *body]).most_common(1)[0][0]
    odd = next((row for row in body if not row.reach <= usual <= len(row.cells)), body[0])
    typical = next((row for row in body if len(row.cells) == usual and row is not odd), header or body[-1])
    advice = f"; pass skip_rows={odd.line} if it is not data" if odd is body[0] and not header else ""
    return (
        f"the table is ragged: {odd.quoted()} has {len(odd.cells)} cells and line {typical.line} has "
        f"{len(typical.cells)}{advice}"
    )


def _label_column(columns: list[Column], request: Request) -> Column | None:
    first, count = columns[0], len(columns[0].cells)
    if request.row_labels is not None:
        return first if request.row_labels else None
    if first.is_text:
        if len(first.kinds) < count or any(cell[:1].isdigit() for cell in first.kinds):
            request.notes.append(f"took {first} as row labels, so it is not among the numbers")
        return first
    if len(columns) > 1 and first.name not in (request.columns or ()):
        serial = whole_numbers(list(first.cells)) is not None and len(set(first.cells)) == count
        headed = first.name is not None and LABEL_HEADING.fullmatch(first.name)
        if first.name == "" or (serial and (headed or (request.symmetric and len(columns) == count + 1))):
            request.notes.append(f"took {first} as row labels; pass row_labels=False if it is data")
            return first
        if serial and count > 4 and counts_up(list(first.cells)) and request.columns is None:
            request.notes.append(f"took {first} as data; pass row_labels=True if it only numbers the rows")
    names = next((column for column in columns if column.is_text and len(column.kinds) == count), None)
    if names:
        request.notes.append(f"took {names} as row labels, so it is not among the numbers")
    return names


def _decimal_mark(columns: list[Column], delimiter: str | None, request: Request) -> str:
    """The one mark with which every number makes sense. `1.234` and `1,234` make sense with both."""
    if delimiter != ";" and all(column.plain is not None for column in columns):
        return "."
    needs: dict[str, str] = {}
    either: dict[str, str] = {}
    for column in columns:
        for cell in column.having(Kind.NUMBER):
            point, comma = as_number(cell, "."), as_number(cell, ",")
            if point is None or comma is None:
                found, mark = needs, "," if point is None else "."
            else:
                found, mark = either, "" if point == comma else "," if "," in cell else "."
            if mark and mark not in found:
                found[mark] = column.quoted(cell)
    if len(needs) == 2:
        raise DataError(f"the decimal marks are mixed: a point in {needs['.']} and a comma in {needs[',']}")
    mark = next(iter(needs), ".")
    if not needs:
        large_wholes = any(cell.isdecimal() and len(cell) > 1 for column in columns for cell in column.kinds)
        if doubt := either.get(",") or (delimiter == ";" and large_wholes and either.get(".")):
            raise DataError(
                f"{doubt} may have a decimal mark or a thousands separator; pass decimal='.' or decimal=','"
            )
    elif grouped := either.get("," if mark == "." else "."):
        request.notes.append(f"took the mark in {grouped} as a thousands separator")
    return mark


def _mirrored(values: Array, lacks_diagonal: bool, request: Request) -> Array:
    """The symmetric matrix, if exactly one triangle of a square table is filled; otherwise the table."""
    n, absent = len(values), np.isnan(values)
    if values.shape != (n, n) or not absent.any():
        return values
    for side, oriented in (("lower", absent), ("upper", absent.T)):
        if np.array_equal(oriented, ~np.tri(n, dtype=bool)):
            if lacks_diagonal:
                raise DataError(f"the {side} triangle has no diagonal; fill it in (with 1 for correlations)")
            request.notes.append(f"read the {side} triangle of a symmetric matrix, diagonal included")
            return np.where(absent, values.T, values)
    return values


def _report_gaps(values: Array, columns: list[Column], request: Request) -> None:
    for row, k in np.argwhere(np.isinf(values))[:1]:
        raise DataError(f"{columns[k].quoted(columns[k].cells[row])} is infinite")
    gaps = np.argwhere(np.isnan(values))
    for row, k in gaps[:1]:
        count = "a value is missing at" if len(gaps) == 1 else f"{len(gaps):,} values are missing, first at"
        if not request.allow_missing:
            raise DataError(f"{count} {columns[k].place(row)}")
        request.notes.append(f"{count} {columns[k].place(row)}")
