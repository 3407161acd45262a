"""Robust distances, which show the outliers that classical distances mask."""

from typing import Any

import numpy as np

from backends.arrays import Array
from etpmodel.data import Labels
from etpmodel.plots.canvas import BLUE, GREY, RED, axes, legend, plain, styled

_MOST_NAMED = 15


def plot_distances(
    robust: Any, cutoff: float, ax: Any = None, *, classical: Any = None, labels: Labels = None, **style: Any
) -> Any:
    """Draw each row's robust distance against its classical one, or else against its number.

    Rows beyond `cutoff` are marked, and a few are named where there is room. Infinity is drawn at the top.
    """
    robust = np.asarray(robust, dtype=float)
    x = np.arange(len(robust)) if classical is None else np.asarray(classical, dtype=float)
    outlying, infinite = robust > cutoff, np.isinf(robust)
    y = np.where(infinite, 1.15 * robust[~infinite].max(initial=cutoff), robust)
    ax = axes(ax)
    look = styled(style, color=BLUE, marker="o", markersize=5 if len(x) < 500 else 2, linestyle="")
    ax.plot(x[~outlying], y[~outlying], **look)
    for rows, marker, name in ((outlying & ~infinite, "s", "outlier"), (infinite, "^", "off the exact fit")):
        if rows.any():
            ax.plot(x[rows], y[rows], **look | {"color": RED, "marker": marker, "label": name})
    ax.axhline(cutoff, color=GREY, linestyle="--", linewidth=1, label=f"cutoff {cutoff:.3g}")
    if classical is not None:
        ax.axvline(cutoff, color=GREY, linestyle="--", linewidth=1)
    for row in _apart(np.flatnonzero(outlying), x, y) if outlying.sum() <= _MOST_NAMED else ():
        name = plain(row if labels is None else labels[row])
        ax.annotate(name, (x[row], y[row]), xytext=(5, 2), textcoords="offset points", fontsize="small")
    ax.margins(0.08)
    ax.set(xlabel="row" if classical is None else "classical distance", ylabel="robust distance")
    ax.set_ylim(bottom=0)
    legend(ax)
    return ax


def _apart(rows: Array, x: Array, y: Array) -> list[int]:
    """Those of the rows whose names would not overlap; the farthest have precedence."""
    named: list[int] = []
    for row in rows[np.argsort(-y[rows], kind="stable")].tolist():
        near = (np.abs(x[named] - x[row]) <= 0.05 * np.ptp(x)) & (np.abs(y[named] - y[row]) <= 0.04 * y.max())
        if not near.any():
            named.append(row)
    return sorted(named)
