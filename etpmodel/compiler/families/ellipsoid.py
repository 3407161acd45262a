"""The enclosing ellipsoid: `log_det(A)` with |A x + b| <= r, or with x'Ax <= r, at each point."""

from typing import Any

import numpy as np

from backends.arrays import Array
from backends.design.form import DesignForm
from backends.design.rows import Scoring, best_score
from backends.linalg import dense, least_eigenvalue, symmetric_part
from etpmodel.compiler.affine import Term, as_matrix_shape
from etpmodel.compiler.atoms import Atom
from etpmodel.compiler.entries import ONE, Entries
from etpmodel.compiler.families import Answer, Reading
from etpmodel.compiler.mismatch import Mismatch
from etpmodel.compiler.program import Program
from etpmodel.compiler.shapes import MatrixVariable, is_close, matrix_variable, same_matrix

FAMILY = "an enclosing ellipsoid"


def read(program: Program) -> Reading | None:
    atoms = program.objective_atoms()
    if len(atoms) != 1 or atoms[0].name != "log_det":
        return None
    variable = matrix_variable(atoms[0].argument)
    if variable is None:
        if any(atom.name in ("norm", "squares") for atom in program.atoms):
            raise Mismatch("the argument of log_det is not a variable that is declared symmetric or PSD")
        return None
    return EllipsoidReading(program, atoms[0], variable)


class _Images:
    """Reads vectors as A p + s b, for the matrix variable A and one vector b of other columns."""

    def __init__(self, program: Program, A: MatrixVariable) -> None:
        self.A, self.live = A, program.live
        self.first, self.second = A.places(program.width)
        self.b: Array | None = None
        self._known: dict[int, tuple[Entries, Array | None]] = {}

    def of_atom(self, atom: Atom) -> Array | None:
        """A row (p, s) for each vector that the atom takes the norm of; None if they are not so made."""
        n, argument = self.A.order, atom.argument
        if argument.size != n * atom.size or atom.axis == "each":
            return None
        terms = argument.terms_as((n, 1) if atom.axis is None else as_matrix_shape(argument.shape))
        terms = [term.transposed() for term in terms] if atom.axis == 1 else terms
        images = self._of_terms(terms, atom.size)
        if images is None:
            # The terms may be of that shape only in their sum.
            entries = argument.entries().reshaped((atom.size, n) if atom.axis == 1 else (n, atom.size))
            images = self._of_columns(entries.transposed() if atom.axis == 1 else entries)
        return images

    def _of_terms(self, terms: list[Term], count: int) -> Array | None:
        total = np.zeros((count, self.A.order + 1))
        for term in terms:
            if term.left is not None:
                return None
            if id(term.entries) not in self._known:
                self._known[id(term.entries)] = term.entries, self._of_columns(term.entries)
            if (images := self._known[id(term.entries)][1]) is None:
                return None
            total += term.scale * images if term.right is None else term.right.T @ (term.scale * images)
        return total

    def _of_columns(self, entries: Entries) -> Array | None:
        """Read (p, s) off the first entry of each column, and check all the others against it."""
        entries, n = entries.tidy(), self.A.order
        (k, vector), column = entries.coordinates(), entries.column
        if not self.live[column].all():
            return None
        i, j = self.first[column], self.second[column]
        in_b = i < 0
        if in_b.any() and self.b is None:
            b = np.zeros(n, dtype=int)
            b[k[in_b]] = column[in_b]
            self.b = b if len(set(b.tolist()) - {ONE}) == n else None
        if in_b.any() and (self.b is None or (self.b[k[in_b]] != column[in_b]).any()):
            return None
        if not (in_b | (i == k) | (j == k)).all():
            return None
        coordinate, value = np.where(in_b, n, i + j - k), entries.value / np.where(in_b, 1.0, self.A.scale)
        images = np.zeros((entries.shape[1], n + 1))
        images[vector[k == 0], coordinate[k == 0]] = value[k == 0]
        complete = len(value) == n * np.count_nonzero(images)
        return images if complete and is_close(value, images[vector, coordinate]).all() else None


class EllipsoidReading(Reading):
    """Row `rows[i]` says that |A pᵢ + b| <= radius, or for `power` 1 that pᵢ'A pᵢ <= 1."""

    name = "minimum-volume enclosing ellipsoid, through its dual"
    swapped = True

    def __init__(self, program: Program, log_det: Atom, A: MatrixVariable) -> None:
        self.program, self.log_det, self.A = program, log_det, A
        self.weight = -program.cost[log_det.start]
        if (program.live & (program.cost != 0)).any() or A.constant.any():
            raise Mismatch("the objective has more in it than log_det of a variable")
        self.rows = np.flatnonzero(program.general)
        self.b: Array | None = None
        self.radius = 1.0
        norms = [atom for atom in program.atoms if atom.name in ("norm", "squares")]
        columns = np.flatnonzero(program.live)
        program.require_only(columns, atoms=[log_det, *norms], psd=program.psd, rows=self.rows)
        if not len(self.rows):
            raise Mismatch("there are no points to enclose")
        self._refuse(program.is_equality[self.rows] | (program.constants[self.rows] >= 0))
        self.power = 0.5 if norms else 1.0
        points = self._read_norms(norms) if norms else self._read_quadratic_forms()
        self.floors = {n: floor for n in program.psd if (floor := self._read_floor(n, points)) is not None}
        self.assumed_slack = tuple(number for number, floor in self.floors.items() if floor.any())
        columns = np.append(A.columns, [] if self.b is None else self.b).astype(int)
        program.require_only(columns, atoms=program.atoms, psd=self.floors, rows=self.rows)
        self.form = DesignForm(points, lifted=self.b is not None)

    def _refuse(self, faulty: Array) -> None:
        if faulty.any():
            raise Mismatch(
                f"{self.program.name_row(self.rows[faulty.argmax()])} does not say that a point is inside"
            )

    def _read_norms(self, atoms: list[Atom]) -> Array:
        program, reader = self.program, _Images(self.program, self.A)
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
        shifts = images[:, -1]
        if not shifts.any():
            return images[:, :-1] / radii[:, None]
        self._refuse(shifts == 0)
        self.b, self.radius = reader.b, float(radii[0] / abs(shifts[0]))
        self._refuse(~is_close(radii / np.abs(shifts), self.radius))
        return images[:, :-1] / shifts[:, None]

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

    def _cost(self, log_det_of_body: float) -> float:
        log_det = self.power * log_det_of_body + self.A.order * np.log(self.radius)
        return self.program.cost[ONE] - self.weight * log_det

    def units(self, form_value: float) -> float:
        return self._cost(-form_value - self.A.order * np.log(self.A.order))

    def value_and_bound(self, certificate: Any) -> tuple[float, float]:
        return self._cost(certificate.body.log_det), self.units(certificate.value)

    def answer(self, certificate: Any) -> Answer:
        answer, body, n = Answer.blank(self.program), certificate.body, self.A.order
        A = body.matrix if self.power == 1 else self.radius * self._root(body)
        for number in self.assumed_slack:
            if least_eigenvalue(A - self.floors[number]) < 0:
                raise Mismatch(f"{self.program.statement.name(number)} is not slack at the optimum")
        answer.x[self.A.columns] = A / self.A.scale
        if self.b is not None:
            answer.x[self.b] = -A @ body.center
        answer.x[self.log_det.start] = np.linalg.slogdet(A)[1]
        shares = self.weight * n * certificate.point.dense(self.form.m)
        answer.multipliers[self.rows] = shares / (-self.degrees * self.program.constants[self.rows])
        answer.gradients.append((self.log_det, -self.weight * np.linalg.inv(A)))
        return answer

    def _root(self, body: Any) -> Array:
        """The symmetric square root of the body's matrix, shrunk if rounding left a point outside."""
        # Singular values of the Cholesky factor keep the short axes that an eigensolver would lose.
        vectors, values, _ = np.linalg.svd(np.linalg.cholesky(dense(body.matrix)))
        root = symmetric_part((vectors * values) @ vectors.T)
        return root / np.sqrt(max(best_score(self.form.rows, Scoring(root, body.center)), 1.0))
