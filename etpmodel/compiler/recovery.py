"""From a family's answer to the value of every variable and the dual of every constraint.

The Lagrangian is cost + Σ λ (row) - Σ <Z, matrix>, which gives CVXPY's signs. The multipliers that a
family does not supply, those of bounds and of definitions, are what makes it stationary.
"""

from collections import Counter
from typing import Any

import numpy as np
from scipy import sparse

from backends.arrays import Array
from backends.linalg import symmetric_part
from etpmodel.compiler import internals
from etpmodel.compiler.epigraphs import Epigraphs
from etpmodel.compiler.families import Answer
from etpmodel.compiler.mismatch import Mismatch
from etpmodel.compiler.program import Program


def recover(program: Program, epigraphs: Epigraphs, answer: Answer) -> internals.ById:
    x, statement = answer.x, program.statement
    if program.definitions or (program.owner[program.bound_rows] < statement.own_count).any():
        _share_among_bounds(program, answer, _slopes(program, answer, program.cost, program.live))
    epigraphs.restore(program, x)
    for column in epigraphs.columns():
        if not program.lower[column] <= x[column] <= program.upper[column]:
            raise Mismatch(f"{program.name_bound(column)} is not slack at the optimum")
    for _, row, multiplier in epigraphs.steps:
        answer.multipliers[row] = multiplier
    for number, inequality in epigraphs.inequalities.items():
        answer.psd[number] = inequality.dual(program, x, answer.gradients[0][1])
    absorbed = [inequality.atom for inequality in epigraphs.inequalities.values()]
    answer.gradients = [pair for pair in answer.gradients if pair[0] not in absorbed]

    duals = _definition_duals(program, answer) if program.definitions else {}
    starts = program.owner.searchsorted(np.arange(statement.own_count + 1))
    for number, constraint in statement.distinct.items():
        if number >= statement.own_count:
            break
        multipliers = answer.multipliers[starts[number] : starts[number + 1]]
        is_matrix = internals.kind(constraint) == "PSD"
        if number in answer.psd:
            dual = answer.psd[number]
            duals[number] = dual if is_matrix else _scalar(np.trace(dual), constraint)
        elif is_matrix:
            duals[number] = np.diag(multipliers) if len(multipliers) else np.zeros(constraint.shape)
        elif number in program.cones:
            duals[number] = _cone_dual(program, number, x, multipliers)
        elif number not in duals:
            duals[number] = (
                multipliers.reshape(-1, *constraint.shape).sum(axis=0)
                if constraint.size > 1
                else _scalar(multipliers.sum(), constraint)
            )
    values = {variable.id: _value(program, variable, x) for variable in statement.variables}
    # As in CVXPY, the copies of a constraint that is listed twice share its multiplier.
    copies = Counter(constraint.id for constraint in statement.problem.constraints)
    by_id = {statement.constraints[number].id: dual for number, dual in duals.items()}
    return values, {key: dual if copies[key] == 1 else dual / copies[key] for key, dual in by_id.items()}


def _scalar(dual: float, constraint: Any) -> Any:
    return np.full(constraint.shape, dual) if constraint.shape else float(dual)


def _value(program: Program, variable: Any, x: Array) -> Any:
    expression = program.variables[variable.id]
    if variable.attributes["diag"]:
        return sparse.diags_array(x[expression.entries().column], format="dia")
    value = np.asarray(expression.at(x))
    return symmetric_part(value) if variable.ndim == 2 and variable.is_symmetric() else value


def _slopes(program: Program, answer: Answer, cost: Array, wanted: Array) -> Array:
    """The derivative of the Lagrangian in the wanted columns, with the multipliers known so far."""
    slopes = cost + program.rows.T @ answer.multipliers
    pulls = [(atom.argument, gradient) for atom, gradient in answer.gradients]
    pulls += [(program.psd[number], -dual) for number, dual in answer.psd.items()]
    given = {id(atom) for atom, _ in answer.gradients}
    for atom in program.atoms:
        if atom.name in ("squares", "norm") and id(atom) not in given and slopes[atom.columns].any():
            pulls.append(
                (atom.argument, atom.spread(slopes[atom.columns]) * atom.value_and_slope(answer.x)[1])
            )
    for expression, gradient in pulls:
        slopes += expression.restricted(wanted).pull_back(gradient, program.width)
    return slopes


def _share_among_bounds(program: Program, answer: Answer, slopes: Array) -> None:
    """Give each column's slope to the bounds that hold it, in equal shares if several do."""
    rows, (columns, limits, from_below, from_above) = program.bound_rows, program.bounds()
    pushed_down = slopes[columns] > 0
    tightest = np.where(pushed_down, program.lower[columns], program.upper[columns])
    holds = (
        np.where(pushed_down, from_below, from_above)
        & program.is_tight(limits, tightest)
        & program.live[columns]
    )
    # A variable's declared sign has no dual in CVXPY, so a constraint that repeats it takes the whole.
    stated = program.owner[rows] < program.statement.own_count
    holds &= stated | ~program.flags(columns[holds & stated])[columns]
    rows, columns = rows[holds], columns[holds]
    shares = np.bincount(columns, minlength=program.width)[columns]
    answer.multipliers[rows] -= slopes[columns] / shares / program.rows.data[program.rows.indptr[rows]]


def _definition_duals(program: Program, answer: Answer) -> dict[int, Any]:
    """Read the problem again with the defined variables in place; each definition cancels its one's slope."""
    plain = Program(program.statement, program.definitions, like=program)
    twin = {id(atom): other for atom, other in zip(program.atoms, plain.atoms, strict=False)}
    gradients = [(twin[id(atom)], gradient) for atom, gradient in answer.gradients]
    x = Answer.blank(plain).x
    for identity, expression in plain.variables.items():
        entries = expression.entries()
        x[entries.column] = program.variables[identity].at(answer.x).ravel()[entries.position]
    columns = {
        n: plain.variables[each.variable.id].entries().column for n, each in program.definitions.items()
    }
    wanted = plain.flags(np.concatenate(list(columns.values())))
    slopes = _slopes(plain, Answer(x, answer.multipliers, answer.psd, gradients), plain.cost, wanted)
    duals = {}
    for number, definition in reversed(list(program.definitions.items())):
        own = columns[number]
        dual = -definition.sign * slopes[own] / np.bincount(own)[own]
        slopes += plain.equations[number].restricted(wanted).pull_back(dual, plain.width)
        duals[number] = (
            dual.reshape(definition.variable.shape) if definition.variable.shape else float(dual[0])
        )
    return duals


def _cone_dual(program: Program, number: int, x: Array, multipliers: Array) -> Array:
    """A row (λ, -λ u / |u|) for each cone |u| <= t."""
    atom = program.cones[number]
    directions = atom.value_and_slope(x)[1]
    directions = directions.T if atom.axis == 0 else directions.reshape(atom.size, -1)
    return np.column_stack([multipliers, -multipliers[:, None] * directions])
