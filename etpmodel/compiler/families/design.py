"""Optimal design: a criterion of an information matrix, with linear constraints on the weights."""

from typing import Any

import numpy as np

from backends.arrays import Array
from backends.design.form import Criterion, DesignForm
from backends.design.information import full_rank, per_candidate
from backends.linalg import cholesky, dense, symmetric_part
from backends.status import Status
from etpmodel.compiler.affine import Affine, Term
from etpmodel.compiler.atoms import Atom
from etpmodel.compiler.entries import ONE, Entries
from etpmodel.compiler.evaluation import inverse_form
from etpmodel.compiler.families import Answer, Reading
from etpmodel.compiler.families.information import Information, read_information
from etpmodel.compiler.families.weights import read_weights
from etpmodel.compiler.mismatch import Mismatch
from etpmodel.compiler.program import Program
from etpmodel.compiler.shapes import MatrixVariable, cancels, matrix_variable, same_expression, same_matrix

FAMILY = "an optimal design"

_FLOOR_MARGIN = 100.0


def read(program: Program) -> Reading | None:
    atoms = program.objective_atoms()
    if not atoms or any(atom.name not in ("log_det", "matrix_frac", "lambda_max") for atom in atoms):
        return None
    section = matrix_variable(atoms[0].argument) if atoms[0].name == "log_det" else None
    if section is not None and section.order == 1 and not _schur_constraints(program, section):
        section = None
    if section is not None and not _schur_constraints(program, section):
        return None
    return DesignReading(program, atoms, section)


def _schur_constraints(program: Program, section: MatrixVariable) -> list[int]:
    """The matrix inequalities that tie this variable to others."""
    own = program.flags(np.append(section.columns, ONE))
    touched = {number: expression.columns() for number, expression in program.psd.items()}
    return [
        n for n, columns in touched.items() if own[columns[columns != ONE]].any() and not own[columns].all()
    ]


class DesignReading(Reading):
    """The program's cost is `constant - weight * φ`, where φ is the criterion in the sense of maximising.

    For Dk, `section` is the variable K of `log_det(K)` with `M - P K P'` PSD, constraint `schur`.
    """

    def __init__(self, program: Program, atoms: list[Atom], section: MatrixVariable | None) -> None:
        self.program, self.atoms, self.section = program, atoms, section
        self.schur: int | None = None
        self.constant = program.cost[ONE]
        if (program.live & (program.cost != 0)).any():
            raise Mismatch("the objective has a linear term beside the criterion")
        criterion, information = self._read_criterion()
        weighted = program.live.copy()
        weighted[[] if section is None else section.columns] = False
        if not weighted[information.columns].all():
            raise Mismatch("the information matrix is not linear in the weights")
        self.weights = weights = read_weights(program, np.flatnonzero(weighted))
        implied = [
            number for number in program.psd if number == self.schur or self._is_implied(number, weighted)
        ]
        self.assumed_slack = tuple(n for n in program.psd if n not in implied and self._is_low_floor(n))
        everything, psd = np.flatnonzero(program.live), [*implied, *self.assumed_slack]
        program.require_only(everything, atoms=atoms, psd=psd, rows=program.general, bounded=weighted)
        rows, groups = _candidates(information, weighted.cumsum() - 1, weights.costs)
        self.form = DesignForm(
            *(rows, criterion),
            groups=groups,
            prior=information.prior,
            total=weights.total,
            lower=weights.lower,
            upper=weights.upper,
            constraints=weights.constraints,
        )
        subscript = "" if criterion.K is None else "k"
        single = criterion.kind == "A" and criterion.K is not None and criterion.K.shape[1] == 1
        self.name = f"{'c' if single else criterion.kind + subscript}-optimal design"

    def _read_criterion(self) -> tuple[Criterion, Information]:
        program, first = self.program, self.atoms[0]
        slopes = np.array([program.cost[atom.start] for atom in self.atoms])
        if len(self.atoms) > 1 and not all(self._joins(first, atom) for atom in self.atoms):
            raise Mismatch("the objective adds up criteria that differ")
        self.weight = abs(slopes[0])
        matrix, source = first.argument, first.source
        if first.name == "matrix_frac":
            K = np.hstack(
                [atom.K * np.sqrt(s / slopes[0]) for atom, s in zip(self.atoms, slopes, strict=True)]
            )
            if not np.linalg.norm(K, axis=1).any():
                raise Mismatch("the criterion is zero")
            criterion = Criterion("A", None if same_matrix(K, np.eye(len(K))) else full_rank(K))
        elif first.name == "lambda_max":
            criterion, matrix = Criterion("E"), matrix.scaled(-1.0)
        elif self.section is None:
            criterion = Criterion("D")
        else:
            source = self.schur = _schur_constraints(program, self.section)[0]
            own = program.flags(self.section.columns)
            P = _read_padding(program.psd[source].restricted(own).entries(), self.section)
            if P is None or self.section.constant.any():
                raise Mismatch(f"{program.statement.name(source)} is not M - P K P' for the K of log_det(K)")
            criterion, matrix = Criterion("D", P), program.psd[source].restricted(~own)
        from_inequality = self.schur is not None or all(atom.symmetrised for atom in self.atoms)
        return criterion, read_information(
            program, matrix, program.statement.name(source), symmetrise=from_inequality
        )

    def _joins(self, first: Atom, atom: Atom) -> bool:
        """Whether the two are `matrix_frac` of one matrix."""
        if not first.name == atom.name == "matrix_frac" or first.argument.shape != atom.argument.shape:
            return False
        if first.argument is atom.argument:
            return True
        # The dual of a definition depends on which of the atoms use it.
        separable = not self.program.definitions or (first.symmetrised and atom.symmetrised)
        return separable and same_expression(first.argument, atom.argument)

    def _is_implied(self, number: int, weighted: Array) -> bool:
        """Whether a matrix inequality holds anyway, as one on M itself or on the K of `log_det(K)` does."""
        expression = self.program.psd[number]
        if self.section is not None and (other := matrix_variable(expression)) is not None:
            same = same_matrix(other.columns, self.section.columns) and other.scale * self.section.scale > 0
            return same and not other.constant.any()
        try:
            return bool(
                weighted[read_information(self.program, expression, "", symmetrise=True).columns].all()
            )
        except Mismatch:
            return False

    def _is_low_floor(self, number: int) -> bool:
        """Whether a matrix inequality holds by far at equal weights, as `M >> 1e-6 * I` does."""
        weights, x = self.weights, Answer.blank(self.program).x
        if not self.program.flags(np.append(weights.columns, ONE))[self.program.psd[number].columns()].all():
            return False
        for factor in (1 / _FLOOR_MARGIN, _FLOOR_MARGIN):
            x[weights.columns] = factor * (weights.total or 1.0) / weights.costs.sum()
            if not self._holds(number, x):
                return False
        return True

    def _holds(self, number: int, x: Array) -> bool:
        return cholesky(symmetric_part(self.program.psd[number].at(x))) is not None

    def units(self, form_value: float) -> float:
        return self.constant + self.weight * (form_value if self.form.criterion.kind == "A" else -form_value)

    def verdict(self, certificate: Any) -> Status:
        if certificate.verdict is Status.UNBOUNDED and self.form.criterion.kind == "A":
            raise Mismatch("the weights can grow without limit, so the criterion only tends to zero")
        if certificate.verdict is Status.UNBOUNDED and self.assumed_slack:
            raise Mismatch(f"{self.program.statement.name(self.assumed_slack[0])} may not be slack")
        return super().verdict(certificate)

    def _total_multiplier(self, certificate: Any) -> float:
        form = self.form
        if form.lower is None or form.lower.sum() < (1 - 1e-9) * (form.total or np.inf):
            return float(certificate.total_multiplier)
        # The lower bounds leave one design, whose proof needs no multiplier. Stationarity does.
        scores = per_candidate(form.groups, np.einsum("ij,ij->i", form.rows @ certificate.H, form.rows))
        return float(
            (scores - (certificate.multipliers @ form.constraints.G if form.constraints else 0)).max()
        )

    def answer(self, certificate: Any) -> Answer:
        answer, weights, first = Answer.blank(self.program), self.weights, self.atoms[0]
        answer.x[weights.columns] = certificate.point.dense(self.form.m) / weights.costs
        for number in self.assumed_slack:
            if not self._holds(number, answer.x):
                raise Mismatch(f"{self.program.statement.name(number)} is not slack at the optimum")
        if weights.budget is not None:
            answer.multipliers[weights.budget] = (
                self.weight * self._total_multiplier(certificate) / weights.budget_slope
            )
        if weights.constraints is not None:
            answer.multipliers[weights.other_rows] = self.weight * certificate.multipliers
        answer.x[first.start] = -certificate.value if first.name == "lambda_max" else certificate.value
        if len(self.atoms) > 1:
            for atom in self.atoms:
                answer.x[atom.start] = np.trace(inverse_form(certificate.information, atom.K))
        gradient = self.weight * certificate.H
        if self.section is None or self.schur is None:
            answer.gradients.append((first, gradient if first.name == "lambda_max" else -gradient))
            return answer
        inverse = inverse_form(certificate.information, self.form.criterion.K)
        answer.x[self.section.columns] = symmetric_part(np.linalg.inv(inverse)) / self.section.scale
        answer.psd[self.schur] = gradient
        answer.gradients.append((first, -self.weight * inverse))
        return answer


def _read_padding(entries: Entries, section: MatrixVariable) -> Array | None:
    """P of full column rank, if the entries are those of -P K P' for the section K."""
    (n, _), k = entries.shape, section.order

    def coefficient(i: int, j: int) -> Array:
        own = entries.where(entries.column == section.columns[i, j])
        return -dense(own.at(np.ones(section.columns.max() + 1))) / section.scale

    P = np.zeros((n, k))
    for j in range(k):
        square = coefficient(j, j)
        pivot = square.diagonal().argmax()
        if square[pivot, pivot] <= 0:
            return None
        P[:, j] = square[pivot] / np.sqrt(square[pivot, pivot])
        if j and P[:, 0] @ coefficient(0, j) @ P[:, j] < 0:
            P[:, j] *= -1
    variable = Entries((k, k), np.arange(k * k), section.columns.ravel(), np.full(k * k, -section.scale))
    expected = Affine((n, n), [Term(variable, P, P.T)]).entries()
    return P if cancels(expected, entries) and np.linalg.matrix_rank(P) == k else None


def _candidates(information: Information, candidate_of: Array, costs: Array) -> tuple[Array, Array | None]:
    """The rows in the order of the weights, per unit of cost, and their groups if any weight has several."""
    rows, owner, m = information.rows, candidate_of[information.columns], len(costs)
    idle = np.flatnonzero(np.bincount(owner, minlength=m) == 0)
    if len(idle):
        rows, owner = np.vstack([rows, np.zeros((len(idle), rows.shape[1]))]), np.append(owner, idle)
    if (owner[1:] < owner[:-1]).any():
        order = np.argsort(owner, kind="stable")
        rows, owner = rows[order], owner[order]
    rows = rows if (costs == 1).all() else rows / np.sqrt(costs[owner])[:, None]
    return rows, None if len(rows) == m else owner.searchsorted(np.arange(m + 1))
