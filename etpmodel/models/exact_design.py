"""Optimal exact design of experiments: which runs to make."""

from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from backends.arrays import Array
from backends.design.exact.form import ExactForm
from backends.design.span import even_sample, find_span
from backends.errors import DataError, TooLargeError
from backends.run import Run
from backends.status import Status
from etpmodel.candidates import FromFormula, run_table, whole_number
from etpmodel.data import Table, as_table, labelled
from etpmodel.models.base import Model
from etpmodel.models.design_inputs import check_scale, criterion_name, dependence, read_criterion, shortage
from etpmodel.result import Result, show_vector

_CRITERIA = ("D", "A", "I")
_MOST_RUNS = 10**12
_LONGEST_SHEET = 10**7


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ExactDesignResult(Result):
    """`counts` has the number of runs of every candidate, and is positive on `support`.

    `value` and `information` are those of the weights `counts / runs`. `bound` is the approximate optimum,
    and `efficiency` a proven lower bound against it, and so against the best exact design too.
    """

    title = "Exact design"

    counts: Any
    support: Array
    information: Any
    efficiency: float
    _factors: Any = field(repr=False)
    _regressors: Table = field(repr=False)

    def _details(self) -> list[tuple[str, str]]:
        return [
            ("efficiency", f"at least {self.efficiency:.6f}"),
            ("runs", f"{self.point.counts.sum():,} at {len(self.support):,} candidates"),
            ("counts", show_vector(self.point.counts, self.support)),
        ]

    def table(self) -> Any:
        """The chosen candidates as a DataFrame, with a column of counts."""
        return run_table(self._factors, self._regressors, self.support, count=self.point.counts)

    def run_sheet(self, seed: int | None = 0) -> Any:
        """A DataFrame with one row for each run, in a random order that `seed` fixes."""
        if (runs := int(self.point.counts.sum())) > _LONGEST_SHEET:
            raise TooLargeError(f"a run sheet may have {_LONGEST_SHEET:,} rows, not {runs:,}; use table()")
        order = np.random.default_rng(seed).permutation(np.repeat(self.support, self.point.counts))
        return run_table(self._factors, self._regressors, order, run=np.arange(1, runs + 1))


class ExactDesign(FromFormula, Model[ExactDesignResult]):
    """The best `runs` runs among the candidates in the rows of F, for the criterion "D", "A" or "I".

    `replicate=False` uses each candidate at most once. `moments` is as for `OptimalDesign`. The search is
    a heuristic, so the status is `feasible` unless the design is as good as the approximate optimum.
    """

    form: ExactForm

    def __init__(
        self, F: Any, runs: int, criterion: str = "D", *, replicate: bool = True, moments: Any = None
    ) -> None:
        if criterion_name(criterion) not in _CRITERIA:
            raise DataError(
                f"an exact design's criterion is one of {', '.join(_CRITERIA)}, not {criterion!r}"
            )
        if not isinstance(replicate, bool | np.bool_):
            raise DataError(f"replicate must be True or False, not {replicate!r:.60}")
        self._table = as_table(F, "F")
        check_scale(self._table)
        rows, runs = self._table.values, whole_number(runs, "runs")
        m, n = rows.shape
        if runs < n:
            raise DataError(f"{runs} runs cannot estimate {n} parameters; runs must be at least {n}")
        if runs > _MOST_RUNS:
            raise DataError(f"runs may be at most {_MOST_RUNS:,}; beyond that use OptimalDesign's weights")
        if not replicate and runs > m:
            raise DataError(f"{runs} runs without replication need as many candidates, but there are {m}")
        span = find_span(rows, even_sample(m, 2 * n + 50), False)
        if span.null.size:
            fault = dependence(span, self._table) + shortage(m, n)
            raise DataError(f"{fault}, so no design can estimate all the parameters")
        self.form = ExactForm(
            rows, read_criterion(self._table, criterion, moments=moments), runs, bool(replicate)
        )

    def to_cvxpy(self) -> NoReturn:
        """Refuses: the problem is not convex."""
        raise NotImplementedError(
            "an exact design needs whole numbers, so it has no convex CVXPY problem. "
            "For the approximate design that bounds it, use OptimalDesign"
        )

    def _name(self) -> str:
        return "exact design of experiments"

    def _result(self, run: Run) -> ExactDesignResult:
        proof, columns = run.certificate, self._table.columns
        counts = np.zeros(len(self.form.rows), dtype=np.int64)
        counts[proof.point.support] = proof.point.counts
        return ExactDesignResult.from_run(
            run,
            status=Status.OPTIMAL if proof.gap <= run.tol else run.status,
            counts=labelled(counts, self._table.rows),
            support=proof.point.support,
            information=labelled(proof.information, columns, columns),
            efficiency=proof.efficiency,
            _factors=self._factors,
            _regressors=self._table,
        )
