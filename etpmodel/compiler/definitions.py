"""Equalities that only give a name to an expression, such as `M == X.T @ diag(w) @ X`.

They are substituted, so that a family sees the problem as if the name had never been introduced.
`X == X.T` is one too: it makes X the name of a symmetric variable.
"""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from etpmodel.compiler import internals
from etpmodel.compiler.affine import Affine
from etpmodel.compiler.mismatch import Mismatch
from etpmodel.compiler.normalise import Normaliser
from etpmodel.compiler.shapes import is_symmetric, same_expression
from etpmodel.compiler.statement import Statement


@dataclass(frozen=True, eq=False)
class Definition:
    """The constraint's dual is `-sign` times the Lagrangian's slope in the variable."""

    variable: Any
    meaning: Any
    sign: float

    def expression(self, normalise: Normaliser) -> Affine:
        expression = normalise(self.meaning)
        if self.variable.size > 1 and self.variable.is_symmetric() and not is_symmetric(expression):
            raise Mismatch(f"the symmetric variable {self.variable.name()} equals an expression that is not")
        return expression


def find_definitions(statement: Statement) -> dict[int, Definition]:
    """Definitions by constraint number. None of them uses a variable that another defines."""
    found: dict[int, Definition] = {}
    defined: set[int] = set()
    used: set[int] = set()
    for number, constraint in enumerate(statement.problem.constraints):
        if internals.kind(constraint) != "Equality":
            continue
        if (symmetry := _symmetry(constraint)) and symmetry.variable.id not in defined | used:
            found[number] = symmetry
            defined.add(symmetry.variable.id)
            continue
        for sign, (variable, meaning) in ((1.0, constraint.args), (-1.0, constraint.args[::-1])):
            if internals.kind(variable) != "Variable" or variable.shape != meaning.shape:
                continue
            if variable.attributes["diag"] or variable.attributes["sparsity"]:
                continue
            needed = {each.id for each in meaning.variables()}
            if (
                needed
                and not any(variable.id in ids for ids in (needed, defined, used))
                and needed.isdisjoint(defined)
            ):
                found[number] = Definition(variable, meaning, sign)
                defined.add(variable.id)
                used |= needed
                break
    return found


def _symmetry(constraint: Any) -> Definition | None:
    shape = constraint.shape
    if len(shape) != 2 or not 1 < shape[0] == shape[1] or len(variables := constraint.variables()) != 1:
        return None
    X, normalise = variables[0], Normaliser()
    if X.shape != shape or X.is_symmetric() or X.attributes["diag"]:
        return None
    stated, skew = normalise(constraint.expr), normalise(X - X.T)
    for sign in (1.0, -1.0):
        if same_expression(stated, skew.scaled(sign)):
            return Definition(X, cp.Variable(shape, symmetric=True), sign / 2)
    return None
