"""The nearest correlation matrix, with weights, fixed entries, entry bounds and an eigenvalue floor."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from backends import memory, table
from backends.arrays import Array
from backends.conic.correlation_problem import Entries
from backends.conic.form import Cone, ConicForm, ConicPoint
from backends.conic.quadratic import Elementwise
from backends.conic.semismooth_newton import BACKEND, WORK_VECTORS
from backends.errors import DataError
from backends.linalg import EPS, dense, inner, least_eigenvalue, minus_diagonal
from backends.run import Run
from backends.settings import Settings
from etpmodel.data import (
    Labels,
    Table,
    as_columns,
    as_symmetric,
    as_table,
    as_vector,
    labelled,
    labels_of,
    name_of,
)
from etpmodel.models.base import Model
from etpmodel.result import Result

if TYPE_CHECKING:
    import cvxpy as cp

# Stands for an infinite bound while a table is checked; any bound beyond ±1 means the same.
_NO_BOUND = 2.0
_LARGEST = 1e50


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class NearestCorrelationResult(Result):
    """`value` is the weighted Frobenius distance of `matrix` from G. If infeasible, `matrix` is NaN."""

    title = "Nearest correlation matrix"
    value_name = "distance"

    matrix: Any

    def _details(self) -> list[tuple[str, str]]:
        matrix = np.asarray(self.matrix)
        return [("matrix", f"{len(matrix)} x {len(matrix)}, least eigenvalue {least_eigenvalue(matrix):.3g}")]


class NearestCorrelation(Model[NearestCorrelationResult]):
    """Find the matrix X nearest to G that has a unit diagonal and no eigenvalue below `min_eigenvalue`.

    Args:
        G: a symmetric matrix. An entry may be missing (NaN) if its weight is zero.
        weights: a symmetric matrix H, for the distance ‖H ∘ (X - G)‖; or a vector w with a weight per
            variable, for ‖W^(1/2) (X - G) W^(1/2)‖ with W = Diag(w). Zeros are allowed.
        fixed: the entries that keep their value in G: a mask of G's shape, or a list of (row, column)
            pairs. An entry's mirror image is fixed with it. The diagonal is always 1.
        min_eigenvalue: the floor, from 0 to below 1. If it is positive, X has a Cholesky factor.
        lower, upper: bounds on the entries off the diagonal, one number or a symmetric matrix.
    """

    form: ConicForm

    def __init__(
        self,
        G: Any,
        *,
        weights: Any = None,
        fixed: Any = None,
        min_eigenvalue: float = 0.0,
        lower: Any = None,
        upper: Any = None,
    ) -> None:
        given = as_table(G, "G", allow_missing=weights is not None)
        memory.require(
            WORK_VECTORS * given.values.size, f"a nearest correlation of order {len(given.values):,}"
        )
        missing = np.isnan(given.values)
        self._G = as_symmetric(replace(given, values=_filled(given.values, missing)), "G")
        self._rows = self._G.rows if given.rows is None else given.rows
        self._squared_weights = _squared_weights(weights, self._G)
        mask = _fixed_mask(fixed, self._G)
        if missing.any():
            _refuse(
                missing & (self._squared_weights > 0),
                "G has a missing value (NaN) with a positive weight",
                given,
            )
            _refuse(missing & mask, "G has a missing value (NaN) that is fixed", given)
        _refuse(np.abs(self._G.values) > _LARGEST, "G has an entry too large to square", given)
        self._floor = _checked_floor(min_eigenvalue, len(mask))
        self._entries = _limits(self._G, mask, lower, upper)
        self.form = self._conic_form()

    def _conic_form(self) -> ConicForm:
        """Half the squared distance, in Y = X - floor * I, with a slack for each bound."""
        entries, n = self._entries, self._entries.n
        fixed = entries.fixed
        below, above = (
            np.flatnonzero(np.isfinite(limit) & ~fixed) for limit in (entries.lower, entries.upper)
        )
        listed = np.concatenate([np.flatnonzero(fixed), below, above])
        signs = np.concatenate([-np.ones(len(below)), np.ones(len(above))])
        slacks, equations = len(signs), int(fixed.sum())
        terms = signs, (equations + np.arange(slacks), np.arange(slacks))
        A = entries.selection(slacks)[listed] + sparse.csr_array(terms, shape=(len(listed), slacks + n * n))
        b = np.concatenate([entries.lower[fixed], entries.lower[below], entries.upper[above]])
        b[:n] -= self._floor

        cone = Cone(linear=slacks, psd=(n,))
        c, weights = np.zeros(cone.size), np.zeros(cone.size)
        centre = minus_diagonal(self._G.values, self._floor)
        cone.matrices(weights)[0][...] = self._squared_weights
        C = np.multiply(centre, -self._squared_weights, out=cone.matrices(c)[0])
        return ConicForm(cone, c, A, b, Elementwise(weights), -inner(C, centre) / 2)

    def to_cvxpy(self) -> "cp.Problem":
        import cvxpy as cp

        entries, n = self._entries, self._entries.n
        X = cp.Variable((n, n), symmetric=True, name="X")
        constraints = [X - self._floor * np.eye(n) >> 0 if self._floor else X >> 0, cp.diag(X) == 1]
        i, j, fixed = entries.rows, entries.columns, entries.fixed
        if (kept := fixed & (i != j)).any():
            constraints.append(X[i[kept], j[kept]] == entries.lower[kept])
        if (below := np.isfinite(entries.lower) & ~fixed).any():
            constraints.append(X[i[below], j[below]] >= entries.lower[below])
        if (above := np.isfinite(entries.upper) & ~fixed).any():
            constraints.append(X[i[above], j[above]] <= entries.upper[above])
        change = X - self._G.values
        if np.any(self._squared_weights != 1):
            change = cp.multiply(np.sqrt(self._squared_weights), change)
        return cp.Problem(cp.Minimize(cp.norm(change, "fro")), constraints)

    def _name(self) -> str:
        return "nearest correlation matrix"

    def _units(self, form_value: float) -> float:
        return float(np.sqrt(2 * max(form_value, 0.0)))

    def _solve(
        self, backend: str | table.Backend, settings: Settings, options: Mapping[str, Any]
    ) -> NearestCorrelationResult:
        start = settings.warm_start
        if start is None and backend in (BACKEND, BACKEND.name) and not np.all(self._squared_weights):
            # The form has lost the entries of G that have no weight.
            start = self._G.values
        if start is not None and not isinstance(start, ConicPoint | tuple):
            x, y, s = np.zeros(self.form.cone.size), np.zeros(self.form.m), np.zeros(self.form.cone.size)
            X = minus_diagonal(_like(self._G, start, "warm_start"), self._floor)
            self.form.cone.matrices(x)[0][...] = X
            start = ConicPoint(x, y, s)
        return super()._solve(backend, replace(settings, warm_start=start), options)

    def _result(self, run: Run) -> NearestCorrelationResult:
        proof, G = run.certificate, self._G.values
        if proof.verdict is not None:
            matrix, value = np.full_like(G, np.nan), np.inf
        else:
            matrix = self.form.cone.matrices(proof.point.x)[0].copy()
            np.fill_diagonal(matrix, 1.0)
            change = matrix - G
            if max(change.max(), -change.min()) <= 4 * EPS:
                # Only the way through the form's arrays has moved it.
                matrix = self._entries.put(self._entries.clip(self._entries.of(G)), G.copy())
                change = matrix - G
            value = np.sqrt(inner(change, self._squared_weights * change))
        return NearestCorrelationResult.from_run(
            run,
            matrix=labelled(matrix, self._rows, self._G.columns),
            value=value,
            bound=min(self._units(proof.bound), value),
        )


def _refuse(faulty: Array, fault: str, G: Table) -> None:
    if faulty.any():
        raise DataError(f"{fault} at {G.place(*divmod(int(faulty.argmax()), faulty.shape[1]))}")


def _filled(values: Array, missing: Array) -> Array:
    return np.where(missing, 0.0, values) if missing.any() else values


def _checked_floor(floor: Any, n: int) -> float:
    if not isinstance(floor, Real) or not 0 <= float(floor) < 1:
        raise DataError(f"min_eigenvalue must be a number from 0 to below 1, not {floor!r}")
    # A floor within rounding of zero would not guarantee a Cholesky factor.
    return max(float(floor), 32 * n * EPS) if floor else 0.0


def _aligned(data: Any, labels: Labels) -> Any:
    """A table with G's labels in another order is matched by them. With a header only, its rows follow it."""
    rows, columns = labels_of(data)
    if labels is None or columns is None:
        return data
    cells = dense(data.values) if isinstance(data, Table) else np.asarray(data)
    wanted, n = set(labels), len(labels)
    if len(wanted) != n or cells.shape != (n, n) or set(columns) != wanted:
        return data
    rows = rows if rows is not None and set(rows) == wanted else columns
    places = [{label: k for k, label in enumerate(own)} for own in (rows, columns)]
    return Table(cells[np.ix_(*([place[label] for label in labels] for place in places))], labels, labels)


def _cells(data: Any, G: Table) -> Any:
    aligned = _aligned(data, G.columns)
    return aligned.values if isinstance(aligned, Table) else aligned


def _like(G: Table, data: Any, name: str) -> Array:
    """A checked symmetric matrix of G's shape."""
    values = as_symmetric(_aligned(data, G.columns), name).values
    if values.shape != G.values.shape:
        raise DataError(f"{name} must have G's shape {G.values.shape}, but its shape is {values.shape}")
    return values


def _dimensions(data: Any) -> int:
    return int(data.ndim) if hasattr(data, "ndim") else np.asarray(data, dtype=object).ndim


def _squared_weights(weights: Any, G: Table) -> Array | float:
    if weights is None:
        return 1.0
    if isinstance(weights, Table) or _dimensions(weights) >= 2:
        H = _like(G, weights, "weights")
        _refuse(H < 0, "weights has a negative entry", G)
        _refuse(H > _LARGEST, "weights has an entry too large to square", G)
        return H * H
    w = as_vector(weights, len(G.values), "weights", labels=G.columns)
    for faulty, fault in ((w < 0, "negative"), (w > _LARGEST, "too large to square")):
        if faulty.any():
            raise DataError(f"weights is {fault} at entry {name_of(int(faulty.argmax()), G.columns)}")
    return np.outer(w, w)


def _fixed_mask(fixed: Any, G: Table) -> Array:
    n = len(G.values)
    mask = np.zeros((n, n), dtype=bool)
    if fixed is None:
        return mask
    pairs = isinstance(fixed, list | tuple | set) and all(
        isinstance(pair, tuple) and len(pair) == 2 for pair in fixed
    )
    cells = list(fixed) if pairs else _cells(fixed, G)
    cells = dense(cells) if hasattr(cells, "shape") else np.asarray(cells, dtype=object)
    if cells.shape == (n, n) and not pairs:
        marks = as_table(cells, "fixed").values
        _refuse(
            (marks != 0) & (marks != 1), "fixed must mark entries with 0 and 1, but has another number", G
        )
        mask = marks == 1
    elif pairs or (cells.ndim == 2 and cells.shape[1] == 2 and cells.dtype != bool):
        for row, column in cells:
            mask[_position(row, G), _position(column, G)] = True
    else:
        raise DataError(
            f"fixed must be a mask of shape {(n, n)} or (row, column) pairs, but its shape is {cells.shape}"
        )
    return mask | mask.T


def _position(index: Any, G: Table) -> int:
    return int(as_columns([index], G, "fixed")[0])


def _bound(bound: Any, G: Table, name: str, absent: float) -> Array:
    if bound is None:
        return np.array(absent)
    if _dimensions(bound) == 0 and not isinstance(bound, Table):
        return as_vector(bound, 1, name, allow_infinite=True)[0]
    with suppress(TypeError, ValueError):
        bound = np.clip(dense(_cells(bound, G)), -_NO_BOUND, _NO_BOUND)
    return _like(G, bound, name)


def _limits(G: Table, mask: Array, lower: Any, upper: Any) -> Entries:
    n, values = len(mask), G.values
    low, high = _bound(lower, G, "lower", -np.inf), _bound(upper, G, "upper", np.inf)
    rows, columns = np.nonzero(mask | (low > -1) | (high < 1))
    rows, columns = rows[rows < columns], columns[rows < columns]
    low, high = (np.broadcast_to(limit, (n, n))[rows, columns] for limit in (low, high))
    kept, given = mask[rows, columns], values[rows, columns]
    for faulty, fault in (
        ((low > high) | (low > 1) | (high < -1), "no correlation lies between lower and upper"),
        (kept & ((given < low) | (given > high)), "a fixed entry lies outside its bounds"),
    ):
        if faulty.any():
            raise DataError(f"{fault} at {G.place(rows[faulty.argmax()], columns[faulty.argmax()])}")
    low, high = np.where(low > -1, low, -np.inf), np.where(high < 1, high, np.inf)
    diagonal, ones = np.arange(n), np.ones(n)
    return Entries(
        n,
        np.concatenate([diagonal, rows]),
        np.concatenate([diagonal, columns]),
        np.concatenate([ones, np.where(kept, given, low)]),
        np.concatenate([ones, np.where(kept, given, high)]),
    )
