"""From the factor of the max-cut relaxation to a cut.

A random hyperplane splits the rows of the factor in two. With nonnegative weights the expected weight of
that cut is at least 0.878 of the relaxation (Goemans and Williamson 1995). The best few cuts are then
improved until no single node gains by changing sides.
"""

import numpy as np
from scipy import sparse

from backends.arrays import Array, Matrix

_HYPERPLANES = 64
_IMPROVED = 6


def round_to_cut(W: Matrix, factor: Array, rng: np.random.Generator) -> tuple[Array, float]:
    """The side, +1 or -1, of each node, and the weight of the cut. W has a zero diagonal."""
    W = sparse.csr_array(W)
    sides = np.where(factor @ rng.standard_normal((factor.shape[1], _HYPERPLANES)) >= 0, 1.0, -1.0)
    pulls, rounding = W @ sides, 1e-12 * (abs(W) @ np.ones(len(sides)))
    promising = np.argsort(np.einsum("ij,ij->j", sides, pulls))[:_IMPROVED]
    improved = [_improve(W, sides[:, k].copy(), pulls[:, k].copy(), rounding) for k in promising]
    best = min(improved, key=lambda side: side @ (W @ side))
    edges = W.tocoo()
    weight = float(edges.data[best[edges.row] > best[edges.col]].sum())
    return (best * best[0]).astype(int), weight


def _improve(W: Matrix, side: Array, pull: Array, rounding: Array) -> Array:
    """Move nodes across one at a time, the most profitable first, until no move adds to the cut.

    `pull` is `W @ side`, so moving a node gains `side * pull` there.
    """
    while (movable := np.flatnonzero(side * pull > rounding)).size:
        for node in movable[np.argsort(-side[movable] * pull[movable])]:
            if side[node] * pull[node] > rounding[node]:
                row = slice(W.indptr[node], W.indptr[node + 1])
                pull[W.indices[row]] -= 2 * side[node] * W.data[row]
                side[node] = -side[node]
    return side
