"""The diagonal form as the dual of a conic form, so that the general backends can solve it.

d is the conic form's y. The dual slack is S - Diag(d) in one PSD block, with a nonnegative entry for each
finite bound, and the primal block is the diagonal form's dual matrix X.
"""

import numpy as np
from scipy import sparse

from backends import memory
from backends.conic.form import Cone, ConicForm, ConicPoint
from backends.diagonal.form import DiagonalForm, DiagonalPoint
from backends.linalg import dense
from backends.table import Lowered


def to_conic(form: DiagonalForm) -> Lowered | str:
    n = form.n
    if reason := memory.shortfall(4.0 * n * n, f"a dense PSD block of order {n:,}"):
        return reason
    below, above = np.flatnonzero(np.isfinite(form.lower)), np.flatnonzero(np.isfinite(form.upper))
    cone = Cone(linear=len(below) + len(above), psd=(n,))
    rows = np.concatenate([below, above, np.arange(n)])
    columns = np.concatenate([np.arange(cone.linear), cone.linear + (n + 1) * np.arange(n)])
    signs = np.concatenate([-np.ones(len(below)), np.ones(len(above) + n)])
    A = sparse.csr_array((signs, (rows, columns)), shape=(n, cone.size))
    c = np.concatenate([-form.lower[below], form.upper[above], dense(form.S).ravel()])

    def lift(point: ConicPoint) -> DiagonalPoint:
        return DiagonalPoint(point.y, cone.matrices(point.x)[0])

    return Lowered(ConicForm(cone, c, A, form.c, offset=form.offset), lift, swapped=True)
