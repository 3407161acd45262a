"""The educational testing problem, and the greatest lower bound to reliability that it gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from backends.arrays import Array
from backends.diagonal import hadamard
from backends.diagonal.barrier import analytic_centre
from backends.diagonal.face import unit_diagonal_scale
from backends.diagonal.form import DiagonalForm
from backends.errors import DataError
from backends.linalg import minus_diagonal
from backends.monitor import Monitor
from backends.run import Run, run_backend
from backends.settings import Settings
from backends.status import StopReason
from backends.table import Backend
from etpmodel.data import Labels, Table, as_symmetric, as_table, as_vector, labelled, name_of
from etpmodel.formulations import formulate
from etpmodel.models.base import Model
from etpmodel.models.reliability import (
    Bootstrap,
    BootstrapInterval,
    covariance,
    cronbach_alpha,
    guttman_lambda2,
    reliability,
)
from etpmodel.result import Result, show_vector

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ETPResult(Result):
    """`value` is the sum of `weights * d`, and `glb = 1 - sum(d) / sum(S)`. If infeasible, d is NaN.

    `alpha` is Cronbach's coefficient and `lambda2` Guttman's. `interval` is set by `solve(bootstrap=...)`.
    """

    title = "Educational testing problem"

    d: Any
    glb: float
    alpha: float
    lambda2: float
    interval: BootstrapInterval | None = None
    _S: Table = field(repr=False)
    _people: int | None = field(repr=False)

    @cached_property
    def multiplicity(self) -> int:
        """How many eigenvalues of S - Diag(d) are zero, to the accuracy that the gap allows."""
        if not self.has_point:
            return 0
        S = self._S.values
        scale = unit_diagonal_scale(S)
        values = np.linalg.eigvalsh(minus_diagonal(S, self.point.d) * np.outer(scale, scale))
        return int(np.count_nonzero(values <= 0.3 * np.sqrt(min(max(self.gap, 1e-12), 1e-4))))

    def _details(self) -> list[tuple[str, str]]:
        lines = [
            ("d", show_vector(self.d, self._S.columns)),
            ("zero eigenvalue", f"multiplicity {self.multiplicity}"),
        ]
        if np.isnan(self.glb):
            return [*lines, ("glb", "undefined, because the total score has no variance")]
        lines.append(("glb", f"{self.glb:.6f}"))
        if self.interval is not None:
            lines.append(("glb interval", str(self.interval)))
        if len(self.d) > 1:
            lines += [("Guttman's lambda2", f"{self.lambda2:.6f}"), ("Cronbach's alpha", f"{self.alpha:.6f}")]
        sample = "" if self._people is None else f" (here {self._people:,} people on {len(self.d):,} items)"
        return [
            *lines,
            ("caution", f"glb is biased upwards in small samples, more so with many items{sample}"),
        ]


class ETP(Model[ETPResult]):
    """Maximise the sum of `weights * d` so that S - Diag(d) is PSD and `lower <= d <= upper`.

    For a covariance matrix S, d holds the largest error variances that the items can have. The weights and
    bounds are one number or one per item; by default the weights are 1 and the only bound is d >= 0.
    """

    form: DiagonalForm
    _scores: Array | None = None

    def __init__(self, S: Any, *, weights: Any = None, lower: Any = None, upper: Any = None) -> None:
        self._S = as_symmetric(S, "S")
        n, labels = len(self._S.values), self._S.columns
        c = as_vector(1.0 if weights is None else weights, n, "weights", labels=labels)
        low = as_vector(0.0 if lower is None else lower, n, "lower", allow_infinite=True, labels=labels)
        high = as_vector(np.inf if upper is None else upper, n, "upper", allow_infinite=True, labels=labels)
        _refuse(c < 0, "has a negative weight", labels)
        _refuse((c == 0) & np.isinf(low), "has neither a positive weight nor a lower bound", labels)
        _refuse(
            (low > high) | (low == np.inf) | (high == -np.inf), "has no value between lower and upper", labels
        )
        self.form = DiagonalForm(self._S.values, c, low, high)

    @classmethod
    def from_scores(
        cls, table: Any, missing: Literal["listwise", "pairwise"] = "listwise", **keywords: Any
    ) -> "ETP":
        """The problem for the covariance (divisor N - 1) of a table with a row per person, a column per item.

        `"listwise"` drops every row with a missing score. `"pairwise"` takes each covariance from the rows
        that have both scores, which can make S indefinite. The keywords are those of `ETP`.

        Such a model's `solve` also takes `bootstrap`, a number of resamples, and `confidence` (0.95).
        """
        if missing not in ("listwise", "pairwise"):
            raise ValueError(f"missing must be 'listwise' or 'pairwise', not {missing!r}")
        scores = as_table(table, "the score table", allow_missing=True)
        values = scores.values
        if missing == "listwise":
            values = values[~np.isnan(values).any(axis=1)]
            if len(values) < 2:
                raise DataError(
                    f"the score table has {len(values)} complete rows; a covariance needs at least 2"
                )
        model = cls(Table(covariance(values, scores.columns), scores.columns, scores.columns), **keywords)
        model._scores = values[~np.isnan(values).all(axis=1)]
        return model

    def analytic_center(self, *, start: Any = None, callback: Callable[[Array], object] | None = None) -> Any:
        """The d that maximises log det(S - Diag(d)) plus the logarithms of its distances to the bounds.

        It is the deepest point of the feasible set, where `dikin` starts, and does not depend on the weights.
        The damped Newton method begins at `start`, if given, and hands `callback` each of its iterates.
        """
        labels = self._S.columns
        first = None if start is None else as_vector(start, self.form.n, "start", labels=labels)
        return labelled(analytic_centre(self.form, first, callback), labels)

    def to_cvxpy(self) -> "cp.Problem":
        return formulate(self.form).problem

    def _name(self) -> str:
        return "educational testing problem"

    def _solve(self, backend: str | Backend, settings: Settings, options: Mapping[str, Any]) -> ETPResult:
        options = dict(options)
        if "confidence" in options and "bootstrap" not in options:
            raise ValueError("confidence is that of the bootstrap interval, so give bootstrap=1000 or so too")
        resamples, confidence = options.pop("bootstrap", None), options.pop("confidence", 0.95)
        if resamples is None or resamples == 0:
            return super()._solve(backend, settings, options)
        if self._scores is None:
            raise DataError("the bootstrap resamples people, so it needs a model made by ETP.from_scores")
        bootstrap, monitor = Bootstrap(self._scores, resamples, confidence), Monitor(settings)
        result = super()._solve(backend, settings, options)
        if np.isnan(result.glb) or result.stop_reason is StopReason.INTERRUPTED:
            return result
        with monitor.watching():
            interval = bootstrap.interval(result.glb, self._glb_of, monitor)
        notes = result.notes
        if monitor.stop_reason.is_limit:
            notes += (f"the bootstrap was cut short ({monitor.stop_reason})",)
        elif interval is None:
            notes += ("there is no bootstrap interval: fewer than 2 resamples had a glb",)
        return replace(result, interval=interval, notes=notes)

    def _glb_of(self, S: Array) -> float:
        run = run_backend(replace(self.form, S=S), hadamard.BACKEND, Settings(tol=1e-6, verbose=False), {})
        return reliability(S, float(run.certificate.point.d.sum()))

    def _result(self, run: Run) -> ETPResult:
        S, d = self._S.values, run.certificate.point.d
        return ETPResult.from_run(
            run,
            d=labelled(d, self._S.columns),
            glb=reliability(S, float(d.sum())),
            alpha=cronbach_alpha(S),
            lambda2=guttman_lambda2(S),
            _S=self._S,
            _people=None if self._scores is None else len(self._scores),
        )


def _refuse(faulty: Array, fault: str, labels: Labels) -> None:
    if faulty.any():
        raise DataError(f"item {name_of(int(faulty.argmax()), labels)} {fault}")
