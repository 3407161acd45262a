"""The command line. NumPy is imported only once the arguments are in order, so that help is quick."""

import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

from etpmodel.cli.console import Exit, as_flags, tell
from etpmodel.cli.parser import parse


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        return _run_and_report(sys.argv[1:] if argv is None else list(argv))
    except KeyboardInterrupt:
        tell("interrupted")
        return Exit.INTERRUPTED
    finally:
        if argv is None:
            # Nothing is left to save, and Python would print a traceback for a Ctrl-C while it shuts down.
            signal.signal(signal.SIGINT, signal.SIG_DFL)


def _run_and_report(argv: list[str]) -> int:
    try:
        return _run(argv)
    except BrokenPipeError:
        _discard_output()
        return Exit.CLOSED_PIPE
    except Exception as error:
        if os.environ.get("ETPMODEL_TRACEBACK"):
            raise
        return _report(error)


def _run(argv: list[str]) -> int:
    try:
        args = parse(argv)
    except SystemExit as stop:
        print(end="", flush=True)
        return int(stop.code or 0)
    from etpmodel.cli.commands import run_comparison, run_model

    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
        return run_comparison(args) if args.command == "compare" else run_model(args)


def _report(error: Exception) -> Exit:
    if isinstance(error, OSError):
        if error.filename is None:
            _discard_output()
        place = "" if error.filename is None else f"{error.filename}: "
        tell(f"error: {place}{error.strerror or error}")
    elif isinstance(error, ValueError | ImportError | MemoryError | NotImplementedError):
        tell(f"error: {as_flags(str(error)) or 'there is not enough memory'}")
    else:
        tell(f"internal error: {type(error).__name__}: {error} (set ETPMODEL_TRACEBACK=1 to see where)")
        return Exit.INTERNAL_ERROR
    return Exit.BAD_INPUT


def _discard_output() -> None:
    """Python flushes standard output as it exits, and would report the same failure again."""
    try:
        print(end="", flush=True)
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
