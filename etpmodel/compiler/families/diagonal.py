"""The diagonal form, from either side: S - Diag(d) PSD, or a PSD variable whose diagonal is given."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from backends.arrays import Array, Matrix
from backends.diagonal.form import DiagonalForm
from backends.linalg import dense, minus_diagonal
from etpmodel.compiler.affine import Affine, stack
from etpmodel.compiler.atoms import Atom
from etpmodel.compiler.entries import ONE, Entries
from etpmodel.compiler.families import Answer, Reading
from etpmodel.compiler.mismatch import Mismatch, Unlike
from etpmodel.compiler.program import Program
from etpmodel.compiler.shapes import (
    ROUNDING,
    MatrixVariable,
    is_plain_variable,
    is_symmetric,
    matrix_variable,
    symmetric_entries,
)

FAMILY = "a problem in a diagonal (educational testing, max-min eigenvalue or max-cut)"

_SPARSE_ORDER = 200
_SPARSE_DENSITY = 0.1


def read(program: Program) -> Reading | None:
    atoms = program.objective_atoms()
    if len(atoms) == 1 and atoms[0].name == "lambda_max":
        return EigenvalueReading(program, atoms[0])
    if not program.psd or not all(atom.name == "norm" and atom.size == atom.argument.size for atom in atoms):
        return None
    number = max(program.psd, key=lambda each: program.psd[each].size)
    variable = matrix_variable(program.psd[number])
    if variable is not None and atoms:
        return None
    if variable is not None:
        beside = variable.columns[np.triu_indices(variable.order, 1)]
        if (program.lower[beside] < program.upper[beside]).any():
            diagonal = variable.columns.diagonal()
            limited = np.isfinite(program.lower[diagonal]) | np.isfinite(program.upper[diagonal])
            return CutReading(program, number, variable) if limited.any() else None
    return TestingReading(program, number, atoms)


def _stored(S: Matrix) -> Matrix:
    """Sparse if that pays, however the user wrote it."""
    n = S.shape[0]
    count = S.count_nonzero() if sparse.issparse(S) else np.count_nonzero(S)
    return sparse.csr_array(S) if n >= _SPARSE_ORDER and count <= _SPARSE_DENSITY * n * n else dense(S)


@dataclass(frozen=True, eq=False)
class _Shift:
    """The matrix S - Diag(d), with `d[places] = slopes * x[columns]` and the rest of d zero.

    Variables that their bounds fix are part of S; `fixed` holds them, and a 1 for the constant.
    """

    S: Matrix
    places: Array
    columns: Array
    slopes: Array
    fixed: Array

    @classmethod
    def read(cls, program: Program, matrix: Affine, where: str) -> "_Shift":
        n = matrix.shape[0]
        if any(term.entries.shape[0] > n for term in matrix.terms):
            raise Unlike
        entries = symmetric_entries(matrix)
        is_fixed = program.live & (program.lower == program.upper)
        fixed = np.where(is_fixed, program.lower, 0.0)
        fixed[ONE], is_fixed[ONE] = 1.0, True
        known, free = entries.where(is_fixed[entries.column]), entries.where(~is_fixed[entries.column])
        i, j = free.coordinates()
        if (i != j).any() and is_plain_variable(matrix):
            raise Mismatch(f"{where} is on a variable that is not declared symmetric")
        if (i != j).any() or not len(i) or (len(i) > 1 and not np.ptp(free.column)):
            raise Unlike
        if (np.diff(i) == 0).any() or len(np.unique(free.column)) != len(i):
            raise Mismatch(f"in {where} each diagonal entry does not have one variable of its own")
        if not program.live[free.column].all():
            raise Mismatch(f"the matrix in {where} is not affine")
        constant = Entries(
            (n, n), known.position, np.zeros_like(known.column), known.value * fixed[known.column]
        )
        return cls(_stored(constant.constant()), i, free.column, -free.value, fixed)

    def spread(self, values: Array) -> Array:
        vector = np.zeros(self.S.shape[0])
        vector[self.places] = values
        return vector

    def accounted(self, program: Program) -> Array:
        return np.append(self.columns, np.flatnonzero(program.lower == program.upper))

    def answer(self, program: Program, d: Array) -> Answer:
        answer = Answer.blank(program)
        answer.x[:] = self.fixed
        values = d[self.places] / self.slopes
        answer.x[self.columns] = np.clip(values, program.lower[self.columns], program.upper[self.columns])
        return answer


class TestingReading(Reading):
    """A linear objective in d, with S - Diag(d) PSD and bounds. The form maximises minus the cost.

    A term |dᵢ - kᵢ|, as in knockoffs, is linear below the bound dᵢ <= kᵢ, and nothing is gained above it
    unless a steeper linear term stands beside it.
    """

    name = "educational testing problem"

    def __init__(self, program: Program, number: int, distances: list[Atom]) -> None:
        self.program, self.number, self.distances = program, number, distances
        self.shift = shift = _Shift.read(program, program.psd[number], program.statement.name(number))
        columns = shift.accounted(program)
        program.require_only(columns, atoms=distances, psd=[number], bounded=columns)
        ends = np.sort(
            [limits[shift.columns] * shift.slopes for limits in (program.lower, program.upper)], axis=0
        )
        c, lower, upper = (
            shift.spread(each) for each in (-program.cost[shift.columns] / shift.slopes, *ends)
        )
        offset = -float(program.cost @ shift.fixed)
        if distances:
            places, pull, kinks = self._read_distances(c, lower)
            self._kinked = kinks <= upper[places]
            self._linear = c[places]
            c[places], upper[places] = c[places] + pull, np.minimum(upper[places], kinks)
            self._places, offset = places, offset - float(pull @ kinks)
        if (loose := (c <= 0) & np.isinf(lower))[shift.places].any():
            variable = program.name_column(shift.columns[loose[shift.places].argmax()])
            raise Mismatch(f"neither the objective nor a bound holds back an entry of {variable}")
        self.form = DiagonalForm(shift.S, c, lower + 0.0, upper + 0.0, offset)

    def _read_distances(self, c: Array, lower: Array) -> tuple[Array, Array, Array]:
        """The objective's absolute values, as `pull * |d[places] - kinks|`."""
        program, shift = self.program, self.shift
        entries = stack([atom.argument for atom in self.distances]).tidy()
        costs = np.concatenate([program.cost[atom.columns] for atom in self.distances])
        linear, index = entries.linear(), np.full(program.width, -1)
        index[shift.columns] = np.arange(len(shift.columns))
        own = index[linear.column]
        if np.array_equal(linear.position, np.arange(len(costs))) and len(set(own) - {-1}) == len(own):
            places, self._slopes = shift.places[own], linear.value / shift.slopes[own]
            kinks = -dense(entries.constant())[:, 0] / self._slopes
            pull = costs * np.abs(self._slopes)
            if ((pull > 0) & (c[places] <= pull * (1 + ROUNDING)) & (lower[places] <= kinks)).all():
                return places, pull, kinks
        raise Mismatch("the absolute values in the objective are not each of one diagonal entry's distance")

    def units(self, form_value: float) -> float:
        return -form_value

    def answer(self, certificate: Any) -> Answer:
        answer = self.shift.answer(self.program, certificate.point.d)
        answer.psd[self.number] = dual = certificate.point.dual_matrix()
        if self.distances:
            # At its kink, an absolute value pulls only as hard as the matrix inequality resists.
            pull = self.form.c[self._places]
            held = np.where(self._kinked, np.minimum(dual.diagonal()[self._places], pull), pull)
            gradients = np.split(
                (self._linear - held) / self._slopes, np.cumsum([atom.size for atom in self.distances])
            )
            answer.gradients += zip(self.distances, gradients, strict=False)
            for atom in self.distances:
                answer.x[atom.columns] = atom.value_and_slope(answer.x)[0]
        return answer


class EigenvalueReading(Reading):
    """The least eigenvalue t of C - Diag(u), with a linear term g'u and one constraint p'u = β on u.

    With d = u + t the constraint gives t = (p'd - β) / Σp, so the objective is linear in d. If there is no
    constraint, the objective must not change when u moves by a constant, and t is taken as zero.
    """

    name = "max-min eigenvalue"

    def __init__(self, program: Program, atom: Atom) -> None:
        self.program, self.atom = program, atom
        where = program.statement.name(atom.source)
        self.shift = shift = _Shift.read(program, atom.argument.scaled(-1.0), where)
        n = shift.S.shape[0]
        if len(shift.places) != n or not (atom.symmetrised or is_symmetric(atom.argument)):
            raise Mismatch(f"the matrix in {where} is not a symmetric one less a free diagonal")
        self.rows = np.flatnonzero(program.general)[:1]
        program.require_only(shift.columns, atoms=[atom], rows=self.rows)
        self.weight, g = program.cost[atom.start], -program.cost[shift.columns] / shift.slopes
        self.p, self.beta, self.multiplier = np.zeros(n), 0.0, 0.0
        if len(self.rows):
            self._read_constraint(int(self.rows[0]), self.weight - g.sum())
        elif abs(self.weight - g.sum()) > 1e-13 * self.weight:
            raise Mismatch("no constraint fixes the sum of the diagonal")
        c = g - self.multiplier * self.p
        if (c <= 0).any():
            raise Mismatch("the objective does not push every diagonal entry the same way")
        offset = self.multiplier * self.beta - program.cost[ONE]
        self.form = DiagonalForm(shift.S, c, np.full(n, -np.inf), np.full(n, np.inf), float(offset))

    def _read_constraint(self, row: int, weight_on_t: float) -> None:
        program, stored = self.program, self.program.rows[[row]]
        self.p = stored[:, self.shift.columns].toarray()[0] / self.shift.slopes
        self.beta = -program.constants[row]
        usable = np.count_nonzero(self.p) == stored.nnz and abs(self.p.sum()) > 1e-8 * np.abs(self.p).sum()
        self.multiplier = -weight_on_t / self.p.sum() if usable else 0.0
        if not usable or (self.multiplier < 0 and not program.is_equality[row]):
            raise Mismatch(f"{program.name_row(row)} does not fix the sum of the diagonal")

    def units(self, form_value: float) -> float:
        return -form_value

    def answer(self, certificate: Any) -> Answer:
        d = certificate.point.d
        t = (self.p @ d - self.beta) / self.p.sum() if len(self.rows) else 0.0
        answer = self.shift.answer(self.program, d - t)
        answer.x[self.atom.start] = -t
        answer.multipliers[self.rows] = self.multiplier
        answer.gradients.append((self.atom, certificate.point.dual_matrix()))
        return answer


class CutReading(Reading):
    """Minimise <S, Y> over PSD Y whose diagonal is fixed, or bounded on one side: the form's dual."""

    name = "max-cut relaxation, through its dual"
    swapped = True

    def __init__(self, program: Program, number: int, Y: MatrixVariable) -> None:
        self.program, self.number, self.Y = program, number, Y
        columns = Y.columns.diagonal()
        program.require_only(Y.columns, psd=[number], bounded=columns)
        ends = [
            Y.scale * limits[columns] + Y.constant.diagonal() for limits in (program.lower, program.upper)
        ]
        least, most = np.minimum(*ends), np.maximum(*ends)
        least[least <= 0] = -np.inf
        c = np.where(np.isfinite(most), most, least)
        if not ((c > 0) & ((least == most) | np.isinf(least) | np.isinf(most))).all():
            raise Mismatch("the diagonal of the PSD variable is not fixed to positive numbers")
        S = Y.as_matrix(program.cost) / Y.scale
        lower, upper = np.where(np.isinf(most), 0.0, -np.inf), np.where(np.isinf(least), 0.0, np.inf)
        self.form = DiagonalForm(
            _stored(S), c, lower, upper, float(program.cost[ONE] - np.vdot(S, Y.constant))
        )

    def units(self, form_value: float) -> float:
        return form_value

    def answer(self, certificate: Any) -> Answer:
        answer, Y = Answer.blank(self.program), self.Y
        answer.x[Y.columns] = (certificate.point.dual_matrix() - Y.constant) / Y.scale
        diagonal = Y.columns.diagonal()
        answer.x[diagonal] = np.clip(
            answer.x[diagonal], self.program.lower[diagonal], self.program.upper[diagonal]
        )
        answer.psd[self.number] = minus_diagonal(dense(self.form.S), certificate.point.d)
        return answer
