"""The diagonal form as the dual of a conic form, so that the general backends can solve it.

Up to a diagonal scaling, d is the conic form's y. The dual slack is S - Diag(d) in one PSD block, with a
nonnegative entry for each finite bound, and the primal block is the diagonal form's dual matrix X.
"""

import numpy as np
from scipy import sparse

from backends import memory
from backends.conic.form import Cone, ConicForm, ConicPoint
from backends.diagonal.form import DiagonalForm, DiagonalPoint
from backends.diagonal.interior import relaxed
from backends.linalg import dense
from backends.table import Lowered


def to_conic(form: DiagonalForm) -> Lowered | str:
    n = form.n
    if reason := memory.shortfall(4.0 * n * n, f"a dense PSD block of order {n:,}"):
        return reason
    form, S = relaxed(form), dense(form.S)
    # Where d has a floor, S[i, i] less that floor is its natural unit. A's entries alone cannot show this.
    room = np.where(np.isfinite(form.lower), S.diagonal() - form.lower, 0.0)
    root = np.sqrt(np.where(room > 0, room, np.abs(S).max() if form.has_bounds and S.any() else 1.0))
    unit, scale = root**2, np.outer(root, root)

    below, above = np.flatnonzero(np.isfinite(form.lower)), np.flatnonzero(np.isfinite(form.upper))
    cone = Cone(linear=len(below) + len(above), psd=(n,))
    rows = np.concatenate([below, above, np.arange(n)])
    columns = np.concatenate([np.arange(cone.linear), cone.linear + (n + 1) * np.arange(n)])
    signs = np.concatenate([-np.ones(len(below)), np.ones(len(above) + n)])
    A = sparse.csr_array((signs, (rows, columns)), shape=(n, cone.size))
    c = np.concatenate([-(form.lower / unit)[below], (form.upper / unit)[above], (S / scale).ravel()])

    def lift(point: ConicPoint) -> DiagonalPoint:
        return DiagonalPoint(point.y * unit, cone.matrices(point.x)[0] / scale)

    return Lowered(ConicForm(cone, c, A, form.c * unit, offset=form.offset), lift, swapped=True)
