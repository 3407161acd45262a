"""Equalities that only give a name to an expression, such as `M == X.T @ diag(w) @ X`.

They are substituted, so that a family sees the problem as if the name had never been introduced.
"""

from dataclasses import dataclass
from typing import Any

from etpmodel.compiler import internals
from etpmodel.compiler.affine import Affine
from etpmodel.compiler.mismatch import Mismatch
from etpmodel.compiler.normalise import Normaliser
from etpmodel.compiler.shapes import is_symmetric
from etpmodel.compiler.statement import Statement


@dataclass(frozen=True, eq=False)
class Definition:
    """`sign` is that of the variable in the constraint's own `left - right`."""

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
