"""Factor a set of rows, and find how many dimensions the candidates span."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack, qr, solve_triangular

from backends.arrays import Array
from backends.design.rows import Scoring, find_leaders, take
from backends.linalg import EPS, cholesky, triangular_inverse

# Below this reciprocal condition number, forming rows' @ rows would cost digits that the gap needs.
_WELL_CONDITIONED = 1e-5
_NOISE = 64 * EPS


def gram_factor(rows: Array) -> Array:
    """A lower triangular L with L L' = rows' @ rows, accurate also when the rows are ill-conditioned."""
    n = rows.shape[1]
    gram = blas.dsyrk(1.0, rows.T, lower=1)
    factor = cholesky(gram)
    if factor is not None:
        scaled = factor / np.sqrt(gram.diagonal())[:, None]
        if lapack.dpocon(scaled, 1.0, uplo="L")[0] > _WELL_CONDITIONED:
            return factor
    padded = rows if len(rows) >= n else np.vstack([rows, np.zeros((n - len(rows), n))])
    return np.asfortranarray(np.triu(lapack.dgeqrf(padded, lwork=64 * n)[0][:n]).T)


def weighted_mean(rows: Array, weights: Array) -> Array:
    """For weights that sum to 1. Exact to the last place even for points far from the origin."""
    return rows[0] + weights @ (rows - rows[0])


@dataclass(frozen=True, eq=False)
class Chart:
    """A point x of a span is `origin + basis @ y` for y = `(x - origin) @ reader`; `basis` is orthonormal.

    `reader` ignores the dependent columns, so their rounding cannot swamp a column in smaller units.
    """

    origin: Array
    basis: Array
    reader: Array


@dataclass(frozen=True, eq=False)
class Span:
    """What the rows `indices` span, about `center` if they are lifted.

    The columns of `null` are the directions v with (x - center)'v = 0 for every row x, up to the rounding
    of the rows themselves. If there are none, `whitener` turns the centred rows into orthonormal columns.
    """

    indices: Array
    rows: Array
    center: Array | None
    null: Array
    whitener: Array | None

    @property
    def rank(self) -> int:
        return self.null.shape[0] - self.null.shape[1]

    def chart(self) -> "Chart":
        """Coordinates within the span, read off columns that determine the others."""
        origin = np.zeros(len(self.null)) if self.center is None else self.center
        sizes, k = _column_sizes(self.rows), self.rank
        scaled = (self.rows - origin) / sizes
        # Of two columns that would do equally well, the one in larger units gives the smaller slopes.
        favour = 1 + np.argsort(np.argsort(sizes)) / len(sizes)
        free = qr(scaled * favour, mode="r", pivoting=True)[1][:k]
        free = free[np.argsort(-np.ptp(self.rows[:, free], axis=0))]
        Q, R = qr(scaled[:, free], mode="economic")
        inverse = triangular_inverse(R.T).T
        slopes = inverse @ (Q.T @ scaled)
        # A slope that rounding explains is zero; in a column of large units it would tilt the span.
        noise = _NOISE * np.linalg.norm(inverse, axis=1)[:, None] * np.sqrt(len(scaled))
        kept = np.abs(slopes) > noise
        for column in np.flatnonzero(((slopes != 0) & ~kept).any(axis=0)):
            used, slopes[:, column] = kept[:, column], 0.0
            Q_used, R_used = qr(R[:, used], mode="economic")
            slopes[used, column] = solve_triangular(R_used, Q_used.T @ (Q.T @ scaled[:, column]))
        slopes[:, free] = np.eye(k)
        directions = (slopes * sizes / sizes[free, None]).T
        # Largest rows first keeps the small rows of the basis accurate.
        order = np.argsort(-np.abs(directions).max(axis=1))
        basis, R = qr(directions[order], mode="economic")
        basis, reader = basis[np.argsort(order)], np.zeros_like(basis)
        basis[free], reader[free] = triangular_inverse(R.T).T, R.T
        return Chart(origin, basis, reader)

    def dependent_columns(self) -> Array:
        """The columns that take part in a linear dependence."""
        share = np.abs(self.null) * _column_sizes(self.rows)[:, None]
        return np.flatnonzero(share.max(axis=1, initial=0.0) > 1e-8)


def _column_sizes(rows: Array) -> Array:
    sizes = np.maximum(rows.max(axis=0), -rows.min(axis=0))
    return np.where(sizes > 0, sizes, 1.0)


def span_of(indices: Array, rows: Array, lifted: bool) -> Span:
    """The span of these rows alone."""
    center = weighted_mean(rows, np.full(len(rows), 1 / len(rows))) if lifted else None
    sizes = _column_sizes(rows)
    scaled = (rows if center is None else rows - center) / sizes
    # A few rows in many columns are their own factor, and far quicker to split than a square one.
    factor = scaled.T if len(rows) < len(sizes) else gram_factor(scaled)
    whitener, null = (part / sizes[:, None] for part in whiten(factor, rows.size))
    return Span(indices, rows, center, null, None if null.size else whitener)


def whiten(factor: Array, entries: int) -> tuple[Array, Array]:
    """Split the space by the Gram factor of this many numbers of size 1: a whitener, and the null vectors."""
    noise = _NOISE * np.sqrt(entries)
    if factor.shape[1] == len(factor) and np.abs(factor.diagonal()).min() > noise:
        inverse = triangular_inverse(factor)
        if np.linalg.norm(inverse) * noise < 1:
            return inverse.T, np.zeros((len(factor), 0))
    vectors, values, _ = np.linalg.svd(factor)
    rank = np.count_nonzero(values > noise)
    return vectors[:, :rank] / values[:rank], vectors[:, rank:]


def find_span(rows: Any, start: Array, lifted: bool) -> Span:
    """The span of all the rows. Begins with those at `start`, and reads the rest only if they fall short."""
    span = span_of(start, take(rows, start), lifted)
    while span.null.size and len(span.indices) < rows.shape[0]:
        outside = find_leaders(rows, Scoring(span.null, span.center), 4 * rows.shape[1])
        indices = union(span.indices, outside.indices)
        grown = span_of(indices, take(rows, indices), lifted)
        if grown.rank <= span.rank:
            return grown
        span = grown
    return span


def scatter(count: int) -> Array:
    """Distinct numbers in [0, 1) that look random and are always the same."""
    return (np.arange(count) * 0.6180339887498949) % 1.0


def even_sample(m: int, size: int) -> Array:
    """At most `size` of the indices below m, spread evenly but in step with no grid. Always the same ones."""
    if m <= size:
        return np.arange(m)
    return union(((np.arange(size) + scatter(size)) * (m / size)).astype(np.intp))


def union(*parts: Array) -> Array:
    """The distinct indices in increasing order. On nearly sorted ones it is far quicker than np.unique."""
    indices = np.sort(np.concatenate(parts), kind="stable")
    return indices[np.diff(indices, prepend=-1) > 0]
