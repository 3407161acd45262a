"""From CVXPY's expression trees to the normal form of `affine.py`, with constants and Parameters folded."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from backends.arrays import Array, Matrix
from backends.linalg import dense
from etpmodel.compiler import internals
from etpmodel.compiler.affine import Affine, as_matrix_shape, stack
from etpmodel.compiler.atoms import Atom, Axis
from etpmodel.compiler.entries import Entries, limit_size
from etpmodel.compiler.evaluation import apply_atom, leaf_value
from etpmodel.compiler.mismatch import Mismatch
from etpmodel.compiler.rules import RULES, as_affine, probe, total

_LARGEST_PROBE = 1000
_EXTREMES = {"max": 1.0, "maximum": 1.0, "min": -1.0, "minimum": -1.0}


class Normaliser:
    """Numbers the columns as it meets variables and atoms. `source` says where it is reading.

    A maximum becomes a new variable that is at least each entry, which CVXPY's convexity rules make exact.
    `below_maxima` holds the differences that must be at most zero.
    """

    def __init__(self) -> None:
        self.width = 1
        self.variables: dict[int, Affine] = {}
        self.atoms: list[Atom] = []
        self.below_maxima: list[Affine] = []
        self.source: int | None = None
        self._known: dict[int, Affine | Matrix] = {}
        self._roots: list[Any] = []

    def __call__(self, expression: Any) -> Affine:
        # Nodes are known by their address, which a freed one would pass on.
        self._roots.append(expression)
        return as_affine(internals.fold(expression, self._known, _children, self._combine), expression.shape)

    def define(self, variable: Any, expression: Affine) -> None:
        """From now on, read this variable as the expression."""
        self._known[id(variable)] = self.variables[variable.id] = expression

    def add_atom(
        self,
        name: str,
        argument: Affine,
        shape: tuple[int, ...] = (),
        axis: Axis = None,
        K: Array | None = None,
    ) -> Affine:
        size = math.prod(shape)
        self.atoms.append(Atom(name, argument, self.width, size, self.source, axis, K))
        return self._new_columns(shape, np.arange(size), np.arange(size), size)

    def _new_columns(self, shape: tuple[int, ...], position: Array, column: Array, count: int) -> Affine:
        entries = Entries(as_matrix_shape(shape), position, column + self.width, np.ones(len(column)), True)
        self.width += count
        return Affine.of(entries, shape)

    def _combine(self, node: Any, args: list[Any]) -> Affine | Matrix:
        kind = internals.kind(node)
        if not args:
            return self._variable(node) if kind == "Variable" else leaf_value(node)
        if Affine not in map(type, args):
            return apply_atom(node, args)
        if squared := _squared(node):
            return self._squares("squares", node, args[0], squared[1])
        if kind in RULES and (expression := RULES[kind](node, args)) is not None:
            return expression
        return self._atom(kind, node, args)

    def _variable(self, variable: Any) -> Affine:
        if variable.id in self.variables:
            return self.variables[variable.id]
        shape, attributes = variable.shape, variable.attributes
        if attributes["sparsity"] or (len(shape) > 2 and variable.is_symmetric()):
            raise Mismatch(f"no family reads the attributes of variable {variable.name()}")
        limit_size(shape[0] if attributes["diag"] else variable.size)
        if attributes["diag"]:
            column = np.arange(shape[0])
            position = column * (shape[0] + 1)
        else:
            position = column = np.arange(variable.size)
            if attributes["symmetric"] or attributes["PSD"] or attributes["NSD"]:
                i, j = np.divmod(position, shape[0])
                column = np.maximum(i, j) * (np.maximum(i, j) + 1) // 2 + np.minimum(i, j)
        self.variables[variable.id] = self._new_columns(
            shape, position, column, int(column.max(initial=-1)) + 1
        )
        return self.variables[variable.id]

    def _atom(self, kind: str, node: Any, args: list[Any]) -> Affine:
        first, last = args[0], args[-1]
        if kind in _EXTREMES and node.size == 1 and all(isinstance(arg, Affine) for arg in args):
            return self._extreme(_EXTREMES[kind], node.shape, args)
        if (
            kind in ("maximum", "minimum")
            and len(args) == 2
            and isinstance(first, Affine) != isinstance(last, Affine)
        ):
            return self._hinge(_EXTREMES[kind], node, *(as_affine(arg, node.shape) for arg in args))
        if kind in ("abs", "norm1") and node.args[0].is_nonneg():
            return first if kind == "abs" else total(node, args)
        if internals.is_euclidean_norm(node) or (kind in ("norm1", "norm_inf", "abs") and first.size == 1):
            return self._squares("norm", node, first, getattr(node, "axis", None))
        if kind == "abs":
            return self._squares("norm", node, first, "each")
        if kind == "norm1" and node.size == 1:
            return total(node, [self.add_atom("norm", first, first.shape, "each")])
        if internals.is_square_power(node):
            return self._squares("squares", node, first, "each")
        if kind == "quad_over_lin" and not isinstance(last, Affine) and last.item() > 0:
            return self._squares("squares", node, first, getattr(node, "axis", None)).scaled(1 / last.item())
        if kind in ("log_det", "lambda_max") and len(first.shape) == 2:
            return self.add_atom(kind, first, node.shape)
        if kind == "tr_inv" or (kind == "MatrixFrac" and not isinstance(first, Affine)):
            K = np.eye(last.shape[0]) if kind == "tr_inv" else dense(first).reshape(last.shape[0], -1)
            return self.add_atom("matrix_frac", last, node.shape, K=K)
        if len(args) == 1 and first.size <= _LARGEST_PROBE and node.is_atom_affine():
            return probe(node, first)
        return self.add_atom(f"{kind}()", Affine((), []), node.shape)

    def _extreme(self, sign: float, shape: tuple[int, ...], args: list[Affine]) -> Affine:
        maximum = self._new_columns((), np.arange(1), np.arange(1), 1)
        entries = Affine.of(joined := stack(args), joined.shape[:1])
        ceiling = as_affine(maximum.scaled(-1.0), entries.shape)
        self.below_maxima.append(Affine(entries.shape, entries.scaled(sign).terms + ceiling.terms))
        return Affine(shape, maximum.scaled(sign).terms)

    def _hinge(self, sign: float, node: Any, first: Affine, second: Affine) -> Affine:
        """The greater of two numbers is their mean and half their distance."""
        difference = Affine(node.shape, first.terms + second.scaled(-1.0).terms)
        distance = self._squares("norm", node, difference, "each").scaled(sign)
        return Affine(node.shape, first.terms + second.terms + distance.terms).scaled(0.5)

    def _squares(self, name: str, node: Any, argument: Affine, axis: Any) -> Affine:
        if node.size == 1:
            axis = None
        elif axis != "each" and (len(argument.shape) != 2 or isinstance(axis, tuple)):
            raise Mismatch("no family reads a sum of squares over several axes")
        return self.add_atom(name, argument, node.shape, axis % 2 if isinstance(axis, int) else axis)


def _squared(node: Any) -> tuple[Any, Axis] | None:
    """The argument and axis of a sum of squares that is spelt with two atoms."""
    kind = internals.kind(node)
    if kind == "Sum" and internals.is_square_power(node.args[0]) and not node.is_constant():
        return node.args[0].args[0], node.axis
    if kind == "power" and internals.is_square_power(node) and internals.is_euclidean_norm(node.args[0]):
        return None if node.is_constant() else (node.args[0].args[0], node.args[0].axis)
    return None


def _children(node: Any) -> Sequence[Any]:
    return [squared[0]] if node.args and (squared := _squared(node)) else node.args
