"""Turn a constraint v'Xv = 0 into X[k, k] = 0, by the change of basis X = TYT' with T'v along axis k.

Such a constraint, as in graph partitioning, leaves no interior. v'Xv then falls far below the rounding of X's
entries, and its multiplier swamps those of S. On the diagonal both are harmless, since Cholesky's method is
blind to diagonal scaling. T is the identity less w' in row k, where w is v / v[k] with w[k] = 0.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from backends.arrays import Array
from backends.conic.form import ConicForm, ConicPoint
from backends.conic.primal_dual.restating import Restated

_LEAST_SUPPORT = 3
_CANDIDATES = 10
# Each constraint with an entry in row k fills up to the whole block.
_MOST_FILLED = 4


def align(form: ConicForm) -> Restated | None:
    """None if there is no such constraint, or if it cannot be turned cheaply."""
    counts = np.diff(form.A.indptr)
    square = (counts >= _LEAST_SUPPORT**2) & (np.sqrt(counts) % 1 == 0)
    for row in np.flatnonzero(square & (form.b == 0))[:_CANDIDATES] if form.Q is None else ():
        if (found := _rank_one(form, row)) and (restated := _turned(form, row, *found)):
            return restated
    return None


def _rank_one(form: ConicForm, row: int) -> tuple[int, Array] | None:
    """The block and the vector v, if the constraint is a multiple of vv'."""
    own = slice(*form.A.indptr[row : row + 2])
    positions, values = form.A.indices[own], form.A.data[own]
    if positions.min() < form.cone.vector_size:
        return None
    block, p, q = form.cone.locate(positions)
    if block.min() != block.max() or p[0] != q[0]:
        return None
    v = np.bincount(q[p == p[0]], values[p == p[0]], form.cone.psd[block[0]])
    is_product = np.count_nonzero(v) ** 2 == len(values) and np.allclose(
        v[p] * v[q] / values[0], values, 1e-15, 0
    )
    return (block[0], v) if is_product else None


def _turned(form: ConicForm, row: int, block: int, v: Array) -> Restated | None:
    part, n = form.cone.psd_slices[block], len(v)
    others = form.A[np.arange(form.m) != row]
    inside = others[:, part]
    uses = np.bincount(inside.indices // n, minlength=n)
    k = int(np.where(np.abs(v) >= 0.5 * np.abs(v).max(), uses, np.inf).argmin())
    if uses[k] > _MOST_FILLED:
        return None
    w = np.where(np.arange(n) == k, 0.0, v / v[k])

    def turn(dual: Array, w: Array) -> Array:
        """T' dual T on the block; -w undoes it."""
        turned = dual.copy()
        matrix = turned[part].reshape(n, n)
        half = np.outer(w, matrix[k] - 0.5 * matrix[k, k] * w)
        matrix -= half + half.T
        return turned

    def lift(point: ConicPoint) -> ConicPoint:
        x = point.x.copy()
        X = x[part].reshape(n, n)
        X[k] -= w @ X
        X[:, k] -= X @ w
        X[k] = X[:, k]
        return ConicPoint(x, point.y, turn(point.s, -w))

    entries, corner = form.A.tocoo(), part.start + k * n + k
    filled = np.unique(entries.row[(entries.col >= corner - k) & (entries.col < corner - k + n)])
    dense = np.array([turn(old, w) for old in form.A[filled].toarray()])
    dense[filled == row] *= np.arange(form.cone.size) == corner
    kept, new = ~np.isin(entries.row, filled), sparse.coo_array(dense)
    places = np.append(entries.row[kept], filled[new.row]), np.append(entries.col[kept], new.col)
    A = sparse.csr_array((np.append(entries.data[kept], new.data), places), shape=form.A.shape)
    return Restated(replace(form, c=turn(form.c, w), A=A), lift)
