"""The compiled inner loop of `low_rank.py`."""

import numpy as np

from backends.arrays import Array
from backends.jit import kernel


@kernel
def sweep(indptr: Array, indices: Array, data: Array, V: Array, relaxation: float, sweeps: int) -> None:
    """Over-relaxed coordinate descent on <A, VV'> over unit rows of V. A is CSR with a zero diagonal."""
    n, rank = V.shape
    pull = np.empty(rank)
    for _ in range(sweeps):
        for i in range(n):
            for r in range(rank):
                pull[r] = 0.0
            # Four neighbours at a time, so that `pull` is read and written a quarter as often.
            p, end = indptr[i], indptr[i + 1]
            while p + 4 <= end:
                a, b, c, d = indices[p], indices[p + 1], indices[p + 2], indices[p + 3]
                wa, wb, wc, wd = data[p], data[p + 1], data[p + 2], data[p + 3]
                for r in range(rank):
                    pull[r] -= wa * V[a, r] + wb * V[b, r] + wc * V[c, r] + wd * V[d, r]
                p += 4
            for q in range(p, end):
                a, wa = indices[q], data[q]
                for r in range(rank):
                    pull[r] -= wa * V[a, r]
            square = 0.0
            for r in range(rank):
                square += pull[r] * pull[r]
            if square == 0.0:
                continue
            forward, square = relaxation / np.sqrt(square), 0.0
            for r in range(rank):
                pull[r] = forward * pull[r] + (1.0 - relaxation) * V[i, r]
                square += pull[r] * pull[r]
            shrink = 1.0 / np.sqrt(square)
            for r in range(rank):
                V[i, r] = shrink * pull[r]
