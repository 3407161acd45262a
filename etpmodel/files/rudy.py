"""Graphs in the format of rudy, the generator behind the Gset collection.

The first line is `nodes edges`. Each further line is `i j weight`, with nodes numbered from 1.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from backends import memory
from backends.arrays import Matrix
from backends.errors import DataError
from etpmodel.files.text import Source, read_text, source_name


def read_rudy(source: Source) -> Matrix:
    """The symmetric sparse matrix of edge weights, for `MaxCut`. Node 1 of the file is row 0.

    An edge without a weight has weight 1, and the weights of repeated edges add up. Blank lines are
    skipped, and so is whatever follows `#` or `%`.
    """
    name, nodes, promised = source_name(source), 0, None
    ends: list[tuple[int, int]] = []
    weights: list[float] = []
    for number, words in _lines(read_text(source)):
        try:
            if promised is None:
                nodes, promised = _header(words)
            else:
                weights.append(_weight(words))
                ends.append((_node(words[0], nodes), _node(words[1], nodes)))
        except ValueError as fault:
            raise DataError(f"{name}, line {number}: {fault}") from None
    if promised is None:
        raise DataError(f"{name} is empty; a rudy file starts with the line 'nodes edges'")
    if len(ends) != promised:
        raise DataError(f"{name} lists {len(ends):,} edges, but its first line says {promised:,}")
    memory.require(4 * nodes, f"a graph of {nodes:,} nodes")
    rows, columns = np.array(ends, dtype=np.int64).reshape(-1, 2).T
    listed = sparse.csr_array((weights, (rows, columns)), shape=(nodes, nodes), dtype=float)
    return listed + listed.T - sparse.diags_array(listed.diagonal())


def _lines(text: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(text.split("\n"), 1):
        if words := line.partition("#")[0].partition("%")[0].split():
            yield number, words


def _header(words: list[str]) -> tuple[int, int]:
    if len(words) != 2 or not all(word.isdecimal() for word in words):
        raise ValueError(f"expected 'nodes edges', two whole numbers, but found {' '.join(words)!r:.60}")
    if int(words[0]) == 0:
        raise ValueError("the graph has no nodes")
    return int(words[0]), int(words[1])


def _weight(words: list[str]) -> float:
    if len(words) not in (2, 3):
        raise ValueError(f"expected 'i j weight', separated by spaces, but found {' '.join(words)!r:.60}")
    weight = _number(words[2]) if len(words) == 3 else 1.0
    if not math.isfinite(weight):
        raise ValueError(f"the weight {words[2]!r:.60} is not a finite number such as -1 or 0.5")
    return weight


def _node(word: str, nodes: int) -> int:
    node = _number(word)
    if not (node.is_integer() and 1 <= node <= nodes):
        raise ValueError(f"{word!r:.60} is not a node; nodes are numbered from 1 to {nodes}")
    return int(node) - 1


def _number(word: str) -> float:
    try:
        return float(word.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return math.nan
