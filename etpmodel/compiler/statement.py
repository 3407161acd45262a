"""A CVXPY problem as the user stated it: checked, with its variables' attributes written as constraints."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import cvxpy as cp
import numpy as np

from backends.errors import DataError
from backends.linalg import dense
from etpmodel.compiler import internals
from etpmodel.compiler.evaluation import leaf_value

CRITERIA = ("log_det", "tr_inv", "MatrixFrac", "lambda_max")
_NORM_KINDS = {"Pnorm", "quad_over_lin", "power", "norm1", "SOC"}
_PROMOTION = re.compile(r"Promote\(([^(),]*), \([\d, ]*\)\)")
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
    may_be_special: bool

    @classmethod
    def of(cls, problem: cp.Problem) -> "Statement":
        """Make the checks that CVXPY leaves to a registered method."""
        variables, kinds, ordinary, infinite = {}, set(), True, []
        for node in internals.nodes(problem.objective, *problem.constraints):
            kinds.add(kind := internals.kind(node))
            if node.args:
                ordinary = ordinary and internals.is_ordinary(node)
            elif node.is_complex():
                raise cp.SolverError("etpmodel solves real problems only, and this one has complex numbers")
            elif kind == "Variable":
                variables[node.id] = node
            elif not math.isfinite(leaf_value(node).sum()):
                infinite.append(node)
        if infinite:
            _allow_only_bounds(problem, infinite)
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
        kinds.update(map(internals.kind, constraints))
        # Every family has a function of a matrix, but for bodies whose size is linear in their few variables.
        is_size = problem.objective.expr.is_affine() or kinds & {"max", "maximum", "min", "minimum"}
        like_body = kinds & _NORM_KINDS and len(listed) <= 4 and is_size
        special = bool(kinds & {*CRITERIA, "PSD"} or like_body)
        return cls(problem, listed, constraints, [name for name, _ in implied], ordinary, special)

    @property
    def sense(self) -> float:
        """The factor that turns the objective into one to minimise."""
        return -1.0 if isinstance(self.problem.objective, cp.Maximize) else 1.0

    @property
    def own_count(self) -> int:
        """How many of the constraints are the problem's own."""
        return len(self.constraints) - len(self.attributes)

    @cached_property
    def distinct(self) -> dict[int, Any]:
        """The constraints by number. One that is listed twice is here once."""
        first = {id(each): number for number, each in reversed(list(enumerate(self.constraints)))}
        return {number: self.constraints[number] for number in sorted(first.values())}

    def name(self, source: int | None) -> str:
        """How a message refers to a constraint, by its number; None is the objective."""
        if source is None:
            return "the objective"
        if source == len(self.constraints):
            return "a term of a maximum"
        if source >= self.own_count:
            return self.attributes[source - self.own_count]
        constraint = self.constraints[source]
        if len(list(islice(internals.nodes(constraint), _MOST_QUOTED_NODES))) == _MOST_QUOTED_NODES:
            return f"constraint {source}"
        with np.printoptions(threshold=4, edgeitems=1):
            text = _PROMOTION.sub(r"\1", " ".join(str(constraint).split()))
        text = text.replace(" + -0.0 ", " ").replace(" + -", " - ").replace("Approx(", "(")
        half = _LONGEST_QUOTE // 2
        text = text if len(text) <= _LONGEST_QUOTE else f"{text[:half]} ... {text[-half:]}"
        return f"constraint {source} ({text})"


def _allow_only_bounds(problem: cp.Problem, suspects: list[Any]) -> None:
    """Refuse NaN anywhere, and infinity anywhere but as one side of an inequality."""
    places = {
        id(leaf): np.argwhere(~np.isfinite(np.atleast_1d(dense(leaf_value(leaf))))) for leaf in suspects
    }
    parts = {"the objective": problem.objective} | {
        f"constraint {k}": each for k, each in enumerate(problem.constraints)
    }
    for name, part in parts.items():
        sides = (
            [side for side in part.args if side.is_constant()] if internals.kind(part) == "Inequality" else []
        )
        bounds = set(map(id, (*sides, *internals.nodes(*sides))))
        for leaf in internals.nodes(part):
            if len(places.get(id(leaf), ())) and (
                id(leaf) not in bounds or np.isnan(dense(leaf_value(leaf))).any()
            ):
                place = (
                    f", at {places[id(leaf)][0].tolist()} of a constant of shape {leaf.shape}"
                    if leaf.shape
                    else ""
                )
                raise DataError(f"{name} has NaN or an infinite value{place}")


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
