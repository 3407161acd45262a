"""What the check of an answer reports. Each form's own check is in its package's `certificate.py`."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from backends.status import Status

PointT = TypeVar("PointT")


@dataclass(frozen=True, kw_only=True)
class Certificate(Generic[PointT]):
    """An answer as recomputed from the form's data alone.

    `point` is the backend's point made feasible, `value` its objective, and `bound` the objective of a
    dual-feasible point. `verdict` is set only for a proof of infeasibility or unboundedness; otherwise
    `gap` decides the status.
    """

    point: PointT
    value: float
    bound: float
    gap: float
    verdict: Status | None = None
    notes: tuple[str, ...] = ()
