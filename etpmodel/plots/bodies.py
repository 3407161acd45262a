"""Ellipsoids and cylinders over their points."""

from typing import Any

import numpy as np

from backends.arrays import Array
from backends.errors import DataError
from etpmodel.bodies import Cylinder
from etpmodel.data import Labels, Table, as_columns, as_table
from etpmodel.ellipsoid import Ellipsoid
from etpmodel.plots.canvas import BLUE, GREY, RED, axes, legend, name_axes, styled

_MOST_POINTS = 20_000
_ANGLES = np.linspace(0, 2 * np.pi, 241)
CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


def plot_ellipsoid(
    ellipsoid: Ellipsoid,
    points: Any = None,
    ax: Any = None,
    *,
    columns: Any = None,
    highlight: Any = None,
    highlight_label: str | None = None,
    **style: Any,
) -> Any:
    """Draw an ellipsoid over the points: whole in up to three dimensions, otherwise its shadow.

    `columns` picks two or three coordinates, by index or label; by default a shadow falls on the first two.
    `highlight` marks some rows, given as indices or a mask. `style` goes to the outline.
    """
    n = len(ellipsoid.center)
    shown = _shown_columns(columns, n, ellipsoid.labels, ax)
    ax = axes(ax, len(shown))
    _scatter(ax, points, n, shown, highlight, highlight_label)
    # The ellipsoid is the image of a unit ball, so its shadow is the image under the chosen rows.
    basis = np.eye(n) if ellipsoid.basis is None else ellipsoid.basis
    center, root = ellipsoid.center[shown], (basis @ _root(basis.T @ ellipsoid.matrix @ basis))[shown]
    directions, lengths, _ = np.linalg.svd(np.hstack([root, np.zeros((len(shown), 3))]), full_matrices=False)
    root = directions * lengths
    if len(shown) == 1:
        ax.plot(center + root[0] * [-1, 1], [0, 0], **styled(style, color=BLUE, marker="|", markersize=20))
        ax.set_yticks([])
    elif len(shown) == 2:
        ax.plot(*(center + CIRCLE @ root.T).T, **styled(style, color=BLUE))
    else:
        polar = _ANGLES[:121:4, None, None]
        ring = np.column_stack([CIRCLE[::4], np.zeros(61)])
        _surface(ax, center + (np.sin(polar) * ring + np.cos(polar) * [0, 0, 1]) @ root.T, style)
    name_axes(ax, ellipsoid.labels, shown)
    if len(shown) < n:
        ax.set_title(f"Shadow on {len(shown)} of {n} coordinates", fontsize="medium")
    legend(ax)
    return ax


def plot_cylinder(
    cylinder: Cylinder,
    points: Any,
    ax: Any = None,
    *,
    highlight: Any = None,
    highlight_label: str | None = None,
    **style: Any,
) -> Any:
    """Draw a strip in the plane or a tube in space, as long as the points need.

    Any other cylinder is seen along its axis: its section, over the points moved along the axis into it.
    """
    subset, slope, labels = cylinder.subset, cylinder.axis, cylinder.labels
    k, n = len(subset), len(subset) + slope.shape[1]
    rest = np.setdiff1d(np.arange(n), subset)
    cloud, marked = _sample(points, n, highlight)
    if n > 3 or len(rest) != 1 or (n == 3 and ax is not None and ax.name != "3d"):
        names = [f"column {column}" if labels is None else labels[column] for column in subset]
        moved = np.vstack([rows[:, subset] + rows[:, rest] @ slope.T for rows in (cloud, marked)])
        section = Ellipsoid(cylinder.center, cylinder.matrix, labels=names)
        rows = np.arange(len(cloud), len(moved))
        ax = plot_ellipsoid(section, moved, ax, highlight=rows, highlight_label=highlight_label, **style)
        ax.set_title(f"Seen along the axis. {ax.get_title()}".rstrip(". "), fontsize="medium")
        return ax

    ax = axes(ax, n)
    _draw_points(ax, cloud, marked, highlight_label)
    along = np.vstack([cloud, marked])[:, rest]
    heights = np.linspace(along.min(), along.max(), 13)[:, None, None]
    outline = (CIRCLE[::4] if k == 2 else np.array([[-1.0], [1.0]])) @ _root(cylinder.matrix).T
    grid = np.empty((len(heights), len(outline), n))
    grid[..., subset], grid[..., rest] = cylinder.center + outline - heights * slope.T, heights
    if n == 3:
        _surface(ax, grid, style)
    else:
        edges = np.vstack([grid[:, 0], [np.nan, np.nan], grid[:, 1]])
        ax.plot(*edges.T, **styled(style, color=BLUE))
    name_axes(ax, labels, range(n))
    legend(ax)
    return ax


def _root(matrix: Array) -> Array:
    """R such that {Ru: |u| <= 1} is {x: x' matrix x <= 1}. Scaling first keeps unequal units accurate."""
    scale = np.sqrt(matrix.diagonal())
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    return vectors / np.sqrt(values) / scale[:, None]


def _shown_columns(columns: Any, n: int, labels: Labels, ax: Any) -> Array:
    if columns is None:
        solid = n == 3 if ax is None else ax.name == "3d"
        return np.arange(min(n, 3 if solid else 2))
    shown = as_columns(columns, Table(np.empty((0, n)), None, labels), "columns")
    if len(shown) > 3:
        raise ValueError(f"a picture shows at most 3 columns, not {len(shown)}")
    return shown


def _sample(points: Any, n: int, highlight: Any) -> tuple[Array, Array]:
    """Evenly spaced rows, few enough to draw, and the highlighted rows."""
    rows = as_table(points, "points", keep_lazy=True).values
    if rows.shape[1] != n:
        raise DataError(f"the points must have {n} coordinates, not {rows.shape[1]}")
    marked = np.asarray([] if highlight is None else highlight)
    marked = np.flatnonzero(marked) if marked.dtype == bool else marked.astype(int)
    return np.asarray(rows[:: -(-rows.shape[0] // _MOST_POINTS)]), np.asarray(rows[marked])


def _scatter(ax: Any, points: Any, n: int, shown: Array, highlight: Any, label: str | None) -> None:
    if points is not None:
        cloud, marked = _sample(points, n, highlight)
        _draw_points(ax, cloud[:, shown], marked[:, shown], label)


def _draw_points(ax: Any, cloud: Array, marked: Array, label: str | None) -> None:
    if cloud.shape[1] == 1:
        cloud, marked = (np.hstack([rows, np.zeros_like(rows)]) for rows in (cloud, marked))
    many = len(cloud) > 1000
    ax.plot(*cloud.T, ".", color=GREY, markersize=2 if many else 6, rasterized=many)
    if len(marked):
        ax.plot(*marked.T, "o", color=RED, markersize=6, label=label, zorder=3)


def _surface(ax: Any, grid: Array, style: dict[str, Any]) -> None:
    x, y, z = np.moveaxis(grid, -1, 0)
    look = styled(style, color=BLUE, linewidth=0.4, alpha=0.5)
    ax.plot_surface(x, y, z, color=look["color"], alpha=0.08, linewidth=0, shade=False)
    ax.plot_wireframe(x, y, z, rstride=3, cstride=4, **look)
    ax.locator_params(nbins=5)
    ax.set_box_aspect(None, zoom=0.9)
