"""Run a command: read, solve, write, print, and choose the exit code."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

import numpy as np

import etpmodel as em
from backends.status import Status, StopReason
from etpmodel.cli import answers
from etpmodel.cli.console import Exit, as_flags, tell
from etpmodel.cli.destinations import check_destinations, suffix, write_picture, write_text
from etpmodel.cli.parser import model_defaults
from etpmodel.cli.problems import BUILDERS, Input, guess_model
from etpmodel.files.atomic import atomic_write
from etpmodel.files.writing import csv_text, printable
from etpmodel.models.base import Model
from etpmodel.result import Result

_TABLES = (".csv", ".tsv", ".npy")
_SHARED = ("tol", "time_limit", "max_iter", "seed", "verbose")


def run_model(args: Namespace) -> Exit:
    check_destinations(args, [args.file], (*_TABLES, ".json", ".txt"))
    file = Input(args.file, args)
    model = _build(args.command, file, args)
    keywords = {name: getattr(args, name) for name in (*_SHARED, "backend", "cross_check")}
    if getattr(args, "bootstrap", None) is not None:
        keywords["bootstrap"] = args.bootstrap
    for name, _ in args.option:
        if name in keywords:
            raise ValueError(f"{name} is not an option of the backend; use --{name.replace('_', '-')}")
    with redirect_stdout(sys.stderr):
        result = model.solve(**keywords, **dict(args.option))

    source, kind = file.table, suffix(args.output or "")
    labels = (
        {"rows": None, "columns": None}
        if source is None
        else {"rows": source.rows, "columns": source.columns}
    )
    texts = {".txt": result.summary()}
    if args.json or kind == ".json":
        content = answers.public_fields(result) | {"labels": labels, "input_notes": file.notes}
        texts[".json"] = answers.as_json(args.command, content)
    with _printing(texts, args):
        if not result.has_point and (
            unwritten := [args.output] * (kind in _TABLES) + [args.plot] * bool(args.plot)
        ):
            tell(f"the problem is {result.status}, so nothing was written to {' or '.join(unwritten)}")
        elif kind == ".npy":
            values = answers.solution(args.command, result, source).values
            with atomic_write(args.output, binary=True) as stream:
                np.save(stream, values[:, 0] if values.shape[1] == 1 else values)
        elif kind in _TABLES:
            rows = answers.table_rows(answers.solution(args.command, result, source))
            write_text(args.output, csv_text(rows, "\t" if kind == ".tsv" else ","))
        if args.plot and result.has_point:
            write_picture(args.plot, answers.draw(args.command, result, source))
    return _exit_code(result)


def run_comparison(args: Namespace) -> Exit:
    check_destinations(args, args.files, (".html", ".csv", ".json", ".txt"))
    if getattr(args, "bootstrap", None) is not None:
        raise ValueError("--bootstrap does not go with compare")
    models, notes = {}, []
    for path in dict.fromkeys(args.files):
        file = Input(path, args)
        command = args.model or guess_model(file)
        if args.model is None and command != "sdp":
            file.remarks.append(f"compared as {command}; pass --model for another problem")
        models[file.name] = _build(command, file, Namespace(**model_defaults(command) | vars(args)))
        notes += [f"{file.name}: {note}" for note in file.notes]
    backends = args.backend and list(dict.fromkeys(args.backend + ["scs"] * args.cross_check))
    with redirect_stdout(sys.stderr):
        study = em.compare(
            models, backends, repeats=args.repeats, **{name: getattr(args, name) for name in _SHARED}
        )

    content = {
        "tol": study.tol,
        "trials": study.records(),
        "environment": study.environment,
        "input_notes": notes,
    }
    texts = {".txt": study.summary(), ".json": answers.as_json("compare", content), ".csv": study.to_csv()}
    with _printing(texts, args):
        if suffix(args.output or "") == ".html":
            study.to_html(args.output)
        if args.plot:
            write_picture(args.plot, study.plot_profile() if len(models) > 1 else study.plot_convergence())
    if study.interrupted:
        return Exit.INTERRUPTED
    answered = {trial.problem for trial in study if trial.solved or trial.status == Status.FEASIBLE}
    return Exit.SOLVED if len(answered) == len(models) else Exit.UNFINISHED


def _build(command: str, file: Input, args: Namespace) -> Model[Any]:
    """The notes are shown even if the model refuses the data, since they may explain why."""
    try:
        return BUILDERS[command](file, args)
    finally:
        for note in file.notes:
            tell(f"note: {file.name}: {as_flags(note)}")


@contextmanager
def _printing(texts: dict[str, str], args: Namespace) -> Iterator[None]:
    """Write the files first, so that a closed pipe cannot lose them, and print even if writing fails."""
    printed = ".json" if args.json else ".txt"
    try:
        if args.output is not None and (kind := suffix(args.output) or printed) in texts:
            write_text(args.output, texts[kind])
        yield
    finally:
        print(
            texts[".json"] if args.json else "\n".join(map(printable, texts[".txt"].split("\n"))), flush=True
        )


def _exit_code(result: Result) -> Exit:
    if result.stop_reason is StopReason.INTERRUPTED:
        return Exit.INTERRUPTED
    if result.cross_check is not None and result.cross_check.agrees is False:
        return Exit.DISAGREEMENT
    if not result.has_point:
        return Exit.NO_SOLUTION
    return Exit.SOLVED if result.status in (Status.OPTIMAL, Status.FEASIBLE) else Exit.UNFINISHED
