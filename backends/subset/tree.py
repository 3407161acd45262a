"""The depth-first search over subsets, compiled, and resumable so that it can report between slices.

A node is a list of chosen rows and a list of candidates. Its first child adds the candidate farthest from
the chosen rows' ellipsoid; the next child leaves that one out for good and adds the second farthest; and
so on. Far rows raise the value soonest, which is what closes a branch. A node is closed when log det M of
some weights on its chosen rows reaches the cutoff, or when too few candidates are left once Lemma 5.1.1
has removed those that would take it there. Chosen rows that are still flat bound nothing; "farthest" then
means farthest from their span. The notation is that of `fitting.py`.
"""

import math

import numpy as np

from backends.arrays import Array
from backends.jit import kernel
from backends.subset.fitting import FLAT, exchange_bound, fit, score

# Any weights give a valid bound, so a node that cannot be closed is solved only roughly.
_NODE_TOL = 3e-2
_FINEST = 1e-11
# An ellipsoid that is further below the cutoff than this is too thin for its scores to be trusted.
_LARGEST_ROOM = 1e12


def floats_needed(m: int, h: int) -> float:
    return (h + 1.0) * (2 * m + h)


class Tree:
    """A search for h of the `candidates` with a value below `cutoff`.

    Each subset found becomes `best`, and lowers `cutoff` to `slack` below its `value`. Once the search is
    `finished`, no subset has a value below `cutoff`.
    """

    def __init__(self, rows: Array, candidates: Array, h: int, cutoff: float, slack: float) -> None:
        self.cutoff, self.best = cutoff, np.full(h, -1)
        self._rows, self._slack, self._depth = rows, slack, 0
        count, d = len(candidates), rows.shape[1]
        # One row of each array per depth.
        lists, keys = np.empty((h + 1, count), dtype=np.intp), np.empty((h + 1, count))
        lists[0], keys[0] = candidates, np.einsum("ij,ij->i", rows[candidates], rows[candidates])
        counts, ranks = np.full(h + 1, count), np.zeros(h + 1, dtype=np.intp)
        weights, values = np.empty((h + 1, h)), np.full(h + 1, -np.inf)
        self._stack = (
            np.empty(h, dtype=np.intp),
            lists,
            keys,
            counts,
            ranks,
            weights,
            values,
            np.empty((d, d)),
        )

    @property
    def finished(self) -> bool:
        return self._depth < 0

    @property
    def value(self) -> float:
        return self.cutoff + self._slack

    def offer(self, members: Array, value: float) -> None:
        """Take a subset found elsewhere, if it is better."""
        if value < self.cutoff:
            self.best[:], self.cutoff = members, value - self._slack

    def advance(self, budget: float, max_nodes: int) -> tuple[int, float]:
        """Search on until the work reaches `budget` or the nodes `max_nodes`. Returns the nodes and work."""
        self._depth, self.cutoff, nodes, work = _search(
            self._rows, *self._stack, self.best, self._depth, self.cutoff, self._slack, budget, int(max_nodes)
        )
        return nodes, work


@kernel
def _search(
    rows: Array,
    chosen: Array,
    lists: Array,
    keys: Array,
    counts: Array,
    ranks: Array,
    weights: Array,
    values: Array,
    basis: Array,
    best: Array,
    depth: int,
    cutoff: float,
    slack: float,
    budget: float,
    max_nodes: int,
) -> tuple[int, float, int, float]:
    h, d = len(chosen), rows.shape[1]
    root = np.empty((d, d))
    nodes, work = 0, 0.0
    while depth >= 0:
        if depth + counts[depth] < h or values[depth] >= cutoff:
            depth -= 1
            continue
        if work >= budget or nodes >= max_nodes:
            break

        # Take the farthest candidate off this node's list, and add it to the chosen rows.
        count, far = counts[depth] - 1, 0
        for i in range(count + 1):
            if keys[depth, i] > keys[depth, far]:
                far = i
        chosen[depth], key = lists[depth, far], keys[depth, far]
        lists[depth, far], keys[depth, far] = lists[depth, count], keys[depth, count]
        counts[depth] = count
        child, rank = depth + 1, ranks[depth]
        nodes += 1
        work += count + 4 * d * d

        tau = exchange_bound(0.0, 0.0, key, 0.0, d)[1] if values[depth] > -np.inf else 0.0
        for i in range(depth):
            weights[child, i] = (1 - tau) * weights[depth, i]
        weights[child, depth] = tau
        if rank < d:
            # Extend an orthonormal basis of the span. Projecting twice restores the digits lost once.
            for a in range(d):
                basis[rank, a] = rows[chosen[depth], a]
            for b in range(2 * rank):
                dot = 0.0
                for a in range(d):
                    dot += basis[rank, a] * basis[b % rank, a]
                for a in range(d):
                    basis[rank, a] -= dot * basis[b % rank, a]
            square = 0.0
            for a in range(d):
                square += basis[rank, a] * basis[rank, a]
            if square > FLAT * FLAT:
                for a in range(d):
                    basis[rank, a] /= math.sqrt(square)
                weights[child, depth] = 1.0
                rank += 1

        value = -np.inf
        if rank == d:
            tol = _FINEST if child == h else _NODE_TOL
            value, spent = fit(rows, chosen[:child], weights[child][:child], root, tol, _FINEST, cutoff)
            work += spent
            if value >= cutoff:
                continue
        if child == h:
            for i in range(h):
                best[i] = chosen[i]
            cutoff = value - slack
            continue

        if value == -np.inf:
            for a in range(d):
                for b in range(d):
                    root[a, b] = a == b
                    for c in range(rank):
                        root[a, b] -= basis[c, a] * basis[c, b]
        score(rows, lists[depth][:count], root, keys[child])
        work += count * d * (d + 2)
        room, kept = math.exp(cutoff - value), 0
        for i in range(count):
            key = keys[child, i]
            if not (room < _LARGEST_ROOM and key > d and exchange_bound(0.0, 0.0, key, 0.0, d)[0] >= room):
                lists[child, kept], keys[child, kept] = lists[depth, i], key
                kept += 1
        counts[child], ranks[child], values[child] = kept, rank, value
        depth = child
    return depth, cutoff, nodes, work
