"""Eliminate the variables that only carry a value to the objective.

If t has a cost and is held by a single row, that row is tight at the optimum: adding the right multiple
of it to the cost removes both. If it is held only by `M - t I` PSD, it is the least eigenvalue of M.
Bounds on such a t are set aside, and checked after the solve.
"""

from dataclasses import dataclass, field

import numpy as np

from backends.arrays import Array
from etpmodel.compiler.affine import Affine
from etpmodel.compiler.atoms import Atom
from etpmodel.compiler.entries import ONE
from etpmodel.compiler.program import Program
from etpmodel.compiler.shapes import is_close


@dataclass
class Epigraphs:
    """`steps` are (column, row, multiplier) in the order of elimination. `eigenvalues` map constraints to
    the atoms that replace them; such an atom takes over the column of its t, times `factor`."""

    steps: list[tuple[int, int, float]] = field(default_factory=list)
    eigenvalues: dict[int, tuple[Atom, float]] = field(default_factory=dict)

    def columns(self) -> list[int]:
        return [column for column, _, _ in self.steps] + [atom.start for atom, _ in self.eigenvalues.values()]

    def restore(self, program: Program, x: Array) -> None:
        """Give the eliminated variables their values, once the other variables and the atoms have theirs."""
        for atom, factor in self.eigenvalues.values():
            x[atom.start] /= factor
        rows = program.rows
        for column, row, _ in reversed(self.steps):
            part = slice(rows.indptr[row], rows.indptr[row + 1])
            columns, slopes = rows.indices[part], rows.data[part]
            x[column] = 0.0
            x[column] = -(program.constants[row] + slopes @ x[columns]) / slopes[columns == column][0]


def eliminate_epigraphs(program: Program) -> Epigraphs:
    """Changes the program in place."""
    found = Epigraphs()
    in_atoms = program.flags(np.concatenate([[ONE], *(atom.argument.columns() for atom in program.atoms)]))
    in_psd = np.zeros(program.width, dtype=int)
    for expression in program.psd.values():
        in_psd[expression.columns()] += 1
    while True:
        candidates = program.live & (program.cost != 0) & ~in_atoms
        if not candidates.any():
            return found
        general = np.flatnonzero(program.general)
        held = program.rows[general].tocsc()
        in_rows, before = np.diff(held.indptr), len(found.steps)
        for column in np.flatnonzero(candidates & (in_rows == 1) & (in_psd == 0)):
            first = held.indptr[column]
            _absorb_row(program, found, int(column), int(general[held.indices[first]]), held.data[first])
        if len(found.steps) == before:
            break
    if len(lone := np.flatnonzero(candidates & (in_rows == 0) & (in_psd == 1))):
        _absorb_eigenvalue(program, found, lone)
    return found


def _absorb_row(program: Program, found: Epigraphs, column: int, row: int, slope: float) -> None:
    multiplier = -program.cost[column] / slope
    if not program.general[row] or (multiplier <= 0 and not program.is_equality[row]):
        return
    part = slice(program.rows.indptr[row], program.rows.indptr[row + 1])
    program.cost[program.rows.indices[part]] += multiplier * program.rows.data[part]
    program.cost[ONE] += multiplier * program.constants[row]
    program.cost[column], program.live[column], program.general[row] = 0.0, False, False
    found.steps.append((column, row, multiplier))


def _absorb_eigenvalue(program: Program, found: Epigraphs, candidates: Array) -> None:
    """Find `M + slope * t * I` PSD with a cost that pushes t against it; then slope * t = λ_max(-M)."""
    for number, expression in program.psd.items():
        n = expression.shape[0]
        part = expression.restricted(program.flags(candidates))
        if n == 1 or any(term.entries.shape[0] > n for term in part.terms):
            continue
        entries = part.entries()
        for column in np.flatnonzero(np.bincount(entries.column) == n):
            own = entries.where(entries.column == column)
            slope = float(own.value[0])
            is_identity = (own.position == np.arange(n) * (n + 1)).all() and is_close(own.value, slope).all()
            if is_identity and slope * program.cost[column] > 0:
                rest: Affine = expression.restricted(~program.flags(np.array([column])))
                atom = Atom("lambda_max", rest.scaled(-1.0), int(column), 1, number)
                program.atoms.append(atom)
                program.cost[column] /= slope
                program.live[column] = False
                del program.psd[number]
                found.eigenvalues[number] = atom, slope
                return
