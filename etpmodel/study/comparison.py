"""The outcome of a study."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, Literal

import numpy as np

from backends.arrays import Array
from backends.settings import Settings
from etpmodel import plots
from etpmodel.extras import require
from etpmodel.files.atomic import atomic_write
from etpmodel.files.writing import csv_text
from etpmodel.plots.values import plot_profile
from etpmodel.study import machine, report, tabulating
from etpmodel.study.trial import INTERRUPTED, Trial

Metric = Literal["time", "iterations"]

_FIELDS = ("problem", "backend", "status", "solved", "value", "bound", "gap", "iterations", "time")


class Comparison:
    """The `trials` of a study, one for each problem and backend. `comparison[problem, backend]` is one."""

    def __init__(
        self,
        trials: Sequence[Trial],
        descriptions: Mapping[str, str],
        settings: Settings,
        repeats: int,
        warm_up: bool,
        *,
        concurrent: bool,
    ) -> None:
        self.trials = tuple(trials)
        self.problems = tuple(dict.fromkeys(trial.problem for trial in trials))
        self.backends = tuple(dict.fromkeys(trial.backend for trial in trials))
        self.tol = settings.tol
        self.interrupted = any(trial.message == INTERRUPTED for trial in trials)
        self._descriptions = descriptions
        limit = "no time limit" if settings.time_limit is None else f"time limit {settings.time_limit:g} s"
        runs = "one run" if repeats == 1 else f"median of {repeats} runs"
        self._conditions = (
            f"tolerance {self.tol:g}, {limit}"
            + (f", at most {settings.max_iter:,} iterations" if settings.max_iter is not None else "")
            + f", {runs} {'after a' if warm_up else 'with no'} warm-up"
            + ", on an executor" * concurrent
        )
        self.environment = {
            "date": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
            "machine": " | ".join(dict.fromkeys(t.machine for t in trials if t.machine))
            or machine.describe_machine(),
            **machine.versions(),
        }

    def __len__(self) -> int:
        return len(self.trials)

    def __iter__(self) -> Iterator[Trial]:
        return iter(self.trials)

    def __getitem__(self, key: tuple[str, str] | str) -> Trial:
        """The trial of a problem and a backend. With one problem, the backend's name is enough."""
        problem, backend = key if isinstance(key, tuple) else (None, key)
        trials = self._of(problem)
        if backend not in trials:
            raise KeyError(f"no trial of {backend!r}; choose from {', '.join(trials)}")
        return trials[backend]

    def _of(self, problem: str | None) -> dict[str, Trial]:
        name = self.problems[0] if problem is None and len(self.problems) == 1 else str(problem)
        if name not in self.problems:
            raise KeyError(f"name one of the problems: {', '.join(self.problems)}")
        return {trial.backend: trial for trial in self.trials if trial.problem == name}

    def ratios(self, metric: Metric = "time") -> dict[str, Array]:
        """For each backend, its cost on each problem over the least cost; infinite if it did not solve it."""
        if metric not in ("time", "iterations"):
            raise ValueError(f"metric must be 'time' or 'iterations', not {metric!r}")
        rows, columns = (
            {name: k for k, name in enumerate(names)} for names in (self.backends, self.problems)
        )
        costs = np.full((len(rows), len(columns)), np.inf)
        for trial in self.trials:
            if trial.solved:
                cost = trial.time if metric == "time" else max(trial.iterations or 0, 1)
                costs[rows[trial.backend], columns[trial.problem]] = cost
        least = costs.min(axis=0)
        return dict(zip(self.backends, costs / np.where(np.isfinite(least), least, 1.0), strict=True))

    def records(self) -> list[dict[str, Any]]:
        """The table as a dict for each trial. `ratio` is its time over that of the fastest that solved."""
        ratios, records = self.ratios(), []
        for trial in self.trials:
            ratio = ratios[trial.backend][self.problems.index(trial.problem)] if trial.solved else math.nan
            fields = {name: getattr(trial, name) for name in _FIELDS}
            records.append(
                fields | {"status": str(trial.status), "ratio": float(ratio), "message": trial.message}
            )
        return records

    def summary(self) -> str:
        return f"Comparison: {self._conditions}\n{tabulating.as_text(self.records())}"

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return f"<p>Comparison: {self._conditions}</p>{tabulating.as_html(self.records())}"

    def to_dataframe(self) -> Any:
        return require("pandas", "to_dataframe").DataFrame(self.records())

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The table as CSV, which is also written to `path` if there is one."""
        records = self.records()
        return _saved(csv_text([records[0], *(record.values() for record in records)]), path)

    def to_html(self, path: str | os.PathLike[str] | None = None, *, title: str = "Solver comparison") -> str:
        """A report that needs no other file, with tables, plots, versions and machine. `path` as for CSV."""
        return _saved(report.page(self, title), path)

    def plot_convergence(
        self,
        problem: str | None = None,
        ax: Any = None,
        *,
        against: Literal["iteration", "time"] = "iteration",
        **style: Any,
    ) -> Any:
        """Draw each backend's gap on one problem, by default the first, and return the matplotlib axes."""
        trials = self._of(self.problems[0] if problem is None else problem)
        # Listing every backend keeps each one's colour the same in all plots.
        results = {name: trials[name].result if name in trials else None for name in self.backends}
        return plots.plot_convergence(results, ax, against=against, **style)

    def plot_profile(self, ax: Any = None, *, metric: Metric = "time", **style: Any) -> Any:
        """Draw Dolan and Moré's performance profiles, and return the matplotlib axes."""
        return plot_profile(self.ratios(metric), metric, ax, **style)


def _saved(text: str, path: str | os.PathLike[str] | None) -> str:
    if path is not None:
        with atomic_write(path) as stream:
            stream.write(text)
    return text
