"""What a CVXPY problem compiles to: a model that writes its answer back into the problem."""

import time
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from backends import table
from backends.run import Run
from backends.settings import Settings
from backends.status import Status
from etpmodel.compiler import internals
from etpmodel.compiler.feasibility import find_violation
from etpmodel.compiler.statement import Statement
from etpmodel.models.base import Model
from etpmodel.result import Result

# A problem is compiled afresh for each solve, as its Parameters may have changed; this outlives that.
_last_points: "weakref.WeakKeyDictionary[cp.Problem, Any]" = weakref.WeakKeyDictionary()


class Compiled(Model[Result]):
    """Subclasses restate a run in the user's terms, and set the variables and duals as they do."""

    compile_time = 0.0

    def __init__(self, statement: Statement, remarks: Sequence[str]) -> None:
        self.statement, self.remarks = statement, list(remarks)

    @property
    def _last_point(self) -> Any:
        return _last_points.get(self.statement.problem)

    @_last_point.setter
    def _last_point(self, point: Any) -> None:
        _last_points[self.statement.problem] = point

    def to_cvxpy(self) -> cp.Problem:
        return self.statement.problem

    def _remarks(self) -> list[str]:
        return self.remarks

    def _solve(self, backend: str | table.Backend, settings: Settings, options: Mapping[str, Any]) -> Result:
        started = time.perf_counter()
        result = self._attempt(backend, settings, options)
        if result.status is Status.OPTIMAL and (violation := find_violation(self.statement, settings.tol)):
            result = replace(result, status=Status.OPTIMAL_INACCURATE, notes=(*result.notes, violation))
        stats = {
            "solver_name": f"etpmodel ({result.backend})",
            "solve_time": time.perf_counter() - started,
            "setup_time": self.compile_time,
            "num_iters": result.iterations,
            "extra_stats": {"backend": result.backend, "bound": result.bound, "gap": result.gap},
        }
        internals.store_outcome(self.statement.problem, str(result.status), result.value, stats)
        return result

    def _attempt(
        self, backend: str | table.Backend, settings: Settings, options: Mapping[str, Any]
    ) -> Result:
        return self._result(self._run(backend, settings, options))

    def _store(self, values: Mapping[int, Any], duals: Mapping[int, Any]) -> None:
        internals.store_point(self.statement.problem, self.statement.variables, values, duals)

    def _in_user_terms(self, run: Run, status: Status, cost: float = np.nan, least: float = np.nan) -> Result:
        """`cost` and its bound `least` are in the sense of minimising."""
        if status in (Status.INFEASIBLE, Status.UNBOUNDED):
            cost = least = np.inf if status is Status.INFEASIBLE else -np.inf
        sense = self.statement.sense
        return Result.from_run(run, status=status, value=sense * cost + 0.0, bound=sense * least + 0.0)
