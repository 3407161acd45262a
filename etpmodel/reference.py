"""Run a CVXPY solver under our tolerance and limits."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from backends.monitor import Monitor
from backends.status import StopReason

# A solver's own residuals must be well below the tolerance for its repaired point to certify.
_MARGIN = 1e-2


def solver_settings(solver: str, accuracy: float, max_iter: int, seconds: float) -> dict[str, Any]:
    """The accuracy and limits in the solver's own words; solvers not listed here keep their defaults."""
    limited = math.isfinite(seconds)
    if solver == "SCS":
        settings = {"eps_abs": accuracy, "eps_rel": accuracy, "max_iters": max(max_iter, 1)}
        return settings | ({"time_limit_secs": max(seconds, 1e-3)} if limited else {})
    if solver == "CLARABEL":
        settings = {
            "tol_gap_abs": accuracy,
            "tol_gap_rel": accuracy,
            "tol_feas": accuracy,
            "max_iter": max_iter,
        }
        return settings | ({"time_limit": seconds} if limited else {})
    return {}


def run_solver(problem: cp.Problem, solver: str, overrides: Mapping[str, Any], monitor: Monitor) -> None:
    """Solve in place, and tell the monitor how many iterations it took and why it stopped."""
    settings = solver_settings(solver, _MARGIN * monitor.tol, monitor.max_iter, monitor.seconds_left)
    try:
        with warnings.catch_warnings():
            # Our own status says how accurate the answer is.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            warnings.filterwarnings("ignore", category=RuntimeWarning)
            problem.solve(solver=solver, **settings | dict(overrides))
    except np.linalg.LinAlgError:
        # The variables have their values, but CVXPY cannot evaluate `matrix_frac` at a singular matrix.
        monitor.must_stop()
        return
    except cp.SolverError as error:
        # Any other error is CVXPY's refusal to give the problem to this solver.
        if "failed" not in str(error):
            raise
        monitor.note(f"{solver} failed: {error}")
        if not monitor.must_stop():
            monitor.stalled()
        return
    monitor.iterations = problem.solver_stats.num_iters or 0
    monitor.done(problem.value)
    if problem.status in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED):
        monitor.stop_reason = StopReason.CONVERGED
    else:
        monitor.stalled()
