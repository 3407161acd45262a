"""Robust distances, which show the outliers that classical distances mask."""

from typing import Any

import numpy as np

from etpmodel.data import Labels
from etpmodel.plots.canvas import BLUE, GREY, RED, axes, legend, plain, styled

_MOST_NAMED = 15


def plot_distances(
    robust: Any, cutoff: float, ax: Any = None, *, classical: Any = None, labels: Labels = None, **style: Any
) -> Any:
    """Draw each row's robust distance against its classical one, or else against its number.

    Rows beyond `cutoff` are marked, and named if they are few. Infinite distances are drawn along the top.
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
    for row in np.flatnonzero(outlying).tolist() if outlying.sum() <= _MOST_NAMED else ():
        name = plain(row if labels is None else labels[row])
        ax.annotate(name, (x[row], y[row]), xytext=(5, 2), textcoords="offset points", fontsize="small")
    ax.margins(0.08)
    ax.set(xlabel="row" if classical is None else "classical distance", ylabel="robust distance")
    ax.set_ylim(bottom=0)
    legend(ax)
    return ax
