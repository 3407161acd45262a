"""Enclosing ellipsoids and cylinders: |A y + B z + b| <= r, or y'Ay <= r, at each point (y, z).

The objective is `log_det(A)`, or with norms `trace(A)`.
"""

from typing import Any

import numpy as np

from backends.arrays import Array
from backends.design.form import Criterion, DesignForm
from backends.design.rows import Scoring, best_score
from backends.linalg import EPS, least_eigenvalue, symmetric_part
from backends.settings import DEFAULT_TOL
from etpmodel.compiler.atoms import Atom
from etpmodel.compiler.entries import ONE
from etpmodel.compiler.families import Answer, Reading
from etpmodel.compiler.families.images import Images
from etpmodel.compiler.mismatch import Mismatch
from etpmodel.compiler.program import Program
from etpmodel.compiler.shapes import MatrixVariable, is_close, is_plain_variable, matrix_variable, same_matrix
from etpmodel.models.enclosure import dual_cylinder

FAMILY = "an enclosing ellipsoid"


def read(program: Program) -> Reading | None:
    atoms = program.objective_atoms()
    norms = [atom for atom in program.atoms if atom.name in ("norm", "squares")]
    if not atoms and norms and (traced := _traced_variable(program)) is not None:
        return EllipsoidReading(program, traced, None, norms)
    if len(atoms) != 1 or atoms[0].name != "log_det":
        return None
    variable = matrix_variable(atoms[0].argument)
    if variable is None:
        if norms and is_plain_variable(atoms[0].argument):
            raise Mismatch("the argument of log_det is not a variable that is declared symmetric or PSD")
        return None
    if (program.live & (program.cost != 0)).any() or variable.constant.any():
        if not any(atom.axis != "each" for atom in norms):
            return None
        raise Mismatch("the objective has more in it than log_det of a variable")
    return EllipsoidReading(program, variable, atoms[0], norms)


def _traced_variable(program: Program) -> MatrixVariable | None:
    """The symmetric variable whose trace is maximised."""
    costly = np.flatnonzero(program.cost[ONE + 1 :]) + 1
    costs = program.cost[costly]
    if not len(costs) or costs[0] > 0 or not is_close(costs, costs[0]).all():
        return None
    for expression in program.variables.values():
        A = matrix_variable(expression) if expression.shape == (len(costly),) * 2 else None
        if A is not None and same_matrix(A.columns.diagonal(), costly) and program.live[A.columns].all():
            return MatrixVariable(A.columns, 1.0, np.zeros_like(A.constant))
    return None


class EllipsoidReading(Reading):
    """Row `rows[i]` says that |A yᵢ + B zᵢ + b| <= radius, or for `power` 1 that yᵢ'A yᵢ <= 1.

    `B` and `b` hold columns of the program. Without `log_det`, the objective is the trace.
    """

    swapped = True
    _last_body: tuple[Any, tuple[Array, Array, Array]] | None = None

    def __init__(self, program: Program, A: MatrixVariable, log_det: Atom | None, norms: list[Atom]) -> None:
        self.program, self.log_det, self.A, k = program, log_det, A, A.order
        self.weight = -program.cost[log_det.start if log_det else A.columns[0, 0]]
        self.rows = np.flatnonzero(program.general)
        self.B = np.zeros((k, 0), dtype=int)
        self.b: Array | None = None
        self.radius, self.power = 1.0, 0.5 if norms else 1.0
        atoms = [*norms, log_det] if log_det else norms
        live = np.flatnonzero(program.live)
        program.require_only(live, atoms=atoms, psd=program.psd, rows=self.rows, bounded=live)
        bounded = None
        if not norms:
            # The quadratic form of a point on an axis is a bound on one entry.
            on_axes = program.bound_rows[program.live[program.bounds()[0]]]
            self.rows, bounded = np.union1d(self.rows, on_axes), A.columns
        if not len(self.rows):
            raise Mismatch("there are no points to enclose")
        self._refuse(program.is_equality[self.rows] | (program.constants[self.rows] >= 0))
        points = self._read_norms(norms) if norms else self._read_quadratic_forms()
        floors = {number: self._read_floor(number, points[:, :k]) for number in program.psd}
        self.floors = {number: floor for number, floor in floors.items() if floor is not None}
        self.assumed_slack = tuple(number for number, floor in self.floors.items() if floor.any())
        columns = np.hstack([A.columns, self.B, *([] if self.b is None else [self.b[:, None]])])
        program.require_only(columns, atoms=atoms, psd=self.floors, rows=self.rows, bounded=bounded)

        lifted = self.b is not None
        whole = not self.B.size and (log_det is not None or not lifted)
        K = None if whole else np.eye(points.shape[1] + lifted)[:, :k]
        self.form = DesignForm(points, Criterion("D" if log_det else "A", K), lifted=lifted)
        body = "enclosing cylinder" if self.B.size else "enclosing ellipsoid"
        size = "minimum-area" if self.B.size else "minimum-volume"
        self.name = f"{f'{size} {body}' if log_det else f'{body} by the trace criterion'}, through its dual"

    def _refuse(self, faulty: Array) -> None:
        if faulty.any():
            raise Mismatch(
                f"{self.program.name_row(self.rows[faulty.argmax()])} does not say that a point is inside"
            )

    def _read_norms(self, atoms: list[Atom]) -> Array:
        program, reader = self.program, Images(self.program, self.A)
        stored = program.rows[self.rows]
        self._refuse(np.diff(stored.indptr) != 1)
        image_of, degree_of = np.full(program.width, -1), np.zeros(program.width)
        parts, count = [], 0
        for atom in atoms:
            if (images := reader.of_atom(atom)) is None:
                raise Mismatch(
                    f"the norm in {program.statement.name(atom.source)} is not of A x + b at a point x"
                )
            parts.append(images)
            image_of[atom.columns] = range(count, count + atom.size)
            degree_of[atom.columns] = 1 if atom.name == "norm" else 2
            count += atom.size
        chosen, self.degrees = image_of[stored.indices], degree_of[stored.indices]
        self._refuse((chosen < 0) | (stored.data < 0))
        images = parts[0] if len(parts) == 1 else np.concatenate(parts)
        images = images if np.array_equal(chosen, np.arange(count)) else images[chosen]
        radii = (-program.constants[self.rows] / stored.data) ** (1 / self.degrees)
        images, self.B = images[:, : sum(reader.B.shape)], reader.B
        for j in range(self.B.shape[1]):
            shifts = images[:, self.A.order + j]
            if shifts.all() and is_close(radii / np.abs(shifts), radii[0] / abs(shifts[0])).all():
                self.b, self.B = self.B[:, j], np.delete(self.B, j, axis=1)
                self.radius = float(radii[0] / abs(shifts[0]))
                return np.delete(images, self.A.order + j, axis=1) / shifts[:, None]
        return images / radii[:, None]

    def _read_quadratic_forms(self) -> Array:
        """The points p of rows <p p', A> <= 1."""
        program, n = self.program, self.A.order
        stored = program.rows[self.rows].tocoo()
        i, j = (place[stored.col] for place in self.A.places(program.width))
        self._refuse(np.bincount(stored.row[i < 0], minlength=len(self.rows)) > 0)
        value = (
            stored.data / (-program.constants[self.rows][stored.row] * self.A.scale) / np.where(i == j, 1, 2)
        )
        squares = np.zeros((len(self.rows), n))
        squares[stored.row[i == j], i[i == j]] = value[i == j]
        pivots, largest = squares.argmax(axis=1), squares.max(axis=1)
        self._refuse(largest <= 0)
        pivot = pivots[stored.row]
        along = (i == pivot) | (j == pivot)
        points = np.zeros_like(squares)
        points[stored.row[along], (i + j - pivot)[along]] = value[along] / np.sqrt(largest[stored.row[along]])
        wrong = ~is_close(value, points[stored.row, i] * points[stored.row, j])
        counts = np.count_nonzero(points, axis=1)
        self._refuse(np.bincount(stored.row[~wrong], minlength=len(points)) != counts * (counts + 1) // 2)
        self._refuse(np.bincount(stored.row[wrong], minlength=len(points)) > 0)
        self.degrees = np.ones(len(points))
        return points

    def _read_floor(self, number: int, points: Array) -> Array | None:
        """F of a constraint A - F PSD, if it is low enough for a ball around the points to satisfy it."""
        other = matrix_variable(self.program.psd[number])
        if other is None or not same_matrix(other.columns, self.A.columns) or other.scale * self.A.scale < 0:
            return None
        floor = -other.constant * self.A.scale / other.scale
        if not floor.any():
            return floor
        reach = best_score(
            points, Scoring(np.eye(self.A.order), None if self.b is None else points.mean(axis=0))
        )
        return floor if -least_eigenvalue(-floor) * reach**self.power < self.radius else None

    def _cost(self, size: float) -> float:
        """The cost for the log determinant, or the trace, of A at a radius of 1."""
        size = size + self.A.order * np.log(self.radius) if self.log_det else size * self.radius
        return self.program.cost[ONE] - self.weight * size

    def units(self, form_value: float) -> float:
        k = self.A.order
        return self._cost(-self.power * (form_value + k * np.log(k)) if self.log_det else np.sqrt(form_value))

    def value_and_bound(self, certificate: Any) -> tuple[float, float]:
        A = self._body(certificate)[0]
        return self._cost(np.linalg.slogdet(A)[1] if self.log_det else np.trace(A)), self.units(
            certificate.value
        )

    def gap(self, certificate: Any) -> float:
        value, bound = self.value_and_bound(certificate)
        order = self.form.n if self.form.is_ellipsoid else self.A.order
        scale = self.weight * order if self.log_det else self.program.cost[ONE] - bound
        return float(max(certificate.gap, (value - bound) / (self.power * scale)))

    def answer(self, certificate: Any) -> Answer:
        answer = Answer.blank(self.program)
        A, B, b = (self.radius * part for part in self._body(certificate))
        for number in self.assumed_slack:
            if least_eigenvalue(A - self.floors[number]) < 0:
                raise Mismatch(f"{self.program.statement.name(number)} is not slack at the optimum")
        answer.x[self.A.columns], answer.x[self.B] = A / self.A.scale, B
        if self.b is not None:
            answer.x[self.b] = b
        if self.log_det:
            answer.x[self.log_det.start] = np.linalg.slogdet(A)[1]
            answer.gradients.append((self.log_det, -self.weight * np.linalg.inv(A)))
        total = self.weight * (self.A.order if self.log_det else np.trace(A))
        shares = total * certificate.point.dense(self.form.m)
        answer.multipliers[self.rows] = shares / (-self.degrees * self.program.constants[self.rows])
        return answer

    def _body(self, certificate: Any) -> tuple[Array, Array, Array]:
        """A, B and b at a radius of 1. Fitting takes a pass, so the last certificate's are kept."""
        if (last := self._last_body) is None or last[0] is not certificate:
            last = self._last_body = certificate, self._fit(certificate)
        return last[1]

    def _fit(self, certificate: Any) -> tuple[Array, Array, Array]:
        k = self.A.order
        if self.power == 1:
            return certificate.body.matrix, np.zeros((k, 0)), np.zeros(k)
        if self.form.is_ellipsoid:
            root, origin, slopes = certificate.scoring.root, certificate.body.center, np.zeros((k, 0))
        else:
            cylinder = dual_cylinder(self.form, np.arange(k), certificate, min(certificate.gap, DEFAULT_TOL))
            root, origin, slopes = np.linalg.cholesky(cylinder.matrix), cylinder.origin, cylinder.axis
        # Singular values of a factor keep the short axes that an eigensolver would lose.
        vectors, values, _ = np.linalg.svd(root)
        A = symmetric_part((vectors * values) @ vectors.T)
        linear = np.hstack([A, A @ slopes])
        linear /= np.sqrt(best_score(self.form.rows, Scoring(linear.T, origin))) * (1 + 8 * k * EPS)
        return linear[:, :k], linear[:, k:], -linear @ origin
