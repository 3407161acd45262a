"""Each convex form written in CVXPY. This is how SCS, or any other CVXPY solver, serves as a backend."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from backends import memory
from backends.monitor import Monitor
from backends.table import Backend

if TYPE_CHECKING:
    import cvxpy as cp

CONVEX_FORMS = ("design", "diagonal", "conic", "ball")
MOST_COEFFICIENTS = 20_000_000
"""Past this, CVXPY takes minutes and gigabytes before its solver starts."""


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


def why_no_mean(p: float) -> str | None:
    """The reason why the matrix mean of this order is not stated in CVXPY, or None if it is."""
    if p in (0.5, 0, -0.5, -1, -2):
        return None
    return f"the matrix mean is stated in CVXPY for the orders 1/2, 0, -1/2, -1 and -2, not {p:g}"


def _refusal(solver: str, form: Any) -> str | None:
    is_mean = form.kind == "design" and form.criterion.kind == "mean"
    return (why_no_mean(form.criterion.p) if is_mean else None) or _too_large(solver, form)


def _too_large(solver: str, form: Any) -> str | None:
    """Some solvers abort the process when memory runs out, and no time limit stops CVXPY's reduction."""
    if form.kind == "design":
        orders, coefficients = [2 * form.n], form.rows.shape[0] * form.n**2
    elif form.kind == "diagonal":
        orders, coefficients = [form.n], form.n**2
    elif form.kind == "ball":
        orders, coefficients = [], form.rows.shape[0] * form.rows.shape[1]
    else:
        orders, coefficients = form.cone.psd, form.A.nnz + form.cone.size
    if coefficients > MOST_COEFFICIENTS:
        return f"CVXPY would build {coefficients:,} coefficients, and the limit is {MOST_COEFFICIENTS:,}"
    # An interior-point solver holds a few dense matrices with a row for each entry of a block.
    floats = 0 if solver == "SCS" else sum(4 * (n * (n + 1) / 2) ** 2 for n in orders)
    return memory.shortfall(floats, solver)


def cvxpy_backend(kind: str, solver: str) -> Backend:
    """A CVXPY solver as a backend for one form; its answers pass through the same certificate."""
    return Backend(
        name=solver.lower(),
        form=kind,
        solve=partial(_solve, solver),
        summary=f"the general conic solver {solver}, through CVXPY",
        accepts=partial(_refusal, solver),
        options=SolverOptions,
        max_iter=100_000,
    )
