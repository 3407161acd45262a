"""What PSD blocks add to the Schur matrix: M[i, j] = <A_i, X A_j Z>.

Each constraint of a large block takes the cheapest of three formulas, in the manner of Fujisawa, Kojima and
Nakata (1997):

- by entries, when it has few: two entries (p, q) and (r, t) meet in X[p, r] Z[q, t] and its mirror images;
- by factors, when its rank is low: terms uu' and vv' meet in (u'Xv)(u'Zv);
- by products otherwise: X A_j Z is formed from the nonzero rows of A_j, and met with every constraint.

Small blocks use M = GG', where row i of G is R' A_i L⁻ᵀ for the Cholesky factors X = RR' and S = LL'.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from backends import memory
from backends.arrays import Array, Matrix
from backends.conic.primal_dual.kernels import fastest, product

# Numbers in a temporary array that stays in the processor's cache.
_CHUNK = 40_000
_SKETCH_WIDTH = 8


class Entries(NamedTuple):
    """The nonzeros of the constraints in one block or one stack, sorted by constraint."""

    constraint: Array
    block: Array
    row: Array
    column: Array
    value: Array

    def where(self, chosen: Array) -> "Entries":
        return Entries(*(field[chosen] for field in self))

    def of(self, constraints: Array) -> "Entries":
        """The entries of these constraints, which are renumbered from zero in the order given."""
        starts, stops = (np.searchsorted(self.constraint, constraints, side) for side in ("left", "right"))
        counts = stops - starts
        chosen = np.arange(counts.sum()) + np.repeat(stops - np.cumsum(counts), counts)
        return self.where(chosen)._replace(constraint=np.repeat(np.arange(len(counts)), counts))


class Tile(NamedTuple):
    """A term of M. Together the tiles are right in its lower triangle. A stack of them has a leading axis."""

    rows: Array
    columns: Array
    values: Array


class StackSchur:
    def __init__(self, entries: Entries, count: int, order: int) -> None:
        touched = np.unique(entries.constraint)
        pairs = np.unique(entries.block * len(touched) + np.searchsorted(touched, entries.constraint))
        blocks = pairs // max(len(touched), 1)
        widths = np.bincount(blocks, minlength=count)
        # Blocks that meet about as many constraints share a padded array; those that meet most share one G.
        buckets = np.where(2 * widths > len(touched), -1, np.ceil(np.log2(np.maximum(widths, 4))))
        place = np.arange(len(pairs)) - (np.cumsum(widths) - widths)[blocks]
        local = np.searchsorted(touched, entries.constraint)
        pair = np.searchsorted(pairs, entries.block * len(touched) + local)
        self._groups = []
        for bucket in np.unique(buckets[widths > 0]):
            members = np.flatnonzero((buckets == bucket) & (widths > 0))
            width = len(touched) if bucket < 0 else widths[members].max()
            memory.require(3.0 * len(members) * width * order**2, "the Schur matrix of the small blocks")
            inside = buckets[entries.block] == bucket
            own = entries.where(inside)
            slot, member = (local if bucket < 0 else place[pair])[inside], np.searchsorted(members, own.block)
            A = np.zeros((len(members), order, width, order))
            A[member, own.row, slot, own.column] = own.value
            rows = np.zeros((len(members), width), dtype=np.intp)
            rows[member, slot] = own.constraint
            self._groups.append(
                (slice(None) if len(members) == count else members, A, touched if bucket < 0 else rows)
            )

    def tiles(self, x_factors: Array, s_inverse_factors: Array) -> Iterator[Tile]:
        for members, A, rows in self._groups:
            count, order, width, _ = A.shape
            G = x_factors[members].swapaxes(1, 2) @ A.reshape(count, order, -1)
            G = (G.reshape(count, -1, order) @ s_inverse_factors[members].swapaxes(1, 2)).reshape(A.shape)
            if rows.ndim == 1:
                yield Tile(
                    rows, rows, blas.dsyrk(1.0, G.transpose(2, 0, 1, 3).reshape(width, -1).T, trans=1).T
                )
            else:
                G = G.swapaxes(1, 2).reshape(count, width, -1)
                yield Tile(rows, rows, G @ G.swapaxes(1, 2))


class BlockSchur:
    """The costs below are in nanoseconds, as measured with OpenBLAS; only their ratios count."""

    def __init__(self, entries: Entries, n: int) -> None:
        self._touched = np.unique(entries.constraint)
        entries = entries.of(self._touched)
        upper = entries.where(entries.row <= entries.column)
        counts = np.bincount(upper.constraint)
        support = np.bincount(np.unique(entries.constraint * n + entries.row) // n)
        places = len(np.unique(upper.row * n + upper.column))
        meeting = 2.0 * places + min(0.4 * len(upper.row), 0.03 * places * len(counts))
        by_product = (
            n * n * (0.4 + 0.02 * support) + n * np.minimum(0.8 * counts, 0.02 * n * support) + meeting
        )

        order = np.argsort(counts, kind="stable")
        by_entries = np.cumsum(4.0 * counts[order] * np.cumsum(counts[order]) - by_product[order])
        # A full submatrix is cheaper, and far more accurate, as a factor if its rank turns out to be low.
        few = order[: by_entries.argmin() + 1 if by_entries.min() < 0 else 0]
        few = np.sort(few[counts[few] <= 4 * support[few]])
        rest = np.setdiff1d(np.arange(len(counts)), few)
        vectors, values, owner = _low_rank_factors(entries, rest, n)
        ranks = np.bincount(owner, minlength=len(counts))
        by_factors = ranks * (len(owner) * (1.5 + 0.03 * n) + 0.04 * n * n + 3.0 * counts[few].sum())
        factored = (ranks > 0) & (by_factors < by_product)
        kept = factored[owner]

        self._entries = _ByEntries(upper.of(few), self._touched[few]) if len(few) else None
        self._factors = (
            _ByFactors(vectors[kept], values[kept], self._touched[owner[kept]]) if kept.any() else None
        )
        rest = rest[~factored[rest]]
        self._products = _ByProducts(entries, upper, rest, support, self._touched, n) if len(rest) else None

    def tiles(self, X: Array, Z: Array) -> Iterator[Tile]:
        if self._entries:
            yield from self._entries.tiles(X, Z)
        if self._factors:
            yield from self._factors.tiles(X, Z, self._entries)
        if self._products:
            yield from self._products.tiles(X, Z)


def _halved_diagonal(upper: Entries) -> Array:
    """Weights w for which a constraint is Σ w (E_pq + E_qp) over its upper triangle."""
    return np.where(upper.row == upper.column, 0.5, 1.0) * upper.value


def _summing(owner: Array, weights: Array) -> sparse.csr_array:
    """The matrix that sums weighted terms by their sorted owner."""
    starts = np.flatnonzero(np.diff(owner, prepend=-1, append=-1))
    return sparse.csr_array((weights, np.arange(len(owner)), starts), shape=(len(starts) - 1, len(owner)))


class _ByEntries:
    def __init__(self, upper: Entries, rows: Array) -> None:
        self.rows, self.p, self.q = rows, upper.row, upper.column
        self._weights, self._diagonal = _halved_diagonal(upper), (self.p == self.q).all()
        self.sums = _summing(upper.constraint, self._weights)
        # The leading constraints with one entry each need no summing.
        starts = self.sums.indptr
        marks = np.arange(0, len(self.p), max(_CHUNK // len(self.p), 16))
        edges = np.unique([*np.searchsorted(starts, marks), len(rows)]).tolist()
        self._single = len(self.p) == len(rows)
        self._chunks = [
            (first, last, starts[first], starts[last])
            + (
                ()
                if self._single
                else (self.sums[first:last, starts[first] : starts[last]], self.sums[:last, : starts[last]])
            )
            for first, last in pairwise(edges)
        ]

    def tiles(self, X: Array, Z: Array) -> Iterator[Tile]:
        p, q, weights = self.p, self.q, self._weights
        for first, last, start, stop, *sums in self._chunks:
            # Gathering the few columns first makes the large gathers copies of whole rows.
            own_p, own_q, all_p, all_q = p[start:stop], q[start:stop], p[:stop], q[:stop]
            scale = weights[start:stop] if self._single else 1.0
            Xp, Zp = np.ascontiguousarray(X[own_p].T) * scale, np.ascontiguousarray(Z[own_p].T)
            if self._diagonal:
                met = (4.0 * Xp).take(all_p, 0) * Zp.take(all_p, 0)
            else:
                Xq, Zq = np.ascontiguousarray(X[own_q].T) * scale, np.ascontiguousarray(Z[own_q].T)
                met = Xp.take(all_p, 0) * Zq.take(all_q, 0)
                met += Xp.take(all_q, 0) * Zq.take(all_p, 0)
                met += Xq.take(all_p, 0) * Zp.take(all_q, 0)
                met += Xq.take(all_q, 0) * Zp.take(all_p, 0)
            values = met.T * weights[:stop] if self._single else sums[0] @ (sums[1] @ met).T
            yield Tile(self.rows[first:last], self.rows[:last], values)


def _low_rank_factors(entries: Entries, constraints: Array, n: int) -> tuple[Array, Array, Array]:
    """Eigenvectors (as rows), eigenvalues and owners where a sketch shows a low rank."""
    width = min(_SKETCH_WIDTH, n)
    sketch = np.random.default_rng(0).standard_normal((n, width))
    found = [(np.zeros((0, n)), np.zeros(0), np.zeros(0, dtype=np.intp))]
    for start in range(0, len(constraints), step := 1 + _CHUNK // n):
        chunk = constraints[start : start + step]
        own, size = entries.of(chunk), len(chunk) * n
        offset = own.constraint * n
        matrices = sparse.coo_array(
            (own.value, (offset + own.row, offset + own.column)), (size, size)
        ).tocsr()
        basis = np.linalg.qr((matrices @ np.tile(sketch, (len(chunk), 1))).reshape(-1, n, width))[0]
        image = (matrices @ basis.reshape(size, width)).reshape(basis.shape)
        values, vectors = np.linalg.eigh(basis.swapaxes(1, 2) @ image)
        significant = np.abs(values) > 1e-14 * np.abs(values).max(axis=1, keepdims=True)
        owner, index = np.nonzero(significant & (significant.sum(axis=1, keepdims=True) <= width - 2))
        found.append(((basis @ vectors)[owner, :, index], values[owner, index], chunk[owner]))
    vectors, values, owner = map(np.concatenate, zip(*found, strict=True))
    return vectors, values, owner


class _ByFactors:
    def __init__(self, vectors: Array, values: Array, owner: Array) -> None:
        self._rows, self._vectors, self._sums = np.unique(owner), vectors, _summing(owner, values)
        starts = self._sums.indptr
        marks = np.arange(0, len(owner), max(_CHUNK // len(owner), 128))
        edges = np.unique([*np.searchsorted(starts, marks), len(self._rows)]).tolist()
        self._chunks = [
            (
                first,
                last,
                self._sums[first:last, starts[first] : starts[last]],
                self._sums[:last, : starts[last]],
            )
            for first, last in pairwise(edges)
        ]

    def tiles(self, X: Array, Z: Array, entries: _ByEntries | None) -> Iterator[Tile]:
        V, rows = self._vectors, self._rows
        VX, VZ = product(V, X), product(V, Z)
        for first, last, own_sums, all_sums in self._chunks:
            start, stop = self._sums.indptr[[first, last]]
            met = product(V[:stop], VX[start:stop].T)
            met *= product(V[:stop], VZ[start:stop].T)
            yield Tile(rows[first:last], rows[:last], own_sums @ (all_sums @ met).T)
            if entries:
                XV, ZV = VX[start:stop].T.copy(), VZ[start:stop].T.copy()
                met = XV[entries.p] * ZV[entries.q] + XV[entries.q] * ZV[entries.p]
                cross = own_sums @ (entries.sums @ met).T
                yield Tile(rows[first:last], entries.rows, cross)
                yield Tile(entries.rows, rows[first:last], cross.T)


class _ByProducts:
    def __init__(
        self, entries: Entries, upper: Entries, chosen: Array, support: Array, rows: Array, n: int
    ) -> None:
        self._rows, self._own = rows, chosen
        self._others = np.setdiff1d(np.arange(len(rows)), chosen)
        places, index = np.unique(upper.row * n + upper.column, return_inverse=True)
        self._places, self._mirrors = places, places % n * n + places // n
        self._all = fastest(sparse.csr_array((_halved_diagonal(upper), (upper.constraint, index))))
        self._chunks: list[tuple[Array, Array, Matrix]] = []
        by_support = np.argsort(support[chosen], kind="stable")
        for start in range(0, len(chosen), step := max(4 * _CHUNK // (n * n), 1 if n > 200 else 8)):
            members = by_support[start : start + step]
            own, width = entries.of(chosen[members]), support[chosen[members]].max()
            keys, index = np.unique(own.constraint * n + own.row, return_inverse=True)
            slots = keys // n * width + np.arange(len(keys)) - np.searchsorted(keys, keys // n * n)
            used = np.zeros(len(members) * width, dtype=np.intp)
            used[slots] = keys % n
            stacked = sparse.csr_array((own.value, (slots[index], own.column)), (len(used), n))
            dense = 20 * stacked.nnz > len(used) * n
            self._chunks.append((members, used.reshape(-1, width), stacked.toarray() if dense else stacked))

    def tiles(self, X: Array, Z: Array) -> Iterator[Tile]:
        n, met = len(X), np.empty((len(self._own), len(self._rows)))
        pending: list[tuple[Array, Array]] = []
        for number, (members, used, stacked) in enumerate(self._chunks, 1):
            right = product(stacked, Z).reshape(*used.shape, n)
            whole = product(X[used[0]].T, right[0]) if len(used) == 1 else X[used].swapaxes(1, 2) @ right
            whole = whole.reshape(-1, n * n)
            pending.append((members, whole.take(self._places, 1) + whole.take(self._mirrors, 1)))
            # One pass over the constraints should serve many products.
            if number == len(self._chunks) or sum(len(group) for group, _ in pending) >= 64:
                members, samples = map(np.concatenate, zip(*pending, strict=True))
                met[members], pending = product(self._all, samples.T).T, []
        yield Tile(self._rows[self._own], self._rows, met)
        if len(self._others):
            yield Tile(self._rows[self._others], self._rows[self._own], met[:, self._others].T)
