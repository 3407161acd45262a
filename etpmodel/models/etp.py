"""The educational testing problem, and the greatest lower bound to reliability that it gives."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from backends.arrays import Array
from backends.diagonal.face import unit_diagonal_scale
from backends.diagonal.form import DiagonalForm
from backends.errors import DataError
from backends.linalg import minus_diagonal
from backends.run import Run
from etpmodel.data import Labels, Table, as_symmetric, as_table, as_vector, labelled, name_of
from etpmodel.formulations import formulate
from etpmodel.models.base import Model
from etpmodel.result import Result, show_vector

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ETPResult(Result):
    """`value` is the sum of `weights * d`, and `glb = 1 - sum(d) / sum(S)`. If infeasible, d is NaN."""

    title = "Educational testing problem"

    d: Any
    glb: float
    _S: Table = field(repr=False)

    @property
    def multiplicity(self) -> int:
        """How many eigenvalues of S - Diag(d) are zero, to the accuracy that the gap allows."""
        if not self.has_point:
            return 0
        S = self._S.values
        scale = unit_diagonal_scale(S)
        values = np.linalg.eigvalsh(minus_diagonal(S, self.point.d) * np.outer(scale, scale))
        return int(np.count_nonzero(values <= 0.3 * np.sqrt(min(max(self.gap, 1e-12), 1e-4))))

    def _details(self) -> list[tuple[str, str]]:
        return [
            ("glb", f"{self.glb:.6f}"),
            ("d", show_vector(self.d, self._S.columns)),
            ("zero eigenvalue", f"multiplicity {self.multiplicity}"),
        ]


class ETP(Model[ETPResult]):
    """Maximise the sum of `weights * d` so that S - Diag(d) is PSD and `lower <= d <= upper`.

    For a covariance matrix S, d holds the largest error variances that the items can have. The weights and
    bounds are one number or one per item; by default the weights are 1 and the only bound is d >= 0.
    """

    form: DiagonalForm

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
        return cls(Table(_covariance(values, scores.columns), scores.columns, scores.columns), **keywords)

    def to_cvxpy(self) -> "cp.Problem":
        return formulate(self.form).problem

    def _name(self) -> str:
        return "educational testing problem"

    def _result(self, run: Run) -> ETPResult:
        d, total = run.certificate.point.d, float(self.form.S.sum())
        glb = 1 - float(d.sum()) / total if total > 0 else np.nan
        return ETPResult.from_run(run, d=labelled(d, self._S.columns), glb=glb, _S=self._S)


def _refuse(faulty: Array, fault: str, labels: Labels) -> None:
    if faulty.any():
        raise DataError(f"item {name_of(int(faulty.argmax()), labels)} {fault}")


def _covariance(scores: Array, labels: Labels) -> Array:
    """Each entry from the rows where both columns are present, about the means of those rows."""
    present = ~np.isnan(scores)
    counts = present.T.astype(float) @ present
    if (counts < 2).any():
        first, second = (name_of(index, labels) for index in np.argwhere(counts < 2)[0])
        raise DataError(f"columns {first} and {second} of the score table share fewer than 2 rows")
    # Subtracting a score, not the mean, leaves a constant item exactly zero.
    shifted = np.where(present, scores - np.nanmedian(scores, axis=0), 0.0)
    sums = shifted.T @ present
    return (shifted.T @ shifted - sums * sums.T / counts) / (counts - 1)
