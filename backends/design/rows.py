"""Access to the candidates, wherever they are stored: the only code that touches all of them.

A pass applies a function to each chunk of rows and returns the small results. Arrays and memory maps
are cut into chunks for our own threads; the chunks of a Dask array are handled by its workers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from backends.arrays import Array
from backends.threads import thread_map

ResultT = TypeVar("ResultT")
Score = Callable[[Array], Array]
"""Gives each row of a chunk a number."""

_CHUNK_FLOATS = 2**21
_BLOCK_FLOATS = 2**15
_BLOCK_ROWS = 512


def is_lazy(rows: Any) -> bool:
    return hasattr(rows, "__dask_graph__")


def map_chunks(function: Callable[[Array, int], ResultT], rows: Any) -> list[ResultT]:
    """Call `function(chunk, index of its first row)` on every chunk, and list the results in order."""
    if is_lazy(rows):
        import dask

        starts = np.cumsum((0, *rows.chunks[0]))
        chunks = zip(rows.rechunk({1: -1}).to_delayed().ravel(), starts, rows.chunks[0], strict=False)
        task = dask.delayed(function)
        return list(dask.compute(*(task(chunk, int(start)) for chunk, start, size in chunks if size)))
    pieces = -(-rows.size // _CHUNK_FLOATS)
    # An even number of chunks shares out better among threads.
    step = -(-len(rows) // (pieces + pieces % 2 if pieces > 1 else 1))
    return thread_map(lambda start: function(rows[start : start + step], start), range(0, len(rows), step))


def take(rows: Any, indices: Array) -> Array:
    """The rows with these increasing indices, in memory and as float64."""
    if is_lazy(rows):
        return np.concatenate(map_chunks(partial(_take_from_chunk, indices), rows))
    return np.asarray(rows[indices], dtype=float)


def _take_from_chunk(indices: Array, chunk: Array, start: int) -> Array:
    first, last = np.searchsorted(indices, (start, start + len(chunk)))
    return np.asarray(chunk[indices[first:last] - start], dtype=float)


def squared_norms(rows: Array) -> Array:
    return np.einsum("ij,ij->i", rows, rows)


def in_blocks(score: Score, rows: Array) -> Array:
    """Score the rows a few at a time, so that what is computed on the way stays in cache."""
    step = max(_BLOCK_FLOATS // rows.shape[1], min(_BLOCK_ROWS, _CHUNK_FLOATS // rows.shape[1]), 1)
    if len(rows) <= step:
        return score(rows)
    return np.concatenate([score(rows[start : start + step]) for start in range(0, len(rows), step)])


def squared_distances(center: Array, rows: Array) -> Array:
    return in_blocks(lambda block: squared_norms(block - center), rows)


@dataclass(frozen=True, eq=False)
class Scoring:
    """The score `|(x - center) @ root + shift|² + base` of a row x."""

    root: Array
    center: Array | None = None
    base: float = 0.0
    shift: Array | None = None

    def __call__(self, rows: Array) -> Array:
        return in_blocks(self._of_block, rows) + self.base

    def _of_block(self, block: Array) -> Array:
        images = (block if self.center is None else block - self.center) @ self.root
        if self.shift is not None:
            images += self.shift
        return squared_norms(images)


@dataclass(frozen=True, eq=False)
class Leaders:
    """The rows that scored highest in a pass, by increasing index. `cut` is the best score left out."""

    indices: Array
    scores: Array
    cut: float

    @property
    def best(self) -> float:
        return float(self.scores.max())


def _top(indices: Array, scores: Array, count: int, cut: float) -> Leaders:
    if len(scores) <= count:
        return Leaders(indices, scores, cut)
    order = np.argpartition(scores, -count - 1)
    kept = np.sort(order[-count:])
    return Leaders(indices[kept], scores[kept], max(cut, float(scores[order[-count - 1]])))


def _chunk_leaders(scoring: Score, count: int, floor: float, chunk: Array, start: int) -> Leaders:
    scores = scoring(chunk)
    low = scores < min(floor, scores.max())
    kept = np.flatnonzero(~low)
    return _top(start + kept, scores[kept], count, float(scores.max(where=low, initial=-np.inf)))


def find_leaders(rows: Any, scoring: Score, count: int, floor: float = -np.inf) -> Leaders:
    """One pass for at most `count` rows of the highest scores. A `floor` saves sorting those below it."""
    parts = map_chunks(partial(_chunk_leaders, scoring, count, floor), rows)
    indices, scores = np.concatenate([p.indices for p in parts]), np.concatenate([p.scores for p in parts])
    return _top(indices, scores, count, max(part.cut for part in parts))


def best_score(rows: Any, scoring: Score) -> float:
    return find_leaders(rows, scoring, 1, np.inf).best
