"""Bring a conic form into the shape that the main loop works on, and measure iterates in the original."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from backends.arrays import Array
from backends.conic.certificate import DimacsErrors, measure, objective_scale
from backends.conic.form import ConicForm, ConicPoint
from backends.conic.primal_dual.aligning import align
from backends.conic.primal_dual.far_bounds import has_far_data, shrink_far_bounds
from backends.conic.primal_dual.kernels import dot, norm
from backends.conic.primal_dual.lifting import detach_operators, lift_quadratic
from backends.conic.primal_dual.path import Aim, Iterate
from backends.conic.primal_dual.quadratic_block import Operator
from backends.conic.primal_dual.regrouping import regroup
from backends.conic.quadratic import Explicit
from backends.conic.scaling import equilibrate
from backends.linalg import symmetric_part

# The DIMACS errors would pass any point if the data were tiny, so this share of the scaled errors counts too.
SCALE_FREE_SHARE = 0.1


class Presolved:
    """`form` is the original lifted, regrouped and equilibrated, with b and c of size one.

    `operators` are the quadratic terms of its large blocks, which `form.Q` leaves out. With `shrink`, bounds
    that look too far off to bind are scaled down, and `has_shrunk` says whether there were any.
    """

    def __init__(self, original: ConicForm, *, shrink: bool = True) -> None:
        A = original.A
        if not (A.has_canonical_format and A.data.all()):
            A = A.copy()
            A.sum_duplicates()
            A.eliminate_zeros()
        self.original = original
        form, operators = detach_operators(replace(original, A=A))
        aligned = None if operators else align(form)
        self._is_aligned = aligned is not None
        self._steps = [aligned or lift_quadratic(form)]
        if not operators:
            self._steps.append(regroup(self._steps[0].form))
        form = self._steps[-1].form
        scaling = equilibrate(form)
        shrunk = shrink_far_bounds(form, scaling) if shrink else None
        self.has_shrunk, scaling = shrunk is not None, shrunk or scaling
        rows, columns = scaling.rows, scaling.columns
        b, c = form.b * rows, form.c * columns
        Q = _scaled(form.Q.matrix, columns, columns) if isinstance(form.Q, Explicit) else None
        parts = {block: columns[form.cone.psd_slices[block]] for block in operators}
        curvatures = [
            _curvature(_scaled_operator(operators[k], parts[k], 1.0), form.cone.psd[k]) for k in parts
        ]
        b_size, c_size = _sizes(b, c, np.append([] if Q is None else Q.diagonal(), curvatures))
        self.operators = {k: _scaled_operator(operators[k], parts[k], b_size / c_size) for k in parts}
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
        self._row_units = rows / b_size
        self._sizes = abs(self.form.A) if has_far_data(form) else None

    def aim(self, tol: float) -> Aim:
        """The tolerance in the units of `form`."""
        unit, offset = self._value_unit, self.original.offset
        rp = tol / max(_largest(self._rp_weights), SCALE_FREE_SHARE)
        return Aim(
            rp if self._sizes is None else tol * self._row_units.min(initial=rp / tol),
            tol / max(_largest(self._s_unit) / self._c_scale, SCALE_FREE_SHARE),
            lambda primal, dual: tol * objective_scale(primal * unit, dual * unit, offset) / unit,
        )

    def entrywise_error(self, at: Iterate) -> float:
        """Each equation's residual against its own terms, where a huge bound would hide it in a norm."""
        if self._sizes is None:
            return 0.0
        form, n = self.form, self.form.cone.vector_size
        primal = self._row_units + np.abs(form.b) + self._sizes @ np.abs(at.x)
        dual = 1.0 / self._s_unit + np.abs(form.c) + np.abs(at.s) + self._sizes.T @ np.abs(at.y)
        return SCALE_FREE_SHARE * max(_largest(at.rp / primal), _largest(at.rd[:n] / dual[:n]))

    def restore(self, x: Array, y: Array, s: Array) -> ConicPoint:
        point = ConicPoint(x * self._x_unit, y * self._y_unit, s * self._s_unit)
        for step in reversed(self._steps):
            point = step.lift(point)
        return point

    def measure(self, at: Iterate) -> tuple[float, float, DimacsErrors]:
        """The objectives and errors in the original form."""
        # Lifting changes the residuals. Aligning does too, but by too little to matter before the end.
        is_late = at.complementarity < 1e-4 * (1.0 + abs(at.primal))
        if self.original.Q is not None or (self._is_aligned and is_late):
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


def _sizes(b: Array, c: Array, curvatures: Array) -> tuple[float, float]:
    """The powers of two nearest to the expected sizes of x and of the objective's gradient."""
    b_size, c_size = _largest(b), _largest(c)
    if (curvatures > 0).any():
        typical = float(np.exp(np.log(curvatures[curvatures > 0]).mean()))
        b_size = b_size or c_size / typical
        c_size = max(c_size, typical * (b_size or 1.0))
    return 2.0 ** round(np.log2(b_size or 1.0)), 2.0 ** round(np.log2(c_size or 1.0))


def _scaled_operator(operator: Operator, columns: Array, factor: float) -> Operator:
    return lambda v: factor * columns * operator(columns * v)


def _curvature(operator: Operator, order: int) -> float:
    probe = symmetric_part(np.random.default_rng(0).standard_normal((order, order))).ravel()
    return dot(probe, operator(probe)) / dot(probe, probe)


def _largest(vector: Array) -> float:
    return float(np.abs(vector).max(initial=0.0))


def _scaled(matrix: sparse.csr_array, rows: Array, columns: Array) -> sparse.csr_array:
    data = matrix.data * rows.repeat(np.diff(matrix.indptr)) * columns[matrix.indices]
    return sparse.csr_array((data, matrix.indices.copy(), matrix.indptr), shape=matrix.shape)
