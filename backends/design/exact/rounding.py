"""From weights to whole numbers of runs."""

import numpy as np

from backends.arrays import Array


def efficient_rounding(weights: Array, runs: int) -> Array:
    """Pukelsheim and Rieder's (1992) counts for positive weights: they maximise the least count / weight.

    With fewer runs than weights every choice leaves one out, and the heaviest get a run each.
    """
    weights, size = weights / weights.sum(), len(weights)
    if runs <= size:
        return heaviest(weights, runs)
    counts = np.ceil((runs - size / 2) * weights).astype(np.int64)
    for _ in range(runs - counts.sum()):
        counts[(counts / weights).argmin()] += 1
    for _ in range(counts.sum() - runs):
        counts[((counts - 1) / weights).argmax()] -= 1
    return counts


def heaviest(weights: Array, runs: int) -> Array:
    """One run for each of the largest weights."""
    counts = np.zeros(len(weights), dtype=np.int64)
    counts[np.argsort(-weights, kind="stable")[:runs]] = 1
    return counts
