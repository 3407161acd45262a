"""The one way in: `solve` takes a named model or a CVXPY problem."""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, overload

from backends import table
from backends.errors import DataError
from backends.monitor import Iteration
from backends.settings import DEFAULT_TOL, Settings
from backends.status import Status
from etpmodel import crosscheck
from etpmodel.cautions import AccuracyWarning, warn
from etpmodel.models.base import Model, ResultT
from etpmodel.result import Result


def as_model(problem: Any) -> Model[Any]:
    """The model itself, or what a CVXPY problem compiles to."""
    if isinstance(problem, Model):
        return problem
    if "cvxpy" in sys.modules and isinstance(problem, sys.modules["cvxpy"].Problem):
        from etpmodel.compiler import compile_problem

        return compile_problem(problem)
    raise TypeError(f"expected a CVXPY problem or an etpmodel model, not {type(problem).__name__}")


@overload
def solve(problem: Model[ResultT], backend: str | None = None, **keywords: Any) -> ResultT: ...
@overload
def solve(problem: object, backend: str | None = None, **keywords: Any) -> Result: ...
def solve(
    problem: Any,
    backend: str | None = None,
    *,
    tol: float = DEFAULT_TOL,
    max_iter: int | None = None,
    time_limit: float | None = None,
    verbose: bool | None = None,
    callback: Callable[[Iteration], object] | None = None,
    warm_start: Any = None,
    cross_check: bool = False,
    seed: int | None = 0,
    **options: Any,
) -> Result:
    """Solve a named model or a CVXPY problem, and check the answer against the data.

    A CVXPY problem also gets its status, value, variables, duals and `solver_stats`.

    Args:
        backend: an algorithm's name; `explain` lists them. By default the problem's structure decides.
        tol: the largest certified gap that counts as `optimal`.
        max_iter: at this many iterations the best point so far is returned, as `user_limit`.
        time_limit: the same, after this many seconds. Ctrl-C does likewise.
        verbose: True prints every iteration. By default only long runs on a terminal show progress.
        callback: called with each iteration's record; return True to stop.
        warm_start: the result of a neighbouring problem, a starting vector, or True for this
            problem's last answer.
        cross_check: also give the original problem to SCS, and compare.
        seed: for the backends that draw random numbers.
        **options: the chosen backend's own options.
    """
    started = time.perf_counter()
    settings = Settings(
        tol=tol, max_iter=max_iter, time_limit=time_limit, verbose=verbose, callback=callback, seed=seed
    )
    model = as_model(problem)
    settings = replace(settings, warm_start=_starting_point(model, warm_start))
    backend = model._default_backend()[0] if backend is None else backend
    result = model._solve(backend, settings, options)
    if result.status is Status.OPTIMAL_INACCURATE and settings.warm_start is not None:
        cold = model._solve(backend, replace(settings.since(started), warm_start=None), options)
        if cold.gap < result.gap:
            result = replace(cold, notes=(*cold.notes, "the warm start stalled, so this run began afresh"))
    result = replace(result, solve_time=time.perf_counter() - started)
    model._deliver(result)
    if result.status is Status.OPTIMAL_INACCURATE:
        shortfall = f"{result.backend} stopped at a gap of {result.gap:.1e}; the tolerance is {tol:g}"
        causes = [shortfall] if result.gap > tol or not result.notes else []
        warn("; ".join([*causes, *result.notes]), AccuracyWarning)
    if cross_check:
        result = replace(result, cross_check=crosscheck.cross_check(model, result, time_limit))
    return result


def _starting_point(model: Model[Any], warm_start: Any) -> Any:
    if isinstance(warm_start, Result):
        return warm_start.point if warm_start.has_point else None
    if not isinstance(warm_start, bool):
        return warm_start
    if not warm_start or model._last_point is None:
        return None
    try:
        return table.family(model.form.kind).as_point(model.form, model._last_point)
    except DataError:
        # A Parameter changed the problem's structure, so the last answer is of no use.
        return None
