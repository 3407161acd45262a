"""Split text into rows of cells, finding the delimiter if it is not given."""

import csv
import re
from collections.abc import Iterator

from backends.errors import DataError
from etpmodel.files.tables.cells import Kind, Row, kind_of
from etpmodel.files.tables.request import Request

WHITESPACE = " "

_SAMPLE_LINES = 100
_SAMPLE_WIDTH = 2000
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')


def find_delimiter(lines: list[str], request: Request) -> str:
    """The delimiter that leaves the most digits in cells that are numbers."""
    if request.delimiter:
        return request.delimiter
    if declared := re.fullmatch(r'"?sep=([^"])"?', lines[0], re.IGNORECASE):
        return declared[1]
    start = request.skip_rows
    sample = [line[:_SAMPLE_WIDTH] for line in lines[start : start + _SAMPLE_LINES] if line[:2] != "# "]
    text = "\n".join(line.strip() for line in sample)
    candidates = [mark for mark in "\t;,|" if mark in text]
    if request.decimal == "," and "," in candidates and '"' not in text:
        candidates.remove(",")

    def digits(delimiter: str) -> int:
        rows = [row.cells for row in _split(sample, delimiter, strict=False)]
        # A delimiter that only occurs in a title would leave whole lines such as "1 234" as numbers.
        rows = [cells for cells in rows if len(cells) > 1 or delimiter == WHITESPACE]
        numbers = "".join(cell for cells in rows for cell in cells if kind_of(cell) is Kind.NUMBER)
        return sum(map(str.isdigit, numbers))

    # A row cut short must not turn two columns of whole numbers into one with decimal commas.
    if candidates == [","] and not re.search(r"[ \t]", text) and re.search(r"[^\W\d],|,[^\W\d]", text):
        return ","
    # Labels such as "plot 12 north" have digits too, so a mark on every line outranks whitespace.
    everywhere = [mark for mark in candidates if all(mark in line for line in sample[-20:] if line.strip())]
    spaces_split_numbers = re.search(r"\d +[-+]?[.,]?\d", text)
    return max(
        everywhere if everywhere and not spaces_split_numbers else [*candidates, WHITESPACE], key=digits
    )


def split_rows(lines: list[str], delimiter: str, skip: int) -> list[Row]:
    return [Row(line + skip, cells) for line, cells in _split(lines[skip:], delimiter, strict=True)]


def _split(lines: list[str], delimiter: str, *, strict: bool) -> Iterator[Row]:
    if delimiter == WHITESPACE:
        for number, line in enumerate(lines, 1):
            yield Row(number, [(quoted or bare).strip() for quoted, bare in _WORD.findall(line)])
        return
    # A quote in a comment opens no cell.
    ended = (line.replace('"', "") + "\n" if line[:2] == "# " else line + "\n" for line in lines)
    reader, start = csv.reader(ended, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if strict and reader.line_num > start and _swallows_rows(cells, delimiter):
                raise csv.Error("a quotation mark is not closed")
            yield Row(start, [cell.strip() for cell in cells])
            start = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise DataError(f"line {start} cannot be split into cells: {error}") from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell that runs over several lines has taken in numbers, as after a stray quotation mark."""
    pieces = (
        piece for cell in cells if "\n" in cell and delimiter in cell for piece in cell.split(delimiter)
    )
    return any(kind_of(piece.partition("\n")[0].strip()) is Kind.NUMBER for piece in pieces)
