"""A design's weights with its variance function."""

from typing import Any

import numpy as np
from scipy import sparse

from backends.arrays import Array
from etpmodel.data import Labels, as_table, as_vector
from etpmodel.plots.canvas import BLUE, GREY, RED, axes, name_axes, styled

_VISIBLE_SHARE = 1e-4


def plot_design(
    weights: Any,
    variance: Any = None,
    ax: Any = None,
    *,
    settings: Any = None,
    candidates: Any = None,
    threshold: float | None = None,
    **style: Any,
) -> Any:
    """Draw a design over its candidates. At the optimum the variance meets `threshold` on the support only.

    `settings` has the one or two factors of each candidate. Without it, they are looked for among the columns
    of `candidates`, and failing that the candidates are drawn by number. `style` goes to the weights.
    """
    weights = np.asarray(weights.toarray() if sparse.issparse(weights) else weights, dtype=float).ravel()
    variance = None if variance is None else as_vector(variance, len(weights), "variance")
    places, labels = _places(settings, candidates, len(weights))
    support = weights > _VISIBLE_SHARE * weights.max()
    ax = axes(ax)
    if places.shape[1] == 2:
        _draw_map(ax, places, weights, support, variance, style)
        name_axes(ax, labels, [0, 1])
        return ax

    x = places[:, 0]
    look = styled(style, color=BLUE, marker="o", linestyle="", label="weight", zorder=3)
    ax.vlines(x[support], 0, weights[support], color=look["color"])
    handles = ax.plot(x[support], weights[support], **look)
    ax.update_datalim([(x.min(), 0), (x.max(), 0)])
    ax.autoscale_view()
    ax.set(ylabel=look["label"], ylim=(0, weights.max() * (1.1 if variance is None else 2.2)))
    name_axes(ax, labels or ["candidate"], [0])
    ax.locator_params(axis="x", integer=not labels)
    if variance is not None:
        right, order = ax.twinx(), np.argsort(x)
        curve = (
            {"linestyle": "-"}
            if labels
            else {"linestyle": "", "marker": ".", "markersize": 6 if len(x) < 200 else 2}
        )
        handles += right.plot(x[order], variance[order], color=RED, label="variance", **curve)
        if threshold is not None:
            handles.append(right.axhline(threshold, color=GREY, linestyle="--", label="limit"))
        low, high = min(variance.min(), 0), max(variance.max(), threshold or 0)
        right.set(ylabel="variance function", ylim=(low, high + 0.18 * (high - low or 1)))
        right.legend(handles=handles, loc="upper center", ncols=3, fontsize="small", frameon=False)
    return ax


def _places(settings: Any, candidates: Any, m: int) -> tuple[Array, Labels]:
    """Where to draw each candidate, with the names of the axes; no names if the places are row numbers."""
    if settings is None and candidates is None:
        return np.arange(m)[:, None], None
    table = as_table(candidates if settings is None else settings, "settings")
    if len(table.values) != m or (settings is not None and table.values.shape[1] > 2):
        raise ValueError(
            f"settings must have {m} rows and one or two columns, not shape {table.values.shape}"
        )
    factors = _factor_columns(table.values) if settings is None else list(range(table.values.shape[1]))
    if not factors:
        return np.arange(m)[:, None], None
    generic = ["setting"] if len(factors) == 1 else ["factor 1", "factor 2"]
    return table.values[:, factors], generic if table.columns is None else [table.columns[k] for k in factors]


def _factor_columns(F: Array) -> list[int]:
    """The first one or two columns of which all the others are smooth functions, if there are such."""
    rows = np.unique(F[np.random.default_rng(0).permutation(len(F))[:2000]], axis=0)
    varying = [int(k) for k in np.flatnonzero(np.ptp(rows, axis=0))]
    if len(varying) <= 1:
        return varying
    scaled = 2 * (rows[:, varying] - rows[:, varying].min(axis=0)) / np.ptp(rows[:, varying], axis=0) - 1
    # A basis as large as the table would fit anything, so it gets about half as many terms.
    degree, alone = (
        np.clip(int(np.sqrt(len(rows) / 2)) - 1, 2, 12),
        min(max(len(rows) // 2, len(varying)), 30),
    )
    for pair in ([0], *([0, k] for k in range(1, len(varying)))):
        x, y = scaled[:, pair[0]], scaled[:, pair[-1]]
        orders = [degree, degree] if len(pair) == 2 else [alone, 0]
        basis = np.polynomial.chebyshev.chebvander2d(x, y, orders)
        fit = np.linalg.lstsq(basis, scaled, rcond=None)[0]
        told_apart = len(np.unique(scaled[:, pair], axis=0)) == len(rows)
        if told_apart and np.abs(basis @ fit - scaled).max() < 0.02:
            return [varying[k] for k in pair]
    return []


def _draw_map(
    ax: Any, places: Array, weights: Array, support: Array, variance: Array | None, style: dict[str, Any]
) -> None:
    if variance is not None and np.linalg.matrix_rank(places - places.mean(axis=0)) == 2:
        shading = ax.tricontourf(*places.T, variance, levels=12, cmap="Oranges", alpha=0.7)
        ax.figure.colorbar(shading, ax=ax, label="variance function")
    if len(places) <= 500:
        ax.plot(*places.T, ".", color=GREY, markersize=2)
    areas = 500 * weights[support] / weights.max()
    ax.scatter(*places[support].T, **{"s": areas, "color": BLUE, "edgecolors": "white", "zorder": 3} | style)
    if support.sum() <= 25:
        for place, weight, area in zip(places[support], weights[support], areas, strict=True):
            offset = {"xytext": (0, np.sqrt(area) / 2 + 3), "textcoords": "offset points"}
            ax.annotate(f"{weight:.3g}", place, ha="center", fontsize="small", **offset)
    ax.use_sticky_edges = False
    ax.margins(0.1)
