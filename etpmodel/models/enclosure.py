"""What the enclosing models share. Ellipsoids and cylinders are the duals of designs on their points.

A cylinder is {x : |Ay + Bz + b| <= 1}, where y holds k of the coordinates; an ellipsoid has k = n. Its
section z = 0 has the least volume when log det A is greatest, which is dual to the D or Dk criterion.
The trace criterion maximises trace A, the sum of the reciprocal semi-axes, and is dual to A or Ak
(Ahipaşaoğlu, 2009, chapters 2 to 4). A free centre lifts each point by a coordinate 1.
"""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import scipy.linalg
import scipy.sparse

from backends.arrays import Array
from backends.design.body import allowance, definite
from backends.design.certificate import DesignCertificate
from backends.design.form import Criterion, DesignForm, DesignPoint
from backends.design.rows import best_score, in_blocks, is_lazy, load, map_chunks, take
from backends.errors import DataError
from backends.linalg import EPS
from backends.monitor import Iteration
from backends.run import Run, decide_status
from backends.settings import Settings
from backends.status import Status
from backends.table import Backend
from etpmodel.bodies import Cylinder
from etpmodel.data import Table, as_table, labelled, name_of
from etpmodel.ellipsoid import Ellipsoid, log_unit_ball
from etpmodel.models.base import Model, ResultT
from etpmodel.result import Result, show_vector

if TYPE_CHECKING:
    import cvxpy as cp

SizeCriterion = Literal["volume", "trace"]
TRACE_NAME = "sum of 1/semi-axes"
_SAMPLE = 100
_SMALLEST = 1e-135


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class EnclosureResult(Result):
    """`weights` are the dual design. They are positive on `support`: the rows that hold the body in place."""

    _body_field: ClassVar[str]

    weights: Any
    support: Array
    _points: Table = field(repr=False)

    @property
    def _body(self) -> Any:
        return getattr(self, self._body_field)

    def _details(self) -> list[tuple[str, str]]:
        shape = getattr(self._body, "section", self._body)
        lines = [("centre", show_vector(shape.center, shape.labels))]
        lines += [("semi-axes", show_vector(shape.semi_axes))] if isinstance(shape, Ellipsoid) else []
        return [*lines, ("support", f"{len(self.support):,} of {self._points.values.shape[0]:,} points")]

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw the body over the points, and return the matplotlib axes."""
        marks = {"highlight": self.support, "highlight_label": "support"}
        return self._body.plot(self._points.values, ax, **marks | style)


def read_points(points: Any, each_column: bool = True) -> Table:
    """A checked table whose squares do not underflow: in any column, or else in the largest."""
    table = as_table(points, "points", keep_lazy=True)
    rows = table.values
    sizes = _largest_entries(take(rows, np.arange(min(rows.shape[0], _SAMPLE))), 0)
    if (sizes.min() if each_column else sizes.max()) < _SMALLEST:
        # The first rows cannot show that a column is small throughout.
        sizes = np.max(map_chunks(_largest_entries, rows), axis=0)
    tiny = np.flatnonzero((sizes > 0) & (sizes < _SMALLEST))
    if tiny.size and (each_column or sizes.max() < _SMALLEST):
        raise DataError(
            f"column {name_of(tiny[0], table.columns)} of points has numbers of size {sizes[tiny[0]]:.0e}, "
            "too small to square; rescale it"
        )
    return table


def _largest_entries(chunk: Array, start: int) -> Array:
    return np.maximum(chunk.max(axis=0).astype(float), -chunk.min(axis=0).astype(float))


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

        rows, k = load(self.form.rows, "for CVXPY"), len(self._subset)
        others = np.setdiff1d(np.arange(rows.shape[1]), self._subset)
        A = cp.Variable((k, k), PSD=True, name="A")
        b = cp.Variable(k, name="b") if self.form.lifted else None
        linear = cp.hstack([A, cp.Variable((k, len(others)), name="B")]) if others.size else A
        inside = encloses(linear, b, rows[:, np.concatenate([self._subset, others])])
        size = cp.Maximize(cp.trace(A)) if self._by_trace else cp.Minimize(log_unit_ball(k) - cp.log_det(A))
        return cp.Problem(size, [inside])

    def _solve(self, backend: str | Backend, settings: Settings, options: Mapping[str, Any]) -> ResultT:
        """A thin body is widened against rounding. If that costs it the tolerance, solve on to make room."""
        started, run = time.perf_counter(), self._run(backend, settings, options)
        result = self._result(run)
        room = settings.tol - (result.gap - run.certificate.gap)
        if run.status is not Status.OPTIMAL or result.status is Status.OPTIMAL or room < 0.05 * settings.tol:
            return result
        left = None if settings.max_iter is None else max(settings.max_iter - run.iterations, 0)
        finer = replace(settings.since(started), tol=room, max_iter=left, warm_start=run.certificate.point)
        more, last = self._run(backend, finer, options), run.history[-1] if run.history else {}
        later = [
            Iteration(step, iteration=step.iteration + run.iterations, time=step.time + last.get("time", 0.0))
            for step in more.history[1:]
        ]
        whole = replace(
            more, tol=run.tol, iterations=run.iterations + more.iterations, history=run.history + later
        )
        return min(self._result(whole), result, key=lambda answer: answer.gap)

    def _units(self, form_value: float) -> float:
        k = len(self._subset)
        return float(
            np.sqrt(form_value) if self._by_trace else log_unit_ball(k) + (k * np.log(k) + form_value) / 2
        )

    def _size(self, section: Ellipsoid) -> float:
        return float(np.sum(1 / section.semi_axes)) if self._by_trace else section.log_volume

    def _verdict(self, run: Run, value: float) -> dict[str, Any]:
        """The fields of the result for a body of this size. The gap is still the thesis's ε."""
        proof, k, notes = run.certificate, len(self._subset), run.notes
        bound = self._units(proof.value)
        excess = 2 * (np.log(bound / value) if self._by_trace else (value - bound) / k)
        gap = max(float(np.expm1(excess)) * (k / self.form.n if self.form.is_ellipsoid else 1.0), 0.0)
        if proof.gap <= run.tol < gap:
            notes += (
                "the body is too thin, or too far out, for double precision to hold it to the tolerance",
            )
        status = decide_status(None, gap, run.tol, run.stop_reason)
        return {"status": status, "value": value, "bound": bound, "gap": gap, "notes": notes}


def dual_cylinder(form: DesignForm, subset: Array, proof: DesignCertificate, tol: float) -> Cylinder:
    """The certificate's dual body, scaled to hold every row in floating point."""
    scoring = proof.scoring
    assert scoring is not None
    origin = np.zeros(len(scoring.root)) if scoring.center is None else scoring.center.copy()
    shift = np.zeros(scoring.root.shape[1]) if scoring.shift is None else scoring.shift
    # Complete the square in y. What is left of the score is not negative, and dropping it costs nothing.
    Q, R = scipy.linalg.qr(scoring.root[subset].T, mode="economic")
    # A pivot can be lost to rounding. Any slopes will do then, as the body is scaled to the rows afterwards.
    np.fill_diagonal(R, np.where(R.diagonal() == 0, EPS * np.linalg.norm(R, axis=0), R.diagonal()))
    rest = np.vstack([np.delete(scoring.root, subset, axis=0), shift])
    slopes = scipy.linalg.solve_triangular(R, (rest @ Q).T)
    origin[subset] -= slopes[:, -1]
    # The trace criterion squares the condition of the points, which can leave the long axes to rounding.
    root = definite(R.T)
    body = Cylinder(subset, slopes[:, :-1], origin, root @ root.T)
    level = best_score(form.rows, partial(in_blocks, partial(_with_rounding, body, 0.02 * tol)))
    return replace(body, matrix=body.matrix / level)


def _with_rounding(body: Cylinder, spare: float, rows: Array) -> Array:
    """The most that anyone could compute as the squared distance of each row.

    A test that does not measure from `origin` rounds more. That is allowed for up to the share `spare`.
    """
    offsets, leaning = rows - body.origin, np.abs(body._projection)
    moved = offsets @ body._projection
    slopes = moved @ body.matrix
    squares = np.einsum("ij,ij->i", slopes, moved)
    slopes = 8 * EPS * np.abs(slopes)
    own = np.einsum("ij,ij->i", np.abs(offsets) @ leaning, slopes) + allowance(moved, body.matrix)
    return squares + own + np.minimum(slopes @ (2 * np.abs(body.origin) @ leaning), spare * squares)
