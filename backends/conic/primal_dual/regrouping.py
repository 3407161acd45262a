"""Rearrange the PSD blocks into the shapes that are quickest to work with.

A block whose data is block diagonal after a permutation splits into its pieces, since the entries between
them can stay zero. Pieces of order one become nonnegative variables, pieces of one order become neighbours so
that they form a stack, and a few tiny ones are joined again, since each costs a fixed number of calls.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from backends.arrays import Array
from backends.conic.form import Cone, ConicForm, ConicPoint
from backends.conic.primal_dual.restating import Restated
from backends.conic.quadratic import Explicit

_JOINED_ORDER = 32
_JOINED_SCALARS = 6
_STACKED_ORDER = 32


def stacks_well(count: int, order: int) -> bool:
    return order <= _STACKED_ORDER and count > 1 + order // 8


def regroup(form: ConicForm) -> Restated:
    """Q, if there is one, must be explicit and zero on the PSD blocks."""
    cone = form.cone
    if not cone.psd:
        return Restated(form)
    # A node is one row and column of a block. Entry (p, q) lies at `row_start[p] + column[q]`.
    orders = np.array(cone.psd)
    firsts = np.cumsum(orders) - orders
    block = np.repeat(np.arange(len(orders)), orders)
    column = np.arange(len(block)) - firsts[block]
    row_start = cone.vector_size + (np.cumsum(orders**2) - orders**2)[block] + column * orders[block]
    piece = _pieces(form, firsts) if len(block) > _JOINED_ORDER else block
    scalars, groups = _arrange(piece, join_scalars=cone.linear == 0)

    split = cone.free + cone.linear
    sources = [np.arange(split), row_start[scalars] + column[scalars], np.arange(split, cone.vector_size)]
    for nodes in groups:
        together = piece[nodes][:, :, None] == piece[nodes][:, None, :]
        sources.append(
            np.where(together, row_start[nodes][:, :, None] + column[nodes][:, None, :], -1).ravel()
        )
    source = np.concatenate(sources)
    psd = tuple(nodes.shape[1] for nodes in groups for _ in nodes)
    if psd == cone.psd:
        return Restated(form)
    return _moved(form, replace(cone, linear=cone.linear + len(scalars), psd=psd), source)


def _pieces(form: ConicForm, firsts: Array) -> Array:
    """The connected component of each node, in the graph of the entries that any of the data uses."""
    cone, used = form.cone, form.c != 0
    used[form.A.indices] = True
    if all(stack[:, 0, 1:].all() for stack in cone.stacks(used)):
        return np.repeat(np.arange(len(cone.psd)), cone.psd)
    block, row, column = cone.locate(cone.vector_size + np.flatnonzero(used[cone.vector_size :]))
    edges = firsts[block] + row, firsts[block] + column
    graph = sparse.csr_array((np.ones(len(row)), edges), shape=(sum(cone.psd),) * 2)
    return connected_components(graph, directed=False)[1]


def _arrange(piece: Array, *, join_scalars: bool) -> tuple[Array, list[Array]]:
    """The nodes that become scalars, and groups of new blocks, each with one row of nodes for a block."""
    sizes = np.bincount(piece)[piece]
    ordered = np.lexsort((piece, sizes))
    scalars = ordered[:0]
    groups: list[Array] = []
    small: list[Array] = []
    for order in np.unique(sizes)[::-1]:
        nodes = ordered[sizes[ordered] == order]
        if order == 1 and not (join_scalars and len(nodes) <= _JOINED_SCALARS and (small or groups)):
            scalars = nodes
        elif order == 1 and not small and len(groups[-1]) == 1:
            groups[-1] = np.append(groups[-1], nodes)[None]
        elif len(nodes) > _JOINED_ORDER:
            groups.append(nodes.reshape(-1, order))
        elif small and len(small[-1]) + len(nodes) <= _JOINED_ORDER:
            small[-1] = np.concatenate([small[-1], nodes])
        elif order == 1:
            scalars = nodes
        else:
            small.append(nodes)
    return scalars, groups + [nodes[None] for nodes in small]


def _moved(form: ConicForm, cone: Cone, source: Array) -> Restated:
    """The form whose entry j is the old entry `source[j]`, or an unused zero where that is -1."""
    new = np.flatnonzero(source >= 0)
    old = source[new]
    target, c = np.zeros(form.cone.size, dtype=np.intp), np.zeros(cone.size)
    target[old], c[new] = new, form.c[old]
    A = sparse.csr_array((form.A.data, target[form.A.indices], form.A.indptr), shape=(form.m, cone.size))
    Q = form.Q
    if isinstance(Q, Explicit):
        entries = Q.matrix.tocoo()
        Q = Explicit(sparse.csr_array((entries.data, (entries.row, entries.col)), shape=(cone.size,) * 2))

    def lift(point: ConicPoint) -> ConicPoint:
        x, s = np.zeros((2, form.cone.size))
        x[old], s[old] = point.x[new], point.s[new]
        return ConicPoint(x, point.y, s)

    return Restated(replace(form, cone=cone, c=c, A=A, Q=Q), lift)
