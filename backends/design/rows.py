"""Access to the candidates, wherever they are stored: the only code that touches all of them.

A pass applies a function to each chunk of rows and returns the small results. Arrays and memory maps
are cut into chunks for our own threads; the chunks of a Dask array are handled by its workers.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from backends import memory
from backends.arrays import Array
from backends.errors import DataError
from backends.linalg import dense
from backends.threads import thread_map

ResultT = TypeVar("ResultT")
Score = Callable[[Array], Array]
"""Gives each row of a chunk a number."""

THREADED_FROM = 150
"""With fewer parameters BLAS is quickest on one thread, and only the passes are shared out."""

_CHUNK_FLOATS = 2**21
_SHARED_FLOATS = 2**19
_BLOCK_FLOATS = 2**16
_BLOCK_ROWS = 512
# A triangular product skips its zeros in panels of about this many columns.
_PANEL = 64
# A chunk may send this many times its even share of the leaders, or else this many rows per column.
_SHARES, _LEAST_QUOTA = 6, 16


def is_lazy(rows: Any) -> bool:
    return isinstance(rows, Remembered) or (
        hasattr(rows, "to_delayed") and isinstance(getattr(rows, "chunks", None), tuple)
    )


class Remembered:
    """A Dask array with the rows that were last fetched from it, since asking again would read it again."""

    def __init__(self, source: Any) -> None:
        self.source, self.shape, self.chunks = source, source.shape, source.chunks
        self._indices, self._rows = np.zeros(0, dtype=np.intp), np.zeros((0, source.shape[1]))

    def add(self, indices: Array, rows: Array) -> None:
        self._indices, places = np.unique(np.concatenate([self._indices, indices]), return_index=True)
        self._rows = np.vstack([self._rows, rows])[places]

    def take(self, indices: Array) -> Array:
        if (missing := np.setdiff1d(indices, self._indices)).size:
            self.add(missing, take(self.source, missing))
        return self._rows[np.searchsorted(self._indices, indices)]

    def keep(self, indices: Array) -> None:
        self._rows, self._indices = self.take(indices), indices


def remembering(rows: Any) -> Any:
    """The same rows, for one run of a backend."""
    return Remembered(rows) if is_lazy(rows) else rows


def forget_all_but(rows: Any, indices: Array) -> None:
    """Hold just these rows of a `remembering` array, fetching what is missing in one go."""
    if isinstance(rows, Remembered):
        rows.keep(indices)


def _starts(rows: Any) -> Array:
    return np.cumsum((0, *rows.chunks[0]))


def _on_workers(
    function: Callable[..., ResultT], rows: Any, calls: Iterable[tuple[int, Any]]
) -> list[ResultT]:
    """`function(chunk, argument)` for each pair of a chunk's number and an argument."""
    import dask

    source = rows.source if isinstance(rows, Remembered) else rows
    chunks, starts = source.rechunk({1: -1}).to_delayed().ravel(), _starts(source).tolist()
    task = dask.delayed(partial(_on_chunk, function, source.shape[1]))
    tasks = (task(chunks[k], starts[k], starts[k + 1], argument) for k, argument in calls)
    return list(dask.compute(*tasks))


def _on_chunk(
    function: Callable[..., ResultT], columns: int, chunk: Any, start: int, end: int, argument: Any
) -> ResultT:
    """Dask promises nothing about what a chunk is, or even that it has the shape declared for it."""
    if np.ma.isMaskedArray(chunk):
        chunk = np.ma.filled(chunk.astype(float), np.nan)
    chunk = dense(chunk)
    if chunk.shape != (end - start, columns):
        raise DataError(
            f"the Dask chunk at row {start} has the shape {chunk.shape}, "
            f"not the declared {(end - start, columns)}"
        )
    return function(chunk, argument)


def map_chunks(function: Callable[[Array, int], ResultT], rows: Any) -> list[ResultT]:
    """Call `function(chunk, index of its first row)` on every chunk, and list the results in order."""
    if is_lazy(rows):
        ends = enumerate(pairwise(_starts(rows).tolist()))
        return _on_workers(function, rows, ((number, start) for number, (start, end) in ends if end > start))
    rows, pieces = np.asarray(rows), -(-rows.size // _CHUNK_FLOATS)
    # An even number of chunks shares out better among threads.
    step = max(-(-len(rows) // (pieces + pieces % 2 if rows.size > _SHARED_FLOATS else 1)), 1)
    return thread_map(lambda start: function(rows[start : start + step], start), range(0, len(rows), step))


def take(rows: Any, indices: Array) -> Array:
    """The rows with these increasing indices, in memory and as float64. Only their chunks are read."""
    if isinstance(rows, Remembered):
        return rows.take(indices)
    if not is_lazy(rows):
        return _take_from_chunk(rows, indices)
    starts = _starts(rows)
    parts = enumerate(np.split(indices, np.searchsorted(indices, starts[1:-1])))
    calls = ((number, part - starts[number]) for number, part in parts if part.size)
    return np.vstack([np.zeros((0, rows.shape[1])), *_on_workers(_take_from_chunk, rows, calls)])


def load(rows: Any, purpose: str) -> Array:
    """All the rows in memory, or a refusal if they do not fit."""
    memory.require(float(rows.shape[0]) * rows.shape[1], f"loading the rows {purpose}")
    return np.asarray(rows, dtype=float)


def _take_from_chunk(chunk: Array, indices: Array) -> Array:
    # np.take is the quicker, but it would first copy an array that is not contiguous.
    return np.asarray(
        chunk.take(indices, axis=0) if chunk.flags.c_contiguous else chunk[indices], dtype=float
    )


def squared_norms(rows: Array) -> Array:
    return np.einsum("ij,ij->i", rows, rows)


def score_all(rows: Any, score: Score) -> Array:
    """One pass, for the score of every row."""
    return np.concatenate(map_chunks(partial(_chunk_scores, score), rows))


def _chunk_scores(score: Score, chunk: Array, start: int) -> Array:
    return score(chunk)


def in_blocks(score: Score, rows: Array, center: Array | None = None, dtype: type = float) -> Array:
    """Score the rows, less `center`, a few at a time, so that what is computed on the way stays in cache."""
    n = rows.shape[1]
    step = max(_BLOCK_FLOATS // n, min(_BLOCK_ROWS, _CHUNK_FLOATS // (4 * n)), 1)
    blocks: Iterable[Array] = (rows[start : start + step] for start in range(0, len(rows) or 1, step))
    if center is not None:
        # Broadcasting over short rows is slow, so the centre is spelled out in the rows' own layout.
        centers, moved = np.empty_like(rows[:step], dtype=float), np.empty_like(rows[:step], dtype=float)
        centers[...] = center
        blocks = (np.subtract(block, centers[: len(block)], out=moved[: len(block)]) for block in blocks)
    return np.concatenate([score(block.astype(dtype, copy=False)) for block in blocks])


def squared_distances(center: Array, rows: Array) -> Array:
    return in_blocks(squared_norms, rows, center)


def panels(n: int) -> list[slice]:
    """Ranges of columns in which to multiply by a triangular matrix."""
    edges = np.linspace(0, n, min(max(n // _PANEL, 1), 8) + 1).astype(int)
    return [slice(start, end) for start, end in pairwise(edges)]


@dataclass(frozen=True, eq=False)
class Scoring:
    """The score `|(x - center) @ root + shift|² + base` of a row x."""

    root: Array
    center: Array | None = None
    base: float = 0.0
    shift: Array | None = None

    def __call__(self, rows: Array) -> Array:
        scores = in_blocks(self.of_moved, rows, self.center)
        return scores + self.base if self.base else scores

    @cached_property
    def _parts(self) -> list[tuple[slice, Array]]:
        """Ranges of the root's columns, each transposed and cut off where its rows are all zero."""
        if self.root.shape[1] < 2 * _PANEL:
            return [(slice(None), np.ascontiguousarray(self.root.T))]
        parts = []
        for part in panels(self.root.shape[1]):
            depth = np.flatnonzero(self.root[:, part].any(axis=1)).max(initial=0) + 1
            parts.append((part, self.root[:depth, part].T.copy()))
        return parts

    def of_moved(self, block: Array) -> Array:
        """The scores, without `base`, of a few rows from which the centre has been taken."""
        # With one image to a column, the sums of squares run along long rows.
        images = np.empty((self.root.shape[1], len(block)), dtype=block.dtype)
        for part, factor in self._parts:
            np.matmul(factor, block[:, : factor.shape[1]].T, out=images[part])
        if self.shift is not None:
            images += self.shift[:, None]
        return np.einsum("ij,ij->j", images, images)


@dataclass(frozen=True, eq=False)
class Leaders:
    """Rows that scored highest in a pass, by increasing index. `cut` is the best score left out.

    `rows` holds them if they were sent by a worker.
    """

    indices: Array
    scores: Array
    cut: float
    rows: Array | None = None

    @property
    def best(self) -> float:
        return float(self.scores.max())


def _top(scores: Array, count: int) -> tuple[Array, float]:
    """The places of the highest scores, and the next score."""
    if len(scores) <= count:
        return np.arange(len(scores)), -np.inf
    cut = np.partition(scores, -count - 1)[-count - 1]
    # Ties fill what room is left. NaN counts as the highest score, so that it is not overlooked.
    chosen = ~(scores <= cut)
    if (room := count - np.count_nonzero(chosen)) > 0:
        chosen[np.flatnonzero(scores == cut)[:room]] = True
    return np.flatnonzero(chosen)[:count], float(cut)


def quota(count: int, m: int, shape: tuple[int, ...]) -> int:
    """How many of the `count` leaders among m rows a chunk of this shape may put forward."""
    return min(count, max(_SHARES * count * shape[0] // m, _LEAST_QUOTA * shape[1]))


def _chunk_leaders(score: Score, count: int, m: int, send: bool, chunk: Array, start: int) -> Leaders:
    scores = score(chunk)
    kept, cut = _top(scores, quota(count, m, chunk.shape))
    return Leaders(start + kept, scores[kept], cut, _take_from_chunk(chunk, kept) if send else None)


def find_leaders(rows: Any, score: Score, count: int) -> Leaders:
    """One pass for at most `count` rows of high scores, the highest among them.

    Each chunk has a quota, so that memory and traffic grow with `count` and hardly with the data.
    """
    send = isinstance(rows, Remembered)
    parts = map_chunks(partial(_chunk_leaders, score, count, rows.shape[0], send), rows)
    indices, scores = np.concatenate([p.indices for p in parts]), np.concatenate([p.scores for p in parts])
    kept, cut = _top(scores, count)
    if send:
        rows.add(indices[kept], np.vstack([part.rows for part in parts if part.rows is not None])[kept])
    return Leaders(indices[kept], scores[kept], max(cut, *(part.cut for part in parts)))


def best_score(rows: Any, score: Score) -> float:
    return float(np.max(map_chunks(partial(_chunk_best, score), rows)))


def _chunk_best(score: Score, chunk: Array, start: int) -> float:
    return float(score(chunk).max())
