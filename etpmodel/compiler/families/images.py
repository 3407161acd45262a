"""Read the vectors inside norms as A p + B q, for a symmetric variable A and constant p and q.

B is a matrix of other variables, found as they are met. An ellipsoid's offset b is its only column.
"""

import numpy as np

from backends.arrays import Array
from etpmodel.compiler.affine import Term, as_matrix_shape
from etpmodel.compiler.atoms import Atom
from etpmodel.compiler.entries import Entries, limit_size
from etpmodel.compiler.program import Program
from etpmodel.compiler.shapes import MatrixVariable, is_close

_WIDEST = 2000


class Images:
    """`B` holds the program's column for each entry of that matrix."""

    def __init__(self, program: Program, A: MatrixVariable) -> None:
        self.A, self.live, n = A, program.live, A.order
        self.B = np.zeros((n, 0), dtype=int)
        self._first, self._second = A.places(program.width)
        self._width = n + min((int(program.live.sum()) - n * (n + 1) // 2) // n, _WIDEST)
        self._known: dict[int, tuple[Entries, Array | None]] = {}

    def of_atom(self, atom: Atom) -> Array | None:
        """A row (p, q, zeros) for each vector in the atom's norms; None if they are not so made."""
        n, argument = self.A.order, atom.argument
        if argument.size != n * atom.size or atom.axis == "each":
            return None
        limit_size(atom.size * (self._width - n))
        terms = argument.terms_as((n, 1) if atom.axis is None else as_matrix_shape(argument.shape))
        terms = [term.transposed() for term in terms] if atom.axis == 1 else terms
        images = self._of_terms(terms, atom.size)
        if images is None:
            # The terms may be of that shape only in their sum.
            entries = argument.entries().reshaped((atom.size, n) if atom.axis == 1 else (n, atom.size))
            images = self._of_columns(entries.transposed() if atom.axis == 1 else entries)
        return images

    def _of_terms(self, terms: list[Term], count: int) -> Array | None:
        total = np.zeros((count, self._width))
        for term in terms:
            if term.left is not None:
                return None
            if id(term.entries) not in self._known:
                self._known[id(term.entries)] = term.entries, self._of_columns(term.entries)
            if (images := self._known[id(term.entries)][1]) is None:
                return None
            total += term.scale * images if term.right is None else term.right.T @ (term.scale * images)
        return total

    def _of_columns(self, entries: Entries) -> Array | None:
        """Read (p, q) off the first entry of each column, and check all the others against it."""
        entries, n = entries.tidy(), self.A.order
        (k, vector), column = entries.coordinates(), entries.column
        if not self.live[column].all():
            return None
        if (unseen := self._first[column] < 0).any() and not self._extend(column[unseen], k[unseen]):
            return None
        i, j = self._first[column], self._second[column]
        if not ((i == k) | (j == k)).all():
            return None
        coordinate = i + j - k
        value = entries.value / np.where(coordinate < n, self.A.scale, 1.0)
        images = np.zeros((entries.shape[1], self._width))
        images[vector[k == 0], coordinate[k == 0]] = value[k == 0]
        complete = len(value) == n * np.count_nonzero(images)
        return images if complete and is_close(value, images[vector, coordinate]).all() else None

    def _extend(self, columns: Array, rows: Array) -> bool:
        """Take new variables as further columns of B, if there are equally many in each row."""
        n, start = self.A.order, sum(self.B.shape)
        columns, first = np.unique(columns, return_index=True)
        counts = np.bincount(rows[first], minlength=n)
        if np.ptp(counts) or start + counts[0] > self._width:
            return False
        block = columns[np.argsort(rows[first], kind="stable")].reshape(n, -1)
        self._first[block], self._second[block] = start + np.arange(counts[0]), np.arange(n)[:, None]
        self.B = np.hstack([self.B, block])
        return True
