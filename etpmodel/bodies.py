"""Balls and ellipsoidal cylinders as geometric objects."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from backends.arrays import Array
from backends.design.rows import squared_distances
from backends.errors import DataError
from etpmodel.data import Labels
from etpmodel.ellipsoid import Body, Ellipsoid, log_unit_ball, quadratic_distances


@dataclass(frozen=True, eq=False)
class Ball(Body):
    """{x : |x - center| <= radius}. `labels` name the coordinates."""

    center: Array
    radius: float
    labels: Labels = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "center", np.asarray(self.center, dtype=float))
        if self.center.ndim != 1 or not self.radius >= 0:
            raise DataError("a ball needs a vector for its centre, and a radius of zero or more")

    @property
    def log_volume(self) -> float:
        n = len(self.center)
        return log_unit_ball(n) + n * math.log(self.radius) if self.radius else -math.inf

    @property
    def volume(self) -> float:
        with np.errstate(over="ignore"):
            return float(np.exp(self.log_volume))

    @property
    def _coordinates(self) -> int:
        return len(self.center)

    def _distances(self, rows: Array) -> Array:
        lengths = np.sqrt(squared_distances(self.center, rows))
        return lengths / self.radius if self.radius else np.where(lengths > 0, np.inf, 0.0)

    def plot(self, points: Any = None, ax: Any = None, **style: Any) -> Any:
        """Draw the ball over the points, on equal scales, and return the matplotlib axes."""
        # A ball of radius 0 is drawn as a speck.
        radius = self.radius or 1e-9 * (float(np.abs(self.center).max()) or 1.0)
        outline = Ellipsoid(self.center, np.eye(len(self.center)) / radius**2, labels=self.labels)
        ax = outline.plot(points, ax, **style)
        if len(self.center) > 1 and self.radius:
            ax.set_aspect("equal")
        return ax


@dataclass(frozen=True, eq=False)
class Cylinder(Body):
    """{x : (y + axis z - center)' matrix (y + axis z - center) <= 1}. `labels` name the coordinates.

    y is `x[subset]`, and z holds the other coordinates in their order. `origin` is any point of the centre
    line; measuring from one near the data keeps the digits of points that are far from zero.
    """

    subset: Array
    axis: Array
    origin: Array
    matrix: Array
    labels: Labels = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "subset", np.asarray(self.subset, dtype=np.intp))
        for name in ("axis", "origin", "matrix"):
            object.__setattr__(self, name, np.asarray(getattr(self, name), dtype=float))
        k, n = self.subset.size, self.origin.size
        shapes = self.subset.shape, self.axis.shape, self.origin.shape, self.matrix.shape
        if shapes != ((k,), (k, n - k), (n,), (k, k)) or len(self._others) != n - k:
            raise DataError(
                f"a cylinder on {k} of {n} coordinates needs {k} distinct indices below {n}, "
                f"an axis of shape {(k, n - k)} and a matrix of shape {(k, k)}"
            )

    @cached_property
    def _others(self) -> Array:
        return np.setdiff1d(np.arange(self.origin.size), self.subset)

    @cached_property
    def _projection(self) -> Array:
        """Moves rows along the axis into the section: `x @ _projection` is y + axis z."""
        projection = np.zeros((len(self.origin), len(self.subset)))
        projection[self.subset], projection[self._others] = np.eye(len(self.subset)), self.axis.T
        return projection

    @property
    def center(self) -> Array:
        """The centre of the section."""
        return self.origin @ self._projection

    @cached_property
    def section(self) -> Ellipsoid:
        """Where the cylinder meets the subspace z = 0, in the coordinates y."""
        labels = None if self.labels is None else [self.labels[column] for column in self.subset]
        return Ellipsoid(self.center, self.matrix, labels=labels)

    @property
    def log_area(self) -> float:
        return self.section.log_volume

    @property
    def area(self) -> float:
        return self.section.volume

    @property
    def _coordinates(self) -> int:
        return len(self.origin)

    def _distances(self, rows: Array) -> Array:
        return quadratic_distances((rows - self.origin) @ self._projection, self.matrix)

    def plot(self, points: Any, ax: Any = None, **style: Any) -> Any:
        """Draw the cylinder over the points, which set its length, and return the matplotlib axes."""
        from etpmodel.plots import plot_cylinder

        return plot_cylinder(self, points, ax, **style)
