"""What one cell says: a number in either decimal convention, a missing value, or text."""

import re
import unicodedata
from enum import Enum
from typing import NamedTuple

_MISSING = frozenset(("na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none", ".", "?", "-", "--", "—"))
_DASHES = str.maketrans("−–‐‑", "----")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#{3,}")
_DECORATED = re.compile(
    r"[-+]?[$€£¥<>~] ?[-+]?[\d.,]+|\([\d.,]*[.,]\d+\)|[-+]?[\d.,]+ ?[-%$€£¥*°]+"
    r"|[-+]?\d*[.,]\d+ ?[^\W\d]{1,4}|[-+]?\d+ [^\W\d]{1,3}|[-+]?\d+/\d{1,3}"
    r"|\d{1,2}(,\d\d)+,\d{3}(\.\d*)?|[-+]?[\d.,]+ ?[x×·*] ?10\^?\S+|[-+]?[\d.]+[-+][\d.]+[ij]"
)
# The punctuation of source code, and a spreadsheet's marks for text. `(1)` and R's `[1,]` are labels.
_IN_CODE = re.compile(
    r"(?![\[(],?\d+,?[\])]$|\d+\)$)(?=[\[({'=]|.*[\])};\\']$)"
    r"""(?:[\[({']+|=")?[-+]?\.?\d[\d.]*(?:[eE][-+]?\d+)?[\])};\\'"]*"""
)


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group}'’ ]\d{{3}})+(?:[{decimal}]\d*)?"
    plain = rf"(?:\d+[{decimal}]?\d*|(?=[{decimal}]\d).\d+)(?:[eEdD][-+]\d+|[eE]\d+)?"
    return re.compile(rf"[-+]?(?:{plain}|{grouped}|(?i:inf|infinity))", re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("dD", "ee", ",'’ "), ",": str.maketrans(",dD", ".ee", ".'’ ")}


class Row(NamedTuple):
    """The trimmed cells of a line. Lines count from 1, as editors and spreadsheets show them."""

    line: int
    cells: list[str]

    @property
    def reach(self) -> int:
        """The number of cells up to the last that is not empty."""
        count = len(self.cells)
        while count and not self.cells[count - 1]:
            count -= 1
        return count

    def count_of(self, kind: "Kind") -> int:
        return sum(kind_of(cell) is kind for cell in self.cells)

    def quoted(self) -> str:
        text = " ".join(filter(None, self.cells))
        return f"line {self.line} ({text[:40] + '...' * (len(text) > 40)!r})"


class Kind(Enum):
    EMPTY = "empty"
    MISSING = "missing"
    NUMBER = "number"
    TEXT = "text"


def _plain(cell: str) -> str:
    """Full-width digits, typographic minus signs and no-break spaces in ASCII, without invisible marks."""
    if cell.isascii():
        return cell
    # A superscript is a power or a footnote mark, and must not become one more digit.
    folded = (c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in cell)
    return "".join(c for c in "".join(folded) if unicodedata.category(c) != "Cf").translate(_DASHES)


def as_number(cell: str, decimal: str) -> float | None:
    """The cell's value with this decimal mark, or None if it has none."""
    cell = _plain(cell)
    return float(cell.translate(_TO_PYTHON[decimal])) if _NUMBER[decimal].fullmatch(cell) else None


def kind_of(cell: str) -> Kind:
    if not cell:
        return Kind.EMPTY
    cell = _plain(cell)
    if _NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell):
        return Kind.NUMBER
    return Kind.MISSING if cell.lower() in _MISSING else Kind.TEXT


def is_spoilt_number(cell: str) -> bool:
    """Whether text stands for a number, as `12%`, `[5`, `1.5 kg` and `#DIV/0!` do, and so is not a label."""
    return any(pattern.fullmatch(cell) for pattern in (_DECORATED, _IN_CODE, _SPREADSHEET_ERROR))


def as_label(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.replace("\0", ""))


def whole_numbers(cells: list[str]) -> list[int] | None:
    """The cells' values if all are written as bare digits."""
    return [int(cell) for cell in cells] if all(c.isdecimal() and len(c) < 19 for c in cells) else None


def counts_up(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(all(cell == str(k) for k, cell in enumerate(cells, start)) for start in (0, 1))
