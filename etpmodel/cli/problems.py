"""From a file and the options to a model."""

import io
import os
import re
import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

import etpmodel as em
from backends.errors import DataError
from etpmodel.data import Table, as_columns, as_symmetric
from etpmodel.files.tables import FileTable
from etpmodel.files.text import read_text
from etpmodel.models.base import Model

_READING = ("header", "row_labels", "columns", "skip_rows", "delimiter", "decimal", "encoding", "sheet")
_RUDY_START = re.compile(r"(\s*[#%].*\n)*\s*[1-9]\d*[ \t]+\d+[ \t]*([#%].*)?(\n|$)")
_SDPA_NAME = re.compile(r"\.(dat-s|sdpa)(\.gz)?$", re.IGNORECASE)


class Input:
    """A problem's file. `table` is what was last read from it, and `notes` what to tell the user."""

    def __init__(self, path: str, args: Namespace) -> None:
        self.name = "standard input" if path == "-" else path
        self.table: FileTable | None = None
        self.remarks: list[str] = []
        self._keywords = {name: getattr(args, name) for name in _READING if hasattr(args, name)}
        # A pipe can be read only once, and detection may need two looks.
        self._piped = None
        if path == "-":
            self._piped = sys.stdin.buffer.read()
        elif not os.path.isfile(path):
            with open(path, "rb") as stream:
                self._piped = stream.read()

    @property
    def notes(self) -> list[str]:
        return [*(() if self.table is None else self.table.notes), *self.remarks]

    def source(self) -> Any:
        if self._piped is None:
            return self.name
        stream = io.BytesIO(self._piped)
        stream.name = self.name
        return stream

    def rows(self, *, allow_missing: bool = False, symmetric: bool = False) -> FileTable:
        self.table = (self._submatrix(allow_missing) if symmetric else None) or em.read_table(
            self.source(), allow_missing=allow_missing, symmetric=symmetric, **self._keywords
        )
        return self.table

    def _submatrix(self, allow_missing: bool) -> FileTable | None:
        """If the whole table is square, --columns chooses variables, and so their rows too."""
        if (chosen := self._keywords["columns"]) is None:
            return None
        try:
            keywords: dict[str, Any] = self._keywords | {"columns": None}
            whole = em.read_table(self.source(), allow_missing=allow_missing, symmetric=True, **keywords)
        except DataError:
            return None
        if whole.shape[0] != whole.shape[1]:
            return None
        kept = as_columns(chosen, Table(whole.values, None, whole.columns or whole.rows), "--columns")
        rows, columns = (labels and [labels[k] for k in kept] for labels in (whole.rows, whole.columns))
        return FileTable(whole.values[kept][:, kept], rows, columns, whole.notes)

    def matrix(self, *, allow_missing: bool = False, advice: str = "") -> FileTable:
        table = self.rows(allow_missing=allow_missing, symmetric=True)
        m, n = table.shape
        if m != n:
            raise DataError(
                f"{self.name}: expected a square matrix, but read {m} rows and {n} columns{advice}"
            )
        return table

    def is_rudy(self) -> bool:
        try:
            return bool(_RUDY_START.match(read_text(self.source())))
        except DataError:
            return False

    def numbers(self, text: str | None, option: str) -> Any:
        """What an option gives: a number, a list, or a file with a vector or a matrix."""
        if text is None:
            return None
        with suppress(ValueError):
            listed = [float(part) for part in text.split(",")]
            return listed[0] if len(listed) == 1 else listed
        if not os.path.exists(text):
            raise DataError(f"{option} is {text!r}, which is not a number, a list of numbers or a file")
        table = em.read_table(text, allow_missing=False)
        self.remarks += [f"{text}: {note}" for note in table.notes]
        if 1 not in table.shape:
            return table
        labels = table.columns if len(table) == 1 else table.rows
        return Table(np.asarray(table).ravel(), labels) if labels else np.asarray(table).ravel()


def _etp(file: Input, args: Namespace) -> Model[Any]:
    keywords = {
        name: file.numbers(getattr(args, name), f"--{name}") for name in ("weights", "lower", "upper")
    }
    if not args.scores:
        m, n = file.rows(allow_missing=True, symmetric=True).shape
        if m == n and args.bootstrap is not None:
            raise DataError(
                "--bootstrap resamples people; pass --scores if this square table has their scores"
            )
        if m <= 2 * n + 1 and args.bootstrap is None:
            return em.ETP(file.matrix(advice="; pass --scores if it has a row per person"), **keywords)
        file.remarks.append(f"took the {m:,} rows as people's scores on {n} items")
    scores = file.rows(allow_missing=True)
    if args.missing == "listwise" and (incomplete := np.isnan(scores).any(axis=1).sum()):
        file.remarks.append(
            f"left out {incomplete:,} rows with a missing score; --missing pairwise uses them"
        )
    return em.ETP.from_scores(scores, args.missing, **keywords)


def _design(file: Input, args: Namespace) -> Model[Any]:
    keywords = {name: file.numbers(getattr(args, name), f"--{name}") for name in ("c", "prior", "upper")}
    keywords |= {"subset": args.subset, "total": args.total}
    keywords = {name: choice for name, choice in keywords.items() if choice is not None}
    kind: Any = em.OptimalDesign
    if args.runs is not None:
        if keywords:
            raise ValueError(
                f"--{next(iter(keywords))} is for approximate designs, and does not go with --runs"
            )
        kind, keywords = em.ExactDesign, {"runs": args.runs, "replicate": not args.no_replicate}
    elif args.no_replicate:
        raise ValueError("--no-replicate needs --runs")
    if args.formula is None:
        return kind(file.rows(), criterion=args.criterion, **keywords)
    return kind.from_formula(args.formula, file.rows(), criterion=args.criterion, **keywords)


def _maxcut(file: Input, args: Namespace) -> Model[Any]:
    if args.format == "rudy" or (args.format is None and file.is_rudy()):
        return em.MaxCut(em.read_rudy(file.source()))
    return em.MaxCut(file.matrix(advice="; an edge list must start with the line 'nodes edges'"))


def _nearcorr(file: Input, args: Namespace) -> Model[Any]:
    weights, fixed = file.numbers(args.weights, "--weights"), file.numbers(args.fixed, "--fixed")
    if fixed is not None and not np.isin(np.asarray(fixed), (0, 1)).all():
        raise DataError(f"{args.fixed}: --fixed needs a matrix of zeros and ones")
    return em.NearestCorrelation(
        file.matrix(allow_missing=weights is not None),
        weights=weights,
        fixed=Table(np.asarray(fixed) == 1, fixed.rows, fixed.columns) if isinstance(fixed, Table) else fixed,
        min_eigenvalue=args.min_eigenvalue,
    )


BUILDERS: dict[str, Callable[[Input, Namespace], Model[Any]]] = {
    "etp": _etp,
    "mvee": lambda file, args: em.MVEE(file.rows(), centered=args.centered, allow_flat=args.allow_flat),
    "design": _design,
    "mve": lambda file, args: em.MVE(file.rows(), args.h),
    "maxmin": lambda file, args: em.MaxMinEigenvalue(file.matrix()),
    "maxcut": _maxcut,
    "nearcorr": _nearcorr,
    "sdp": lambda file, args: em.read_sdpa(file.source()),
}


def guess_model(file: Input) -> str:
    """The command that a file is most likely meant for."""
    if _SDPA_NAME.search(file.name):
        return "sdp"
    if file.is_rudy():
        with suppress(DataError):
            em.read_rudy(file.source())
            return "maxcut"
    table = file.rows(symmetric=True)
    if table.shape[0] != table.shape[1]:
        return "mvee"
    matrix = as_symmetric(table, file.name, keep_sparse=True).values
    if not matrix.diagonal().any():
        return "maxcut"
    spectrum = np.linalg.eigvalsh(np.asarray(table))
    if spectrum[0] >= -1e-12 * spectrum[-1]:
        return "etp"
    return "nearcorr" if (matrix.diagonal() == 1).all() else "maxmin"
