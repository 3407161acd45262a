"""A linear or quadratic SDP in one symmetric variable, such as nearest correlation.

CVXPY would give `sum_squares(X - G)` a variable and a constraint per entry. Read directly, it is the conic
form's own quadratic term.
"""

from typing import Any

import numpy as np
from scipy import sparse

from backends.arrays import Array
from backends.conic.certificate import ConicCertificate
from backends.conic.form import Cone, ConicForm
from backends.conic.quadratic import Elementwise, Products, Quadratic
from backends.linalg import dense, least_eigenvalue
from etpmodel.compiler.affine import Affine
from etpmodel.compiler.atoms import Atom
from etpmodel.compiler.entries import ONE
from etpmodel.compiler.families import Answer, Reading
from etpmodel.compiler.mismatch import Mismatch
from etpmodel.compiler.program import Program
from etpmodel.compiler.shapes import MatrixVariable, matrix_variable, same_matrix

FAMILY = "a quadratic problem in one PSD variable"


def read(program: Program) -> Reading | None:
    atoms = program.objective_atoms()
    if not program.psd or any(atom.name not in ("squares", "norm") for atom in atoms):
        return None
    try:
        return MatrixReading(program, atoms)
    except Mismatch:
        if atoms:
            raise
        # A linear SDP loses nothing on the general path.
        return None


def _tightest(program: Program) -> tuple[int, MatrixVariable]:
    """The matrix inequality that implies all the others, as `X - eps * I >> 0` does `X >> 0`."""
    variables = {}
    for number, expression in program.psd.items():
        if (variable := matrix_variable(expression)) is None:
            raise Mismatch(
                f"{program.statement.name(number)} is not on a variable that is declared symmetric"
            )
        variables[number] = variable
    best = min(
        variables, key=lambda number: variables[number].constant.trace() / abs(variables[number].scale)
    )
    Y = variables.pop(best)
    for number, other in variables.items():
        same = same_matrix(other.columns, Y.columns) and other.scale * Y.scale > 0
        if not same or least_eigenvalue(other.constant / abs(other.scale) - Y.constant / abs(Y.scale)) < 0:
            raise Mismatch(f"{program.statement.name(number)} is a further matrix inequality")
    return best, Y


class MatrixReading(Reading):
    """The form's variable is the slacks of the inequalities, then the matrix Y that must be PSD.

    The program's cost is the form's objective, or, if it is a norm, `root_weight` times its square root.
    """

    def __init__(self, program: Program, atoms: list[Atom]) -> None:
        self.program, self.atoms = program, atoms
        self.number, self.Y = _tightest(program)
        self.rows = np.flatnonzero(program.general)
        program.require_only(
            self.Y.columns, atoms=atoms, psd=program.psd, rows=self.rows, bounded=self.Y.columns
        )
        if any(not program.live[columns[columns != ONE]].all() for columns in self._columns_in_use()):
            raise Mismatch("a norm or a sum of squares is used inside a constraint or another atom")
        self.origin = Answer.blank(program).x
        self.origin[self.Y.columns] = -self.Y.constant / self.Y.scale
        cost, self.root_weight = program.cost.copy(), 0.0
        if any(atom.name == "norm" for atom in atoms):
            if np.count_nonzero(cost[ONE + 1 :]) > 1:
                raise Mismatch("the objective adds something to a norm")
            self.root_weight = cost.sum() - cost[ONE]
            cost = (cost != 0).astype(float)
            cost[ONE] = 0.0
        A, b, slacks = self._constraints()
        if not atoms and slacks > np.count_nonzero(program.live):
            raise Mismatch("the other side has the smaller linear system")
        C, offset = self._linear_part(cost)
        c = np.append(np.zeros(slacks), C)
        cone = Cone(linear=slacks, psd=(self.Y.order,))
        self.form = ConicForm(cone, c, A, b, self._quadratic_part(cost, slacks) if atoms else None, offset)
        diagonal = self.Y.columns.diagonal()
        ends = np.append(program.lower[diagonal], program.upper[diagonal])
        nearest = not len(self.rows) and (ends == 1).all()
        self.name = "SDP" if not atoms else "nearest correlation matrix" if nearest else "quadratic SDP"

    def _columns_in_use(self) -> list[Array]:
        return [self.program.rows[self.rows].indices, *(atom.argument.columns() for atom in self.atoms)]

    def _constraints(self) -> tuple[sparse.csr_array, Array, int]:
        """The general rows first, then one for each fixed entry and each bound on an entry."""
        program, n = self.program, self.Y.order
        fixed = program.lower == program.upper
        below, above = (
            np.flatnonzero(np.isfinite(limits) & ~fixed & program.live)
            for limits in (program.lower, program.upper)
        )
        fixed = np.flatnonzero(fixed & program.live)
        columns = np.concatenate([fixed, below, above])
        signs = np.repeat([1.0, -1.0, 1.0], [len(fixed), len(below), len(above)])
        bounds = sparse.csr_array(
            (signs, columns, np.arange(len(columns) + 1)), (len(columns), program.width)
        )
        rows = sparse.vstack([program.rows[self.rows], bounds], format="csr")
        limits = [
            -program.constants[self.rows],
            program.lower[fixed],
            -program.lower[below],
            program.upper[above],
        ]
        loose = np.flatnonzero(
            np.append(~program.is_equality[self.rows], np.arange(len(columns)) >= len(fixed))
        )
        slacks = sparse.csr_array(
            (np.ones(len(loose)), (loose, np.arange(len(loose)))), (rows.shape[0], len(loose))
        )
        halves = (1 + np.eye(n)).ravel() / (2 * self.Y.scale)
        to_matrix = sparse.csr_array(
            (halves, (self.Y.columns.ravel(), np.arange(n * n))), (program.width, n * n)
        )
        A = sparse.csr_array(sparse.hstack([slacks, rows @ to_matrix], format="csr"))
        return A, np.concatenate(limits) - rows @ self.origin, len(loose)

    def _linear_part(self, cost: Array) -> tuple[Array, float]:
        """The objective's gradient and value at Y = 0."""
        slopes, offset = cost.copy(), float(cost @ self.origin)
        for atom in self.atoms:
            residual = atom.argument.at(self.origin)
            weighted = atom.spread(cost[atom.columns]) * residual
            slopes += 2 * atom.argument.pull_back(weighted, len(cost))
            offset += float(np.vdot(weighted, residual))
        return self.Y.as_matrix(slopes) / self.Y.scale, offset

    def _quadratic_part(self, cost: Array, slacks: int) -> Quadratic:
        curvature, pairs = np.zeros(len(cost)), []
        for atom in self.atoms:
            weights, varying = (
                2 * atom.spread(cost[atom.columns]),
                atom.argument.restricted(self.program.live),
            )
            if (weights == weights.flat[0]).all() and (pair := self._pair(varying)) is not None:
                pairs.append((weights.flat[0] * pair[0], pair[1]))
                continue
            entries = varying.entries()
            if (np.diff(entries.position) == 0).any():
                raise Mismatch("a square in the objective mixes several entries of the variable")
            curvature += np.bincount(
                entries.column, weights.ravel()[entries.position] * entries.value**2, len(cost)
            )
        elementwise = self.Y.as_matrix(curvature) / self.Y.scale**2
        if not pairs:
            return Elementwise(np.append(np.zeros(slacks), elementwise))
        if (elementwise != elementwise[0, 0]).any():
            raise Mismatch("the objective mixes elementwise weights with matrix products")
        identity = np.eye(self.Y.order)
        return Products((*pairs, *([(elementwise[0, 0] * identity, identity)] if elementwise.any() else [])))

    def _pair(self, varying: Affine) -> tuple[Array, Array] | None:
        """(H1, H2) with |L Y R|² = <Y, H1 Y H2>, if the expression is such a product."""
        n = self.Y.order
        if len(varying.terms) != 1 or (term := varying.terms[0]).is_plain or term.entries.shape != (n, n):
            return None
        inner = matrix_variable(Affine.of(term.entries, (n, n)))
        if inner is None or not same_matrix(inner.columns, self.Y.columns):
            return None
        left = np.eye(n) if term.left is None else dense(term.left.T @ term.left)
        right = np.eye(n) if term.right is None else dense(term.right @ term.right.T)
        return left * (term.scale * inner.scale / self.Y.scale) ** 2, right

    def units(self, form_value: float) -> float:
        if not self.root_weight:
            return form_value
        return self.program.cost[ONE] + self.root_weight * np.sqrt(max(form_value, 0.0))

    def _point(self, certificate: Any) -> Array:
        x = self.origin.copy()
        x[self.Y.columns] += self.form.cone.matrices(certificate.point.x)[0] / self.Y.scale
        # Shifting back by the floor must not leave a fixed entry a rounding error off.
        for limits in (self.program.lower, self.program.upper):
            np.copyto(x, limits, where=self.program.live & self.program.is_tight(x, limits))
        for atom in self.atoms:
            x[atom.columns] = atom.value_and_slope(x)[0]
        return x

    def value_and_bound(self, certificate: Any) -> tuple[float, float]:
        # Near zero, the form's objective is a difference of large numbers.
        value = float(self.program.cost @ self._point(certificate))
        constant, bound, point = self.program.cost[ONE], certificate.bound, certificate.point
        if self.atoms and isinstance(certificate, ConicCertificate):
            # So is the dual objective; the complementarity is not.
            own = ((value - constant) / self.root_weight) ** 2 if self.root_weight else value
            excess = abs(point.x @ point.s) + abs(point.y @ (self.form.A @ point.x - self.form.b))
            bound = min(bound, own - excess)
        is_distance = not self.program.cost[self.program.live].any()
        bound = max(self.units(bound), constant if is_distance else -np.inf)
        return value, min(bound, value)

    def gap(self, certificate: Any) -> float:
        # The DIMACS gap is of the expanded square, which hides a distance that is small beside the data.
        if not self.atoms or not isinstance(certificate, ConicCertificate):
            return super().gap(certificate)
        value, bound = self.value_and_bound(certificate)
        return float(max(certificate.gap, (value - bound) / (1 + abs(value) + abs(bound))))

    def answer(self, certificate: Any) -> Answer:
        answer, factor = Answer.blank(self.program), 1.0
        answer.x = self._point(certificate)
        if self.root_weight:
            distance = answer.x[self.atoms[0].columns] @ (self.program.cost[self.atoms[0].columns] != 0)
            factor = self.root_weight / (2 * distance) if distance else 0.0
        answer.multipliers[self.rows] = -factor * certificate.point.y[: len(self.rows)]
        answer.psd[self.number] = factor * self.form.cone.matrices(certificate.point.s)[0]
        return answer
