"""Recognise a correlation-type problem in the arrays of a conic form, and carry points between the two.

The form has one PSD block Y. Each row of A fixes one entry of Y, or bounds it through a nonnegative
variable that appears nowhere else, and the diagonal is fixed to positive values d. The problem is stated
in X = Y / sqrt(dd').
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from backends.arrays import Array
from backends.conic.correlation_problem import CorrelationProblem, Entries, Sandwich, Weights
from backends.conic.form import ConicForm, ConicPoint
from backends.conic.quadratic import Elementwise, Products
from backends.conic.semismooth.spectrum import congruent
from backends.linalg import EPS, inner, least_eigenvalue

# A centre further out than this would cost more digits than it saves, and stays a linear term.
_FARTHEST_CENTRE = 1e3


@dataclass(frozen=True, eq=False)
class Layout:
    """How the rows of the form state the entries' limits.

    Row k reads `coefficient[k] * Y[entry] + (a multiple of its slack, if it has one) = b[k]`. `stated` has
    the limits on Y, `entries` those on X, and `lower_row` and `upper_row` the rows that they come from.
    """

    form: ConicForm
    stated: Entries
    entries: Entries
    scale: Array | float
    coefficient: Array
    lower_row: Array
    upper_row: Array

    def matrices(self, point: ConicPoint) -> tuple[Array, Array]:
        """X and S of a point of the form."""
        (Y,), (S,) = self.form.cone.matrices(point.x), self.form.cone.matrices(point.s)
        return (Y + Y.T) / (2 * self.scale), (S + S.T) * (self.scale / 2)

    def point(self, X: Array, multipliers: Array, S: Array) -> ConicPoint:
        """The point of the form for a feasible X, its entries' multipliers and the cone's."""
        form, stated, slacks = self.form, self.stated, self.form.cone.linear_slice
        x, y, s = np.zeros(form.cone.size), np.zeros(form.m), np.zeros(form.cone.size)
        Y = np.multiply(X, self.scale, out=form.cone.matrices(x)[0])
        stated.put(stated.clip(stated.of(Y)), Y)
        np.divide(S, self.scale, out=form.cone.matrices(s)[0])
        used = multipliers != 0
        row = np.where(multipliers > 0, self.lower_row, self.upper_row)[used]
        unscaled = multipliers * stated.copies / stated.of(np.broadcast_to(self.scale, X.shape))
        y[row] = unscaled[used] / self.coefficient[row]
        if form.cone.linear:
            columns = form.A[:, slacks].T
            x[slacks] = np.maximum(columns @ (form.b - form.A @ x) / columns.power(2).sum(axis=1), 0.0)
            s[slacks] = -(columns @ y)
        return ConicPoint(x, y, s)


def read_layout(form: ConicForm) -> Layout | None:
    """None unless the form is a correlation-type problem whose rows agree with each other."""
    cone, Q = form.cone, form.Q
    if cone.free or cone.second_order or len(cone.psd) != 1 or form.c[: cone.linear].any():
        return None
    if isinstance(Q, Elementwise):
        if Q.weights[: cone.linear].any():
            return None
    elif not isinstance(Q, Products) or len(Q.pairs) != 1:
        return None
    n = cone.psd[0]
    if (rows := _read_rows(form)) is None:
        return None
    place, coefficient, side = rows
    i, j = np.divmod(place, n)
    keys, entry = np.unique(np.where(i == j, i, n + place), return_inverse=True)
    if len(keys) < n or keys[n - 1] != n - 1:
        return None

    limit = form.b / coefficient
    lower, lower_row = _tightest(entry, np.where(side <= 0, limit, -np.inf))
    upper, upper_row = _tightest(entry, np.where(side >= 0, -limit, -np.inf))
    upper = -upper
    meet = np.isclose(lower, upper, rtol=8 * EPS, atol=0.0)
    upper[meet] = lower[meet]
    if (lower > upper).any() or not meet[:n].all() or (lower[:n] <= 0).any():
        return None

    i, j, d = i[lower_row], j[lower_row], lower[:n]
    scale = float(d[0]) if (d == d[0]).all() else np.sqrt(np.outer(d, d))
    reach = np.broadcast_to(scale, (n, n))[i, j]
    low, high = lower / reach, upper / reach
    low[:n] = high[:n] = 1.0
    # Every PSD matrix with a unit diagonal meets a bound beyond ±1.
    low[(low <= -1) & ~meet], high[(high >= 1) & ~meet] = -np.inf, np.inf
    stated, entries = Entries(n, i, j, lower, upper), Entries(n, i, j, low, high)
    return Layout(form, stated, entries, scale, coefficient, lower_row, upper_row)


def _read_rows(form: ConicForm) -> tuple[Array, Array, Array] | None:
    """Each row's place in the upper triangle, its coefficient, and +1 or -1 for an upper or a lower bound."""
    n, slacks = form.cone.psd[0], form.cone.linear
    if form.m < n or form.A.nnz > 8 * form.m:
        return None
    terms = form.A.tocoo(copy=True)
    terms.eliminate_zeros()
    on_slack = terms.col < slacks
    row, (i, j) = terms.row[~on_slack], np.divmod(terms.col[~on_slack].astype(np.int64) - slacks, n)
    places, place = np.minimum(i, j) * n + np.maximum(i, j), np.zeros(form.m, dtype=np.int64)
    place[row] = places
    coefficient = np.bincount(row, terms.data[~on_slack], form.m)
    slack_rows = terms.row[on_slack]
    if (
        (place[row] != places).any()
        or not coefficient.all()
        or (np.bincount(terms.col[on_slack], minlength=slacks) != 1).any()
        or (np.bincount(slack_rows) > 1).any()
    ):
        return None
    return (
        place,
        coefficient,
        np.sign(coefficient) * np.sign(np.bincount(slack_rows, terms.data[on_slack], form.m)),
    )


def _tightest(entry: Array, limits: Array) -> tuple[Array, Array]:
    """The largest limit of each entry, and the row that has it."""
    order = np.lexsort((limits, entry))
    rows = order[np.cumsum(np.bincount(entry)) - 1]
    return limits[rows], rows


def read_problem(layout: Layout) -> CorrelationProblem:
    form = layout.form
    Q, c = _read_quadratic(layout), form.cone.matrices(form.c)[0] * layout.scale
    G, C = _centre_of_weights(Q, c) if isinstance(Q, Weights) else _centre_of_sandwich(Q, c)
    square = inner(G, Q(G)) / 2
    # The offset of a plain distance cancels, but for the rounding of the two sums.
    cancels = abs(form.offset - square) <= 64 * len(G) * EPS * square
    return CorrelationProblem(layout.entries, Q, G, C, 0.0 if cancels else form.offset - square)


def _read_quadratic(layout: Layout) -> Weights | Sandwich:
    Q, scale = layout.form.Q, layout.scale
    if isinstance(Q, Elementwise):
        weights = layout.form.cone.matrices(Q.weights)[0]
    else:
        assert isinstance(Q, Products)
        left, right = Q.pairs[0]
        if any(np.count_nonzero(H) != np.count_nonzero(H.diagonal()) for H in (left, right)):
            return _sandwich(left * scale, right * scale)
        pairs = np.outer(left.diagonal(), right.diagonal())
        weights = (pairs + pairs.T) / 2
    uniform = weights.min() == weights.max() > 0
    return Weights((float(weights[0, 0]) if uniform else weights) * scale**2)


def _sandwich(left: Array, right: Array) -> Sandwich:
    if not all(np.allclose(H, H.T, rtol=0.0, atol=1e-14 * np.abs(H).max()) for H in (left, right)):
        return Sandwich(left, right, 0.0)
    if left.trace() < 0:
        left, right = -left, -right
    ratio = inner(left, right) / max(inner(left, left), 1e-300)
    if ratio > 0 and np.abs(right - ratio * left).max() <= 16 * EPS * np.abs(right).max():
        left = right = np.sqrt(ratio) * left
    least = [least_eigenvalue(H) - len(H) * EPS * np.abs(H).max() for H in (left, right)]
    return Sandwich(left, right, max(least[0], 0.0) * max(least[1], 0.0))


def _centre_of_weights(Q: Weights, c: Array) -> tuple[Array, Array | None]:
    """G and C such that c = C - Q(G), with C zero wherever it can be."""
    far = np.abs(c) > _FARTHEST_CENTRE * Q.weights
    C = np.where(far, c, 0.0) if far.any() else None
    return (c if C is None else c - C) / -np.maximum(Q.weights, 1e-300), C


def _centre_of_sandwich(Q: Sandwich, c: Array) -> tuple[Array, Array | None]:
    if Q.left is Q.right:
        inverse = linalg.pinvh(Q.left, rtol=1e-7)
        G = -congruent(c, inverse)
        G -= congruent(Q(G) + c, inverse)
        if np.abs(G).max() <= _FARTHEST_CENTRE:
            C = Q(G) + c
            return G, None if np.abs(C).max() <= 16 * len(c) * EPS * np.abs(c).max() else C
    return np.zeros_like(c), c
