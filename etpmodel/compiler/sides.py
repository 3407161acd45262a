"""Lower CVXPY's cone program, minimise x'Px/2 + c'x with s = b - Ax in K, to the conic form.

It fits on either side. As the form's dual, the linear system has a row per variable: right for a large
matrix inequality in a few variables. As its primal, variables that are themselves entries of s drop out and
the system has a row per remaining constraint: right for a PSD variable under a few equalities.
"""

from typing import Any

import numpy as np
from scipy import sparse

from backends.arrays import Array
from backends.conic.certificate import ConicCertificate
from backends.conic.form import Cone, ConicForm
from backends.conic.quadratic import Elementwise, Explicit, Quadratic
from backends.status import Status
from etpmodel.compiler.internals import ConeProgram

# Measuring a variable from a bound this far off would cost its digits.
_FARTHEST_BOUND = 1e4


def _unpacking(program: ConeProgram, leading: int) -> sparse.csr_array:
    """The isometry that leaves `leading` entries and the other cones alone, and unpacks each PSD triangle."""
    plain = leading + program.linear + sum(program.second_order)
    rows, columns, values = [np.arange(plain)], [np.arange(plain)], [np.ones(plain)]
    height = width = plain
    for n in program.psd:
        i, j = np.divmod(np.arange(n * n), n)
        low, high = np.minimum(i, j), np.maximum(i, j)
        rows.append(height + np.arange(n * n))
        columns.append(width + low * (2 * n - low + 1) // 2 + high - low)
        values.append(np.where(i == j, 1.0, np.sqrt(0.5)))
        height, width = height + n * n, width + n * (n + 1) // 2
    return sparse.csr_array(
        (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), (height, width)
    )


def _quadratic(matrix: Any, cone: Cone) -> Quadratic:
    """Elementwise if the matrix acts so on points that are symmetric within each block."""
    matrix = sparse.csr_array(matrix)
    stored, mirror = matrix.tocoo(), np.arange(cone.size)
    for part, n in zip(cone.psd_slices, cone.psd, strict=True):
        mirror[part] = mirror[part].reshape(n, n).T.ravel()
    if ((stored.row == stored.col) | (stored.row == mirror[stored.col])).all():
        return Elementwise(np.bincount(stored.row, stored.data, cone.size))
    return Explicit(matrix)


def _pick(indices: Array, width: int) -> sparse.csr_array:
    """The matrix that picks these entries from a vector."""
    return sparse.csr_array(
        (np.ones(len(indices)), indices, np.arange(len(indices) + 1)), (len(indices), width)
    )


def _curvature(program: ConeProgram) -> tuple[Array, Array]:
    """Flags for the variables in the quadratic term, and for those that it couples with no other."""
    if program.P is None:
        return np.zeros(len(program.c), dtype=bool), np.zeros(len(program.c), dtype=bool)
    counts = np.bincount(program.P.nonzero()[0], minlength=len(program.c))
    return counts > 0, counts == 1


class DualSide:
    """x is the form's y. The form's own variable is the program's dual, after a free copy w of x for P."""

    name = "matrix inequality"
    swapped = True

    def __init__(self, program: ConeProgram) -> None:
        curved = np.flatnonzero(_curvature(program)[0])
        self._copies, self._unpack = len(curved), _unpacking(program, program.zero)
        cone = Cone(len(curved) + program.zero, program.linear, program.second_order, program.psd)
        A, Q = (self._unpack @ program.A).T, None
        if program.P is not None:
            P = program.P[:, curved]
            A, leading = sparse.hstack([P, A]), _pick(np.arange(len(curved)), cone.size)
            Q = _quadratic(leading.T @ P[curved] @ leading, cone)
        c = np.append(np.zeros(len(curved)), self._unpack @ program.b)
        self.form = ConicForm(cone, c, sparse.csr_array(A), -program.c, Q, -program.offset)

    @staticmethod
    def system_size(program: ConeProgram) -> int:
        curved, separate = _curvature(program)
        return len(program.c) + program.zero + int((curved & ~separate).sum())

    def units(self, form_value: float) -> float:
        return -form_value

    def value_and_bound(self, proof: ConicCertificate) -> tuple[float, float]:
        return -proof.dual_value, -proof.dual_bound

    def verdict(self, proof: ConicCertificate) -> Status:
        return Status.INFEASIBLE if proof.dual_infeasible else Status.UNBOUNDED

    def point(self, proof: ConicCertificate) -> tuple[Array, Array]:
        return proof.point.y, self._unpack.T @ proof.point.x[self._copies :]


class PrimalSide:
    """The form's variable is the free part of x, then s. The rest of x is read off the rows that name it."""

    name = "equality"
    swapped = False

    def __init__(self, program: ConeProgram) -> None:
        naming, named = self._naming_rows(program)
        (height, width), zero = program.A.shape, program.zero
        free, self._kept = np.setdiff1d(np.arange(width), named), np.setdiff1d(np.arange(height), naming)
        cone = Cone(len(free), program.linear, program.second_order, program.psd)
        self._pack = sparse.csr_array(_unpacking(program, len(free)).T)
        self._zero, first = zero, len(free) - zero
        slopes = program.A.data[program.A.indptr[naming]]
        places = (np.append(free, named), np.append(np.arange(len(free)), first + naming))
        self._map = (
            sparse.csr_array((np.append(np.ones(len(free)), -1 / slopes), places), (width, first + height))
            @ self._pack
        )
        self._origin = np.zeros(width)
        self._origin[named] = program.b[naming] / slopes

        A = program.A[self._kept]
        slacks = sparse.vstack([sparse.csr_array((zero, cone.size)), self._pack[first + self._kept[zero:]]])
        c, offset, Q = program.c, program.offset + program.c @ self._origin, None
        if program.P is not None:
            image = program.P @ self._origin
            c, offset = c + image, offset + image @ self._origin / 2
            Q = _quadratic(self._map.T @ program.P @ self._map, cone)
        b = program.b[self._kept] - A @ self._origin
        self.form = ConicForm(
            cone, self._map.T @ c, sparse.csr_array(A @ self._map + slacks), b, Q, float(offset)
        )

    @staticmethod
    def _naming_rows(program: ConeProgram) -> tuple[Array, Array]:
        """Rows of the cones that hold a single variable, and those variables; the last row wins."""
        A = program.A
        rows = np.flatnonzero(np.diff(A.indptr) == 1)[::-1]
        slopes = np.abs(A.data[A.indptr[rows]])
        rows = rows[(rows >= program.zero) & (np.abs(program.b[rows]) < _FARTHEST_BOUND * slopes)]
        named, first = np.unique(A.indices[A.indptr[rows]], return_index=True)
        return rows[first], named

    @classmethod
    def system_size(cls, program: ConeProgram) -> int:
        named = cls._naming_rows(program)[1]
        free = ~_curvature(program)[1]
        free[named] = False
        return len(program.b) - len(named) + int(free.sum())

    def units(self, form_value: float) -> float:
        return form_value

    def value_and_bound(self, proof: ConicCertificate) -> tuple[float, float]:
        return proof.value, proof.bound

    def verdict(self, proof: ConicCertificate) -> Status:
        return Status.INFEASIBLE if proof.primal_infeasible else Status.UNBOUNDED

    def point(self, proof: ConicCertificate) -> tuple[Array, Array]:
        in_cones = (self._pack @ proof.point.s)[self.form.cone.free :]
        return self._map @ proof.point.x + self._origin, np.append(-proof.point.y[: self._zero], in_cones)


def smaller_side(program: ConeProgram) -> PrimalSide | DualSide:
    smaller = PrimalSide.system_size(program) <= DualSide.system_size(program)
    return PrimalSide(program) if smaller else DualSide(program)
