"""The last check: the variables' values against the constraints and the objective as the user wrote them.

It shares nothing with the normal form, so it also catches a mistake of the compiler's.
"""

from typing import Any

import numpy as np

from backends.arrays import Array, Matrix
from backends.linalg import cholesky, dense, least_eigenvalue, minus_diagonal, symmetric_part
from etpmodel.compiler import internals
from etpmodel.compiler.evaluation import Evaluator
from etpmodel.compiler.statement import CRITERIA, Statement

_LEAST_ALLOWANCE = 1e-6
_LEAST_PIVOT = 1e-9
_LARGEST_ORDER = 500


def find_violation(statement: Statement, evaluate: Evaluator, value: float, tol: float) -> str | None:
    """A sentence on the first thing that fails by more than the tolerance explains, at its own scale."""
    allowed = max(10 * tol, _LEAST_ALLOWANCE)
    with np.errstate(all="ignore"):
        for number, constraint in statement.distinct.items():
            if (excess := _unexplained_excess(constraint, evaluate, allowed)) is not None:
                return f"the answer violates {statement.name(number)} by {excess:.1e}"
    if (actual := objective_value(statement, evaluate)) is None:
        return None
    if abs(actual - value) > 100 * allowed * _scale(statement.problem.objective, evaluate):
        return f"at the answer the objective is {actual:.7g}, not {value:.7g}"
    return None


def objective_value(statement: Statement, evaluate: Evaluator) -> float | None:
    """None where evaluating it as written would be slow or unreliable, as on a nearly singular matrix."""
    objective = statement.problem.objective
    with np.errstate(all="ignore"):
        for kind, matrix in _criteria(objective):
            if matrix.shape[-1] > _LARGEST_ORDER or _drowns_in_rounding(kind, dense(evaluate(matrix))):
                return None
        value = float(np.sum(evaluate(objective.args[0])))
    return value if np.isfinite(value) else None


def _criteria(root: Any) -> list[tuple[str, Any]]:
    """The kind and the matrix of each function of a matrix in a constraint or the objective."""
    nodes = internals.nodes(root)
    return [(kind, node.args[-1]) for node in nodes if (kind := internals.kind(node)) in CRITERIA]


def _drowns_in_rounding(kind: str, M: Array) -> bool:
    if M.ndim != 2 or not np.isfinite(M).all():
        return False
    M = symmetric_part(M)
    if kind == "lambda_max":
        largest = np.abs(M).max()
        return _LEAST_PIVOT * largest > 1 and _LEAST_PIVOT * largest > abs(least_eigenvalue(-M))
    return cholesky(minus_diagonal(M, _LEAST_PIVOT * M.diagonal())) is None


def _unexplained_excess(constraint: Any, evaluate: Evaluator, allowed: float) -> float | None:
    excess = _excess(constraint, evaluate, allowed)
    if excess <= allowed or excess <= allowed * _scale(constraint, evaluate):
        return None
    lost = any(_drowns_in_rounding(kind, dense(evaluate(matrix))) for kind, matrix in _criteria(constraint))
    # A rounding error outside its domain, an atom such as `entr` has no value. Then check the domain.
    domain = (
        [each for arg in constraint.args for each in arg.domain] if lost or not np.isfinite(excess) else []
    )
    inside = (_excess(each, evaluate, allowed) <= allowed * _scale(each, evaluate) for each in domain)
    return None if (lost or domain) and all(inside) else excess


def _excess(constraint: Any, evaluate: Evaluator, allowed: float) -> float:
    kind = internals.kind(constraint)
    if kind in ("Inequality", "NonPos"):
        return _largest(evaluate(constraint.expr))
    if kind == "NonNeg":
        return _largest(-evaluate(constraint.expr))
    if kind in ("Equality", "Zero"):
        return _largest(abs(evaluate(constraint.expr)))
    if kind == "SOC":
        limit, vectors = (dense(evaluate(arg)) for arg in constraint.args)
        return _largest(np.linalg.norm(np.atleast_1d(vectors), axis=constraint.axis) - limit)
    if kind == "PSD":
        blocks = dense(evaluate(constraint.args[0]))
        return max(_indefiniteness(block, allowed) for block in blocks.reshape(-1, *blocks.shape[-2:]))
    # Other cones go to SCS, whose own residuals are all that there is.
    return 0.0


def _indefiniteness(matrix: Matrix, allowed: float) -> float:
    if not np.isfinite(matrix).all():
        return np.nan
    matrix = symmetric_part(matrix)
    return 0.0 if cholesky(minus_diagonal(matrix, -allowed)) is not None else -least_eigenvalue(matrix)


def _largest(values: Matrix) -> float:
    return float(values.max()) if 0 not in values.shape else 0.0


def _scale(constraint: Any, evaluate: Evaluator) -> float:
    """The size of the largest term that a constraint or the objective adds up."""
    terms = (term for arg in constraint.args for _, term in internals.summands(arg))
    sizes = (np.abs(dense(evaluate(term))) for term in terms)
    return max(float(each.max(initial=1.0, where=np.isfinite(each))) for each in sizes)
