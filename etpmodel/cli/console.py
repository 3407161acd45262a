"""Exit codes, and messages for the person at the terminal."""

import re
import sys
from contextlib import suppress
from enum import IntEnum

from etpmodel.files.writing import printable

_SWITCH = re.compile(r"\b(header|row_labels|allow_flat|replicate)=(True|False)\b")
_KEYWORD = re.compile(r"\b(skip_rows|decimal|encoding|criterion|backend|time_limit|min_eigenvalue)=")


class Exit(IntEnum):
    SOLVED = 0
    INTERNAL_ERROR = 1
    BAD_INPUT = 2
    NO_SOLUTION = 3
    UNFINISHED = 4
    DISAGREEMENT = 5
    INTERRUPTED = 130
    CLOSED_PIPE = 141


def tell(message: str) -> None:
    """One line on standard error, which leaves standard output to the answer."""
    with suppress(OSError):
        if sys.stderr is not None:
            print(f"etpmodel: {printable(message)}", file=sys.stderr, flush=True)


def as_flags(message: str) -> str:
    """The library's advice, with its keywords spelt as options."""
    message = _SWITCH.sub(lambda m: "--" + "no-" * (m[2] == "False") + m[1].replace("_", "-"), message)
    return _KEYWORD.sub(lambda m: f"--{m[1].replace('_', '-')} ", message)
