"""Helpers that build ordinary CVXPY expressions, in spellings that stay cheap at a million rows."""

from typing import Any

import cvxpy as cp
import numpy as np

from backends.errors import DataError
from etpmodel.data import Table, as_columns, as_table


def information_matrix(X: Any, w: Any) -> cp.Expression:
    """Σ wᵢ xᵢxᵢ' over the rows of X. Unlike `X.T @ cp.diag(w) @ X`, it never has a value of size m x m."""
    rows = X if isinstance(X, cp.Expression) else as_table(X, "X").values
    w = w if isinstance(w, cp.Expression) else cp.Constant(np.asarray(w, dtype=float))
    if w.size != rows.shape[0]:
        raise DataError(f"X has {rows.shape[0]} rows, but there are {w.size} weights")
    return rows.T @ cp.multiply(cp.reshape(w, (w.size, 1), order="F"), rows)


def dk_criterion(M: cp.Expression, subset: Any) -> tuple[cp.Expression, list[cp.Constraint]]:
    """The log determinant of the Schur complement of M for the parameters in `subset`.

    Returns an expression to maximise, and the constraints to add to the problem.
    """
    n = M.shape[0]
    selection = np.eye(n)[:, as_columns(subset, Table(np.empty((0, n))), "subset")]
    K = cp.Variable((selection.shape[1],) * 2, symmetric=True, name="K")
    return cp.log_det(K), [M - selection @ K @ selection.T >> 0]


def encloses(A: cp.Expression, b: cp.Expression | None, points: Any) -> cp.Constraint:
    """The constraint that {x : |Ax + b| <= 1} holds every row of `points`; b=None centres it."""
    rows = points if isinstance(points, cp.Expression) else as_table(points, "points").values
    if rows.shape[1] != A.shape[1]:
        raise DataError(f"the points have {rows.shape[1]} coordinates, but A has {A.shape[1]} columns")
    images = A @ rows.T
    if b is not None:
        images = images + cp.reshape(b, (b.size, 1), order="F") @ np.ones((1, rows.shape[0]))
    return cp.norm(images, 2, axis=0) <= 1
