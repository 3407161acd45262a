"""Users' text on its way out, so that no spreadsheet or terminal takes it for a command."""

import csv
import io
import math
from collections.abc import Iterable
from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@")


def printable(text: str) -> str:
    """Text on one line, without control characters."""
    return "".join(" " if letter < " " or "\x7f" <= letter <= "\x9f" else letter for letter in text)


def is_absent(entry: Any) -> bool:
    return entry is None or (isinstance(entry, float) and math.isnan(entry))


def csv_text(rows: Iterable[Iterable[Any]], delimiter: str = ",") -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe. NaN is an empty cell."""

    def cell(entry: Any) -> Any:
        if isinstance(entry, str) and entry.lstrip().startswith(_FORMULA_STARTS):
            return f"'{entry}"
        return None if is_absent(entry) else entry

    stream = io.StringIO()
    # Quoting all text keeps it in one cell even where the spreadsheet splits at semicolons.
    writer = csv.writer(stream, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows(map(cell, row) for row in rows)
    return stream.getvalue()
