"""The values of CVXPY expressions, at a cost in proportion to their data.

CVXPY's own `value` evaluates a shared subexpression once per use, and makes `diag(w)` dense.
"""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from backends.arrays import Array, Matrix
from backends.linalg import dense, symmetric_part
from etpmodel.compiler import internals

_LARGEST_DENSE_DIAGONAL = 300
_TAKE_SPARSE = ("NegExpression", "AddExpression", "wrap")


def uniform_value(constant: Matrix) -> float | None:
    """The number that a promoted scalar repeats, or None for any other constant."""
    if isinstance(constant, np.ndarray) and (
        constant.size == 1 or (constant.size and not any(constant.strides))
    ):
        return float(constant.flat[0])
    return None


def leaf_value(leaf: Any) -> Matrix:
    value = leaf.value_sparse if leaf.attributes["sparsity"] else leaf.value
    if value is None:
        raise cp.error.ParameterError(f"Parameter {leaf.name()} has no value. Give it one before solving.")
    return _as_floats(value)


def _as_floats(value: Any) -> Matrix:
    return sparse.csr_array(value, dtype=float) if sparse.issparse(value) else np.asarray(value, dtype=float)


def apply_atom(node: Any, args: list[Matrix]) -> Matrix:
    """An atom's value from those of its arguments."""
    kind = internals.kind(node)
    if kind == "Promote":
        return np.broadcast_to(dense(args[0]).reshape(()), node.shape)
    if kind == "NegExpression" and node.shape and (number := uniform_value(args[0])) is not None:
        return np.broadcast_to(-number, node.shape)
    if kind == "diag_vec" and node.shape[0] > _LARGEST_DENSE_DIAGONAL:
        return sparse.diags_array(dense(args[0]).ravel(), offsets=node.k, format="csr")
    if kind in _MATRIX_ATOMS and len(node.args[-1].shape) == 2:
        return np.asarray(_MATRIX_ATOMS[kind](*map(dense, args)))
    if any(sparse.issparse(arg) for arg in args):
        if (value := _apply_to_sparse(kind, args)) is not None and value.shape == node.shape:
            return value
        args = args if kind in _TAKE_SPARSE else [dense(arg) for arg in args]
    value = node.numeric(args)
    return value if sparse.issparse(value) else np.asarray(value, dtype=float).reshape(node.shape)


def _apply_to_sparse(kind: str, args: list[Matrix]) -> Matrix:
    if kind == "transpose":
        return args[0].T
    if kind == "MulExpression" and all(arg.ndim in (1, 2) for arg in args):
        return args[0] @ args[1]
    if kind in ("multiply", "DivExpression") and (number := uniform_value(args[1])) is not None:
        return args[0] * number if kind == "multiply" else args[0] / number
    if kind == "multiply" and (number := uniform_value(args[0])) is not None:
        return args[1] * number
    return None


def inverse_form(M: Array, K: Any) -> Array:
    """K'M⁻K. CVXPY inverts M, which fails at a singular optimum."""
    scale = 1 / np.sqrt(np.where(M.diagonal() > 0, M.diagonal(), 1.0))[:, None]
    K = K.reshape(len(M), -1) * scale
    return symmetric_part(K.T @ np.linalg.lstsq(symmetric_part(M) * scale * scale.T, K, rcond=None)[0])


_MATRIX_ATOMS: dict[str, Any] = {
    "MatrixFrac": lambda K, M: inverse_form(M, K).trace(),
    "tr_inv": lambda M: inverse_form(M, np.eye(len(M))).trace(),
}


class Evaluator:
    """Evaluates expressions at these values of the variables, by id, and remembers every subexpression."""

    def __init__(self, values: Mapping[int, Matrix]) -> None:
        self._values = values
        self._known: dict[int, Matrix] = {}
        self._roots: list[Any] = []

    def __call__(self, expression: Any) -> Matrix:
        # Nodes are known by their address, which a freed one would pass on.
        self._roots.append(expression)
        return internals.fold(expression, self._known, lambda node: node.args, self._value)

    def _value(self, node: Any, args: list[Matrix]) -> Matrix:
        if args:
            return apply_atom(node, args)
        return _as_floats(self._values[node.id]) if internals.kind(node) == "Variable" else leaf_value(node)
