"""The minimum-volume enclosing ellipsoid: the dual of a D-optimal design on the points."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from backends import memory
from backends.arrays import Array
from backends.design.body import safe_level
from backends.design.rows import Scoring, best_score, is_lazy, map_chunks
from backends.design.span import Chart, Span, even_sample, find_span
from backends.errors import DataError
from backends.linalg import EPS
from backends.run import Run
from backends.status import Status
from etpmodel.data import name_of
from etpmodel.ellipsoid import Ellipsoid, log_unit_ball
from etpmodel.models.enclosure import (
    TRACE_NAME,
    DesignDual,
    EnclosureResult,
    SizeCriterion,
    dual_cylinder,
    read_points,
    support_fields,
)

_NAMED_COLUMNS = 12


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MVEEResult(EnclosureResult):
    """`value` is the log volume of `ellipsoid`; by the trace criterion, Σ 1 / semi-axes."""

    title = "Minimum-volume enclosing ellipsoid"
    value_name = "log volume"
    _body_field = "ellipsoid"

    ellipsoid: Ellipsoid


class _TraceEllipsoidResult(MVEEResult):
    title = "Enclosing ellipsoid by the trace criterion"
    value_name = TRACE_NAME


class MVEE(DesignDual[MVEEResult]):
    """The smallest ellipsoid around the rows of `points`.

    `centered=True` fixes its centre at the origin. Points that lie in a subspace are refused, unless
    `allow_flat=True`; the ellipsoid and its volume are then those within the subspace, and `to_cvxpy()`
    is in coordinates of it. `criterion="trace"` maximises the sum of the reciprocal semi-axes instead.
    """

    def __init__(
        self,
        points: Any,
        *,
        centered: bool = False,
        allow_flat: bool = False,
        criterion: SizeCriterion = "volume",
    ) -> None:
        self._points = read_points(points)
        rows = self._points.values
        m, n = rows.shape
        memory.require(8.0 * n * n, f"an ellipsoid in {n:,} dimensions")
        self._flat: Chart | None = None
        span = find_span(rows, even_sample(m, 2 * n + 50), not centered)
        if span.null.size:
            if not allow_flat or span.rank == 0:
                raise DataError(self._why_flat(span, advise=span.rank > 0))
            self._flat = span.chart()
            rows = _within(rows, self._flat)
        super().__init__(rows, np.arange(rows.shape[1]), centered, criterion)

    def _why_flat(self, span: Span, advise: bool) -> str:
        columns = span.dependent_columns()
        names = ", ".join(name_of(column, self._points.columns) for column in columns[:_NAMED_COLUMNS])
        names += ", ..." if len(columns) > _NAMED_COLUMNS else ""
        advice = "; pass allow_flat=True for the ellipsoid within that span" if advise else ""
        return (
            f"the points span {span.rank} of {len(span.null)} dimensions (see columns {names}), "
            f"so no enclosing ellipsoid has the least volume{advice}"
        )

    def _name(self) -> str:
        return f"{(_TraceEllipsoidResult if self._by_trace else MVEEResult).title.lower()}, through its dual"

    def _result(self, run: Run) -> MVEEResult:
        proof, n = run.certificate, len(self._subset)
        if proof.verdict is Status.INFEASIBLE:
            raise DataError(
                "the points are flat to within their rounding errors, so no enclosing ellipsoid can be "
                "computed; drop a column that the others determine, or a row that is far beyond the rest"
            )
        if self._by_trace:
            section = dual_cylinder(self.form, self._subset, proof, run.tol).section
            center, matrix, value = section.center, section.matrix, self._size(section)
        else:
            center, matrix = proof.body.center, proof.body.matrix
            value = log_unit_ball(n) - proof.body.log_det / 2
        if self._flat is None:
            ellipsoid = Ellipsoid(center, matrix, labels=self._points.columns)
            fields = self._verdict(run, value)
        else:
            ellipsoid, widening = self._embedded(center, matrix)
            fields = self._verdict(run, value / widening if self._by_trace else value + n * np.log(widening))
            whole = len(ellipsoid.center)
            fields["notes"] += (
                f"the points span {n} of {whole} dimensions; the volume is taken within them",
            )
        return (_TraceEllipsoidResult if self._by_trace else MVEEResult).from_run(
            run, **fields, **support_fields(run, self._points), ellipsoid=ellipsoid
        )

    def _embedded(self, center: Array, matrix: Array) -> tuple[Ellipsoid, float]:
        """A flat ellipsoid in the full space. That rounds again, so it is enlarged by the factor returned."""
        assert self._flat is not None
        chart, rows, factor = self._flat, self._points.values, np.linalg.cholesky(matrix)
        center, root = chart.origin + chart.basis @ center, chart.reader @ factor
        level = safe_level(rows, center, root)
        # No point of the ellipsoid is further from the centre, in any coordinate, than its extent there.
        extents = np.linalg.norm(scipy.linalg.solve_triangular(factor, chart.basis.T, lower=True), axis=0)
        normals = np.eye(len(center)) - chart.basis @ chart.basis.T
        height = np.sqrt(best_score(rows, Scoring(normals, center)))
        thickness = float(2 * height + 64 * EPS * (np.abs(center) + extents).max())
        flat = Ellipsoid(center, root @ root.T / level, chart.basis, thickness, self._points.columns)
        return flat, float(np.sqrt(level))


def _within(rows: Any, chart: Chart) -> Any:
    """The coordinates of the rows in their span. A Dask array stays lazy."""
    if is_lazy(rows):
        return (rows - chart.origin) @ chart.reader
    memory.require(float(len(rows) * chart.reader.shape[1]), "a copy of the flat points within their span")
    moved = np.empty((len(rows), chart.reader.shape[1]))
    map_chunks(
        lambda chunk, at: np.matmul(chunk - chart.origin, chart.reader, out=moved[at:][: len(chunk)]), rows
    )
    return moved
