"""The progress display: a table when asked for, one transient line when a run on a terminal gets long."""

import sys
from collections.abc import Mapping
from typing import Any

_QUIET_SECONDS = 2.0
_REDRAW_SECONDS = 0.2
_EVERY_ROW_UNTIL = 100


def _cell(number: float | None, spec: str, width: int) -> str:
    return ("-" if number is None else format(number, spec)).rjust(width)


def _row(record: Mapping[str, Any]) -> str:
    return (
        f"{record['iteration']:8d}{_cell(record['value'], '.9g', 18)}{_cell(record['bound'], '.9g', 18)}"
        f"{_cell(record['gap'], '.1e', 10)}{record['time']:9.2f}s"
    )


class Progress:
    """`verbose=True` prints to stdout, `None` draws on stderr if that is a terminal, `False` is silent."""

    def __init__(self, title: str, verbose: bool | None) -> None:
        self._title = title
        self._table = bool(verbose)
        self._transient = verbose is None and sys.stderr is not None and sys.stderr.isatty()
        self._rows = 0
        self._drawn_at = 0.0
        self._skipped: Mapping[str, Any] | None = None

    def show(self, record: Mapping[str, Any]) -> None:
        due = record["time"] - self._drawn_at >= _REDRAW_SECONDS
        if self._table:
            if self._rows == 0:
                print(f"{self._title}\n{'iter':>8}{'value':>18}{'bound':>18}{'gap':>10}{'time':>10}")
            self._skipped = record
            if not due and self._rows >= _EVERY_ROW_UNTIL:
                return
            self._skipped = None
            print(_row(record), flush=True)
        elif self._transient and due and record["time"] >= _QUIET_SECONDS:
            gap = _cell(record["gap"], ".1e", 0)
            line = f"{self._title}: iteration {record['iteration']}, gap {gap}, {record['time']:.0f} s"
            print(f"\r\x1b[K{line}", end="", file=sys.stderr, flush=True)
        else:
            return
        self._rows += 1
        self._drawn_at = record["time"]

    def close(self) -> None:
        if self._skipped is not None:
            print(_row(self._skipped))
        if self._transient and self._rows:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
