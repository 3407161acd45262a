"""Plain pictures of numbers: a vector, a matrix, converging gaps and performance profiles."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from backends.arrays import Array
from etpmodel.data import Labels, as_table
from etpmodel.plots.canvas import BLUE, GREY, axes, legend, plain, series_label, series_style, styled
from etpmodel.result import Result

_MOST_TICKS = 40
_SMALLEST_GAP = 1e-16
_MARKERS = "osD^vP"


def plot_bars(values: Any, ax: Any = None, *, name: str = "", **style: Any) -> Any:
    """Draw a vector as bars, with its labels if it has any."""
    table, ax = as_table(values, "values"), axes(ax)
    heights = table.values.ravel()
    ax.bar(np.arange(len(heights)), heights, **{"color": BLUE} | style)
    ax.set_ylabel(plain(name))
    _name_ticks(ax.xaxis, table.rows, rotation=90)
    return ax


def plot_matrix(matrix: Any, ax: Any = None, *, name: str = "", **style: Any) -> Any:
    """Draw a matrix as colours, white at zero, with its labels if it has any."""
    table, ax = as_table(matrix, "matrix"), axes(ax)
    size = np.abs(table.values).max() or 1.0
    image = ax.imshow(table.values, **{"cmap": "RdBu_r", "vmin": -size, "vmax": size} | style)
    ax.figure.colorbar(image, ax=ax, label=plain(name))
    _name_ticks(ax.xaxis, table.columns, rotation=90)
    square = table.values.shape[0] == table.values.shape[1]
    _name_ticks(ax.yaxis, table.columns if table.rows is None and square else table.rows, rotation=0)
    return ax


def plot_convergence(
    results: Any, ax: Any = None, *, against: Literal["iteration", "time"] = "iteration", **style: Any
) -> Any:
    """Draw the gap along the history of a result, or of a dict of named ones.

    The line is the gap that the backend reported. The marker is the certified gap of its answer, and all
    there is to see of a solver that reports nothing on the way.
    """
    if against not in ("iteration", "time"):
        raise ValueError(f"against must be 'iteration' or 'time', not {against!r}")
    named: Mapping[Any, Result] = results if isinstance(results, Mapping) else {results.backend: results}
    ax, ends = axes(ax), []
    for index, (name, result) in enumerate(named.items()):
        if result is None:
            continue
        marker = {"marker": _MARKERS[index % len(_MARKERS)], "fillstyle": "none"}
        look = styled(style, **series_style(index), **marker, markevery=[], label=series_label(name))
        records = [record for record in result.history if record.gap is not None]
        gaps = np.maximum([record.gap for record in records], _SMALLEST_GAP)
        ax.plot([record[against] for record in records], gaps, **look)
        ends.append(result.iterations if against == "iteration" else result.solve_time)
        ax.plot(ends[-1], np.maximum(result.gap, _SMALLEST_GAP), color=look["color"], **marker)
    for tol in {result.tol for result in named.values() if result is not None}:
        ax.axhline(tol, color=GREY, linewidth=0.8, zorder=0)
    if against == "time" and ends and max(ends) > 20 * min(ends):
        ax.set_xscale("log")
    elif against == "iteration" and ends and max(ends) > 20 * max(min(ends), 5):
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
        ax.set_xlim(0, 1.5 * max(ends))
    elif against == "iteration":
        ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(yscale="log", xlabel="iteration" if against == "iteration" else "seconds", ylabel="gap")
    legend(ax)
    return ax


def plot_profile(ratios: Mapping[str, Array], metric: str, ax: Any = None, **style: Any) -> Any:
    """Draw, for each backend, the share of its performance ratios that are at most a factor."""
    ax = axes(ax)
    end = 2 * max(own[np.isfinite(own)].max(initial=1.0) for own in ratios.values())
    for index, (name, own) in enumerate(ratios.items()):
        factors = np.unique([1.0, *own[np.isfinite(own)], end])
        shares = (own <= factors[:, None]).mean(axis=1)
        ax.step(
            factors, shares, where="post", **styled(style, **series_style(index), label=series_label(name))
        )
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(1, end), ylim=(-0.03, 1.03), ylabel="share of problems solved")
    ax.set_xlabel(f"within this factor of the least {'time' if metric == 'time' else 'iteration count'}")
    legend(ax)
    return ax


def _name_ticks(axis: Any, labels: Labels, rotation: int) -> None:
    if labels is None or len(labels) > _MOST_TICKS:
        axis.get_major_locator().set_params(integer=True)
    else:
        axis.set_ticks(
            range(len(labels)), [plain(label) for label in labels], rotation=rotation, size="small"
        )
