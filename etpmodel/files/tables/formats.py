"""The formats that are not delimited text: Excel workbooks, NumPy arrays and Matrix Market."""

import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from backends import memory
from backends.arrays import Matrix
from backends.errors import DataError
from etpmodel.extras import require
from etpmodel.files.tables.cells import Kind, Row, kind_of
from etpmodel.files.tables.request import Request

NUMPY_MARK = b"\x93NUMPY"
ZIP_MARK = b"PK\x03\x04"

_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"PAR1": "a Parquet file",
    b"%PDF-": "a PDF document",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 5": "a MATLAB file",
}


def refuse_other_formats(raw: bytes) -> None:
    for mark, what in _NOT_READ.items():
        if raw.startswith(mark):
            raise DataError(f"this is {what}; save the table as CSV or .xlsx")


def read_array(source: bytes | Path) -> Matrix:
    """The array in a .npy file. Given a path, it is mapped and not loaded."""
    try:
        array = np.load(source, mmap_mode="r") if isinstance(source, Path) else np.load(io.BytesIO(source))
    except Exception as error:  # NumPy lets its header parser's many kinds of error through.
        raise DataError(f"the .npy file is damaged or holds Python objects ({error})") from None
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or not array.size:
        raise DataError(f"expected a table of real numbers, not {array.dtype} values of shape {array.shape}")
    array = array if isinstance(source, Path) else array.astype(float, copy=False)
    return array.reshape(len(array), -1)


def read_matrix_market(text: str) -> Matrix:
    from scipy.io import mmread

    banner, *lines = text.strip().split("\n")
    words = banner.lower().split()
    if "complex" in words:
        raise DataError("the matrix is complex")
    # SciPy reads a number up to its first odd character and ignores what follows, so check the lines first.
    value = r"[-+]?\d+" if "integer" in words else r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
    fields = [r"\d+", r"\d+"] * ("coordinate" in words) + [value] * ("pattern" not in words)
    entry = re.compile(r"\s+".join(fields), re.ASCII)
    filled = [(k, line.strip()) for k, line in enumerate(lines, 2) if line.strip()[:1] not in ("", "%")]
    for number, line in filled[1:]:
        if not entry.fullmatch(line):
            raise DataError(
                f"line {number} ({line[:40]!r}) is not an entry of a {' '.join(words[2:])} matrix"
            )
    sizes = filled[0][1].split() if filled else []
    if len(sizes) < 2 or not all(size.isdecimal() and len(size) < 19 for size in sizes):
        raise DataError("the line that gives the matrix's size is missing or damaged")
    rows, columns = int(sizes[0]), int(sizes[1])
    if not rows * columns or (rows != columns and "general" not in words):
        raise DataError(f"a {words[-1]} matrix cannot be {rows} x {columns}")
    memory.require(rows + 3 * int(sizes[-1]) if "coordinate" in words else rows * columns, "the matrix")
    if "array" in words and "symmetric" in words and len(filled) - 1 != rows * (rows + 1) // 2:
        raise DataError(f"the triangle needs {rows * (rows + 1) // 2} entries and has {len(filled) - 1}")
    try:
        matrix = mmread(io.BytesIO("\n".join([banner, *(line for _, line in filled), ""]).encode()))
    except (ValueError, OverflowError) as error:
        raise DataError(f"the Matrix Market file is damaged: {error}") from None
    if not sparse.issparse(matrix):
        return matrix.astype(float)
    merged = sparse.csr_array(matrix, dtype=float)
    if merged.nnz < matrix.nnz:
        raise DataError("an entry is listed twice; a symmetric file must list only one triangle")
    return merged


def read_sheet(raw: bytes, sheet: str | int | None, request: Request) -> list[Row]:
    """The cells of the chosen sheet, or of the first visible one with numbers, as text."""
    if b"xl/workbook.xml" not in raw:
        raise DataError("this is a zip archive but not an .xlsx workbook; save the table as CSV or .xlsx")
    sheets = _load(raw, computed=True)
    names = list(sheets)
    if sheet is None:
        with_numbers = (name for name in names if _has_numbers(sheets[name]))
        name = next(with_numbers, names[0])
        others = [repr(other) for other in names if other != name and any(map(any, sheets[other]))]
        request.skipped(f"the sheets other than {name!r}", others)
    elif sheet in names or (str(sheet).isdecimal() and int(sheet) < len(names)):
        name = str(sheet) if sheet in names else names[int(sheet)]
    else:
        raise DataError(f"there is no sheet {sheet!r}; choose from {', '.join(map(repr, names))}")

    grid = sheets[name]
    if any(None in row for row in grid):
        for line, (row, typed) in enumerate(zip(grid, _load(raw, computed=False)[name], strict=False), 1):
            if any(cell is None and formula for cell, formula in zip(row, typed, strict=False)):
                raise DataError(
                    f"row {line} of sheet {name!r} has a formula with no saved result; open the workbook in "
                    "a spreadsheet program and save it again"
                )
    width = max(map(len, grid), default=0)
    padded = ([_as_text(cell, request.decimal) for cell in row] + [""] * (width - len(row)) for row in grid)
    return [Row(line, cells) for line, cells in enumerate(padded, 1) if line > request.skip_rows]


def _load(raw: bytes, *, computed: bool) -> dict[str, list[list[Any]]]:
    """Each sheet's rows, the hidden sheets last. Formulas come as their saved results if `computed`."""
    openpyxl = require("openpyxl", "reading an Excel workbook")
    sheets = {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=computed)
            for sheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
                # Some programs record a wrong size, which would cut the table short.
                sheet.reset_dimensions()
                sheets[sheet.title] = [[_cell_value(cell) for cell in row] for row in sheet.iter_rows()]
    except Exception as error:  # Damage shows as a zip, XML, key or type error.
        raise DataError(f"the workbook is damaged ({error})") from None
    if not sheets:
        raise DataError("the workbook has no sheets")
    return sheets


def _cell_value(cell: Any) -> Any:
    """A formula whose saved result is the empty string is empty, not uncomputed."""
    return "" if cell.value is None and cell.data_type == "str" else cell.value


def _has_numbers(grid: list[list[Any]]) -> bool:
    return any(kind_of(_as_text(cell, None)) is Kind.NUMBER for row in grid for cell in row)


def _as_text(cell: Any, decimal: str | None) -> str:
    if not isinstance(cell, float):
        return "" if cell is None else str(cell).strip()
    # A fourth decimal keeps a true number from looking like a group of thousands.
    return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell)).replace(".", decimal or ".")
