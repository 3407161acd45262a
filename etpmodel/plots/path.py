"""A method's path through the feasible region of a diagonal problem with two variables."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from backends.arrays import Array
from backends.errors import DataError
from etpmodel.data import as_symmetric, as_table, as_vector
from etpmodel.plots.bodies import CIRCLE
from etpmodel.plots.canvas import GREY, axes, legend, series_label, series_style, styled
from etpmodel.result import Result


def plot_path(
    S: Any,
    paths: Any,
    ax: Any = None,
    *,
    lower: Any = 0.0,
    upper: Any = None,
    field: str = "d",
    ellipses: int = 6,
    **style: Any,
) -> Any:
    """Draw iterates in the region {d: S - Diag(d) PSD, lower <= d <= upper} of a 2 x 2 matrix S.

    `paths` is a result, an array with a row per iterate, or a dict of named ones. A result's iterates are
    the `field` of its history records. Where records have a `shape`, the first `ellipses` are drawn too.
    """
    matrix = as_symmetric(S, "S").values
    if len(matrix) != 2:
        raise DataError(f"a path is drawn for a 2 x 2 matrix, but S is {len(matrix)} x {len(matrix)}")
    if not isinstance(paths, Mapping):
        paths = {paths.backend if isinstance(paths, Result) else "path": paths}
    iterates = {name: _iterates(path, field) for name, path in paths.items()}
    low = as_vector(-np.inf if lower is None else lower, 2, "lower", allow_infinite=True)
    high = as_vector(np.inf if upper is None else upper, 2, "upper", allow_infinite=True)
    # An unbounded region is cut off a little beyond the paths.
    least = np.vstack([*iterates.values(), matrix.diagonal() - abs(matrix[0, 1])]).min(axis=0)
    low = np.where(np.isfinite(low), low, least - (matrix.diagonal() - least) / 4)

    ax = axes(ax)
    _draw_region(ax, matrix, low, high)
    for index, (name, points) in enumerate(iterates.items()):
        look = styled(style, **series_style(index), marker="o", markersize=3.5, label=series_label(name))
        ax.plot(*points.T, **look)
        ax.plot(*points[-1], "*", color=look["color"], markersize=12)
        history = paths[name].history if isinstance(paths[name], Result) else []
        for record in [record for record in history if record.get("shape") is not None][:ellipses]:
            outline = record[field] + CIRCLE @ np.linalg.cholesky(record["shape"]).T
            ax.plot(*outline.T, color=look["color"], linewidth=0.6, alpha=0.5)
    ax.set(xlabel="$d_0$", ylabel="$d_1$")
    legend(ax)
    return ax


def _iterates(path: Any, field: str) -> Array:
    if isinstance(path, Result):
        points = [record[field] for record in path.history if record.get(field) is not None]
        if not points:
            raise DataError(f"the history of {path.backend} has no {field!r}, so there is no path to draw")
        path = points
    rows = as_table(path, "the path").values
    if rows.shape[1] != 2:
        raise DataError(f"a path needs 2 coordinates, not {rows.shape[1]}")
    return rows


def _draw_region(ax: Any, S: Array, low: Array, high: Array) -> None:
    """The region lies under the hyperbola (S00 - d0)(S11 - d1) = S01²."""
    coupling, room = S[0, 1] ** 2, S[1, 1] - low[1]
    if room <= 0 or (last := min(S[0, 0] - coupling / room, high[0])) < low[0]:
        return
    x = last - (last - low[0]) * np.linspace(1, 0, 400) ** 2
    top = np.minimum(S[1, 1] - (coupling / (S[0, 0] - x) if coupling else 0 * x), high[1])
    ax.fill_between(x, low[1], top, facecolor="#eeeeee", edgecolor=GREY, label="feasible region")
