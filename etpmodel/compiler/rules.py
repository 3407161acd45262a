"""What each of CVXPY's affine atoms does to the normal form.

A rule takes the atom and its arguments, each an `Affine` or a constant. It gives None if the atom is not
affine in them, as in a product of two variables.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from backends.arrays import Array, Matrix
from backends.linalg import dense
from etpmodel.compiler import internals
from etpmodel.compiler.affine import Affine, Term, as_matrix_shape, stack
from etpmodel.compiler.entries import Entries, limit_size
from etpmodel.compiler.evaluation import uniform_value


def as_affine(value: Affine | Matrix, shape: tuple[int, ...]) -> Affine:
    """The value, broadcast to a shape."""
    if not isinstance(value, Affine):
        if uniform_value(value) == 0:
            return Affine(shape, [])
        value = value if value.shape == shape else np.broadcast_to(dense(value), shape)
        return Affine.of(Entries.of_constant(value, as_matrix_shape(shape)), shape)
    if value.shape == shape:
        return value
    if value.size == math.prod(shape):
        return Affine(shape, value.terms)
    if len(shape) > 2:
        return _select(value.entries(), np.broadcast_to(_labels(value.shape), shape))
    (height, width), own = (1, *shape)[-2:], (1, 1, *value.shape)[-2:]
    spread = Affine(own, value.terms)
    spread = spread if own[0] == height else _product(np.ones((height, 1)), spread, (height, own[1]))
    spread = spread if own[1] == width else _product(spread, np.ones((1, width)), (height, width))
    return Affine(shape, spread.terms)


@lru_cache(maxsize=8)
def _small_labels(shape: tuple[int, ...]) -> Array:
    return np.arange(math.prod(shape)).reshape(shape)


def _labels(shape: tuple[int, ...]) -> Array:
    """Each entry's position. An atom that only moves entries shows how, when it is applied to these."""
    limit_size(size := math.prod(shape))
    return _small_labels(shape) if size <= 10**6 else np.arange(size).reshape(shape)


def _select(entries: Entries, sources: Array, shape: tuple[int, ...] | None = None) -> Affine:
    shape = np.shape(sources) if shape is None else shape
    return Affine.of(entries.select(np.ravel(sources).astype(int), as_matrix_shape(shape)), shape)


def _add(node: Any, args: list[Any]) -> Affine:
    shape = node.shape
    return Affine(shape, [term for arg in args for term in as_affine(arg, shape).terms])


def _chain(first: Matrix, second: Matrix) -> Matrix:
    if first is None or second is None:
        return second if first is None else first
    if first.shape[0] * second.shape[1] > 4 * (first.size + second.size):
        limit_size(first.shape[0] * second.shape[1])
    return first @ second


def _product(left: Any, right: Any, shape: tuple[int, ...]) -> Affine:
    """A matrix product with one constant side."""
    if isinstance(left, Affine):
        factor = right if right.ndim == 2 else dense(right)[:, None]
        terms = [
            Term(t.entries, t.left, _chain(t.right, factor), t.scale)
            for t in left.terms_as((left.size // factor.shape[0], factor.shape[0]))
        ]
    else:
        factor = left if left.ndim == 2 else dense(left)[None, :]
        terms = [
            Term(t.entries, _chain(factor, t.left), t.right, t.scale)
            for t in right.terms_as((factor.shape[1], right.size // factor.shape[1]))
        ]
    return Affine(shape, terms)


def _matmul(node: Any, args: list[Any]) -> Affine | None:
    left, right = args
    if (
        type(left) is type(right)
        or len(left.shape) > 2
        or len(right.shape) > 2
        or 0 in (*left.shape, *right.shape)
    ):
        return None
    return _product(left, right, node.shape) if left.shape and right.shape else _multiply(node, args)


def _multiply(node: Any, args: list[Any]) -> Affine | None:
    expression, weights = args if isinstance(args[0], Affine) else reversed(args)
    return None if isinstance(weights, Affine) else _weighted(as_affine(expression, node.shape), weights)


def _weighted(expression: Affine, weights: Matrix) -> Affine:
    if (number := uniform_value(weights)) is not None:
        return expression.scaled(number)
    shape = as_matrix_shape(expression.shape)
    if weights.shape != shape:
        weights = np.broadcast_to(dense(weights), expression.shape).reshape(shape)
    return Affine(expression.shape, [term.weighted(weights) for term in expression.terms_as(shape)])


def _divide(node: Any, args: list[Any]) -> Affine | None:
    if isinstance(args[1], Affine):
        return None
    number = uniform_value(args[1])
    divisor = dense(args[1]) if number is None else np.asarray(number)
    return _weighted(as_affine(args[0], node.shape), np.asarray(1 / divisor)) if divisor.all() else None


def _rearrange(node: Any, args: list[Any]) -> Affine:
    if len(args) == 1:
        return _select(args[0].entries(), node.numeric([_labels(args[0].shape)]), node.shape)
    parts, labels, start = [as_affine(arg, arg.shape) for arg in args], [], 0
    for part in parts:
        labels.append(_labels(part.shape) + start)
        start += part.size
    return _select(stack(parts), node.numeric(labels), node.shape)


def _stack(node: Any, args: list[Any]) -> Affine:
    """Join blocks. A few matrices are padded by products, so that a large product in one stays recorded."""
    recorded = any(not term.is_plain for arg in args if isinstance(arg, Affine) for term in arg.terms)
    if not recorded or len(args) > 8 or any(len(arg.shape) != 2 for arg in args):
        return _rearrange(node, args)
    axis, start, terms = int(internals.kind(node) == "Hstack"), 0, []
    for arg in args:
        count = arg.shape[axis]
        padding = sparse.eye_array(count, node.shape[axis], k=start, format="csr")
        block = as_affine(arg, arg.shape)
        terms += (
            _product(block, padding, node.shape) if axis else _product(padding.T, block, node.shape)
        ).terms
        start += count
    return Affine(node.shape, terms)


def _reshape(node: Any, args: list[Any]) -> Affine:
    before, after = ([n for n in shape if n != 1] for shape in (args[0].shape, node.shape))
    if before == after or node.order == "C":
        return Affine(node.shape, args[0].terms)
    if len(before) == 2 and len(after) == 1:
        return Affine(node.shape, [term.transposed() for term in args[0].terms_as(tuple(before))])
    return _rearrange(node, args)


def _transpose(node: Any, args: list[Any]) -> Affine:
    if len(node.shape) > 2 or node.axes is not None:
        return _rearrange(node, args)
    return Affine(
        node.shape, [term.transposed() for term in args[0].terms_as(as_matrix_shape(args[0].shape))]
    )


def _index(node: Any, args: list[Any]) -> Affine:
    expression, key = args[0], internals.slices_of(node)
    if len(key) != len(expression.shape) or len(key) > 2 or any((part.step or 1) < 0 for part in key):
        return _rearrange(node, args)
    ranges = [range(size)[part] for size, part in zip(expression.shape, key, strict=True)]
    if len(key) == 2 and not all(term.is_plain for term in expression.terms):
        rows, columns = (
            None if len(r) == n else np.array(r, dtype=int)
            for r, n in zip(ranges, expression.shape, strict=True)
        )
        return Affine(node.shape, expression.block(rows, columns))
    sources = np.array(ranges[-1], dtype=int)
    if len(key) == 2:
        sources = np.array(ranges[0], dtype=int)[:, None] * expression.shape[1] + sources
    return _select(expression.entries(), sources, node.shape)


def total(node: Any, args: list[Any]) -> Affine:
    expression, entries = args[0], args[0].entries()
    if node.size == 1:
        return Affine.of(entries.moved(np.zeros_like(entries.position), (1, 1)), node.shape)
    kept = np.sum(np.broadcast_to(0, expression.shape), axis=node.axis, keepdims=True).shape
    targets = np.broadcast_to(_labels(kept), expression.shape).ravel()
    return Affine.of(entries.moved(targets[entries.position], as_matrix_shape(node.shape)), node.shape)


def _diagonal_matrix(node: Any, args: list[Any]) -> Affine:
    entries, n = args[0].entries(), node.shape[0]
    first = node.k if node.k >= 0 else -node.k * n
    return Affine.of(entries.moved(first + entries.position * (n + 1), node.shape), node.shape)


def _diagonal(node: Any, args: list[Any]) -> Affine:
    if getattr(node, "k", 0):
        return _rearrange(node, args)
    return diagonal_of(args[0])


def diagonal_of(matrix: Affine) -> Affine:
    n = matrix.shape[0]
    return Affine((n,), [term.diagonal() for term in matrix.terms_as((n, n))])


def _trace(node: Any, args: list[Any]) -> Affine | None:
    return total(node, [_diagonal(node, args)]) if len(args[0].shape) == 2 else None


def _kron(node: Any, args: list[Any]) -> Affine:
    limit_size(node.size)
    expression = next(arg for arg in args if isinstance(arg, Affine))
    sources = np.kron(*(_labels(arg.shape) if arg is expression else np.ones(arg.shape) for arg in args))
    weights = np.kron(*(np.ones(arg.shape) if arg is expression else dense(arg) for arg in args))
    return _weighted(_select(expression.entries(), sources), weights)


def probe(node: Any, argument: Affine) -> Affine:
    """Any other affine atom, from its values at zero and at the unit vectors."""
    origin = np.ravel(node.numeric([np.zeros(argument.shape)])).astype(float)
    images = [np.ravel(node.numeric([unit.reshape(argument.shape)])) for unit in np.eye(argument.size)]
    linear = _product((np.array(images) - origin).T, argument, node.shape)
    return _add(node, [linear, origin.reshape(node.shape)])


RULES: dict[str, Callable[[Any, list[Any]], Affine | None]] = {
    "AddExpression": _add,
    "NegExpression": lambda node, args: args[0].scaled(-1.0),
    "MulExpression": _matmul,
    "multiply": _multiply,
    "DivExpression": _divide,
    "Sum": total,
    "trace": _trace,
    "index": _index,
    "reshape": _reshape,
    "transpose": _transpose,
    "diag_vec": _diagonal_matrix,
    "diag_mat": _diagonal,
    "kron": _kron,
    **dict.fromkeys(("Hstack", "Vstack"), _stack),
    **dict.fromkeys(("special_index", "upper_tri", "Concatenate"), _rearrange),
    **dict.fromkeys(("Promote", "broadcast_to"), lambda node, args: as_affine(args[0], node.shape)),
    **dict.fromkeys(("wrap", "conj", "real"), lambda node, args: args[0]),
}
