"""Refuse a problem that cannot fit before anything is allocated."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from backends.errors import TooLargeError

_ASSUMED_BYTES = 64 * 2**30


@cache
def machine_bytes() -> int:
    """Physical memory, or the container's limit where that is lower."""
    total = _ASSUMED_BYTES
    with suppress(AttributeError, OSError, ValueError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total


def shortfall(floats: float, what: str) -> str | None:
    """None if this many float64 numbers fit in memory; otherwise a sentence with the size they need."""
    if 8 * floats <= machine_bytes():
        return None
    needed, present = 8 * floats / 2**30, machine_bytes() / 2**30
    return f"{what} needs about {needed:,.1f} GiB, and this machine has {present:.1f} GiB"


def require(floats: float, what: str) -> None:
    if reason := shortfall(floats, what):
        raise TooLargeError(reason)
