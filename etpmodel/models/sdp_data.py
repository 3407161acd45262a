"""Read the matrices of an SDP, and its quadratic term, into the conic form."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse

from backends import memory
from backends.arrays import Array
from backends.conic.form import Cone
from backends.conic.quadratic import (
    Elementwise,
    Explicit,
    Function,
    Products,
    Quadratic,
    is_psd,
    packed_matrix,
)
from backends.errors import DataError
from backends.linalg import dense, symmetric_part
from etpmodel.data import Labels, as_symmetric, as_table, as_vector, labelled

# Up to this order Q's eigenvalues are computed; beyond it Lanczos searches for a negative one.
_EXACT_ORDER = 24
_LANCZOS_STEPS = 80
_ROUNDING = 1e-9


def _depth(data: Any) -> int:
    """How many dimensions an array or a nested list has, going by its deepest entry."""
    if not isinstance(data, list | tuple):
        return getattr(data, "ndim", 0)
    return 1 + max(map(_depth, data), default=0) if data and not np.isscalar(data[0]) else 1


class Blocks:
    """Where each block of a user's matrix lies in the form's vector.

    As in SDPA files, a negative size is a diagonal block; it is given and returned as a vector. `listed` says
    whether matrices are lists of blocks, or single matrices.
    """

    def __init__(self, sizes: Sequence[int], *, listed: bool, labels: Sequence[Labels] = ()) -> None:
        self.sizes, self.listed, self._labels = list(sizes), listed, labels or [None] * len(sizes)
        self.cone = Cone(linear=-sum(n for n in sizes if n < 0), psd=tuple(n for n in sizes if n > 0))
        memory.require(4.0 * self.cone.size, f"an SDP with a block of order {max(map(abs, sizes)):,}")
        diagonal = accumulate((-n for n in sizes if n < 0), initial=0)
        square = accumulate((n * n for n in sizes if n > 0), initial=self.cone.linear)
        self.starts = [next(square if n > 0 else diagonal) for n in sizes]

    @classmethod
    def like(cls, C: Any) -> "Blocks":
        if _depth(C) < 3:
            table = as_symmetric(C, "C", keep_sparse=True)
            return cls([table.values.shape[0]], listed=False, labels=[table.columns])
        tables = [as_table(block, f"block {k} of C", keep_sparse=True) for k, block in enumerate(C)]
        if not tables:
            raise DataError("C is empty")
        signs = [-1 if _depth(block) == 1 else 1 for block in C]
        sizes = [sign * table.values.shape[0] for sign, table in zip(signs, tables, strict=True)]
        return cls(sizes, listed=True, labels=[table.columns for table in tables])

    def entries(self, data: Any, name: str) -> tuple[Array, Array]:
        """The positions and values of a checked matrix's nonzeros. In a list of blocks, None is zero."""
        if self.listed and (not isinstance(data, list | tuple | np.ndarray) or len(data) != len(self.sizes)):
            raise DataError(f"{name} must be a list of {len(self.sizes)} blocks, as C is")
        positions, values = [np.zeros(0, dtype=np.intp)], [np.zeros(0)]
        for k, block in enumerate(data if self.listed else [data]):
            if block is None and self.listed:
                continue
            flat = _flat_block(block, self.sizes[k], f"block {k} of {name}" if self.listed else name)
            positions.append(self.starts[k] + flat[0])
            values.append(flat[1])
        return np.concatenate(positions), np.concatenate(values)

    def vector(self, data: Any, name: str) -> Array:
        return np.bincount(*self.entries(data, name), self.cone.size).astype(float, copy=False)

    def rows(self, matrices: Any, name: str) -> sparse.csr_array:
        """One row for each matrix of a sequence."""
        if sparse.issparse(matrices) or not np.iterable(matrices) or getattr(matrices, "ndim", 3) == 2:
            raise DataError(f"{name} must be a list of matrices, one for each constraint")
        rows = [self.entries(matrix, f"{name}[{i}]") for i, matrix in enumerate(matrices)]
        if not rows:
            return sparse.csr_array((0, self.cone.size))
        positions, values = (np.concatenate(part) for part in zip(*rows, strict=True))
        ends = np.cumsum([0, *(len(row[0]) for row in rows)])
        stacked = sparse.csr_array((values, positions, ends), shape=(len(rows), self.cone.size))
        stacked.sum_duplicates()
        return stacked

    def split(self, x: Array) -> list[Array]:
        return [
            x[start : start + n * n].reshape(n, n) if n > 0 else x[start : start - n]
            for start, n in zip(self.starts, self.sizes, strict=True)
        ]

    def shaped(self, x: Array) -> Any:
        """A vector of the form in the shape, and with the labels, that C has."""
        blocks = [
            labelled(block, names, names) for block, names in zip(self.split(x), self._labels, strict=True)
        ]
        return blocks if self.listed else blocks[0]


def _flat_block(block: Any, size: int, name: str) -> tuple[Array, Array]:
    matrix = as_vector(block, -size, name) if size < 0 else as_symmetric(block, name, keep_sparse=True).values
    if matrix.shape[0] != abs(size):
        raise DataError(f"{name} is {matrix.shape[0]} x {matrix.shape[0]}, but C has {size} x {size} there")
    if not isinstance(matrix, np.ndarray):
        entries = matrix.tocoo()
        return entries.row.astype(np.intp) * size + entries.col, entries.data
    positions = np.flatnonzero(matrix)
    return positions, matrix.ravel()[positions]


def as_quadratic(Q: Any, blocks: Blocks) -> Quadratic:
    """A callable, (H1, H2) pairs or elementwise weights as an operator that is self-adjoint and PSD."""
    if Q is None:
        raise DataError("Q must be a function, a list of (H1, H2) pairs or elementwise weights, not None")
    if callable(Q):
        return _from_function(Q, blocks)
    if _depth(Q) == 3 and not blocks.listed and len(Q) == 2:
        Q = [Q]
    if _depth(Q) == 4:
        return _from_pairs(Q, blocks)
    weights = np.full(blocks.cone.size, as_vector(Q, 1, "Q")[0]) if _depth(Q) == 0 else blocks.vector(Q, "Q")
    for k, block in enumerate(blocks.split(weights)):
        if block.min() < 0:
            place = ", ".join(map(str, np.unravel_index(block.argmin(), block.shape)))
            raise DataError(
                f"Q is not positive semidefinite: the weight at ({place})"
                f"{f' of block {k}' if blocks.listed else ''} is {block.min():.6g}"
            )
    return Elementwise(weights)


def _from_pairs(given: Any, blocks: Blocks) -> Quadratic:
    ends = np.cumsum(np.abs(blocks.sizes))
    order, pairs = int(ends[-1]), []
    for k, pair in enumerate(given):
        if len(pair) != 2:
            raise DataError(f"Q[{k}] must be a pair (H1, H2), but it has {len(pair)} entries")
        left, right = (as_table(H, f"H{side + 1} of Q[{k}]").values.copy() for side, H in enumerate(pair))
        if not left.shape == right.shape == (order, order):
            raise DataError(
                f"Q[{k}] must hold two {order} x {order} matrices, not {left.shape} and {right.shape}"
            )
        pairs.append((left, right))
    if not blocks.listed:
        Q = Products(tuple(pairs))
        if not all(is_psd(H) for pair in pairs for H in pair):
            _check_operator(Q.apply, blocks.cone)
            _check_spectrum(_spectrum(Q))
        return Q

    def on_blocks(X: list[Array]) -> list[Array]:
        whole = scipy.linalg.block_diag(*(block if block.ndim == 2 else np.diag(block) for block in X))
        image = np.sum([left @ whole @ right for left, right in pairs], axis=0)
        squares = [image[end - len(x) : end, end - len(x) : end] for end, x in zip(ends, X, strict=True)]
        return [square if x.ndim == 2 else square.diagonal() for square, x in zip(squares, X, strict=True)]

    return _from_function(on_blocks, blocks)


def _from_function(function: Callable[[Any], Any], blocks: Blocks) -> Quadratic:
    cone = blocks.cone

    def apply(x: Array) -> Array:
        arguments, result = blocks.split(x.copy()), np.empty(cone.size)
        images = function(arguments) if blocks.listed else [function(arguments[0])]
        if not isinstance(images, list | tuple | np.ndarray) or len(images) != len(arguments):
            raise DataError(f"Q must return a list of {len(arguments)} blocks")
        for image, block in zip(images, blocks.split(result), strict=True):
            if np.shape(image) != block.shape:
                raise DataError(f"Q must return an array of shape {block.shape}, not {np.shape(image)}")
            block[...] = as_table(image, "the result of Q").values.reshape(block.shape)
        return cone.symmetrised(result)

    _check_operator(apply, cone)
    if not blocks.listed:
        Q = Function(lambda X: dense(function(X)), cone.psd[0])
        _check_spectrum(_spectrum(Q))
        return Q
    memory.require(3.0 * cone.size**2, "a quadratic term that couples blocks, as a matrix,")
    matrix = symmetric_part(np.array([apply(cone.symmetrised(unit)) for unit in np.eye(cone.size)]))
    _check_spectrum(np.linalg.eigvalsh(matrix))
    return Explicit(sparse.csr_array(matrix))


def _check_operator(apply: Callable[[Array], Array], cone: Cone) -> None:
    """Random symmetric matrices expose a nonlinear or non-self-adjoint map with probability one."""
    u, v = (cone.symmetrised(x) for x in np.random.default_rng(0).standard_normal((2, cone.size)))
    Qu, Qv = apply(u), apply(v)
    size = np.linalg.norm(Qu) + np.linalg.norm(Qv)
    if np.linalg.norm(apply(2 * u - 3 * v) - 2 * Qu + 3 * Qv) > _ROUNDING * size:
        raise DataError("Q is not linear: Q(2U - 3V) differs from 2Q(U) - 3Q(V) for random symmetric U and V")
    if abs(Qu @ v - u @ Qv) > _ROUNDING * size:
        raise DataError(
            f"Q is not self-adjoint: for random symmetric U and V, <Q(U), V> is {Qu @ v:.9g} "
            f"but <U, Q(V)> is {u @ Qv:.9g}"
        )


def _spectrum(Q: Products | Function) -> Array:
    """Q's eigenvalues, or for a large block its Ritz values, which lie between the extreme ones."""
    if Q.order <= _EXACT_ORDER:
        return np.linalg.eigvalsh(packed_matrix(Q))
    vector = symmetric_part(np.random.default_rng(0).standard_normal((Q.order, Q.order))).ravel()
    vector, previous = vector / np.linalg.norm(vector), np.zeros_like(vector)
    diagonal, off_diagonal = [], [0.0]
    for _ in range(_LANCZOS_STEPS):
        image = Q.apply(vector) - off_diagonal[-1] * previous
        diagonal.append(float(image @ vector))
        image -= diagonal[-1] * vector
        off_diagonal.append(float(np.linalg.norm(image)))
        if off_diagonal[-1] <= _ROUNDING * max(map(abs, diagonal)):
            break
        vector, previous = image / off_diagonal[-1], vector
    return scipy.linalg.eigvalsh_tridiagonal(np.array(diagonal), np.array(off_diagonal[1:-1]))


def _check_spectrum(values: Array) -> None:
    if values[0] < -_ROUNDING * np.abs(values).max():
        raise DataError(
            f"Q is not positive semidefinite: <Q(X), X> is {values[0]:.6g} for some X of norm one"
        )
