"""Constraints that are plainer than they are written: limits on extremes and eigenvalues, and signs."""

from collections.abc import Set
from typing import Any

import cvxpy as cp
import numpy as np

from etpmodel.compiler import internals
from etpmodel.compiler.affine import Affine
from etpmodel.compiler.entries import ONE


def unfold_extreme(inequality: Any) -> list[Any]:
    """Expressions that are at most zero if and only if an inequality holds.

    `max(e) <= c` is `e <= c`, and `abs(e) <= c` is that and `-e <= c`. Their multipliers add up to its own.
    """
    lesser, greater = inequality.args
    kind, is_scalar = internals.kind(lesser), inequality.size == 1
    if is_scalar and kind == "max" and greater.is_constant():
        return [lesser.args[0] - greater]
    if is_scalar and internals.kind(greater) == "min" and lesser.is_constant():
        return [lesser - greater.args[0]]
    # One absolute value is left as the norm that it is.
    if kind == ("norm_inf" if is_scalar else "abs") and lesser.args[0].size > 1 and greater.is_constant():
        inner = lesser.args[0]
        return [inner - greater] if inner.is_nonneg() else [inner - greater, -inner - greater]
    return [inequality.expr]


def unfold_eigenvalue(inequality: Any, pinned: Set[int]) -> Any:
    """The matrix that is PSD if `lambda_max(M) <= c` or `lambda_min(M) >= c`. Its dual's trace is theirs.

    The limit c may hold the variables whose ids are `pinned`, as they only name constants.
    """
    atom, limit = inequality.args
    if internals.kind(limit) == "NegExpression" and internals.kind(limit.args[0]) == "lambda_max":
        atom, limit = limit.args[0], -atom
    if internals.kind(atom) != "lambda_max" or inequality.size != 1 or atom.args[0].ndim != 2:
        return None
    if not limit.is_affine() or any(variable.id not in pinned for variable in limit.variables()):
        return None
    if limit.is_constant() and not np.isfinite(limit.value).all():
        return None
    return cp.sum(limit) * np.eye(atom.args[0].shape[0]) - atom.args[0]


def is_lone_diagonal(matrix: Affine) -> bool:
    """Whether a matrix is Diag(d) with one variable in each entry, so that being PSD only gives signs."""
    n = matrix.shape[0]
    if n == 1 or not all(term.is_plain and len(term.entries.value) <= n for term in matrix.terms):
        return False
    entries = matrix.entries()
    return np.array_equal(entries.position, np.arange(n) * (n + 1)) and bool((entries.column != ONE).all())
