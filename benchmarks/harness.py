"""What suites are made of: timing, and the sections of the report."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

ResultT = TypeVar("ResultT")

_ENOUGH_SECONDS = 2.0


class Unavailable(Exception):
    """A peer or the reference data is missing. The message says how to get it."""


@dataclass(frozen=True)
class Goal:
    """A figure that the project aims for, and what this run measured."""

    work: str
    target: str
    measured: str
    met: bool


@dataclass
class Section:
    """One table of the report. `method` says in a sentence or two what was run and how it was timed."""

    title: str
    method: str
    columns: Sequence[str]
    rows: list[Sequence[object]] = field(default_factory=list)
    goals: list[Goal] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def markdown(self) -> str:
        parts = [f"### {self.title}", self.method, markdown_table(self.columns, self.rows), *self.notes]
        return "\n\n".join(part for part in parts if part)


def markdown_table(columns: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    if not rows:
        return ""
    lines = [columns, ["---"] * len(columns), *rows]
    return "\n".join("| " + " | ".join(map(_cell, line)) + " |" for line in lines)


def _cell(entry: object) -> str:
    if entry is None:
        return "-"
    if isinstance(entry, float):
        return figure(entry)
    return f"{entry:,}" if isinstance(entry, int) else str(entry).replace("|", "\\|")


def figure(number: float) -> str:
    """Three significant digits, without an exponent for large numbers."""
    return f"{number:,.0f}" if abs(number) >= 100 else f"{number:.3g}"


def timed(work: Callable[[], ResultT], repeats: int = 3) -> tuple[float, ResultT]:
    """The least wall time of a few runs, and the last result. A slow run is not repeated.

    Run a small problem first where a backend compiles, so that compilation is not what is timed.
    """
    times: list[float] = []
    while True:
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
        if len(times) >= repeats or sum(times) > _ENOUGH_SECONDS:
            return min(times), result


def data_folder() -> Path:
    path = os.environ.get("ETPMODEL_DATA")
    if not path or not Path(path).is_dir():
        raise Unavailable("set ETPMODEL_DATA to the folder of reference data")
    return Path(path)
