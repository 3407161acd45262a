"""Equalities that only give a name to an expression, such as `M == X.T @ diag(w) @ X` or `Y - Z == G`.

They are substituted, so that a family sees the problem as if the name had never been introduced.
`X == X.T` is one too: it makes X the name of a symmetric variable.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from etpmodel.compiler import internals
from etpmodel.compiler.affine import Affine
from etpmodel.compiler.mismatch import Mismatch
from etpmodel.compiler.normalise import Normaliser
from etpmodel.compiler.rules import as_affine
from etpmodel.compiler.shapes import is_symmetric, same_expression
from etpmodel.compiler.statement import Statement


@dataclass(frozen=True, eq=False)
class Definition:
    """The variable is the sum of `terms`, each a factor and an expression.

    The constraint's dual is `-sign` times the Lagrangian's slope in the variable.
    """

    variable: Any
    terms: list[tuple[float, Any]]
    sign: float

    @property
    def is_constant(self) -> bool:
        return all(term.is_constant() for _, term in self.terms)

    def expression(self, normalise: Normaliser) -> Affine:
        shape = self.variable.shape
        parts = (as_affine(normalise(term), shape).scaled(factor) for factor, term in self.terms)
        expression = Affine(shape, [term for part in parts for term in part.terms])
        if self.variable.size > 1 and self.variable.is_symmetric() and not is_symmetric(expression):
            raise Mismatch(f"the symmetric variable {self.variable.name()} equals an expression that is not")
        return expression


def find_definitions(statement: Statement) -> dict[int, Definition]:
    """Definitions by constraint number, symmetries first. Only their variables may be used by others."""
    equalities = {
        number: constraint
        for number, constraint in statement.distinct.items()
        if internals.kind(constraint) == "Equality" and constraint.size
    }
    found: dict[int, Definition] = {}
    symmetric: set[int] = set()
    for number, constraint in equalities.items():
        if (symmetry := _symmetry(constraint)) and symmetry.variable.id not in symmetric:
            found[number] = symmetry
            symmetric.add(symmetry.variable.id)
    defined: set[int] = set()
    used: set[int] = set()
    for number, constraint in equalities.items():
        for definition, needed in () if number in found else _solved_forms(constraint):
            name = definition.variable.id
            if not any(name in ids for ids in (symmetric, defined, used)) and needed.isdisjoint(defined):
                found[number] = definition
                defined.add(name)
                used |= needed
                break
    return found


def _solved_forms(constraint: Any) -> Iterator[tuple[Definition, set[int]]]:
    """Each way to solve an equality for a variable, the best first, and the other variables that it needs.

    A matrix may be any term of a sum. A vector or a scalar must stand alone on its side, or a total such
    as `a + b == 1` would be taken for the definition of one of its parts.
    """
    terms = internals.summands(constraint.expr)
    is_matrix = len(constraint.shape) == 2 and min(constraint.shape) > 1
    alone = {id(side) for side in constraint.args}
    options = [
        (sign, term)
        for sign, term in terms
        if internals.kind(term) == "Variable"
        and term.shape == constraint.shape
        and (is_matrix or id(term) in alone)
        and not (term.attributes["diag"] or term.attributes["sparsity"])
    ]
    if not options:
        return
    uses = Counter(variable.id for _, term in terms for variable in term.variables())
    # A plain variable can name anything, and a symmetric one only what is symmetric.
    for sign, variable in sorted(
        options, key=lambda pair: (pair[1].is_symmetric(), id(pair[1]) not in alone)
    ):
        if uses[variable.id] == 1:
            others = [(-sign * factor, term) for factor, term in terms if term is not variable]
            yield Definition(variable, others, sign), uses.keys() - {variable.id}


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
            return Definition(X, [(1.0, cp.Variable(shape, symmetric=True))], sign / 2)
    return None
