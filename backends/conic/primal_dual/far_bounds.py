"""Scale away bounds such as x <= 1e12, which are written never to bind.

Left alone, one of them sets the size of b or c, and the data that matter sink into rounding. As an equality,
such a bound has a slack of its own, and both can shrink at no cost. As an inequality of the dual, it is a
nonnegative variable with a huge cost.
"""

import numpy as np

from backends.arrays import Array
from backends.conic.form import ConicForm
from backends.conic.quadratic import Explicit
from backends.conic.scaling import Scaling, entry_rows

_FAR = 1e6
_JUMP = 1e4


def has_far_data(form: ConicForm) -> bool:
    return bool(max(np.abs(form.b).max(initial=0.0), form.c[form.cone.linear_slice].max(initial=0.0)) >= _FAR)


def shrink_far_bounds(form: ConicForm, scaling: Scaling) -> Scaling | None:
    """The scaling with every far bound brought to the size of the other data, or None if there is none."""
    if not has_far_data(form):
        return None
    A, row = form.A, entry_rows(form)
    is_linear = np.zeros(form.cone.size, dtype=bool)
    is_linear[form.cone.linear_slice] = True
    if isinstance(form.Q, Explicit):
        is_linear &= form.Q.matrix.diagonal() == 0
    is_slack = is_linear & (form.c == 0) & (np.bincount(A.indices, minlength=form.cone.size) == 1)
    slacks = is_slack[A.indices] & (A.data * form.b[row] > 0)
    has_slack = np.bincount(row[slacks], minlength=form.m) > 0

    rows = _shrinking(np.abs(form.b) * scaling.rows, has_slack & (np.abs(form.b) >= _FAR))
    columns = _shrinking(np.abs(form.c) * scaling.columns, is_linear & (form.c >= _FAR))
    if (rows == 1).all() and (columns == 1).all():
        return None
    columns[A.indices[slacks]] /= rows[row[slacks]]
    return Scaling(scaling.rows * rows, scaling.columns * columns)


def _shrinking(sizes: Array, may_shrink: Array) -> Array:
    """Powers of two that bring the sizes that may shrink, and dwarf all the others, down to those."""
    usual, factors = sizes[~may_shrink].max(initial=0.0), np.ones(len(sizes))
    if usual > 0:
        far = may_shrink & (sizes > _JUMP * usual)
        factors[far] = np.exp2(np.round(np.log2(usual / sizes[far])))
    return factors
