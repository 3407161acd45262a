"""The sparse SDPA format (.dat-s), which states: minimise c'x subject to Σ x[i] F[i] - F0 PSD.

After any comment lines come m, the number of blocks, their sizes (negative for a diagonal block) and c. Each
later line is one entry, `matrix block row column value`; matrix 0 is F0, and the rest count from 1.
"""

import gzip
import math
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from backends.arrays import Array
from backends.conic.form import Cone, ConicForm
from backends.errors import DataError, TooLargeError
from backends.table import family
from etpmodel.files.atomic import atomic_write
from etpmodel.files.text import Source, read_text, source_name
from etpmodel.models.sdp_data import Blocks
from etpmodel.models.sdpa import SDPAProblem
from etpmodel.solving import as_model

_PUNCTUATION = str.maketrans(",(){}−", "     -")
_COMMENT_MARKS = ('"', "*", "#", "%", "“")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)
# A label such as "= mDIM", or a comment, may follow a line's numbers.
_LABEL = re.compile(r'[="*#%]|(?<=\s)(?!nan\b|inf)[a-z].*', re.IGNORECASE)
_LARGEST_SIZE = 2**31


class _Lines:
    """The lines of a file that hold data, read from the top."""

    def __init__(self, path: Source) -> None:
        self._name = source_name(path)
        self._raw = read_text(path).translate(_PUNCTUATION).split("\n")
        # Lines are sorted into data and comments only on demand, which a tidy table of entries never makes.
        numbered = enumerate(map(str.strip, self._raw), 1)
        self._unseen = (each for each in numbered if each[1] and not each[1].startswith(_COMMENT_MARKS))
        self._lines: list[tuple[int, str]] = []
        self._next = 0

    def _has(self, index: int) -> bool:
        """Whether there is a data line this many after the next unread one."""
        self._lines += islice(self._unseen, max(self._next + index + 1 - len(self._lines), 0))
        return 0 <= self._next + index < len(self._lines)

    def fault(self, index: int, problem: str, kind: type[DataError] = DataError) -> DataError:
        """An error at this many data lines after the next unread one; -1 is the line just read."""
        number = self._lines[self._next + index][0] if self._has(index) else 1
        return kind(f"{self._name}, line {number}: {problem}")

    def _numbers(self, index: int, what: str) -> list[float]:
        line = self._lines[self._next + index][1]
        words = _LABEL.split(line, maxsplit=1)[0].split() or [line]
        numbers = [
            float(word.lower().replace("d", "e")) if _NUMBER.fullmatch(word) else np.nan for word in words
        ]
        for word, number in zip(words, numbers, strict=True):
            if not math.isfinite(number):
                raise self.fault(index, f"{word!r:.40} is not a finite number; expected {what}")
        return numbers

    def take(self, count: int, what: str) -> list[float]:
        """The next `count` numbers, which may run over several lines."""
        numbers: list[float] = []
        first = self._next
        while len(numbers) < count and self._has(0):
            numbers += self._numbers(0, what)
            self._next += 1
        if len(numbers) == count:
            return numbers
        if self._next == first:
            raise self.fault(-1, f"the file ends before {what}")
        found = len(self._numbers(first - self._next, what))
        raise self.fault(
            first - self._next,
            f"expected {count:,} number{'s' * (count > 1)} for {what}, but found {found:,}",
        )

    def take_sizes(self, count: int, what: str, *, signed: bool = False) -> list[int]:
        sizes = self.take(count, what)
        for size in sizes:
            if size != int(size) or size == 0 or (size < 0 and not signed):
                raise self.fault(
                    -1, f"{what} must be whole and {'not zero' if signed else 'positive'}: {size:g}"
                )
            if abs(size) >= _LARGEST_SIZE:
                raise self.fault(-1, f"{size:,.0f} is too large for {what}", TooLargeError)
        return [int(size) for size in sizes]

    def entries(self) -> Array:
        """The remaining lines, as a table of five columns."""
        if not self._has(0):
            raise self.fault(-1, "the file ends before the first matrix entry")
        if (table := _tidy_table(self._raw[self._lines[self._next][0] - 1 :])) is not None:
            return table
        self._lines += self._unseen
        lines = [line for _, line in self._lines[self._next :]]
        if (table := _tidy_table(lines)) is not None:
            return table
        what = "five numbers (matrix, block, row, column, value)"
        table = np.empty((len(lines), 5))
        for index, row in enumerate(table):
            if len(numbers := self._numbers(index, what)) != 5:
                raise self.fault(index, f"expected {what}, but found {len(numbers)}")
            row[:] = numbers
        return table


def _tidy_table(lines: list[str]) -> Array | None:
    """The quick way, for lines of four integers and a finite number. Integers parse faster than floats."""
    # NumPy before 2.3 only warns as it truncates 1.5 to an integer.
    with suppress(ValueError), warnings.catch_warnings(action="error", category=DeprecationWarning):
        records = np.loadtxt(lines, [("place", np.int64, 4), ("value", float)], ndmin=1, comments=None)
        if np.isfinite(records["value"]).all():
            return np.column_stack([records["place"], records["value"]])
    return None


def read_sdpa(path: Source) -> SDPAProblem:
    """Read a sparse SDPA file, plain or gzipped. Value and status are those of the file's problem."""
    source = _Lines(path)
    [m] = source.take_sizes(1, "the number of variables")
    [count] = source.take_sizes(1, "the number of blocks")
    sizes = source.take_sizes(count, "the block sizes", signed=True)
    try:
        blocks = Blocks(sizes, listed=True)
    except TooLargeError as error:
        raise source.fault(-1, str(error), TooLargeError) from None
    b = -np.array(source.take(m, "the vector c"))
    return SDPAProblem(ConicForm(blocks.cone, *_matrices(source, m, blocks), b), blocks)


def _matrices(source: _Lines, m: int, blocks: Blocks) -> tuple[Array, sparse.csr_array]:
    """The form's c, which is -F0, and its A, whose rows are -F1 to -Fm."""
    table = source.entries()

    def indices(column: int, name: str, first: int, last: int | Array) -> Array:
        values, limits = table[:, column], np.broadcast_to(last, len(table))
        if (bad := np.flatnonzero((values != np.floor(values)) | (values < first) | (values > limits))).size:
            raise source.fault(bad[0], f"{name} {values[bad[0]]:g} is not one of {first} to {limits[bad[0]]}")
        return values.astype(np.intp) - first

    matrix, block = indices(0, "matrix", 0, m), indices(1, "block", 1, len(blocks.sizes))
    size, start = np.array(blocks.sizes)[block], np.array(blocks.starts)[block]
    row, column = indices(2, "row", 1, np.abs(size)), indices(3, "column", 1, np.abs(size))
    if (bad := np.flatnonzero((size < 0) & (row != column))).size:
        raise source.fault(
            bad[0], f"block {block[bad[0]] + 1} is diagonal, but this entry is off the diagonal"
        )

    low, high, stride = np.minimum(row, column), np.maximum(row, column), np.maximum(size, 0)
    upper, lower, value = start + low * stride + high, start + high * stride + low, table[:, 4]
    order = np.lexsort((2 * upper + (row > column), matrix))
    same = (np.diff(matrix[order]) == 0) & (np.diff(upper[order]) == 0)
    earlier, later = order[:-1][same], order[1:][same]
    # Both triangles may be listed if they agree. Any other repeat could mean either a sum or a correction.
    if (clash := (row[earlier] == row[later]) | (value[earlier] != value[later])).any():
        raise source.fault(
            np.maximum(earlier, later)[clash].min(), "this entry, or its mirror image, is given twice"
        )
    kept = value != 0
    kept[later] = False
    mirrored = kept & (row != column)
    matrix, value = np.append(matrix[kept], matrix[mirrored]), -np.append(value[kept], value[mirrored])
    place, c, own = np.append(upper[kept], lower[mirrored]), np.zeros(blocks.cone.size), matrix > 0
    c[place[~own]] = value[~own]
    return c, sparse.csr_array((value[own], (matrix[own] - 1, place[own])), (m, blocks.cone.size))


def write_sdpa(problem: Any, path: str | os.PathLike[str]) -> None:
    """Write a model or CVXPY problem that is a linear SDP; a name ending in .gz is compressed.

    The file states the dual of the conic form as a minimum. For `SDP(C, A, b)` its x is y, and its optimum is
    minus the model's. A model from `read_sdpa` is written as it was read, with diagonal blocks first.
    """
    text = "".join(_lines(_linear_conic_form(problem))).encode()
    with atomic_write(path, binary=True) as stream:
        stream.write(gzip.compress(text, mtime=0) if os.fspath(path).endswith(".gz") else text)


def _linear_conic_form(problem: Any) -> ConicForm:
    model = as_model(problem)
    form = getattr(model, "form", None)
    if form is not None and form.kind != "conic":
        lower = family(form.kind).lowerings.get("conic") if form.kind else None
        lowered = lower(form) if lower else "it is not a linear semidefinite program"
        if isinstance(lowered, str):
            raise DataError(f"{model._name()} cannot be written in SDPA format: {lowered}")
        form = lowered.form
    if form is None or form.Q is not None:
        raise DataError(f"{model._name()} cannot be written in SDPA format, which holds linear SDPs only")
    if form.m == 0:
        raise DataError("a problem without constraints cannot be written in SDPA format")
    return form


def _lines(form: ConicForm) -> Iterator[str]:
    sizes, places, selection = _upper_triangles(form.cone)
    F = (-sparse.vstack([sparse.csr_array(form.c[None]), form.A], format="csr") @ selection).sorted_indices()
    if form.offset:
        yield f'"The objective leaves out a constant, {-form.offset:.17g}\n'
    yield f"{form.m}\n{len(sizes)}\n{' '.join(map(str, sizes))}\n"
    yield " ".join(map(repr, (0.0 - form.b).tolist())) + "\n"
    entries = F.tocoo()
    if entries.nnz == 0:
        yield "0 1 1 1 0.0\n"
    columns = (entries.row, *(places[:, entries.col] + 1), entries.data)
    yield from map("{} {} {} {} {!r}\n".format, *(column.tolist() for column in columns))


def _upper_triangles(cone: Cone) -> tuple[list[int], Array, sparse.csr_array]:
    """The file's block sizes, the (block, row, column) of each entry, and the map to them from a dual slack.

    The slack of a free variable is zero, which takes two inequalities. A second-order cone (t, u) is the
    arrow matrix [[t, u'], [u, tI]].
    """
    free = np.arange(cone.free)
    scalars = np.concatenate([free, np.arange(cone.free + cone.linear)])
    diagonal = np.arange(len(scalars))
    blocks = [(-len(scalars), diagonal, diagonal, scalars)] if len(scalars) else []
    for head, n in zip(cone.heads, cone.second_order, strict=True):
        edge, tail = np.arange(n), np.arange(1, n)
        rows, columns = np.concatenate([0 * edge, tail]), np.concatenate([edge, tail])
        blocks.append((n, rows, columns, head + np.concatenate([edge, 0 * tail])))
    for part, n in zip(cone.psd_slices, cone.psd, strict=True):
        rows, columns = np.triu_indices(n)
        blocks.append((n, rows, columns, part.start + rows * n + columns))
    places = np.hstack([[np.full(len(block[1]), k), block[1], block[2]] for k, block in enumerate(blocks)])
    sources = np.concatenate([block[3] for block in blocks])
    signs = np.ones(len(sources))
    signs[free] = -1.0
    selection = sparse.csr_array((signs, (sources, np.arange(len(sources)))), shape=(cone.size, len(sources)))
    return [block[0] for block in blocks], places, selection
