"""The smallest cylinder and the smallest ball around a set of points."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from backends.ball.form import BallForm
from backends.errors import DataError
from backends.run import Run
from backends.status import Status, StopReason
from etpmodel.bodies import Ball, Cylinder
from etpmodel.data import as_columns, name_of
from etpmodel.formulations import formulate
from etpmodel.models.base import Model
from etpmodel.models.enclosure import (
    TRACE_NAME,
    DesignDual,
    EnclosureResult,
    SizeCriterion,
    dual_cylinder,
    read_points,
    support_fields,
)

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CylinderResult(EnclosureResult):
    """`value` is the log area of the section of `cylinder`; by the trace criterion, Σ 1 / semi-axes."""

    title = "Minimum-area enclosing cylinder"
    value_name = "log area"
    _body_field = "cylinder"

    cylinder: Cylinder


class _TraceCylinderResult(CylinderResult):
    title = "Enclosing cylinder by the trace criterion"
    value_name = TRACE_NAME


class EnclosingCylinder(DesignDual[CylinderResult]):
    """The cylinder around the rows of `points` whose section in the columns `subset` has the least area.

    Its axis is free to lean. `centered=True` makes it pass through the origin. `criterion="trace"`
    maximises the sum of the section's reciprocal semi-axes instead.
    """

    def __init__(
        self, points: Any, subset: Any, *, centered: bool = False, criterion: SizeCriterion = "volume"
    ) -> None:
        self._points = read_points(points)
        super().__init__(self._points.values, as_columns(subset, self._points, "subset"), centered, criterion)

    def _name(self) -> str:
        return (
            f"{(_TraceCylinderResult if self._by_trace else CylinderResult).title.lower()}, through its dual"
        )

    def _result(self, run: Run) -> CylinderResult:
        proof, labels = run.certificate, self._points.columns
        if proof.verdict is Status.INFEASIBLE:
            dependent = proof.span.dependent_columns()
            columns = ", ".join(name_of(c, labels) for c in dependent[dependent < self.form.rows.shape[1]])
            raise DataError(
                f"the points satisfy a linear equation that involves the subset (see columns {columns}), "
                "so a cylinder around them can be as thin as one likes"
            )
        cylinder = replace(dual_cylinder(self.form, self._subset, proof, run.tol), labels=labels)
        return (_TraceCylinderResult if self._by_trace else CylinderResult).from_run(
            run,
            **self._verdict(run, self._size(cylinder.section)),
            **support_fields(run, self._points),
            cylinder=cylinder,
        )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BallResult(EnclosureResult):
    """`value` is the radius of `ball`, whose centre is the mean of the points under `weights`."""

    title = "Smallest enclosing ball"
    value_name = "radius"
    _body_field = "ball"

    ball: Ball


class EnclosingBall(Model[BallResult]):
    """The smallest ball around the rows of `points`, which may be flat, repeated or just one."""

    form: BallForm

    def __init__(self, points: Any) -> None:
        self._points = read_points(points, each_column=False)
        self.form = BallForm(self._points.values)

    def to_cvxpy(self) -> "cp.Problem":
        """The variables are named "center" and "radius"."""
        return formulate(self.form).problem

    def _name(self) -> str:
        return "smallest enclosing ball"

    def _result(self, run: Run) -> BallResult:
        proof, notes = run.certificate, run.notes
        rounding = np.linalg.norm(np.spacing(proof.center))
        if run.stop_reason is StopReason.STALLED and proof.value - proof.bound <= rounding:
            notes += ("the ball is too small for double precision to place its centre to the tolerance",)
        ball = Ball(proof.center, proof.value, self._points.columns)
        return BallResult.from_run(run, **support_fields(run, self._points), notes=notes, ball=ball)
