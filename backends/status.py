"""How good an answer is, and, separately, why the run stopped."""

from enum import StrEnum


class Status(StrEnum):
    """The quality of an answer, as the certificate found it. All but `feasible` are CVXPY's words."""

    OPTIMAL = "optimal"
    OPTIMAL_INACCURATE = "optimal_inaccurate"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    USER_LIMIT = "user_limit"
    FEASIBLE = "feasible"


class StopReason(StrEnum):
    """Why the backend returned."""

    CONVERGED = "converged"
    STALLED = "stalled"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"
    CALLBACK = "callback"
    INTERRUPTED = "interrupted"

    @property
    def is_limit(self) -> bool:
        """Whether the run was cut short from outside the algorithm."""
        return self not in (StopReason.CONVERGED, StopReason.STALLED)
