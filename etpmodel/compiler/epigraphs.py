"""Eliminate the variables that only carry a value to the objective.

If t has a cost and is held by a single row, that row is tight at the optimum: adding the right multiple
of it to the cost removes both. If it is held by a single matrix inequality, that may be an atom in disguise:
see `inequalities.py`. Bounds on such a t are set aside, and checked after the solve.
"""

from dataclasses import dataclass, field

import numpy as np

from backends.arrays import Array
from etpmodel.compiler.entries import ONE
from etpmodel.compiler.inequalities import Eigenvalue, SchurComplement, absorb_inequality, drop_implied
from etpmodel.compiler.program import Program


@dataclass
class Epigraphs:
    """`steps` are (column, row, multiplier) in the order of elimination; `inequalities` are by number."""

    steps: list[tuple[int, int, float]] = field(default_factory=list)
    inequalities: dict[int, Eigenvalue | SchurComplement] = field(default_factory=dict)

    def columns(self) -> list[int]:
        held = (column for each in self.inequalities.values() for column in each.columns.flat)
        return [*(column for column, _, _ in self.steps), *held]

    def restore(self, program: Program, x: Array) -> None:
        """Give the eliminated variables their values, once the other variables and the atoms have theirs."""
        for inequality in self.inequalities.values():
            inequality.restore(x)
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
    for expression in drop_implied(program):
        in_psd[expression.columns()] -= 1
    lone = program.live & ~in_atoms & (in_rows == 0) & (in_psd == 1)
    for number in list(program.psd):
        if (inequality := absorb_inequality(program, number, lone)) is not None:
            found.inequalities[number] = inequality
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
