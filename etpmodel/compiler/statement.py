"""A CVXPY problem as the user stated it: checked, with its variables' attributes written as constraints."""

from dataclasses import dataclass
from itertools import islice
from typing import Any

import cvxpy as cp
import numpy as np

from etpmodel.compiler import internals

_MATRIX_ATOMS = {"log_det", "tr_inv", "MatrixFrac", "lambda_max"}
_LONGEST_QUOTE = 70
_MOST_QUOTED_NODES = 40


@dataclass(frozen=True, eq=False)
class Statement:
    """`constraints` are the problem's own, and then one for each of the `attributes` of its variables."""

    problem: cp.Problem
    variables: list[cp.Variable]
    constraints: list[Any]
    attributes: list[str]
    is_ordinary: bool
    has_matrices: bool

    @classmethod
    def of(cls, problem: cp.Problem) -> "Statement":
        """Make the checks that CVXPY leaves to a registered method."""
        variables, kinds, ordinary = {}, set(), True
        for node in internals.nodes(problem.objective, *problem.constraints):
            kinds.add(kind := internals.kind(node))
            if not node.args and node.is_complex():
                raise cp.SolverError("etpmodel solves real problems only, and this one has complex numbers")
            if kind == "Variable":
                variables[node.id] = node
            ordinary = ordinary and internals.is_ordinary(node)
        listed = list(variables.values()) if ordinary else problem.variables()
        for variable in listed:
            if variable.attributes["boolean"] or variable.attributes["integer"]:
                raise cp.SolverError(
                    f"etpmodel solves continuous problems only, and {variable.name()} is integer"
                )
        if any(internals.kind(constraint) == "FiniteSet" for constraint in problem.constraints):
            raise cp.SolverError("etpmodel solves continuous problems only, and FiniteSet is discrete")
        if not problem.is_dcp():
            internals.raise_dcp_error(problem)
        implied = [pair for variable in listed for pair in _attribute_constraints(variable)]
        constraints = [*problem.constraints, *(constraint for _, constraint in implied)]
        has_matrices = bool(kinds & _MATRIX_ATOMS) or any(
            internals.kind(each) == "PSD" for each in constraints
        )
        return cls(problem, listed, constraints, [name for name, _ in implied], ordinary, has_matrices)

    @property
    def sense(self) -> float:
        """The factor that turns the objective into one to minimise."""
        return -1.0 if isinstance(self.problem.objective, cp.Maximize) else 1.0

    @property
    def own_count(self) -> int:
        """How many of the constraints are the problem's own."""
        return len(self.constraints) - len(self.attributes)

    def name(self, source: int | None) -> str:
        """How a message refers to a constraint, by its number; None is the objective."""
        if source is None:
            return "the objective"
        if source >= self.own_count:
            return self.attributes[source - self.own_count]
        constraint = self.constraints[source]
        if len(list(islice(internals.nodes(constraint), _MOST_QUOTED_NODES))) == _MOST_QUOTED_NODES:
            return f"constraint {source}"
        with np.printoptions(threshold=4, edgeitems=1):
            text = " ".join(str(constraint).split())
        half = _LONGEST_QUOTE // 2
        text = text if len(text) <= _LONGEST_QUOTE else f"{text[:half]} ... {text[-half:]}"
        return f"constraint {source} ({text})"


def _attribute_constraints(variable: cp.Variable) -> list[tuple[str, Any]]:
    attributes, found = variable.attributes, []
    if attributes["nonneg"] or attributes["pos"]:
        found.append(("sign", variable >= 0))
    if attributes["nonpos"] or attributes["neg"]:
        found.append(("sign", variable <= 0))
    if attributes["PSD"] or attributes["NSD"]:
        found.append(("definiteness", variable >> 0 if attributes["PSD"] else variable << 0))
    if attributes["bounds"] is not None and not attributes["sparsity"]:
        lower, upper = variable.bounds
        found += [("lower bound", variable >= lower), ("upper bound", variable <= upper)]
    return [(f"the declared {what} of {variable.name()}", constraint) for what, constraint in found]
