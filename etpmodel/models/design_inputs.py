"""Read the arguments of the design models into the parts of a design form."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

from backends.arrays import Array
from backends.design.form import Criterion, LinearConstraints
from backends.design.information import compress, full_rank, psd_root
from backends.design.rows import is_lazy, map_chunks, take
from backends.design.span import Span, even_sample
from backends.errors import DataError
from backends.linalg import dense
from etpmodel.data import Labels, Table, as_columns, as_symmetric, as_table, as_vector, name_of

_NAMES = {name.lower(): name for name in ("D", "A", "E", "I", "c", "Dk", "Ak")} | {"ds": "Dk", "as": "Ak"}
_TAKES = {"subset": ("Dk", "Ak"), "c": ("c",), "moments": ("I",)}
_WIDEST_SCALE = 1e60
_SIDES = {"<=": (False, True), "==": (True, True), "=": (True, True), ">=": (True, False)}
_SPELLINGS = 'a scipy.optimize.LinearConstraint, (A, b) for A w <= b, or (A, "<=", b) with "<=", "==" or ">="'


def read_candidates(F: Any) -> tuple[Table, Array | None]:
    """The table of all rows, and the groups if each candidate is itself a table with one row per response."""
    if isinstance(F, np.ndarray) and F.ndim == 3:
        table = as_table(F.reshape(-1, F.shape[2]) if F.size else [], "F", keep_lazy=True)
        return table, np.arange(len(F) + 1) * F.shape[1]
    if not (isinstance(F, list | tuple) and any(_is_table(block) for block in F[:100])):
        return as_table(F, "F", keep_lazy=True), None
    blocks = [as_table(block if _is_table(block) else [block], f"F[{i}]") for i, block in enumerate(F)]
    widths = [block.values.shape[1] for block in blocks]
    if (odd := next((i for i, width in enumerate(widths) if width != widths[0]), None)) is not None:
        raise DataError(f"F[{odd}] has {widths[odd]} columns and F[0] has {widths[0]}")
    groups, columns = np.cumsum([0] + [len(block.values) for block in blocks]), blocks[0].columns
    rows = np.vstack([in_order(block, columns, widths[0], "F") for block in blocks])
    return Table(rows, None, columns), groups


def check_scale(table: Table) -> None:
    """Refuse columns whose fourth powers would leave floating point. A sample of rows in memory tells."""
    if is_lazy(table.values):
        return
    sizes = np.abs(take(table.values, even_sample(len(table.values), 200))).max(axis=0)
    for column in np.flatnonzero((sizes > _WIDEST_SCALE) | ((sizes > 0) & (sizes < 1 / _WIDEST_SCALE))):
        size = np.abs(table.values[:, column]).max()
        if not 1 / _WIDEST_SCALE <= float(size) <= _WIDEST_SCALE:
            raise DataError(
                f"column {name_of(int(column), table.columns)} of F has entries of size {size:.0e}; "
                f"change its units to bring them between {1 / _WIDEST_SCALE:.0e} and {_WIDEST_SCALE:.0e}"
            )


def dependence(span: Span, table: Table) -> str:
    """Names the columns that make M singular."""
    columns = span.dependent_columns()
    names = ", ".join(name_of(column, table.columns) for column in columns)
    return (
        f"column {names} of F is zero"
        if len(columns) == 1
        else f"columns {names} of F are linearly dependent"
    )


def shortage(m: int, n: int) -> str:
    """A hint for a table that may have been given the wrong way round."""
    return f" (F has {m} rows for {n} parameters; candidates are rows)" if m < n else ""


def _is_table(block: Any) -> bool:
    if isinstance(block, list | tuple):
        return bool(block) and isinstance(block[0], list | tuple | np.ndarray)
    return getattr(block, "ndim", 0) == 2


def criterion_name(criterion: Any) -> str | float:
    """One of the names in the manual, or the order of a matrix mean."""
    if isinstance(criterion, str) and criterion.lower() in _NAMES:
        return _NAMES[criterion.lower()]
    if isinstance(criterion, Real) and not isinstance(criterion, bool) and float(criterion) < 1:
        return "E" if criterion == -np.inf else float(criterion)
    raise DataError(
        f"unknown criterion {criterion!r:.60}; choose from D, A, E, I, c, Dk, Ak, or a number p < 1 for the "
        "matrix mean of that order"
    )


def read_criterion(
    table: Table,
    criterion: Any,
    *,
    subset: Any = None,
    c: Any = None,
    moments: Any = None,
    count: int | None = None,
) -> Criterion:
    """`count` is the number of candidates, if that is not the number of rows. Order 0 is read as D."""
    name, n = criterion_name(criterion), table.values.shape[1]
    for argument, given in (("subset", subset), ("c", c), ("moments", moments)):
        if given is not None and name not in _TAKES[argument]:
            takers = " or ".join(map(repr, _TAKES[argument]))
            raise DataError(f"{argument} goes with the criterion {takers}, not with {name!r}")
        if given is None and name in _TAKES[argument] and argument != "moments":
            raise DataError(f"the criterion {name!r} needs the argument {argument}")
    if isinstance(name, float):
        return Criterion("mean", p=name) if name else Criterion()
    if name in ("Dk", "Ak"):
        columns = as_columns(subset, table, "subset")
        return Criterion("D" if name == "Dk" else "A", None if len(columns) == n else np.eye(n)[:, columns])
    if name == "c":
        return Criterion("A", _independent(_contrasts(c, table), "c"))
    if name == "I":
        if moments is not None:
            return Criterion("A", _independent(psd_root(read_psd(moments, table, "moments")), "moments"))
        root = np.vstack(map_chunks(_chunk_root, table.values))
        return Criterion("A", _independent(root / np.sqrt(count or table.values.shape[0]), "F"))
    return Criterion("D" if name == "D" else "A" if name == "A" else "E")


def _chunk_root(chunk: Array, start: int) -> Array:
    return compress(np.asarray(chunk, dtype=float))


def _contrasts(c: Any, table: Table) -> Array:
    """One row for each linear combination of the parameters."""
    n = table.values.shape[1]
    # A Series that names some of the columns is read by name, so that a misspelt one is noticed.
    if getattr(c, "ndim", 0) == 1 and hasattr(c, "to_dict") and table.columns is not None:
        named = any(isinstance(label, str) and label in table.columns for label in c.index)
        c = c.to_dict() if named and c.index.is_unique else c
    if isinstance(c, dict):
        vector = np.zeros(n)
        vector[as_columns(list(c), table, "c")] = as_vector(list(c.values()), len(c), "c")
        return vector[None]
    if _is_table(c) and (given := as_table(c, "c")).values.shape != (n, 1):
        return in_order(given, table.columns, n, "c")
    if np.isscalar(c) and n > 1:
        raise DataError(f"c must have one entry for each of the {n} columns of F, not {c!r:.60}")
    return as_vector(c, n, "c", labels=table.columns)[None]


def in_order(given: Table, labels: Labels, count: int, name: str) -> Array:
    """The values of a table with `count` columns, which are matched by label if both sides have the same."""
    if given.values.shape[1] != count:
        raise DataError(f"{name} must have {count} columns, but its shape is {given.values.shape}")
    if (
        labels is None
        or given.columns is None
        or set(given.columns) != set(labels)
        or len(set(labels)) < count
    ):
        return given.values
    places = {label: place for place, label in enumerate(given.columns)}
    return given.values[:, [places[label] for label in labels]]


def _independent(rows: Array, name: str) -> Array:
    """K of full column rank with KK' = rows'rows."""
    if not np.linalg.norm(rows, axis=0).any():
        raise DataError(f"{name} is zero, so every design is as good as any other")
    return full_rank(rows.T)


def read_psd(matrix: Any, table: Table, name: str) -> Array:
    """A PSD matrix with a row and column for each column of F. A vector or a number gives its diagonal."""
    n = table.values.shape[1]
    if _is_table(matrix):
        given = as_symmetric(matrix, name)
        half = Table(in_order(given, table.columns, n, name).T, None, given.columns)
        values = in_order(half, table.columns, n, name)
    else:
        values = np.diag(as_vector(matrix, n, name, labels=table.columns))
    sizes = np.sqrt(np.abs(values.diagonal()))
    sizes = np.maximum(sizes, 1e-4 * sizes.max()) if sizes.any() else np.full(n, 1e-100)
    if np.linalg.eigvalsh(values / sizes / sizes[:, None])[0] < -1e-9 * n:
        least = np.linalg.eigvalsh(values)[0]
        raise DataError(f"{name} must be positive semidefinite, but it has the eigenvalue {least:.6g}")
    return values


def read_bounds(lower: Any, upper: Any, m: int, labels: Labels) -> tuple[Array | None, Array | None]:
    """None stands for a bound that says nothing."""

    def read(bound: Any, name: str) -> Array:
        # One number is not spelt out m times.
        one = np.isscalar(bound)
        vector = as_vector(
            bound, 1 if one else m, name, allow_infinite=name == "upper", labels=None if one else labels
        )
        if vector.min() < 0:
            where = "" if one else f" at entry {name_of(int(vector.argmin()), labels)}"
            raise DataError(f"{name} is {vector.min():g}{where}, but weights cannot be negative")
        return np.broadcast_to(vector, (m,))

    low, high = (
        read(0 if lower is None else lower, "lower"),
        read(np.inf if upper is None else upper, "upper"),
    )
    if lower is not None and upper is not None and (crossed := np.flatnonzero(low > high)).size:
        i = int(crossed[0])
        raise DataError(f"lower is above upper at entry {name_of(i, labels)}: {low[i]:g} > {high[i]:g}")
    return (low if lower is not None and low.any() else None), (
        high if upper is not None and high.min() < np.inf else None
    )


def read_total(total: Any) -> float | None:
    if total is None:
        return None
    if isinstance(total, bool) or not isinstance(total, Real) or not 0 < float(total) < np.inf:
        raise DataError(
            f"total must be a positive number, or None for no limit on the sum, not {total!r:.60}"
        )
    return float(total)


def read_constraints(constraints: Any, m: int, labels: Labels) -> LinearConstraints | None:
    if constraints is None:
        return None
    if isinstance(constraints, list | tuple) and all(map(_is_constraint, constraints)):
        parts = [_constraint(each, m, labels, f"constraints[{i}]") for i, each in enumerate(constraints)]
    else:
        parts = [_constraint(constraints, m, labels, "constraints")]
    if len(parts) <= 1:
        return LinearConstraints(*parts[0]) if parts else None
    return LinearConstraints(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _is_constraint(given: Any) -> bool:
    """Tells a constraint from the A or b of one, whose own first entry is a number or a row like the next."""
    if not isinstance(given, list | tuple):
        return isinstance(given, LinearConstraint)
    if len(given) == 3 and isinstance(given[1], str):
        return True
    if len(given) != 2 or np.isscalar(given[0]):
        return False
    return isinstance(given, tuple) or np.isscalar(given[1]) or _is_table(given[0])


def _constraint(given: Any, m: int, labels: Labels, name: str) -> Sequence[Array]:
    """G, low and high."""
    if isinstance(given, LinearConstraint):
        A, low, high = dense(given.A), given.lb, given.ub
    elif isinstance(given, list | tuple) and len(given) == 2:
        A, low, high = given[0], -np.inf, given[1]
    elif (
        isinstance(given, list | tuple)
        and len(given) == 3
        and isinstance(given[1], str)
        and given[1] in _SIDES
    ):
        A, (has_low, has_high) = given[0], _SIDES[given[1]]
        low, high = given[2] if has_low else -np.inf, given[2] if has_high else np.inf
    else:
        raise DataError(f"{name} must be {_SPELLINGS}; or a list of those")
    if _is_table(A):
        G = in_order(as_table(A, f"A of {name}"), labels, m, f"A of {name}")
    else:
        G = as_vector(A, m, f"A of {name}", labels=labels)[None]
    low, high = (as_vector(side, len(G), f"b of {name}", allow_infinite=True) for side in (low, high))
    if (crossed := np.flatnonzero(low > high)).size:
        raise DataError(f"the lower limit is above the upper one in row {crossed[0]} of {name}")
    return G, low, high
