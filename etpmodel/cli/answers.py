"""A result as JSON, as a table of its solution, and as a picture."""

import dataclasses
import json
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from etpmodel import plots
from etpmodel.data import Labels, Table
from etpmodel.result import Result

FORMAT_VERSION = 1

# Properties that belong in the JSON beside the fields. A max-cut's X is left to its factor, which is small.
_DERIVED = (
    "multiplicity",
    "ratio",
    "exact_fit",
    "variance_limit",
    "x",
    "agrees",
    "volume",
    "semi_axes",
    "axes",
)
# The commands whose solution is one vector, and its field.
_VECTORS = {"etp": "d", "maxmin": "shift", "maxcut": "cut", "sdp": "x"}


def as_json(command: str, content: Mapping[str, Any]) -> str:
    """One top-level field to a line."""
    fields = _plain({"format_version": FORMAT_VERSION, "command": command, **content})
    lines = (f"  {json.dumps(name)}: {json.dumps(entry, allow_nan=False)}" for name, entry in fields.items())
    return "{\n" + ",\n".join(lines) + "\n}"


def public_fields(record: Any) -> dict[str, Any]:
    names = [field.name for field in dataclasses.fields(record) if field.name[0] != "_"]
    names += [
        name for name in _DERIVED if isinstance(getattr(type(record), name, None), property | cached_property)
    ]
    return {name: getattr(record, name) for name in names if name != "point"}


def _plain(thing: Any) -> Any:
    """Only what JSON has. It has no NaN or infinity, so those become null."""
    if thing is None or isinstance(thing, str | int):
        return thing
    if isinstance(thing, float):
        return thing if math.isfinite(thing) else None
    if dataclasses.is_dataclass(thing):
        return _plain(public_fields(thing))
    if isinstance(thing, Mapping) or hasattr(thing, "_asdict"):
        named = thing if isinstance(thing, Mapping) else thing._asdict()
        return {str(name): _plain(entry) for name, entry in named.items()}
    if isinstance(thing, list | tuple):
        return [_plain(entry) for entry in thing]
    array = _dense(thing)
    return str(thing) if array.dtype == object and not array.ndim else _plain(array.tolist())


def _dense(values: Any) -> Any:
    return values.toarray() if sparse.issparse(values) else np.asarray(values)


def solution(command: str, result: Any, source: Table | None) -> Table:
    """What `--output` writes as a table, labelled like the input."""
    rows, columns = (None, None) if source is None else (source.rows, source.columns)
    variables: Labels = rows if columns is None else columns
    if command == "nearcorr":
        return Table(np.asarray(result.matrix), rows, columns)
    if command == "mvee":
        body = result.ellipsoid
        names = columns or [f"x{k}" for k in range(len(body.center))]
        return Table(np.column_stack([body.center, body.matrix]), names, ["center", *names])
    if command == "mve":
        return Table(np.column_stack([result.distances, result.outliers]), rows, ["distance", "outlier"])
    if command == "design":
        name = "counts" if hasattr(result, "counts") else "weights"
        return Table(_dense(getattr(result, name))[:, None], rows, [name])
    return Table(_dense(getattr(result, _VECTORS[command]))[:, None], variables, [_VECTORS[command]])


def table_rows(table: Table) -> list[list[Any]]:
    rows = table.values.tolist()
    if table.rows is not None:
        rows = [[label, *row] for label, row in zip(table.rows, rows, strict=True)]
    if table.columns is not None:
        rows.insert(0, [""] * (table.rows is not None) + list(table.columns))
    return rows


def draw(command: str, result: Result, source: Table | None) -> Any:
    """The result's own picture if it has one; otherwise its solution, or how it converged."""
    if hasattr(result, "plot"):
        return result.plot()
    if command in ("sdp", "maxcut"):
        return plots.plot_convergence(result)
    table = solution(command, result, source)
    if command == "design":
        return plots.plot_design(table.values, candidates=source, label="runs")
    if command == "nearcorr":
        return plots.plot_matrix(table, name="correlation")
    return plots.plot_bars(table, name=_VECTORS[command])
