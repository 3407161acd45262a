"""Questions that several families ask of a matrix expression."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from backends.arrays import Array, Matrix
from backends.linalg import dense, symmetric_part
from etpmodel.compiler.affine import Affine, Term
from etpmodel.compiler.entries import ONE, Entries, combine

ROUNDING = 1e-13
"""Two coefficients within this share of each other are one number that was computed in two ways."""


def is_close(first: Array | float, second: Array | float) -> Array:
    return np.abs(first - second) <= ROUNDING * np.abs(second)


def same_matrix(first: Matrix, second: Matrix) -> bool:
    if first is None or second is None or first.shape != second.shape:
        return first is second
    if sparse.issparse(first) and sparse.issparse(second):
        return (first != second).nnz == 0
    return np.array_equal(dense(first), dense(second))


def cancels(first: Entries, second: Entries) -> bool:
    """Whether the two have the same coefficients, to rounding at the scale of each column's largest."""
    difference = combine([first, second], [1.0, -1.0], first.shape).tidy()
    if not len(difference.value):
        return True
    largest = np.zeros(difference.column.max() + 1)
    known = first.column < len(largest)
    np.maximum.at(largest, first.column[known], np.abs(first.value[known]))
    return bool((np.abs(difference.value) <= ROUNDING * largest[difference.column]).all())


def _same_term(first: Term, second: Term) -> bool:
    sides = same_matrix(first.left, second.left) and same_matrix(first.right, second.right)
    if not sides or first.entries.shape != second.entries.shape:
        return False
    return cancels(first.entries.times(first.scale), second.entries.times(second.scale))


def same_expression(first: Affine, second: Affine) -> bool:
    """Whether two expressions of one shape are equal. Products that match are not multiplied out."""
    if len(first.terms) == len(second.terms) and all(map(_same_term, first.terms, second.terms)):
        return True
    return cancels(first.entries(), second.entries())


def _is_congruence(term: Term) -> bool:
    """Whether a term is B' E B with E symmetric."""
    if term.left is None or term.right is None or not same_matrix(term.left.T, term.right):
        return False
    i, j = term.entries.coordinates()
    return bool((i == j).all()) or cancels(term.entries, term.entries.transposed())


def is_symmetric(expression: Affine) -> bool:
    shape = (expression.shape[0], expression.shape[0])
    rest = Affine(shape, [term for term in expression.terms_as(shape) if not _is_congruence(term)]).entries()
    return cancels(rest, rest.transposed())


def symmetric_entries(expression: Affine) -> Entries:
    """The part of a square expression that `>>` binds."""
    entries = expression.entries()
    return combine([entries, entries.transposed()], [0.5, 0.5], entries.shape).tidy()


@dataclass(frozen=True, eq=False)
class MatrixVariable:
    """`scale * x[columns] + constant`, where `columns` holds each entry of a symmetric variable."""

    columns: Array
    scale: float
    constant: Array

    @property
    def order(self) -> int:
        return len(self.columns)

    def places(self, width: int) -> tuple[Array, Array]:
        """Each column's row and column in the lower triangle; -1 for a column that is not of this matrix."""
        first, second = np.full(width, -1), np.full(width, -1)
        i, j = np.tril_indices(self.order)
        first[self.columns[i, j]], second[self.columns[i, j]] = i, j
        return first, second

    def as_matrix(self, per_column: Array) -> Array:
        """The symmetric C for which `<C, x[columns]>` is `per_column @ x`."""
        matrix = per_column[self.columns]
        return symmetric_part(np.tril(matrix))


def is_plain_variable(expression: Affine) -> bool:
    """Whether a matrix is a variable that is not declared symmetric, give or take a constant."""
    columns = expression.columns()
    count = len(np.unique(columns[columns != ONE]))
    return count == expression.size > 1 and all(term.is_plain for term in expression.terms)


def matrix_variable(expression: Affine) -> MatrixVariable | None:
    """The expression as a multiple of a symmetric variable plus a constant, if it is that."""
    n = expression.shape[0]
    if any(term.entries.shape[0] * term.entries.shape[1] > n * n for term in expression.terms):
        return None
    entries = expression.entries()
    linear = entries.where(entries.column != ONE)
    if len(linear.value) != n * n or (linear.position != np.arange(n * n)).any():
        return None
    columns = linear.column.reshape(n, n)
    if (columns != columns.T).any() or np.count_nonzero(np.bincount(linear.column)) != n * (n + 1) // 2:
        return None
    if not is_close(linear.value, linear.value[0]).all():
        return None
    return MatrixVariable(columns, float(linear.value[0]), symmetric_part(dense(entries.constant())))
