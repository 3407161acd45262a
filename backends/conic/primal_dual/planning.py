"""Choose between the dense and the sparse Newton system, and refuse a problem that fits in neither."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from backends import memory
from backends.arrays import Array
from backends.conic.form import Cone
from backends.conic.primal_dual.systems import DenseSystem, Partition, SparseSystem
from backends.conic.primal_dual.vectors import SecondOrderCones

_ALWAYS_DENSE = 200
# LAPACK's Cholesky does about this many multiplications in the time that the sparse LDL' takes for one.
_DENSE_ADVANTAGE = 25


def choose_system(
    cone: Cone,
    A: sparse.csr_array,
    Q: sparse.csr_array | None,
    q: Array,
    cones: SecondOrderCones | None,
    meetings: tuple[Array, Array],
) -> DenseSystem | SparseSystem:
    """A has the columns before the PSD blocks, and their quadratic term is Diag(q) + Q.

    `meetings` lists the constraint and the block of each entry in a PSD block.
    """
    m, n = A.shape
    needed = np.zeros(n, dtype=bool) if Q is None else np.diff(Q.indptr) > 0
    needed[: cone.free] |= q[: cone.free] == 0
    partition = Partition(needed, np.zeros(m, dtype=bool))
    if partition.size <= _ALWAYS_DENSE:
        return DenseSystem(A, Q, cones, partition)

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
        return DenseSystem(A, Q, cones, partition)
    if cones:
        inside = pattern[:, cones.slice]
        owners = sparse.csr_array(
            (inside.data, cones.owner[inside.indices], inside.indptr), (m, len(cones.heads))
        )
        blocks = sparse.hstack([blocks, owners])
    work = _sparse_work(sparse.hstack([pattern, blocks], format="csc"), Q) + widest**3 / 3
    return DenseSystem(A, Q, cones, partition) if fits and dense_work < work else SparseSystem(A, Q, cones)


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
