"""Where the output goes. Paths are checked before anything is solved, and written whole."""

import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from etpmodel.extras import require
from etpmodel.files.atomic import atomic_write, check_writable

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_FILE_OPTIONS = ("weights", "lower", "upper", "c", "prior", "fixed")


def suffix(path: str) -> str:
    return Path(path).suffix.lower()


def check_destinations(args: Namespace, files: Sequence[str], formats: Sequence[str]) -> None:
    inputs = [*files, *(path for name in _FILE_OPTIONS if (path := getattr(args, name, None)))]
    for option, path, allowed in (
        ("--output", args.output, (*formats, "")),
        ("--plot", args.plot, _PICTURES),
    ):
        if path is None:
            continue
        if not os.path.basename(path):
            raise ValueError(f"{option} needs the name of a file, not {path!r}")
        if any(_same_file(path, each) for each in inputs):
            raise ValueError(f"{option} {path} would overwrite the input; choose another name")
        if suffix(path) not in allowed or path == "-":
            raise ValueError(f"{option} {path}: the name must end in {', '.join(filter(None, allowed))}")
        check_writable(path)
    if args.plot is not None:
        require("matplotlib", "--plot").use("agg")


def _same_file(output: str, source: str) -> bool:
    with suppress(OSError, ValueError):
        status = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source)
        return os.path.isfile(output) and os.path.samestat(os.stat(output), status)
    return False


def write_text(path: str, text: str) -> None:
    with atomic_write(path) as stream:
        stream.write(text if text.endswith("\n") else text + "\n")


def write_picture(path: str, ax: Any) -> None:
    with atomic_write(path, binary=True) as stream:
        ax.figure.savefig(stream, format=suffix(path)[1:], dpi=150)
    require("matplotlib.pyplot", "--plot").close(ax.figure)
