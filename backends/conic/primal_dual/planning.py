"""Choose how to factorise the Newton system, and refuse a problem that does not fit in memory."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from backends import memory
from backends.arrays import Array
from backends.conic.form import Cone, ConicForm
from backends.conic.primal_dual.systems import DenseSystem, Partition, RootSystem, SparseSystem
from backends.conic.primal_dual.tiles import Entries
from backends.conic.primal_dual.vectors import SecondOrderCones

_ALWAYS_DENSE = 200
_MOST_ROUNDS = 60
_LARGEST_FALLBACK = 6000
_ROOT_CELLS, _ROOT_WORK = 3e7, 3e10
# LAPACK's Cholesky does about this many multiplications in the time that the sparse LDL' takes for one.
_DENSE_ADVANTAGE = 15


def systems(
    form: ConicForm,
    Q: sparse.csr_array | None,
    q: Array,
    cones: SecondOrderCones | None,
    entries: Entries,
    *,
    may_root: bool,
) -> Iterator[DenseSystem | SparseSystem]:
    """The fastest system, and then each affordable one that is more accurate.

    The quadratic term before the PSD blocks is Diag(q) + Q, and `entries` are those of A within the blocks.
    """
    cone = form.cone
    A = form.A[:, : cone.vector_size] if cone.vector_size else sparse.csr_array((form.m, 0))
    needed = np.zeros(cone.vector_size, dtype=bool) if Q is None else np.diff(Q.indptr) > 0
    needed[: cone.free] |= q[: cone.free] == 0
    partition, sparse_work = _plan(cone, A, Q, needed, cones, entries)
    if sparse_work is not None:
        yield SparseSystem(A, Q, cones, _DENSE_ADVANTAGE * sparse_work)
    if sparse_work is None or partition.size <= _LARGEST_FALLBACK:
        yield DenseSystem(A, Q, cones, partition)
    cells = float(form.m) * cone.size
    if may_root and form.A.nnz and not needed.any() and cells <= _ROOT_CELLS and cells * form.m <= _ROOT_WORK:
        yield RootSystem(form.A, cone.vector_size, cones)


def _plan(
    cone: Cone,
    A: sparse.csr_array,
    Q: sparse.csr_array | None,
    needed: Array,
    cones: SecondOrderCones | None,
    entries: Entries,
) -> tuple[Partition, float | None]:
    """The smallest dense system that keeps the `needed` variables, and the sparse one's work if less."""
    m, n = A.shape
    partition = Partition(needed, np.zeros(m, dtype=bool))
    if partition.size <= _ALWAYS_DENSE:
        return partition, None

    meetings = entries.constraint, entries.block
    blocks = sparse.csr_array((np.ones(len(meetings[0])), meetings), shape=(m, len(cone.psd)))
    blocks.data[:] = 1.0
    pattern = sparse.csr_array((np.ones(A.nnz), A.indices, A.indptr), A.shape)
    shared = np.bincount(A.indices, minlength=n) > 1
    in_cone = np.arange(n) >= cone.free + cone.linear
    for kept in (needed, needed | (shared & ~in_cone)):
        tied = pattern @ (~kept & (shared | in_cone)) + np.diff(blocks.indptr)
        candidate = Partition(kept, (tied == 0) & (pattern @ ~kept > 0))
        partition = candidate if candidate.size < partition.size else partition

    what = f"the Newton system of order {partition.size:,}"
    widest = float(blocks.sum(axis=0).max(initial=0.0))
    # A large block fills its share of the matrix whatever the ordering.
    memory.require(3 * widest**2, what)
    dense_work = partition.size**3 / (3 * _DENSE_ADVANTAGE) + 3.0 * partition.size**2
    if partition.kept.any() and not partition.isolated.all():
        dense_work *= 2.5  # LU in place of Cholesky
    fits = memory.shortfall(3.0 * partition.size**2, what) is None
    if fits and (partition.size <= _ALWAYS_DENSE or widest**3 / 3 > dense_work):
        return partition, None
    if cones:
        inside = pattern[:, cones.slice]
        owners = sparse.csr_array(
            (inside.data, cones.owner[inside.indices], inside.indptr), (m, len(cones.heads))
        )
        blocks = sparse.hstack([blocks, owners])
    work = (
        _sparse_work(sparse.hstack([pattern, blocks], format="csr"), Q, min(dense_work, 1e11)) + widest**3 / 3
    )
    return partition, work if not fits or work < dense_work else None


def _sparse_work(columns: sparse.csr_array, Q: sparse.csr_array | None, limit: float) -> float:
    """About the work of a sparse factorisation, or more than `limit`, found by eliminating on the pattern.

    Each round removes nodes of low degree of which no two are neighbours, as in multiple minimum degree
    ordering. What is left at the end counts as dense.
    """
    m, n = columns.shape
    coupling = sparse.csr_array((n, n)) if Q is None else sparse.csr_array(Q != 0)
    coupling.resize((n, n))
    graph = sparse.block_array([[coupling, columns.T], [columns, None]], format="csr", dtype=bool)
    graph = graph + sparse.eye_array(m + n, format="csr", dtype=bool)
    rng, work = np.random.default_rng(0), 0.0
    for _ in range(_MOST_ROUNDS):
        size, degrees = graph.shape[0], np.diff(graph.indptr)
        if work > limit or size**3 / 3 <= max(work, 0.02 * limit) or graph.nnz > 0.2 * size**2:
            break
        keys = degrees + rng.random(size)
        chosen = keys == np.minimum.reduceat(keys[graph.indices], graph.indptr[:-1])
        chosen &= degrees <= 2 * np.median(degrees[chosen])
        work += float((degrees[chosen] ** 2.0).sum())
        if work > limit:
            break
        rest = graph[~chosen]
        links = rest[:, chosen]
        graph = rest[:, ~chosen] + links @ links.T
    return work + graph.shape[0] ** 3 / 3
