"""What a CVXPY problem compiles to: a model that writes its answer back into the problem."""

import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from backends import table
from backends.run import Run
from backends.settings import Settings
from backends.status import Status
from etpmodel.compiler import internals
from etpmodel.compiler.evaluation import Evaluator
from etpmodel.compiler.feasibility import find_violation, objective_value
from etpmodel.compiler.internals import ById
from etpmodel.compiler.statement import Statement
from etpmodel.models.base import Model
from etpmodel.result import Result

# A problem is compiled afresh for each solve, as its Parameters may have changed; this outlives that.
_last_points: "weakref.WeakKeyDictionary[cp.Problem, Any]" = weakref.WeakKeyDictionary()


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ProblemResult(Result):
    """The result of a CVXPY problem. Its variables and duals are read from the problem, as usual."""

    title = "CVXPY problem"

    _values: dict[int, Any]
    _duals: dict[int, Any]


class Compiled(Model[ProblemResult]):
    """Subclasses restate a run in the user's terms. The problem is left alone until `_deliver`."""

    compile_time = 0.0

    def __init__(self, statement: Statement, remarks: Sequence[str]) -> None:
        self.statement, self.remarks = statement, list(remarks)
        self._last_point = _last_points.get(statement.problem)

    def to_cvxpy(self) -> cp.Problem:
        return self.statement.problem

    def _remarks(self) -> list[str]:
        return self.remarks

    def _solve(
        self, backend: str | table.Backend, settings: Settings, options: Mapping[str, Any]
    ) -> ProblemResult:
        result = self._attempt(backend, settings, options)
        if not (result.has_point and result._values and self.statement.is_ordinary):
            return result
        evaluate = Evaluator(result._values)
        if result.status is not Status.OPTIMAL:
            # Short of the optimum, the form's value may only bound the objective at the point.
            value = objective_value(self.statement, evaluate)
            return result if value is None else replace(result, value=value)
        if violation := find_violation(self.statement, evaluate, result.value, settings.tol):
            return replace(result, status=Status.OPTIMAL_INACCURATE, notes=(*result.notes, violation))
        return result

    def _deliver(self, result: ProblemResult) -> None:
        problem = self.statement.problem
        _last_points[problem] = result.point if result.has_point else None
        stats = {
            "solver_name": f"etpmodel ({result.backend})",
            "solve_time": result.solve_time - self.compile_time,
            "setup_time": self.compile_time,
            "num_iters": result.iterations,
            "extra_stats": {"backend": result.backend, "bound": result.bound, "gap": result.gap},
        }
        solution = str(result.status), result.value, result._values, result._duals
        internals.store_solution(problem, self.statement.variables, *solution, stats)

    def _attempt(
        self, backend: str | table.Backend, settings: Settings, options: Mapping[str, Any]
    ) -> ProblemResult:
        return self._result(self._run(backend, settings, options))

    def _in_user_terms(
        self, run: Run, status: Status, point: ById | None = None, cost: float = np.nan, least: float = np.nan
    ) -> ProblemResult:
        """`cost` and its bound `least` are in the sense of minimising."""
        if status in (Status.INFEASIBLE, Status.UNBOUNDED):
            cost = least = np.inf if status is Status.INFEASIBLE else -np.inf
        value, bound = (self.statement.sense * each + 0.0 for each in (cost, least))
        values, duals = point or ({}, {})
        return ProblemResult.from_run(
            run, status=status, value=value, bound=bound, _values=values, _duals=duals
        )
