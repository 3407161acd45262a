"""The check of a ray, which proves that one side of the conic form has no feasible point.

If b'y > 0 and -A'y is in K*, no x in K has Ax = b. If c'x < 0 for an x in K with Ax = 0 and Qx = 0, the
dual has no feasible point. In floating point a ray misses its conditions by some v, and then proves that a
feasible point would be larger than 1/v. So v is measured on equilibrated data, where 1/v has a meaning.
"""

import numpy as np

from backends.arrays import Array
from backends.conic.form import ConicForm
from backends.conic.scaling import equilibrate

RAY_TOLERANCE = 1e-8

# The objective along a ray must exceed this share of its terms, or it may be rounding alone.
_SIGNIFICANT = 1e-11


class RayCheck:
    """Each method gives a candidate's relative error, which is infinite if it points the wrong way."""

    def __init__(self, form: ConicForm) -> None:
        self._form, self._scaling = form, equilibrate(form)

    def infeasibility_error(self, y: Array) -> float:
        form, scaling = self._form, self._scaling
        gain = form.b @ y
        if not (np.isfinite(y).all() and gain > _SIGNIFICANT * (np.abs(form.b) @ np.abs(y))):
            return np.inf
        miss = form.cone.violation(-(form.A.T @ (y / gain)) * scaling.columns, dual=True)
        return miss * _largest(form.b * scaling.rows)

    def unboundedness_error(self, x: Array) -> float:
        form, scaling = self._form, self._scaling
        gain = -(form.c @ x)
        if not (np.isfinite(x).all() and gain > _SIGNIFICANT * (np.abs(form.c) @ np.abs(x))):
            return np.inf
        x = x / gain
        miss = max(form.cone.violation(x / scaling.columns), _largest(scaling.rows * (form.A @ x)))
        return max(miss, self._curvature(x)) * _largest(form.c * scaling.columns)

    def _curvature(self, x: Array) -> float:
        """The size of Qx, with each entry set against what Q makes of a vector of size one."""
        Q, columns = self._form.Q, self._scaling.columns
        if Q is None:
            return 0.0
        probes = np.random.default_rng(0).standard_normal((3, len(x)))
        typical = np.max([np.abs(Q.apply(self._form.cone.symmetrised(p) * columns)) for p in probes], axis=0)
        return _largest(Q.apply(x)[typical > 0] / typical[typical > 0])


def _largest(vector: Array) -> float:
    return float(np.abs(vector).max(initial=0.0))
