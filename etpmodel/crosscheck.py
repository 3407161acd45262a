"""A second opinion from SCS on the problem as the user stated it. It is an opinion: SCS proves nothing."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from backends.status import Status
from etpmodel.cautions import CrossCheckWarning, warn
from etpmodel.formulations import MOST_COEFFICIENTS

if TYPE_CHECKING:
    from etpmodel.models.base import Model
    from etpmodel.result import Result

DEFAULT_SECONDS = 60.0
_SCS_ACCURACY = 1e-8
_AGREEMENT = 1e-5
_LARGEST_ORDER = 100


@dataclass(frozen=True)
class CrossCheck:
    """What SCS found: its `status` and `value`, and how they compare with ours."""

    verdict: Literal["agrees", "disagrees", "inconclusive"]
    message: str
    status: str | None = None
    value: float | None = None

    @property
    def agrees(self) -> bool | None:
        """None when the check is inconclusive."""
        return None if self.verdict == "inconclusive" else self.verdict == "agrees"


def cross_check(model: "Model[Any]", result: "Result", time_limit: float | None) -> CrossCheck:
    import cvxpy as cp

    from etpmodel.compiler import internals
    from etpmodel.reference import solver_settings

    try:
        problem = model._cross_check_problem()
    except NotImplementedError as reason:
        return CrossCheck("inconclusive", f"inconclusive: {reason}")
    if (size := internals.reduction_size(problem)) > MOST_COEFFICIENTS:
        return CrossCheck(
            "inconclusive", f"inconclusive: an expression of {size:,} coefficients is too large for SCS"
        )
    seconds = DEFAULT_SECONDS if time_limit is None else time_limit
    try:
        # A copy leaves the user's problem with the reduction that it has cached.
        program = internals.ConeProgram.of(cp.Problem(problem.objective, problem.constraints))
        status, value, _ = program.ask_scs(solver_settings("SCS", _SCS_ACCURACY, 200_000, seconds))
    except cp.SolverError as error:
        return CrossCheck("inconclusive", f"inconclusive: SCS failed ({error})")
    if status not in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED):
        return CrossCheck(
            "inconclusive", f"inconclusive: SCS did not converge within its limits ({status})", status, value
        )
    check = _compare(result, status, value)
    if check.agrees is False:
        warn(f"cross-check: {check.message}", CrossCheckWarning)
    return check


def _compare(result: "Result", status: str, value: float) -> CrossCheck:
    theirs = f"{value:.10g}" if status == Status.OPTIMAL else status
    if result.has_point and status == Status.OPTIMAL:
        slack = max(_AGREEMENT, 2 * result.tol) * max(abs(value), abs(result.value)) + _AGREEMENT / 10
        if result.status is Status.OPTIMAL and math.isfinite(result.bound):
            # A log determinant may be short by its order times the gap, but a bound earns no more trust.
            slack += min(abs(result.bound - result.value), _LARGEST_ORDER * result.tol)
        same = math.isfinite(result.value) and abs(value - result.value) <= slack
        low, high = sorted((result.value, result.bound))
        if not same and result.status is Status.USER_LIMIT and low - slack <= value <= high + slack:
            message = (
                f"inconclusive: the run was cut short, and SCS's {theirs} lies between its value and bound"
            )
            return CrossCheck("inconclusive", message, status, value)
    else:
        same = status == result.status
    if same:
        return CrossCheck("agrees", f"SCS agrees ({theirs})", status, value)
    ours = f"{result.value:.10g}" if result.has_point else result.status
    proven = not result.has_point or result.gap <= result.tol
    holder = "etpmodel holds a certificate and SCS does not" if proven else "neither side holds a certificate"
    return CrossCheck(
        "disagrees", f"SCS disagrees: it finds {theirs} and etpmodel {ours}; {holder}", status, value
    )
