"""What the enclosing models share. Ellipsoids and cylinders are the duals of designs on their points.

A cylinder is {x : |Ay + Bz + b| <= 1}, where y holds k of the coordinates; an ellipsoid has k = n. Its
section z = 0 has the least volume when log det A is greatest, which is dual to the D or Dk criterion.
The trace criterion maximises trace A, the sum of the reciprocal semi-axes, and is dual to A or Ak
(Ahipaşaoğlu, 2009, chapters 2 to 4). A free centre lifts each point by a coordinate 1.
"""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import scipy.linalg
import scipy.sparse

from backends.arrays import Array
from backends.design.certificate import DesignCertificate
from backends.design.form import Criterion, DesignForm, DesignPoint
from backends.design.rows import best_score, in_blocks, is_lazy, take
from backends.errors import DataError
from backends.linalg import EPS, symmetric_part
from backends.run import Run, decide_status
from etpmodel.bodies import Cylinder
from etpmodel.data import Table, as_table, labelled, name_of
from etpmodel.ellipsoid import Ellipsoid, log_unit_ball
from etpmodel.models.base import Model, ResultT
from etpmodel.result import Result

if TYPE_CHECKING:
    import cvxpy as cp

SizeCriterion = Literal["volume", "trace"]
TRACE_NAME = "sum of 1/semi-axes"
_SAMPLE = 100
_LARGEST = 1e135


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class EnclosureResult(Result):
    """`weights` are the dual design. They are positive on `support`: the rows that hold the body in place."""

    weights: Any
    support: Array
    _points: Table = field(repr=False)

    def _details(self) -> list[tuple[str, str]]:
        return [("support", f"{len(self.support):,} of {self._points.values.shape[0]:,} points")]

    def _draw(self, body: Any, ax: Any, style: dict[str, Any]) -> Any:
        marks = {"highlight": self.support, "highlight_label": "support"}
        return body.plot(self._points.values, ax, **marks | style)


def read_points(points: Any, each_column: bool = True) -> Table:
    """A checked table. Its first rows must have squares within range: in each column, or in the largest."""
    table = as_table(points, "points", keep_lazy=True)
    sizes = np.abs(np.asarray(table.values[:_SAMPLE], dtype=float)).max(axis=0)
    for column in np.flatnonzero(sizes if each_column else sizes * (sizes == sizes.max())).tolist():
        if not 1 / _LARGEST < sizes[column] < _LARGEST:
            raise DataError(
                f"column {name_of(column, table.columns)} of points has numbers of size {sizes[column]:.0e}, "
                "whose squares are out of range; rescale it"
            )
    return table


def all_weights(point: DesignPoint, table: Table) -> Any:
    """One weight per row: labelled like the rows, or a sparse vector if the rows are not in memory."""
    m = table.values.shape[0]
    if is_lazy(table.values) or isinstance(table.values, np.memmap):
        return scipy.sparse.coo_array((point.weights, (point.support,)), shape=(m,))
    return labelled(point.dense(m), table.rows)


def support_fields(run: Run, points: Table) -> dict[str, Any]:
    """The fields of an `EnclosureResult`."""
    point = run.certificate.point
    return {"weights": all_weights(point, points), "support": point.support, "_points": points}


class DesignDual(Model[ResultT]):
    """The best body around `rows`, by the size of its section in the coordinates `subset`."""

    form: DesignForm
    _on_dual_side = True

    def __init__(self, rows: Any, subset: Array, centered: bool, criterion: SizeCriterion) -> None:
        if criterion not in ("volume", "trace"):
            raise ValueError(f"criterion must be 'volume' or 'trace', not {criterion!r}")
        self._subset, self._by_trace = subset, criterion == "trace"
        n = rows.shape[1]
        whole = np.array_equal(subset, np.arange(n)) and (centered or not self._by_trace)
        K = None if whole else np.eye(n + (not centered))[:, subset]
        self.form = DesignForm(rows, Criterion("A" if self._by_trace else "D", K), lifted=not centered)

    def to_cvxpy(self) -> "cp.Problem":
        """The body is {x : |Ax + b| <= 1}, or for a cylinder {x : |Ay + Bz + b| <= 1}."""
        import cvxpy as cp

        from etpmodel.expressions import encloses

        rows, k = np.asarray(self.form.rows, dtype=float), len(self._subset)
        others = np.setdiff1d(np.arange(rows.shape[1]), self._subset)
        A = cp.Variable((k, k), PSD=True, name="A")
        b = cp.Variable(k, name="b") if self.form.lifted else None
        linear = cp.hstack([A, cp.Variable((k, len(others)), name="B")]) if others.size else A
        inside = encloses(linear, b, rows[:, np.concatenate([self._subset, others])])
        size = cp.Maximize(cp.trace(A)) if self._by_trace else cp.Minimize(log_unit_ball(k) - cp.log_det(A))
        return cp.Problem(size, [inside])

    def _units(self, form_value: float) -> float:
        k = len(self._subset)
        return float(
            np.sqrt(form_value) if self._by_trace else log_unit_ball(k) + (k * np.log(k) + form_value) / 2
        )

    def _cylinder(self, proof: DesignCertificate, tol: float) -> Cylinder:
        """The certificate's dual body, scaled to hold every row in floating point."""
        scoring, subset = proof.scoring, self._subset
        assert scoring is not None
        boundary = take(self.form.rows, proof.point.support)
        n = boundary.shape[1]
        origin = np.zeros(n) if scoring.center is None else scoring.center.copy()
        shift = np.zeros(scoring.root.shape[1]) if scoring.shift is None else scoring.shift
        # Complete the square in y. What is left of the score is not negative, and dropping it costs nothing.
        Q, R = scipy.linalg.qr(scoring.root[subset].T, mode="economic")
        rest = np.vstack([np.delete(scoring.root, subset, axis=0), shift])
        slopes = scipy.linalg.solve_triangular(R, (rest @ Q).T)
        origin[subset] -= slopes[:, -1]
        body = Cylinder(subset, slopes[:, :-1], origin, symmetric_part(R.T @ R))
        reach = best_score(self.form.rows, lambda chunk: in_blocks(body._distances, chunk)) ** 2
        # A test that does not measure from `origin` rounds more; allow for it as far as `tol` leaves room.
        plain = min(_rounding(body, boundary, np.abs(boundary) + np.abs(origin)), 0.02 * tol * reach)
        reach += _rounding(body, boundary, np.abs(boundary - origin)) + plain + 8 * EPS * reach
        return replace(body, matrix=body.matrix / reach)

    def _size(self, section: Ellipsoid) -> float:
        return float(np.sum(1 / section.semi_axes)) if self._by_trace else section.log_volume

    def _verdict(self, run: Run, value: float) -> dict[str, Any]:
        """The fields of the result for a body of this size. The gap is still the thesis's ε."""
        proof, k, notes = run.certificate, len(self._subset), run.notes
        bound = self._units(proof.value)
        excess = 2 * (np.log(bound / value) if self._by_trace else (value - bound) / k)
        gap = max(float(np.expm1(excess)) * (k / self.form.n if self.form.is_ellipsoid else 1.0), 0.0)
        if proof.gap <= run.tol < gap:
            notes += ("the body is too thin for double precision to hold it to the tolerance",)
        status = decide_status(None, gap, run.tol, run.stop_reason)
        return {"status": status, "value": value, "bound": bound, "gap": gap, "notes": notes}


def _rounding(body: Cylinder, boundary: Array, sizes: Array) -> float:
    """What rounding can add to the squared distance of these rows, if it works on numbers of these sizes."""
    moved = (boundary - body.origin) @ body._projection
    slack = np.abs(moved) @ np.abs(body.matrix) * np.abs(moved)
    slack += 2 * np.abs(moved @ body.matrix) * (sizes @ np.abs(body._projection))
    return 4 * EPS * float(slack.sum(axis=1).max())
