"""What a large PSD block adds to the Schur matrix: M[i, j] = <A_i, X A_j Z>.

Each constraint takes the cheapest of three formulas, in the manner of Fujisawa, Kojima and
Nakata (1997):

- by entries, when it has few: two entries (p, q) and (r, t) meet in X[p, r] Z[q, t] and its mirror images;
- by factors, when its rank is low: terms uu' and vv' meet in (u'Xv)(u'Zv);
- by products otherwise: X A_j Z is formed from the nonzero rows of A_j, and met with every constraint.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from backends.arrays import Array, Matrix
from backends.conic.primal_dual.kernels import fastest, product
from backends.conic.primal_dual.tiles import Entries, Tile, distinct

# Numbers in a temporary array that stays in the processor's cache.
_CHUNK = 40_000
_SKETCH_WIDTH = 8
_BATCHED_ORDER = 80


class BlockSchur:
    """The costs below are in nanoseconds, as measured with OpenBLAS; only their ratios count."""

    def __init__(self, entries: Entries, n: int) -> None:
        rows = distinct(entries.constraint)
        entries = entries._replace(constraint=np.searchsorted(rows, entries.constraint))
        upper = entries.upper()
        counts = np.bincount(upper.constraint)
        support = np.bincount(distinct(entries.constraint * n + entries.row) // n)
        places = len(distinct(upper.row * n + upper.column))
        meeting = 2.0 * places + min(0.4 * len(upper.row), 0.05 * places * len(rows))
        by_product = (
            n * n * (0.5 + 0.05 * support) + n * np.minimum(0.8 * counts, 0.05 * n * support) + meeting
        )
        by_entries = 2.0 * counts * counts[counts <= n].sum()

        vectors, values, owner = _low_rank_factors(entries, np.flatnonzero(counts > 3), n)
        ranks = np.bincount(owner, minlength=len(rows))
        length = np.minimum(0.05 * n, 0.8 * support)
        by_factors = ranks * (len(owner) * (1.5 + length) + 2.0 * n * length + 3.0 * (counts <= 3).sum())
        factored = (ranks > 0) & (by_factors < np.minimum(by_product, by_entries))
        kept = factored[owner]

        rest = np.flatnonzero(~factored)
        rest = rest[np.argsort(counts[rest], kind="stable")]
        saved = np.cumsum(by_product[rest] - 4.0 * counts[rest] * np.cumsum(counts[rest]))
        few, many = map(np.sort, np.split(rest, [np.append(0.0, saved).argmax()]))
        self._entries = _ByEntries(upper.of(few), rows[few]) if len(few) else None
        self._factors = _ByFactors(vectors[kept], values[kept], rows[owner[kept]]) if kept.any() else None
        self._products = _ByProducts(entries, upper, many, support, rows, n) if len(many) else None

    def tiles(self, X: Array, Z: Array) -> Iterator[Tile]:
        if self._entries:
            yield from self._entries.tiles(X, Z)
        if self._factors:
            yield from self._factors.tiles(X, Z, self._entries)
        if self._products:
            yield from self._products.tiles(X, Z)


class _Terms:
    """Weighted terms sorted by their constraint, in chunks of whole constraints."""

    def __init__(self, owner: Array, weights: Array, least_chunk: int) -> None:
        self.rows, self.weights = distinct(owner), weights
        starts = np.append(np.searchsorted(owner, self.rows), len(owner))
        marks = np.arange(0, len(owner), max(_CHUNK // len(owner), least_chunk))
        edges = distinct(np.append(np.searchsorted(starts, marks), len(self.rows))).tolist()
        self._sums = sparse.csr_array((weights, np.arange(len(owner)), starts))
        self._single = len(owner) == len(self.rows)
        self.chunks = [
            _Chunk(
                self.rows[first:last],
                self.rows[:last],
                slice(starts[first], starts[last]),
                slice(starts[last]),
                None if self._single else self._sums[first:last, starts[first] : starts[last]],
                None if self._single else self._sums[:last, : starts[last]],
            )
            for first, last in pairwise(edges)
        ]

    def total(self, met: Array) -> Array:
        """Sum an array with a row for each term to one with a row for each constraint."""
        return met * self.weights[:, None] if self._single else self._sums @ met

    def own_total(self, chunk: "_Chunk", met: Array) -> Array:
        return met * self.weights[chunk.own, None] if self._single else chunk.own_sums @ met

    def tile(self, chunk: "_Chunk", met: Array) -> Tile:
        """The chunk's rows of M, given how the terms so far meet its own. `met` is overwritten."""
        if self._single:
            met *= self.weights[chunk.so_far, None]
            met *= self.weights[chunk.own]
            return Tile(chunk.rows, chunk.columns, met.T)
        return Tile(chunk.rows, chunk.columns, chunk.own_sums @ (chunk.sums_so_far @ met).T)


class _Chunk(NamedTuple):
    rows: Array
    columns: Array
    own: slice
    so_far: slice
    own_sums: Matrix
    sums_so_far: Matrix


class _ByEntries:
    def __init__(self, upper: Entries, rows: Array) -> None:
        self.p, self.q, self._diagonal = upper.row, upper.column, (upper.row == upper.column).all()
        self.terms = _Terms(rows[upper.constraint], upper.value, 32)

    def tiles(self, X: Array, Z: Array) -> Iterator[Tile]:
        for chunk in self.terms.chunks:
            # Gathering the few columns first makes the large gathers copies of whole rows.
            own_p, own_q, p, q = (
                self.p[chunk.own],
                self.q[chunk.own],
                self.p[chunk.so_far],
                self.q[chunk.so_far],
            )
            Xp, Zp = X[own_p].T.copy(), Z[own_p].T.copy()
            if self._diagonal:
                met = (4.0 * Xp * Zp).take(p, 0)
            else:
                Xq, Zq = X[own_q].T.copy(), Z[own_q].T.copy()
                met = Xp.take(p, 0) * Zq.take(q, 0)
                met += Xp.take(q, 0) * Zq.take(p, 0)
                met += Xq.take(p, 0) * Zp.take(q, 0)
                met += Xq.take(q, 0) * Zp.take(p, 0)
            yield self.terms.tile(chunk, met)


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
        support = np.diff(matrices.indptr).reshape(-1, n) > 0
        found.append(
            ((basis @ vectors)[owner, :, index] * support[owner], values[owner, index], chunk[owner])
        )
    vectors, values, owner = map(np.concatenate, zip(*found, strict=True))
    return vectors, values, owner


class _ByFactors:
    def __init__(self, vectors: Array, values: Array, owner: Array) -> None:
        self._terms = _Terms(owner, values, 128)
        self._vectors = (
            sparse.csr_array(vectors) if 10 * np.count_nonzero(vectors) < vectors.size else vectors
        )
        self._so_far = [self._vectors[chunk.so_far] for chunk in self._terms.chunks]

    def tiles(self, X: Array, Z: Array, entries: _ByEntries | None) -> Iterator[Tile]:
        VX, VZ = product(self._vectors, X), product(self._vectors, Z)
        for chunk, V in zip(self._terms.chunks, self._so_far, strict=True):
            XV, ZV = VX[chunk.own].T.copy(), VZ[chunk.own].T.copy()
            met = product(V, XV)
            met *= product(V, ZV)
            yield self._terms.tile(chunk, met)
            if entries:
                met = XV[entries.p] * ZV[entries.q] + XV[entries.q] * ZV[entries.p]
                cross = self._terms.own_total(chunk, entries.terms.total(met).T)
                if chunk.rows[-1] > entries.terms.rows[0]:
                    yield Tile(chunk.rows, entries.terms.rows, cross)
                if chunk.rows[0] < entries.terms.rows[-1]:
                    yield Tile(entries.terms.rows, chunk.rows, cross.T)


class _ByProducts:
    def __init__(
        self, entries: Entries, upper: Entries, chosen: Array, support: Array, rows: Array, n: int
    ) -> None:
        self._rows, self._own = rows, chosen
        self._others = np.setdiff1d(np.arange(len(rows)), chosen)
        places, index = np.unique(upper.row * n + upper.column, return_inverse=True)
        self._places, self._mirrors = places, places % n * n + places // n
        self._all = fastest(sparse.csr_array((upper.value, (upper.constraint, index))))
        # A long pass over the constraints should serve many products; a short one, what the cache holds.
        self._batch = 64 if len(upper.row) > 4 * len(places) else max(_CHUNK // len(places), 8)
        self._chunks: list[tuple[Array, Array, Matrix]] = []
        by_support = np.argsort(support[chosen], kind="stable")
        step = 4 * _CHUNK // (n * (n if n <= _BATCHED_ORDER else support[chosen].max()))
        for start in range(0, len(chosen), step := max(min(step, self._batch), 1)):
            members = by_support[start : start + step]
            own, width = entries.of(chosen[members]), support[chosen[members]].max()
            keys, index = np.unique(own.constraint * n + own.row, return_inverse=True)
            slots = keys // n * width + np.arange(len(keys)) - np.searchsorted(keys, keys // n * n)
            used = np.zeros(len(members) * width, dtype=np.intp)
            used[slots] = keys % n
            stacked = sparse.csr_array((own.value, (slots[index], own.column)), (len(used), n))
            dense = 20 * stacked.nnz > len(used) * n
            self._chunks.append((members, used.reshape(-1, width), stacked.toarray() if dense else stacked))

    def _samples(self, X: Array, used: Array, right: Array) -> Array:
        """Twice the symmetric part of each X A_j Z, at the places that any constraint uses."""
        if len(X) <= _BATCHED_ORDER:
            whole = (X[used].swapaxes(1, 2) @ right).reshape(len(used), -1)
            return whole.take(self._places, 1) + whole.take(self._mirrors, 1)
        # One product at a time, in one array, stays in the cache.
        samples, flat = np.empty((len(used), len(self._places))), np.empty(X.size)
        square = flat.reshape(X.shape).T
        for sample, rows, factor in zip(samples, used, right, strict=True):
            blas.dgemm(1.0, X.take(rows, 0).T, factor.T, trans_b=True, c=square, overwrite_c=True)
            np.add(flat.take(self._places), flat.take(self._mirrors), out=sample)
        return samples

    def tiles(self, X: Array, Z: Array) -> Iterator[Tile]:
        n, met = len(X), np.empty((len(self._own), len(self._rows)))
        pending: list[tuple[Array, Array]] = []
        for number, (members, used, stacked) in enumerate(self._chunks, 1):
            right = product(stacked, Z).reshape(*used.shape, n)
            pending.append((members, self._samples(X, used, right)))
            if number == len(self._chunks) or sum(len(group) for group, _ in pending) >= self._batch:
                members, samples = map(np.concatenate, zip(*pending, strict=True))
                met[members], pending = product(self._all, samples.T).T, []
        yield Tile(self._rows[self._own], self._rows, met)
        if len(self._others):
            yield Tile(self._rows[self._others], self._rows[self._own], met[:, self._others].T)
