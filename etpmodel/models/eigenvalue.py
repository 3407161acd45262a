"""The max-min eigenvalue problem.

With d = v + ωe, the constraint `lambda_min(C - Diag(v)) >= ω` says that C - Diag(d) is PSD, and
`sum(v) = 0` makes ω the mean of d. So this is the diagonal form with no bounds (Rendl, Vanderbei and
Wolkowicz 1993, (2.13), whose objective lacks the division by the order).
"""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from backends.diagonal.form import DiagonalForm
from backends.linalg import dense, least_eigenvalue, minus_diagonal
from backends.run import Run, decide_status
from etpmodel.data import Labels, as_symmetric, labelled
from etpmodel.models.base import Model
from etpmodel.result import Result, show_vector

if TYPE_CHECKING:
    import cvxpy as cp

# Past this order the certified mean of d stands for the eigenvalue, which it cannot exceed.
_EIGENVALUE_ORDER = 1500


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MaxMinEigenvalueResult(Result):
    """`shift` sums to zero, and `value` is the least eigenvalue of C - Diag(shift)."""

    title = "Max-min eigenvalue"
    value_name = "least eigenvalue"

    shift: Any
    _labels: Labels = field(repr=False)

    def _details(self) -> list[tuple[str, str]]:
        return [("shift", show_vector(self.shift, self._labels))]


class MaxMinEigenvalue(Model[MaxMinEigenvalueResult]):
    """Maximise the least eigenvalue of C - Diag(v) over the vectors v that sum to zero.

    C is symmetric, and may be a SciPy sparse matrix.
    """

    form: DiagonalForm

    def __init__(self, C: Any) -> None:
        table = as_symmetric(C, "C", keep_sparse=True)
        n, self._labels = table.values.shape[0], table.columns
        self.form = DiagonalForm.without_bounds(table.values, np.full(n, 1 / n))

    def to_cvxpy(self) -> "cp.Problem":
        import cvxpy as cp

        v = cp.Variable(self.form.n, name="v")
        return cp.Problem(cp.Maximize(cp.lambda_min(self.form.S - cp.diag(v))), [cp.sum(v) == 0])

    def _name(self) -> str:
        return "max-min eigenvalue problem"

    def _result(self, run: Run) -> MaxMinEigenvalueResult:
        proof = run.certificate
        shift = proof.point.d - proof.point.d.mean()
        if self.form.n <= _EIGENVALUE_ORDER:
            # An interior d understates what its own shift achieves.
            least = least_eigenvalue(minus_diagonal(dense(self.form.S), shift))
            value = min(max(least, proof.value), proof.bound)
            proof = replace(
                proof, value=value, gap=min(self.form.relative_gap(value, proof.bound), proof.gap)
            )
            status = decide_status(proof.verdict, proof.gap, run.tol, run.stop_reason)
            run = replace(run, certificate=proof, status=status)
        return MaxMinEigenvalueResult.from_run(run, shift=labelled(shift, self._labels), _labels=self._labels)
