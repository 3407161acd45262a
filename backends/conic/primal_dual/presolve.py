"""Bring a conic form into the shape that the main loop works on, and measure iterates in the original."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from backends.arrays import Array
from backends.conic.certificate import DimacsErrors, measure, objective_scale
from backends.conic.form import ConicForm, ConicPoint
from backends.conic.primal_dual.kernels import norm
from backends.conic.primal_dual.lifting import lift_quadratic
from backends.conic.primal_dual.path import Iterate
from backends.conic.primal_dual.regrouping import regroup
from backends.conic.quadratic import Explicit
from backends.conic.scaling import equilibrate


class Presolved:
    """`form` is the original lifted, regrouped and equilibrated, with b and c of size one."""

    def __init__(self, original: ConicForm) -> None:
        A = original.A
        if not (A.has_canonical_format and A.data.all()):
            A = A.copy()
            A.sum_duplicates()
            A.eliminate_zeros()
        self.original = original
        self._lifted = lift_quadratic(replace(original, A=A))
        self._regrouped = regroup(self._lifted.form)
        form = self._regrouped.form
        scaling = equilibrate(form)
        rows, columns = scaling.rows, scaling.columns
        b, c = form.b * rows, form.c * columns
        b_size, c_size, Q = _largest(b), _largest(c), None
        if isinstance(form.Q, Explicit):
            Q = _scaled(form.Q.matrix, columns, columns)
            curvature = float(np.exp(np.log(Q.diagonal()[Q.diagonal() > 0]).mean()))
            b_size = b_size or c_size / curvature
            c_size = max(c_size, curvature * (b_size or 1.0))
        b_size, c_size = (2.0 ** np.round(np.log2(size or 1.0)) for size in (b_size, c_size))
        self.form = ConicForm(
            form.cone,
            c / c_size,
            _scaled(form.A, rows, columns),
            b / b_size,
            None if Q is None else Explicit(Q * (b_size / c_size)),
        )
        self._x_unit, self._y_unit, self._s_unit = columns * b_size, rows * c_size, c_size / columns
        self._value_unit = float(b_size * c_size)
        self._rp_weights = b_size / rows / (1.0 + _largest(form.b))
        self._c_scale = 1.0 + _largest(form.c)

    def restore(self, x: Array, y: Array, s: Array) -> ConicPoint:
        return self._lifted.lift(
            self._regrouped.lift(ConicPoint(x * self._x_unit, y * self._y_unit, s * self._s_unit))
        )

    def measure(self, at: Iterate) -> tuple[float, float, DimacsErrors]:
        """The objectives and errors in the original form. A linear one needs only the iterate's residuals."""
        if self.original.Q is not None:
            return measure(self.original, self.restore(at.x, at.y, at.s), interior=True)
        primal, dual, offset = at.primal * self._value_unit, at.dual * self._value_unit, self.original.offset
        scale = objective_scale(primal, dual, offset)
        errors = DimacsErrors(
            norm(at.rp * self._rp_weights),
            0.0,
            norm(at.rd * self._s_unit) / self._c_scale,
            0.0,
            (primal - dual) / scale,
            at.complementarity * self._value_unit / scale,
        )
        return primal + offset, dual + offset, errors


def _largest(vector: Array) -> float:
    return float(np.abs(vector).max(initial=0.0))


def _scaled(matrix: sparse.csr_array, rows: Array, columns: Array) -> sparse.csr_array:
    data = matrix.data * rows.repeat(np.diff(matrix.indptr)) * columns[matrix.indices]
    return sparse.csr_array((data, matrix.indices.copy(), matrix.indptr), shape=matrix.shape)
