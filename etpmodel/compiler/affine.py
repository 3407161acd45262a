"""The normal form of an affine expression: a sum of terms `scale * left @ entries @ right`.

Products with constant matrices are recorded, not carried out. So X' Diag(w) X costs no more than X, and
a family can read X straight off it. Any term can be multiplied out when nothing cheaper serves.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy import sparse

from backends.arrays import Array, Matrix
from backends.linalg import dense
from etpmodel.compiler.entries import Entries, Shape, combine, limit_size

_BLOCK_FLOATS = 2**18
_MOST_LOOSE_TERMS = 16


def as_matrix_shape(shape: tuple[int, ...]) -> Shape:
    """A matrix shape with the same order of entries. A vector is a column."""
    return (shape[0], math.prod(shape[1:])) if shape else (1, 1)


@dataclass(slots=True, eq=False)
class Term:
    """`left` and `right` are dense or sparse constants; None is the identity."""

    entries: Entries
    left: Matrix = None
    right: Matrix = None
    scale: float = 1.0

    @property
    def shape(self) -> Shape:
        return (
            self.entries.shape[0] if self.left is None else self.left.shape[0],
            self.entries.shape[1] if self.right is None else self.right.shape[1],
        )

    @property
    def is_plain(self) -> bool:
        return self.left is None and self.right is None

    @property
    def is_zero(self) -> bool:
        sides = (side for side in (self.left, self.right) if side is not None)
        return not len(self.entries.value) or not all(s.nnz if sparse.issparse(s) else s.any() for s in sides)

    def scaled(self, factor: float) -> "Term":
        return Term(self.entries, self.left, self.right, self.scale * factor)

    def transposed(self) -> "Term":
        left, right = (None if side is None else side.T for side in (self.right, self.left))
        return Term(self.entries.transposed(), left, right, self.scale)

    def reshaped(self, shape: Shape) -> "Term":
        """The same entries in the same order. A vector only turns, so its products stay recorded."""
        own = self.shape
        if own == shape:
            return self
        if 1 in own and 1 in shape:
            return self.transposed()
        return Term(self.multiplied_out().reshaped(shape), scale=self.scale)

    def multiplied_out(self) -> Entries:
        """The entries of the product, without the scale."""
        entries = self.entries
        if self.left is not None:
            entries = entries.premultiplied(self.left)
        if self.right is not None:
            entries = entries if self.left is None else entries.tidy()
            entries = entries.transposed().premultiplied(self.right.T).transposed()
        return entries

    def sliced(self, rows: Array | None, columns: Array | None) -> "Term":
        """The submatrix with these rows and columns; None keeps all."""
        if columns is not None and self.right is None:
            term = self.transposed().sliced(columns, None).transposed()
        elif columns is not None:
            term = Term(self.entries, self.left, _rows_of(self.right.T, columns).T, self.scale)
        else:
            term = self
        if rows is None:
            return term
        if term.left is not None:
            return Term(term.entries, _rows_of(term.left, rows), term.right, term.scale)
        width = term.entries.shape[1]
        sources = (rows[:, None] * width + np.arange(width)).ravel()
        return Term(term.entries.select(sources, (len(rows), width)), None, term.right, term.scale)

    def weighted(self, weights: Matrix) -> "Term":
        """The elementwise product with a constant of the same shape."""
        (height, width), shape = self.entries.shape, self.shape
        if (height, width) == (1, 1):
            pattern = Entries.of_constant(weights, shape)
            i, j = pattern.coordinates()
            for side, index in ((self.left, i), (self.right, j)):
                pattern = pattern if side is None else pattern.times(dense(side).ravel()[index])
            return Term(_outer(pattern, self.entries), scale=self.scale)
        if width == 1 and self.left is None and self.right is not None:
            # A column repeated across and then weighted is Diag(column) @ weights.
            across = dense(self.right)
            right = weights if (across == 1).all() else dense(weights) * across
            diagonal = self.entries.moved(self.entries.position * (height + 1), (height, height))
            return Term(diagonal, None, right, self.scale)
        if height == 1 and self.right is None and self.left is not None:
            return self.transposed().weighted(weights.T).transposed()
        entries = self.multiplied_out()
        weights = sparse.csr_array(weights) if sparse.issparse(weights) else weights
        factors = dense(weights[entries.coordinates()]).ravel() if len(entries.value) else 0.0
        return Term(entries.times(factors), scale=self.scale)

    def diagonal(self) -> "Term":
        """The main diagonal as a column, without forming the rest of a two-sided product."""
        n = self.shape[0]
        if self.left is None or self.right is None:
            return Term(self.multiplied_out().select(np.arange(n) * (n + 1), (n, 1)), scale=self.scale)
        i, j = self.entries.coordinates()
        limit_size(n * len(i))
        values = dense(self.left)[:, i] * dense(self.right).T[:, j] * self.entries.value
        entries = Entries(
            (n, 1), np.arange(n).repeat(len(i)), np.tile(self.entries.column, n), values.ravel()
        )
        return Term(entries, scale=self.scale)

    def at(self, x: Array) -> Array:
        product = self.entries.at(x)
        product = product if self.left is None else self.left @ product
        return self.scale * dense(product if self.right is None else product @ self.right)

    def pull_back(self, gradient: Array) -> Array:
        """For each stored entry, the derivative of `<gradient, self>` in its column."""
        (height, width), (i, j) = self.entries.shape, self.entries.coordinates()
        if self.left is None or self.right is None or height * width <= 4 * len(i):
            gradient = gradient if self.left is None else self.left.T @ gradient
            slopes = (gradient if self.right is None else gradient @ self.right.T)[i, j]
        else:
            slopes, step = np.empty(len(i)), _BLOCK_FLOATS // len(gradient) + 1
            left, right = dense(self.left).T, dense(self.right)
            for part in (slice(start, start + step) for start in range(0, len(i), step)):
                slopes[part] = np.einsum("ij,ij->i", left[i[part]] @ gradient, right[j[part]])
        return self.scale * self.entries.value * slopes


def _rows_of(matrix: Matrix, rows: Array) -> Matrix:
    return (sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix)[rows]


def _outer(pattern: Entries, scalar: Entries) -> Entries:
    """A constant pattern times an affine scalar."""
    count, copies = len(pattern.value), len(scalar.value)
    limit_size(count * copies)
    values = np.outer(pattern.value, scalar.value).ravel()
    return Entries(pattern.shape, pattern.position.repeat(copies), np.tile(scalar.column, count), values)


class Affine:
    """An affine expression of any shape. Each term has its entries in the same order, as some matrix."""

    __slots__ = ("_entries", "shape", "terms")

    def __init__(self, shape: tuple[int, ...], terms: list[Term]) -> None:
        self.shape = shape
        self.terms = terms
        self._entries: Entries | None = None

    @classmethod
    def of(cls, entries: Entries, shape: tuple[int, ...]) -> "Affine":
        return cls(shape, [Term(entries)])

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def scaled(self, factor: float) -> "Affine":
        return Affine(self.shape, [term.scaled(factor) for term in self.few_terms()])

    def few_terms(self) -> list[Term]:
        """The terms, with a long run of plain ones joined."""
        if len(self.terms) > _MOST_LOOSE_TERMS and len(plain := [t for t in self.terms if t.is_plain]) > 1:
            joined = Term(Affine(self.shape, plain).entries())
            self.terms = [joined, *(term for term in self.terms if not term.is_plain)]
        return self.terms

    def terms_as(self, shape: Shape) -> list[Term]:
        return [term.reshaped(shape) for term in self.few_terms()]

    def entries(self) -> Entries:
        """Everything multiplied out, and tidy."""
        if self._entries is None:
            parts, scales = (
                [term.multiplied_out() for term in self.terms],
                [term.scale for term in self.terms],
            )
            self._entries = combine(parts, scales, as_matrix_shape(self.shape)).tidy()
        return self._entries

    def columns(self) -> Array:
        """The columns that the expression may depend on, with repeats."""
        return np.concatenate([np.zeros(0, dtype=int), *(term.entries.column for term in self.terms)])

    def restricted(self, kept: Array) -> "Affine":
        """The part that depends on the columns flagged in `kept`."""
        terms = []
        for term in self.terms:
            flags = kept[term.entries.column]
            if flags.any():
                entries = term.entries if flags.all() else term.entries.where(flags)
                terms.append(Term(entries, term.left, term.right, term.scale))
        return Affine(self.shape, terms)

    def block(self, rows: Array | None, columns: Array | None) -> list[Term]:
        """The terms of a submatrix; None keeps all rows or columns."""
        terms = (term.sliced(rows, columns) for term in self.terms_as(as_matrix_shape(self.shape)))
        return [term for term in terms if not term.is_zero]

    def at(self, x: Array) -> Array:
        return sum((term.at(x).reshape(self.shape) for term in self.few_terms()), np.zeros(self.shape))

    def pull_back(self, gradient: Array, width: int) -> Array:
        """The derivative of `<gradient, self>` in each of `width` columns."""
        slopes = [term.pull_back(gradient.reshape(term.shape)) for term in self.few_terms()]
        return np.bincount(self.columns(), np.concatenate([np.zeros(0), *slopes]), width)


def stack(expressions: Sequence[Affine]) -> Entries:
    """All the entries of the expressions, one after another, as a column."""
    starts = list(accumulate((expression.size for expression in expressions), initial=0))
    placed = [(term, start) for each, start in zip(expressions, starts, strict=False) for term in each.terms]
    parts, scales = [term.multiplied_out() for term, _ in placed], [term.scale for term, _ in placed]
    return combine(parts, scales, (starts[-1], 1), [start for _, start in placed])
