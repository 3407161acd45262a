"""The minimum-volume enclosing ellipsoid: the dual of a D-optimal design on the points."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg
import scipy.sparse

from backends.arrays import Array
from backends.design.form import DesignForm, DesignPoint
from backends.design.rows import Scoring, best_score
from backends.design.span import Span, even_sample, find_span
from backends.errors import DataError
from backends.linalg import EPS
from backends.run import Run, decide_status
from backends.status import Status
from etpmodel.data import Table, as_table, labelled, name_of
from etpmodel.ellipsoid import Ellipsoid, log_unit_ball
from etpmodel.models.base import Model
from etpmodel.result import Result, show_vector

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MVEEResult(Result):
    """`value` is the log volume of `ellipsoid`. `weights` are the dual design, positive on `support`."""

    title = "Minimum-volume enclosing ellipsoid"
    value_name = "log volume"

    ellipsoid: Ellipsoid
    weights: Any
    support: Array
    _points: Table = field(repr=False)

    def _details(self) -> list[tuple[str, str]]:
        return [
            ("centre", show_vector(self.ellipsoid.center, self.ellipsoid.labels)),
            ("semi-axes", show_vector(self.ellipsoid.semi_axes)),
            ("support", f"{len(self.support)} of {self._points.values.shape[0]:,} points"),
        ]

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw the ellipsoid over the points, and return the matplotlib axes."""
        return self.ellipsoid.plot(self._points.values, ax, **style)


class MVEE(Model[MVEEResult]):
    """The smallest ellipsoid around the rows of `points`.

    `centered=True` fixes its centre at the origin. Points that lie in a subspace are refused, unless
    `allow_flat=True`; the ellipsoid and its volume are then those within the subspace.
    """

    form: DesignForm
    _on_dual_side = True

    def __init__(self, points: Any, *, centered: bool = False, allow_flat: bool = False) -> None:
        self._points = as_table(points, "points", keep_lazy=True)
        rows = self._points.values
        self._flat: tuple[Array, Array] | None = None
        span = find_span(rows, even_sample(rows.shape[0], 2 * rows.shape[1] + 50), not centered)
        if span.null.size:
            if not allow_flat or span.rank == 0:
                raise DataError(self._why_flat(span))
            origin = np.zeros(rows.shape[1]) if span.center is None else span.center
            basis = scipy.linalg.qr(span.null)[0][:, span.null.shape[1] :]
            self._flat = origin, basis
            rows = (rows - origin) @ basis
        self.form = DesignForm(rows, lifted=not centered)

    def _why_flat(self, span: Span) -> str:
        columns = ", ".join(name_of(column, self._points.columns) for column in span.dependent_columns())
        advice = "" if span.rank == 0 else "; pass allow_flat=True for the ellipsoid within that span"
        return (
            f"the points span {span.rank} of {len(span.null)} dimensions (see columns {columns}), "
            f"so no enclosing ellipsoid has the least volume{advice}"
        )

    def to_cvxpy(self) -> "cp.Problem":
        """Minimise the log volume of {x : |Ax + b| <= 1}; for flat points, in coordinates of their span."""
        import cvxpy as cp

        from etpmodel.expressions import encloses

        n = self.form.rows.shape[1]
        A = cp.Variable((n, n), PSD=True, name="A")
        b = cp.Variable(n, name="b") if self.form.lifted else None
        return cp.Problem(cp.Minimize(log_unit_ball(n) - cp.log_det(A)), [encloses(A, b, self.form.rows)])

    def _name(self) -> str:
        return "minimum-volume enclosing ellipsoid, through its dual"

    def _units(self, form_value: float) -> float:
        n = self.form.rows.shape[1]
        return log_unit_ball(n) + (n * np.log(n) + form_value) / 2

    def _result(self, run: Run) -> MVEEResult:
        proof = run.certificate
        if proof.verdict is Status.INFEASIBLE:
            raise DataError(self._why_flat(proof.span))
        n = self.form.rows.shape[1]
        value, bound = log_unit_ball(n) - proof.body.log_det / 2, self._units(proof.value)
        # The thesis's ε again, now with the widening that keeps every point inside in floating point.
        gap = max(float(np.expm1(2 * (value - bound) / n)) * n / self.form.n, proof.gap)
        notes = run.notes
        if proof.gap <= run.tol < gap:
            notes += ("the ellipsoid is too thin for double precision to hold its matrix to the tolerance",)
        if self._flat is not None:
            notes += (
                f"the points span {n} of {len(self._flat[0])} dimensions; the volume is taken within them",
            )
        return MVEEResult.from_run(
            run,
            status=decide_status(None, gap, run.tol, run.stop_reason),
            value=value,
            bound=bound,
            gap=gap,
            notes=notes,
            ellipsoid=self._ellipsoid(proof.body.center, proof.body.matrix),
            weights=all_weights(proof.point, self._points),
            support=proof.point.support,
            _points=self._points,
        )

    def _ellipsoid(self, center: Array, matrix: Array) -> Ellipsoid:
        if self._flat is None:
            return Ellipsoid(center, matrix, labels=self._points.columns)
        origin, basis = self._flat
        center, rows = origin + basis @ center, self._points.values
        root = basis @ np.linalg.cholesky(matrix)
        # Going back to the full space rounds again, so measure the reach once more.
        reach = best_score(rows, Scoring(root, center)) * (1 + 8 * EPS * len(center) * np.linalg.cond(matrix))
        height = np.sqrt(best_score(rows, Scoring(np.eye(len(center)) - basis @ basis.T, center)))
        noise = 64 * EPS * (np.abs(center).max() + np.linalg.eigvalsh(matrix)[0] ** -0.5)
        return Ellipsoid(
            center, root @ root.T / reach, basis, float(2 * height + noise), self._points.columns
        )


def all_weights(point: DesignPoint, table: Table) -> Any:
    """One weight per row: labelled like the rows, or a sparse vector if the rows are not in memory."""
    m = table.values.shape[0]
    if isinstance(table.values, np.ndarray) and not isinstance(table.values, np.memmap):
        return labelled(point.dense(m), table.rows)
    return scipy.sparse.coo_array((point.weights, (point.support,)), shape=(m,))
