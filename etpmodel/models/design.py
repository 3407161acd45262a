"""Optimal approximate design of experiments."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from backends.arrays import Array
from backends.design.form import DesignForm
from backends.errors import DataError
from backends.run import Run
from backends.status import Status
from etpmodel.data import as_table, labelled, name_of
from etpmodel.formulations import formulate
from etpmodel.models.base import Model
from etpmodel.models.mvee import all_weights
from etpmodel.result import Result, show_vector

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class DesignResult(Result):
    """`weights` are positive on `support`. `information` is M, and `efficiency` a proven lower bound."""

    title = "Optimal design"

    weights: Any
    support: Array
    information: Any
    efficiency: float

    def _details(self) -> list[tuple[str, str]]:
        return [
            ("efficiency", f"at least {self.efficiency:.8f}"),
            ("weights", show_vector(self.point.weights, self.support)),
        ]


class OptimalDesign(Model[DesignResult]):
    """The best weights for the candidates in the rows of F."""

    form: DesignForm

    def __init__(self, F: Any, criterion: str = "D", *, total: float = 1.0) -> None:
        if criterion != "D":
            raise ValueError(f"unknown criterion {criterion!r}; choose from D")
        self._table = as_table(F, "F", keep_lazy=True)
        self.form = DesignForm(self._table.values, total=total)

    def to_cvxpy(self) -> "cp.Problem":
        return formulate(self.form).problem

    def _result(self, run: Run) -> DesignResult:
        proof, columns = run.certificate, self._table.columns
        if proof.verdict is Status.INFEASIBLE:
            names = ", ".join(name_of(column, columns) for column in proof.span.dependent_columns())
            raise DataError(f"columns {names} of F are linearly dependent, so no design can estimate them")
        return DesignResult.from_run(
            run,
            weights=all_weights(proof.point, self._table),
            support=proof.point.support,
            information=labelled(proof.information, columns, columns),
            efficiency=proof.efficiency,
        )
