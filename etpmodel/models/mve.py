"""Rousseeuw's minimum-volume ellipsoid estimator: the smallest ellipsoid that covers h of the points."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from backends import table
from backends.arrays import Array
from backends.design.certificate import DesignCertificate
from backends.errors import DataError
from backends.linalg import EPS
from backends.run import Run, run_backend
from backends.settings import Settings
from backends.status import Status
from backends.subset.flat import Flat, flat_of
from backends.subset.form import SubsetForm
from backends.subset.frame import Frame
from etpmodel.data import Table, as_table, labelled, name_of
from etpmodel.ellipsoid import Ellipsoid, log_unit_ball
from etpmodel.models import robust
from etpmodel.models.base import Model
from etpmodel.result import Result, show_vector

if TYPE_CHECKING:
    import cvxpy as cp

# Squares and their reciprocals must stay within double precision.
_LARGEST = 1e100
_SHOWN_OUTLIERS = 20


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MVEResult(Result):
    """`value` is the log volume of `ellipsoid`, which covers the rows at the indices `subset`.

    `location` and `covariance` are the reweighted estimates, and `distances` the Mahalanobis distances by
    them, not squared. `outliers` flags the distances above `cutoff`. The `raw_` fields come from the
    ellipsoid alone: `raw_covariance` is `raw_factor` times the inverse of its matrix. `covariance` is
    `reweighting_factor` times the sample covariance of the rows flagged in `kept`.

    In an exact fit, h points or more satisfy `normal @ x == offset`, where `hyperplane` is
    `(normal, offset)`. The value is then -inf, and the ellipsoid and the estimates are flat.
    """

    title = "Minimum-volume ellipsoid estimator"
    value_name = "log volume"

    h: int
    subset: Array
    ellipsoid: Ellipsoid
    location: Any
    covariance: Any
    distances: Any
    cutoff: float
    outliers: Any
    kept: Any
    reweighting_factor: float
    raw_location: Any
    raw_covariance: Any
    raw_distances: Any
    raw_factor: float
    classical_distances: Any
    hyperplane: tuple[Any, float] | None
    _points: Table = field(repr=False)
    _scatter: robust.Scatter = field(repr=False)

    @property
    def exact_fit(self) -> bool:
        return self.hyperplane is not None

    def _details(self) -> list[tuple[str, str]]:
        flagged, rows = np.flatnonzero(self.outliers), self._points.rows
        names = [str(row if rows is None else rows[row]) for row in flagged[:_SHOWN_OUTLIERS]]
        listed = ", ".join(names + ["..."] * (len(flagged) > len(names)))
        lines = [
            ("covers", f"{self.h:,} of {len(self.outliers):,} points"),
            ("location", show_vector(self.location, self._points.columns)),
            ("outliers", f"{len(flagged):,} beyond distance {self.cutoff:.4g}" + (listed and f": {listed}")),
        ]
        if self.cross_check is not None and not self.exact_fit:
            lines.append(("SCS checks", "the ellipsoid of this subset, not the choice of the subset"))
        return lines

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw the robust distances against the classical ones, and return the matplotlib axes."""
        from etpmodel.plots import plot_distances

        classical, labels = self.classical_distances, self._points.rows
        return plot_distances(
            self.distances, self.cutoff, ax, **{"classical": classical, "labels": labels} | style
        )


class MVE(Model[MVEResult]):
    """The smallest ellipsoid that covers `h` of the m rows of `points`, and robust estimates from it.

    The default, h = ⌊(m + n + 1) / 2⌋ in n dimensions, withstands the most outliers.
    """

    form: SubsetForm

    def __init__(self, points: Any, h: int | None = None) -> None:
        given = as_table(points, "points")
        self._points = replace(given, values=np.array(given.values, order="C"))
        _check_points(self._points)
        m, n = self._points.values.shape
        if h is None:
            h = (m + n + 1) // 2
        if isinstance(h, bool) or not isinstance(h, Integral) or not n < int(h) <= m:
            raise DataError(f"h must be a whole number of points from {n + 1} to {m}, not {h!r}")
        self.form = SubsetForm(self._points.values, int(h))

    def to_cvxpy(self) -> NoReturn:
        """Refuses: the problem is not convex."""
        raise NotImplementedError(
            "MVE is not convex, since it chooses which points to cover, so it has no CVXPY problem. "
            "For the ellipsoid of one subset, use MVEE(points[result.subset]).to_cvxpy()"
        )

    def _cross_check_problem(self) -> "cp.Problem":
        """The smallest ellipsoid around the subset just found, whitened so that SCS can solve it."""
        import cvxpy as cp

        from etpmodel.models.mvee import MVEE

        chosen = self.form.points[self._last_point.indices]
        if flat_of(chosen) is not None:
            raise NotImplementedError("an exact fit has no ellipsoid of least volume for SCS to find")
        frame = Frame.around(chosen, np.arange(len(chosen)))
        whitened = MVEE(frame.rows[:, :-1]).to_cvxpy()
        return cp.Problem(cp.Minimize(whitened.objective.expr + frame.shift / 2), whitened.constraints)

    def _name(self) -> str:
        return "minimum-volume ellipsoid estimator"

    def _remarks(self) -> list[str]:
        return ["the problem is not convex; only branch-and-bound proves that a subset is the best"]

    def _units(self, form_value: float) -> float:
        return log_unit_ball(self.form.n) + float(form_value)

    def _solve(
        self, backend: str | table.Backend, settings: Settings, options: Mapping[str, Any]
    ) -> MVEResult:
        started = time.perf_counter()
        run = self._run(backend, settings, options)
        if run.backend not in table.family("subset").backends and run.status is Status.OPTIMAL_INACCURATE:
            # A user's backend returns a subset and no bound, so it is a heuristic.
            run = replace(run, status=Status.FEASIBLE)
        limit = settings.time_limit
        left = None if limit is None else max(limit - (time.perf_counter() - started), 0.0)
        return self._result(run, Settings(time_limit=left, verbose=False, seed=settings.seed))

    def _result(self, run: Run, within_flat: Settings | None = None) -> MVEResult:
        proof, points = run.certificate, self.form.points
        rows, columns = self._points.rows, self._points.columns
        chart, subset, enclosure = self._descend(run, within_flat or Settings(verbose=False))
        estimate = robust.estimate(points, subset, chart, enclosure)
        distances = estimate.reweighted.distances(points)
        notes, hyperplane = run.notes, None
        if proof.flat is not None:
            normal, offset = _hyperplane(proof.flat, points[subset])
            hyperplane = labelled(normal, columns), offset
            notes += (self._exact_fit_note(chart, normal, offset),)
        return MVEResult.from_run(
            run,
            value=self._units(proof.value),
            bound=self._units(proof.bound),
            notes=notes,
            h=self.form.h,
            subset=subset,
            ellipsoid=self._ellipsoid(chart, estimate.raw, enclosure),
            location=labelled(estimate.reweighted.location, columns),
            covariance=labelled(estimate.reweighted.covariance, columns, columns),
            distances=labelled(distances, rows),
            cutoff=estimate.cutoff,
            outliers=labelled(distances > estimate.cutoff, rows),
            kept=labelled(estimate.kept, rows),
            reweighting_factor=estimate.reweighting_factor,
            raw_location=labelled(estimate.raw.location, columns),
            raw_covariance=labelled(estimate.raw.covariance, columns, columns),
            raw_distances=labelled(estimate.raw.distances(points), rows),
            raw_factor=estimate.raw_factor,
            classical_distances=labelled(robust.classical_distances(points, bool(chart.flats)), rows),
            hyperplane=hyperplane,
            _points=self._points,
            _scatter=estimate.reweighted,
        )

    def _descend(self, run: Run, settings: Settings) -> tuple[robust.Chart, Array, DesignCertificate | None]:
        """Any h points of an exact fit have no volume, so choose by the volume within their flat."""
        proof, chart = run.certificate, robust.Chart(self.form.n)
        subset = proof.point.indices
        while proof.flat is not None:
            chart = replace(chart, flats=(*chart.flats, proof.flat))
            on, coordinates = chart.project(self.form.points)
            if not coordinates.shape[1]:
                break
            form = SubsetForm(coordinates, self.form.h)
            proof = run_backend(form, table.find("subset", "two-exchange"), settings, {}).certificate
            subset = on[proof.point.indices]
        return chart, subset, proof.enclosure

    def _ellipsoid(
        self, chart: robust.Chart, raw: robust.Scatter, enclosure: DesignCertificate | None
    ) -> Ellipsoid:
        columns, tangents = chart.tangents()
        center, matrix = raw.location.copy(), np.zeros((chart.n, chart.n))
        if enclosure is not None and enclosure.body is not None:
            center[columns], matrix[np.ix_(columns, columns)] = enclosure.body.center, enclosure.body.matrix
        if not chart.flats:
            return Ellipsoid(center, matrix, labels=self._points.columns)
        basis = np.linalg.qr(tangents)[0]
        offsets = self.form.points[chart.project(self.form.points)[0]] - center
        height = np.linalg.norm(offsets - offsets @ basis @ basis.T, axis=1).max()
        thickness = float(2 * height + 64 * EPS * np.abs(center).max())
        return Ellipsoid(center, matrix, basis, thickness, self._points.columns)

    def _exact_fit_note(self, chart: robust.Chart, normal: Array, offset: float) -> str:
        labels = self._points.columns
        terms = " ".join(
            f"{normal[j]:+.6g} {f'x{j}' if labels is None else labels[j]}"
            for j in np.flatnonzero(normal).tolist()
        )
        count = np.count_nonzero(chart.flats[0].contains(self.form.points))
        return (
            f"exact fit: {count:,} of the {self.form.m:,} points lie on the hyperplane "
            f"{terms.removeprefix('+')} = {offset:.6g}. The estimates are those of two-exchange within a "
            f"flat of dimension {len(chart.tangents()[0])}, and points off it are outliers"
        )


def _check_points(points: Table) -> None:
    values = points.values
    m, n = values.shape
    if m <= n:
        raise DataError(f"points must have at least {n + 1} rows for its {n} columns, but it has {m}")
    if np.abs(values).max() > _LARGEST:
        row, column = np.argwhere(np.abs(values) > _LARGEST)[0]
        raise DataError(
            f"points has {values[row, column]:g} at {points.place(row, column)}; the limit is 1e100"
        )
    ranges = np.ptp(values, axis=0)
    if (constant := np.flatnonzero(ranges == 0)).size:
        names = ", ".join(name_of(int(column), points.columns) for column in constant)
        which = f"column {names} is" if len(constant) == 1 else f"columns {names} are"
        raise DataError(f"{which} constant, so every subset has a volume of zero; leave constant columns out")
    if ranges.min() < 1 / _LARGEST:
        raise DataError(
            f"column {name_of(int(ranges.argmin()), points.columns)} varies by under 1e-100; rescale it"
        )


def _hyperplane(flat: Flat, chosen: Array) -> tuple[Array, float]:
    """One hyperplane through the flat: a unit normal whose largest entry is positive, and its offset."""
    normal = flat.normals[:, -1].copy()
    # A column that moves no point across the flat's own thickness is there by rounding.
    reach = np.abs(normal) * np.abs(chosen).max(axis=0)
    normal[(reach < 1e-3) & (np.abs(normal) < 1e-9 * np.abs(normal).max())] = 0.0
    normal /= normal[np.abs(normal).argmax()]
    normal /= np.linalg.norm(normal)
    return normal, float(normal @ flat.center)
