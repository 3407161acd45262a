"""Candidates in the user's own factors: grids, model formulas, and the way back to a table of runs."""

import math
from collections.abc import Iterable, Mapping, Set
from itertools import chain, combinations
from numbers import Integral
from typing import Any, Self

import numpy as np

from backends import memory
from backends.arrays import Array
from backends.design.rows import take
from backends.errors import DataError, TooLargeError
from etpmodel.data import Table, name_of
from etpmodel.extras import require

_LARGEST_GRID = 100_000_000
_DOT_MEANS = "__formulaic_variables_available__"


def factorial_grid(factors: Mapping[str, Any] | int | None = None, /, levels: int = 3, **named: Any) -> Any:
    """Every combination of the factors' levels, as a DataFrame in which the last factor varies fastest.

    `factorial_grid(dose=[0, 5, 10], drug=["a", "b"])`, or the same as a dictionary. A whole number in
    place of a list means that many levels evenly spaced on [-1, 1], and `factorial_grid(4, levels=3)`
    gives such factors x1 to x4. Text makes a categorical factor, with its levels in the order given.
    A grid may have 100 million entries, counted as rows times factors.
    """
    pandas = require("pandas", "factorial_grid")
    if factors is not None and not isinstance(factors, Mapping):
        factors = dict.fromkeys(_names(factors, "factors"), levels)
    if twice := set(factors or {}) & set(named):
        raise DataError(f"factor {min(twice)!r} is given twice")
    given = {name: _levels(name, each) for name, each in {**(factors or {}), **named}.items()}
    if not given:
        raise DataError("a grid needs at least one factor")
    size = math.prod(each if isinstance(each, int) else len(each) for each in given.values())
    _check_size(size, len(given))
    columns, repeats = {}, size
    for name, each in given.items():
        values = pandas.Series(_coded_levels(each) if isinstance(each, int) else each)
        if values.isna().any() or values.duplicated().any():
            raise DataError(f"the levels of factor {name!r} must be distinct, and none may be missing")
        if not pandas.api.types.is_numeric_dtype(values):
            values = pandas.Series(pandas.Categorical(values, categories=values))
        repeats //= len(values)
        columns[name] = values.array.take(np.arange(size) // repeats % len(values))
    return pandas.DataFrame(columns, copy=False)


def simplex_grid(components: Iterable[str] | int, steps: int) -> Any:
    """Scheffé's lattice of mixtures: all proportions that are multiples of 1 / `steps` and sum to 1.

    `components` is a list of names, or a number q for x1 to xq. The DataFrame has C(steps + q - 1, q - 1)
    rows, and may have 100 million entries.
    """
    pandas = require("pandas", "simplex_grid")
    names = _names(components, "components")
    steps, q = whole_number(steps, "steps"), len(names)
    # The count is at least 2 to this power, which spares working out a number of a million digits.
    _check_size(math.comb(steps + q - 1, q - 1) if min(steps, q - 1) < 64 else 2**64, q)
    size = math.comb(steps + q - 1, q - 1)
    # Each way to put q - 1 dividers among the steps is one mixture.
    places = combinations(range(steps + q - 1), q - 1) if q > 1 else ()
    dividers = np.fromiter(chain.from_iterable(places), np.int64, size * (q - 1)).reshape(size, q - 1)
    shares = np.diff(dividers[::-1], prepend=-1, append=steps + q - 1) - 1
    return pandas.DataFrame(shares / steps, columns=names, copy=False)


def whole_number(count: Any, name: str) -> int:
    if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < 1:
        raise DataError(f"{name} must be a whole number, 1 or more, not {count!r:.60}")
    return int(count)


def _names(given: Any, what: str) -> list[Any]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        count = whole_number(given, f"the number of {what}")
        _check_size(count, count)
        return [f"x{number}" for number in range(1, count + 1)]
    names = list(given)
    if not names or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise DataError(f"the {what} must have distinct names, not {names!r:.80}")
    return names


def _levels(name: str, given: Any) -> Any:
    """A number of levels, or a sequence of them."""
    if isinstance(given, str | Set | Mapping) or not isinstance(given, Iterable):
        return whole_number(given, f"factor {name!r} needs a list of levels, or else their number, which")
    levels: Any = given if hasattr(given, "__len__") else list(given)
    if len(levels) == 0 or np.ndim(next(iter(levels))) > 0:
        raise DataError(f"factor {name!r} needs a flat list of at least one level")
    return levels


def _coded_levels(count: int) -> Array:
    """Evenly spaced on [-1, 1], and exactly symmetric."""
    return (2 * np.arange(count) - (count - 1)) / max(count - 1, 1)


def _check_size(rows: int, columns: int) -> None:
    if rows * columns > _LARGEST_GRID:
        count = f"{rows:,}" if rows < 10**18 else "over 10^18"
        raise TooLargeError(
            f"the grid would have {count} rows or more, of {columns:,} factors; the limit is "
            f"{_LARGEST_GRID:,} entries. Use fewer levels, or a random sample of the region"
        )
    memory.require(3.0 * rows * columns, "the grid")


class FromFormula:
    """Gives `from_formula` to a model whose first argument is the table of regressors."""

    _factors: Any = None

    @classmethod
    def from_formula(cls, formula: str, candidates: Any, *arguments: Any, **keywords: Any) -> Self:
        """The model for a formula such as "a * b + I(a**2)" over a DataFrame with one candidate per row.

        The other arguments are the constructor's. The result's `table()` is in the columns of
        `candidates`. A formula is Python code, run by formulaic: pass only formulas that you trust.
        """
        factors = _as_frame(candidates)
        build: Any = cls
        model: Self = build(_regressors(formula, factors), *arguments, **keywords)
        model._factors = factors
        return model


def _as_frame(candidates: Any) -> Any:
    """A copy, so that the table of runs does not change with the user's frame."""
    pandas = require("pandas", "from_formula")
    if isinstance(candidates, Table):
        candidates = pandas.DataFrame(candidates.values, candidates.rows, candidates.columns)
    try:
        frame = pandas.DataFrame(candidates).copy()
    except (TypeError, ValueError) as error:
        raise DataError(f"candidates must be a DataFrame or a dictionary of columns: {error}") from None
    if frame.empty:
        raise DataError("candidates is empty")
    if frame.columns.has_duplicates:
        raise DataError(f"candidates has column {frame.columns[frame.columns.duplicated()][0]!r} twice")
    return frame


def _regressors(formula: str, factors: Any) -> Table:
    formulaic = require("formulaic", "from_formula")
    try:
        terms = formulaic.Formula.from_spec(formula, context={_DOT_MEANS: list(factors.columns)})
        terms = getattr(terms, "rhs", terms)
        used = factors[[column for column in factors.columns if column in terms.required_variables]]
        if len(missing := np.argwhere(used.isna().to_numpy())):
            row, column = name_of(missing[0, 0], factors.index), used.columns[missing[0, 1]]
            raise DataError(f"candidates has a missing value at row {row}, column {column!r}")
        # A level that no candidate has would give a column of zeros.
        present = factors.copy(deep=False)
        for column in factors.select_dtypes("category"):
            present[column] = factors[column].cat.remove_unused_categories()
        with np.errstate(all="ignore"):
            matrix = terms.get_model_matrix(present, na_action="ignore", output="numpy", context={})
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        columns = ", ".join(map(str, factors.columns))
        # Later lines repeat the formula in a terminal's colours.
        cause = str(error).partition("\n")[0]
        raise DataError(f"cannot use the formula {formula!r} on columns {columns}: {cause}") from None
    if not hasattr(matrix, "shape"):
        raise DataError(f"the formula {formula!r} has several parts; a design needs just one")
    return Table(np.ascontiguousarray(matrix), factors.index, list(matrix.model_spec.column_names))


def run_table(factors: Any, regressors: Table, indices: Array, **amounts: Array) -> Any:
    """These candidates as a DataFrame with a column for each amount: in the factors, if there are any."""
    pandas = require("pandas", "a table of runs")
    if factors is not None:
        table = factors.iloc[indices].copy()
    else:
        distinct, places = np.unique(indices, return_inverse=True)
        labels = indices if regressors.rows is None else pandas.Index(regressors.rows)[indices]
        table = pandas.DataFrame(take(regressors.values, distinct)[places], labels, regressors.columns)
    for name, amount in amounts.items():
        while name in table.columns:
            name += "_"
        table[name] = amount
    return table
