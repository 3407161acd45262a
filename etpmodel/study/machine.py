"""The hardware and versions that a timing depends on."""

import os
import platform
import re
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

import etpmodel
from backends import memory, threads

_PACKAGES = ("numpy", "scipy", "numba", "cvxpy", "scs", "clarabel")


@cache
def _processor() -> str:
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return found[1]
    return platform.processor() or platform.machine()


def describe_machine() -> str:
    return (
        f"{_processor()}; cores: {os.cpu_count()}; BLAS threads: {threads.worker_count()}; "
        f"memory: {memory.machine_bytes() / 2**30:.0f} GiB; {platform.system()} on {platform.machine()}"
    )


def versions() -> dict[str, str]:
    found = {"etpmodel": etpmodel.__version__, "Python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found
