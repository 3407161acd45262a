"""Pictures of results, drawn with matplotlib (the extra `etpmodel[plot]`).

Each function draws on `ax`, or on a new figure, and returns the axes.
"""

from etpmodel.plots.bodies import plot_cylinder, plot_ellipsoid
from etpmodel.plots.design import plot_design
from etpmodel.plots.distances import plot_distances
from etpmodel.plots.path import plot_path
from etpmodel.plots.values import plot_bars, plot_convergence, plot_matrix

__all__ = [
    "plot_bars",
    "plot_convergence",
    "plot_cylinder",
    "plot_design",
    "plot_distances",
    "plot_ellipsoid",
    "plot_matrix",
    "plot_path",
]
