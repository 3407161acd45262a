"""Choose how to factorise the Newton system, and refuse a problem that does not fit in memory."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from backends import memory
from backends.arrays import Array
from backends.conic.form import Cone, ConicForm
from backends.conic.primal_dual.systems import DenseSystem, Partition, RootSystem, SparseSystem
from backends.conic.primal_dual.tiles import Entries
from backends.conic.primal_dual.vectors import SecondOrderCones

_ALWAYS_DENSE = 200
_LARGEST_FALLBACK = 6000
_ROOT_CELLS, _ROOT_WORK = 3e7, 3e10
# LAPACK's Cholesky does about this many multiplications in the time that the sparse LDL' takes for one.
_DENSE_ADVANTAGE = 25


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
    A = form.A[:, : cone.vector_size] if cone.psd else form.A
    needed = np.zeros(cone.vector_size, dtype=bool) if Q is None else np.diff(Q.indptr) > 0
    needed[: cone.free] |= q[: cone.free] == 0
    partition, is_sparse = _plan(cone, A, Q, needed, cones, entries)
    if is_sparse:
        yield SparseSystem(A, Q, cones)
    if not is_sparse or partition.size <= _LARGEST_FALLBACK:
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
) -> tuple[Partition, bool]:
    """The smallest dense system that keeps the `needed` variables, and whether the sparse one is faster."""
    m, n = A.shape
    partition = Partition(needed, np.zeros(m, dtype=bool))
    if partition.size <= _ALWAYS_DENSE:
        return partition, False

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
    fits = memory.shortfall(3.0 * partition.size**2, what) is None
    if fits and (partition.size <= _ALWAYS_DENSE or widest**3 / 3 > dense_work):
        return partition, False
    if cones:
        inside = pattern[:, cones.slice]
        owners = sparse.csr_array(
            (inside.data, cones.owner[inside.indices], inside.indptr), (m, len(cones.heads))
        )
        blocks = sparse.hstack([blocks, owners])
    work = _sparse_work(sparse.hstack([pattern, blocks], format="csc"), Q) + widest**3 / 3
    return partition, not fits or work < dense_work


def _sparse_work(columns: sparse.csc_array, Q: sparse.csr_array | None) -> float:
    """The work of a banded factorisation with the long columns as a border; AMD rarely needs more."""
    columns.sum_duplicates()
    m, lengths = columns.shape[0], np.diff(columns.indptr)
    coupled = np.zeros(len(lengths), dtype=bool)
    if Q is not None:
        coupled[: Q.shape[0]] = np.diff(Q.indptr) > 0
    long = lengths > max(20, 2 * np.sqrt(m))
    short, variables = columns[:, ~long & ~coupled], np.flatnonzero(coupled & ~long)
    graph = short @ short.T
    if Q is not None and len(variables):
        graph = sparse.block_array(
            [[graph, columns[:, variables]], [columns[:, variables].T, Q[variables][:, variables]]]
        )
    graph = sparse.csr_array(graph)
    crowded = np.diff(graph.indptr) > max(20, 10 * np.sqrt(graph.shape[0]))
    graph, border = graph[~crowded][:, ~crowded], float(long.sum() + crowded.sum())
    widths = np.zeros(graph.shape[0])
    if graph.nnz:
        rank, entries = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True)), graph.tocoo()
        np.maximum.at(widths, entries.row, (rank[entries.row] - rank[entries.col]).astype(float))
    return float(((widths + border) ** 2).sum() + border**3 / 3)
