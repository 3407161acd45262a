"""An ellipsoid as a geometric object, and what it shares with the other bodies."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import lapack

from backends.arrays import Array
from backends.design.rows import in_blocks, score_all, squared_norms
from backends.errors import DataError
from backends.linalg import cholesky, symmetric_part
from etpmodel.data import Labels, as_table


def log_unit_ball(dimension: int) -> float:
    """The log volume of the unit ball."""
    return dimension / 2 * math.log(math.pi) - math.lgamma(dimension / 2 + 1)


class Body(ABC):
    """A convex set with a centre or an axis, about which it can be enlarged."""

    labels: Labels

    @property
    @abstractmethod
    def _coordinates(self) -> int:
        """The dimension of the space."""

    @abstractmethod
    def _distances(self, rows: Array) -> Array:
        """`distances` for a few checked rows."""

    def distances(self, points: Any) -> Any:
        """How many times the body must be enlarged to reach a point, or each row: 1 on its boundary.

        If both the body and the points have labels, the columns are matched by them.
        """
        n, shape = self._coordinates, getattr(points, "shape", None)
        table = as_table([points] if np.isscalar(points) else points, "points", keep_lazy=True)
        rows, names = table.values, table.columns
        vector = np.ndim(points) <= 1 if shape is None else len(shape) <= 1
        if single := vector and rows.shape[0] == n:
            rows, names = np.asarray(rows).T, table.rows
        if rows.shape[1] != n:
            raise DataError(f"the points must have {n} coordinates, not {rows.shape[0 if vector else 1]}")
        if names is not None and self.labels is not None and list(names) != list(self.labels):
            place = {name: column for column, name in enumerate(names)}
            if len(place) == n and place.keys() == set(self.labels):
                rows = rows[:, [place[label] for label in self.labels]]
        distances = score_all(rows, partial(in_blocks, self._distances))
        return float(distances[0]) if single else distances

    def contains(self, points: Any, tol: float = 0.0) -> Any:
        """Whether a point, or each row of a table, is inside the body enlarged by the share `tol`."""
        return self.distances(points) <= 1 + tol


def quadratic_distances(offsets: Array, matrix: Array) -> Array:
    return np.sqrt(np.maximum(np.einsum("ij,ij->i", offsets @ matrix, offsets), 0.0))


@dataclass(frozen=True, eq=False)
class Ellipsoid(Body):
    """{x : (x - center)' matrix (x - center) <= 1}. `labels` name the coordinates.

    A flat ellipsoid lies in the affine subspace through `center` that the orthonormal columns of `basis`
    span; points up to `thickness` away count as in it. Its volume and axes are those within the subspace,
    and only what `matrix` does there has a meaning.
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
        if not (np.isfinite(self.center).all() and np.isfinite(self.matrix).all()):
            raise DataError("the centre and the matrix of an ellipsoid must be finite")

    @property
    def dimension(self) -> int:
        """The dimension of the ellipsoid itself, which is less than that of the space if it is flat."""
        return len(self._own_matrix)

    @cached_property
    def _own_matrix(self) -> Array:
        return self.matrix if self.basis is None else self.basis.T @ self.matrix @ self.basis

    @cached_property
    def _factor(self) -> Array:
        factor = cholesky(symmetric_part(self._own_matrix))
        if factor is None:
            raise DataError("the matrix of an ellipsoid must be positive definite")
        return factor

    @property
    def log_volume(self) -> float:
        return log_unit_ball(self.dimension) - float(np.log(self._factor.diagonal()).sum())

    @property
    def volume(self) -> float:
        with np.errstate(over="ignore"):
            return float(np.exp(self.log_volume))

    @cached_property
    def _principal(self) -> tuple[Array, Array]:
        # Jacobi's method keeps every axis accurate, however much the units of the coordinates differ.
        values, _, vectors, scales, *_ = lapack.dgejsv(self._factor.T, joba=0, jobu=3, jobv=0)
        return scales[1] / scales[0] / values[::-1], vectors[:, ::-1]

    @property
    def semi_axes(self) -> Array:
        """The half-lengths of the principal axes, longest first."""
        return self._principal[0].copy()

    @property
    def axes(self) -> Array:
        """The unit directions of the principal axes, as rows, in the order of `semi_axes`."""
        vectors = self._principal[1]
        return (vectors.copy() if self.basis is None else self.basis @ vectors).T

    @property
    def _coordinates(self) -> int:
        return len(self.center)

    def _distances(self, rows: Array) -> Array:
        offsets = rows - self.center
        distances = quadratic_distances(offsets, self.matrix)
        if self.basis is not None:
            heights = np.sqrt(squared_norms(offsets - offsets @ self.basis @ self.basis.T))
            distances[heights > self.thickness] = np.inf
        return distances

    def plot(self, points: Any = None, ax: Any = None, **style: Any) -> Any:
        """Draw the ellipsoid over the points, and return the matplotlib axes."""
        from etpmodel.plots import plot_ellipsoid

        return plot_ellipsoid(self, points, ax, **style)
