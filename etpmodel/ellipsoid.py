"""An ellipsoid as a geometric object."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from backends.arrays import Array
from backends.errors import DataError
from etpmodel.data import Labels, as_table


def log_unit_ball(dimension: int) -> float:
    """The log volume of the unit ball."""
    return dimension / 2 * math.log(math.pi) - math.lgamma(dimension / 2 + 1)


def as_points(points: Any, dimension: int) -> tuple[Array, bool]:
    """Points as rows, and whether a single one was given as a vector."""
    single = np.ndim(points) == 0 or (np.ndim(points) == 1 and len(points) == dimension)
    rows = as_table(np.reshape(points, (1, -1)) if single else points, "points").values
    if rows.shape[1] != dimension:
        raise DataError(f"the points must have {dimension} coordinates, not {rows.shape[1]}")
    return rows, single


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """{x : (x - center)' matrix (x - center) <= 1}. `labels` name the coordinates.

    A flat ellipsoid lies in the affine subspace through `center` that the orthonormal columns of `basis`
    span; points up to `thickness` away count as in it. Its volume and axes are those within the subspace.
    """

    center: Array
    matrix: Array
    basis: Array | None = None
    thickness: float = 0.0
    labels: Labels = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "center", np.asarray(self.center, dtype=float))
        object.__setattr__(self, "matrix", np.asarray(self.matrix, dtype=float))
        if self.center.ndim != 1 or self.matrix.shape != self.center.shape * 2:
            raise DataError(
                f"a centre of shape {self.center.shape} does not fit a matrix of shape {self.matrix.shape}"
            )

    @property
    def dimension(self) -> int:
        """The dimension of the ellipsoid itself, which is less than that of the space if it is flat."""
        return len(self._own_matrix)

    @cached_property
    def _own_matrix(self) -> Array:
        return self.matrix if self.basis is None else self.basis.T @ self.matrix @ self.basis

    @cached_property
    def log_volume(self) -> float:
        scale = np.sqrt(self._own_matrix.diagonal())
        log_det = np.linalg.slogdet(self._own_matrix / scale / scale[:, None])[1] + 2 * np.log(scale).sum()
        return log_unit_ball(self.dimension) - float(log_det) / 2

    @property
    def volume(self) -> float:
        with np.errstate(over="ignore"):
            return float(np.exp(self.log_volume))

    @property
    def semi_axes(self) -> Array:
        """The half-lengths of the principal axes, longest first."""
        return 1 / np.sqrt(np.linalg.eigvalsh(self._own_matrix))

    @property
    def axes(self) -> Array:
        """The unit directions of the principal axes, as rows, in the order of `semi_axes`."""
        vectors = np.linalg.eigh(self._own_matrix)[1]
        return (vectors if self.basis is None else self.basis @ vectors).T

    def distances(self, points: Any) -> Any:
        """How many times the ellipsoid must be enlarged to reach each point: 1 on its boundary."""
        rows, single = as_points(points, len(self.center))
        offsets = rows - self.center
        distances = np.sqrt(np.maximum(np.einsum("ij,ij->i", offsets @ self.matrix, offsets), 0.0))
        if self.basis is not None:
            height = np.linalg.norm(offsets - offsets @ self.basis @ self.basis.T, axis=1)
            distances[height > self.thickness] = np.inf
        return float(distances[0]) if single else distances

    def contains(self, points: Any, tol: float = 0.0) -> Any:
        """Whether a point, or each row of a table, is inside the ellipsoid enlarged by the share `tol`."""
        return self.distances(points) <= 1 + tol

    def plot(self, points: Any = None, ax: Any = None, **style: Any) -> Any:
        """Draw the ellipsoid over the points, and return the matplotlib axes."""
        from etpmodel.plots import plot_ellipsoid

        return plot_ellipsoid(self, points, ax, **style)
