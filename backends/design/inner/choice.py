"""Which inner solver to use: first by size and structure, then by the progress it makes."""

import importlib
from typing import Literal

import numpy as np

from backends.arrays import Array
from backends.design.inner.curvature import capacity
from backends.design.inner.objective import evaluate
from backends.design.inner.subproblem import Dual, Subproblem
from backends.monitor import Monitor

InnerName = Literal["auto", "newton", "interior", "wolfe-atwood", "gradient"]

_MODULES = {"wolfe-atwood": "exchange"}
_NEWTON_PARAMETERS = 16
_EXCHANGE_PARAMETERS = 40
# With fewer entries than this in the data, a solve is over before Numba would have loaded.
_WORTH_COMPILING = 500_000
_NEWTON_ROWS = 6000
# Beyond this, Newton's exact support steps cost more than following the central path to its end.
_SUPPORT_STEP_ROWS = 600
# With more weights than this at their upper bounds, many must move at once, which gradient steps do cheaply.
_CROWD = 300


class InnerSolver:
    """Solves one working set after another. With "auto", a sturdier one takes over from one that crawls."""

    def __init__(self, name: InnerName, problem: Subproblem, entries: int, at_upper: int) -> None:
        self._adapt = name == "auto"
        self.name: str = name
        if name != "auto":
            if reason := _unfit(name, problem):
                raise ValueError(f"inner={name!r} {reason}; use 'auto' or 'interior'")
        elif np.isinf(problem.p):
            self.name = "interior"
        elif at_upper > _CROWD:
            self.name = "gradient"
        elif problem.n <= _NEWTON_PARAMETERS or 6 * len(problem.R) <= problem.n:
            self.name = _second_order(problem)
        elif problem.is_ellipsoid and problem.n <= _EXCHANGE_PARAMETERS and entries >= _WORTH_COMPILING:
            self.name = "wolfe-atwood"
        else:
            self.name = "gradient"

    def solve(
        self, problem: Subproblem, weights: Array, tol: float, monitor: Monitor
    ) -> tuple[Array, Dual | None]:
        """Better weights, with a dual if their gradient is not the one to go by."""
        if self.name == "newton" and problem.m > _SUPPORT_STEP_ROWS:
            self.give_way(problem)
        module = importlib.import_module(f"backends.design.inner.{_MODULES.get(self.name, self.name)}")
        if self.name == "interior":
            return module.solve(problem, weights, tol, monitor)
        weights = module.solve(problem, weights, tol, monitor)
        affordable = problem.m <= max(_NEWTON_ROWS, 2 * capacity(problem.n))
        if self._adapt and affordable and not monitor.must_stop():
            at = evaluate(problem, weights)
            # First-order steps lose their footing as the nuisance parameters cease to be estimable.
            if (
                at is None
                or at.gap(weights) > tol
                or (problem.nuisance and problem.factor(weights, 1e-3) is None)
            ):
                self.give_way(problem)
                return self.solve(problem, weights, tol, monitor)
        return weights, None

    def give_way(self, problem: Subproblem) -> None:
        """Move on to the next sturdier solver, unless the user chose this one."""
        if self._adapt:
            self.name = "interior" if self.name in ("newton", "interior") else _second_order(problem)


def _second_order(problem: Subproblem) -> str:
    regular = not problem.nuisance and problem.p in (0, -1)
    return "newton" if problem.is_plain and regular else "interior"


def _unfit(name: str, problem: Subproblem) -> str | None:
    if name == "wolfe-atwood" and not problem.is_ellipsoid:
        return "takes only the D criterion on the plain simplex"
    if name == "newton" and not problem.is_plain:
        return "takes no prior, bounds, constraints or multi-response candidates"
    return "cannot take the E criterion" if name != "interior" and np.isinf(problem.p) else None
