"""Each convex form written in CVXPY. This is how SCS, or any other CVXPY solver, serves as a backend."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from backends.monitor import Monitor
from backends.table import Backend

if TYPE_CHECKING:
    import cvxpy as cp

CONVEX_FORMS = ("design", "diagonal", "conic")


@dataclass(frozen=True)
class Formulation:
    """A form as a CVXPY problem with the same optimal value. `point()` reads the answer after a solve."""

    problem: "cp.Problem"
    point: Callable[[], Any]


@dataclass(frozen=True)
class SolverOptions:
    """`solver_options` go to the CVXPY solver unchanged, and override those derived from `tol`."""

    solver_options: dict[str, Any] = field(default_factory=dict)


def formulate(form: Any) -> Formulation:
    return importlib.import_module(f"etpmodel.formulations.{form.kind}").formulate(form)


def _solve(solver: str, form: Any, options: SolverOptions, monitor: Monitor) -> Any:
    from etpmodel.reference import run_solver

    formulation = formulate(form)
    run_solver(formulation.problem, solver, options.solver_options, monitor)
    return formulation.point()


def cvxpy_backend(kind: str, solver: str) -> Backend:
    """A CVXPY solver as a backend for one form; its answers pass through the same certificate."""
    return Backend(
        name=solver.lower(),
        form=kind,
        solve=partial(_solve, solver),
        summary=f"the general conic solver {solver}, through CVXPY",
        options=SolverOptions,
        max_iter=100_000,
    )
