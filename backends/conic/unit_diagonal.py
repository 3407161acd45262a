"""An SDP that only fixes the diagonal of X, as max-cut does, is the dual of a diagonal form.

With constraints a[i] X[k, k] = b[i], the dual slack is C - Diag(d) for d[k] = a[i] y[i].
"""

import numpy as np
from scipy import sparse

from backends.conic.form import ConicForm, ConicPoint
from backends.diagonal.form import DiagonalForm, DiagonalPoint
from backends.linalg import minus_diagonal
from backends.table import Lowered

_SPARSE_SHARE = 0.2


def to_diagonal(form: ConicForm) -> Lowered | str:
    n, A = form.m, form.A
    reason = "it needs a linear SDP in one block, whose constraints fix the diagonal at positive values"
    if form.Q is not None or form.cone.psd != (n,) or form.cone.vector_size or (np.diff(A.indptr) != 1).any():
        return reason
    place, off_diagonal = np.divmod(A.indices, n + 1)
    if off_diagonal.any() or len(set(place)) < n or not (A.data * form.b > 0).all():
        return reason
    C, fixed = form.c.reshape(n, n), np.bincount(place, form.b / A.data)
    S = sparse.csr_array(C) if np.count_nonzero(C) <= _SPARSE_SHARE * C.size else C

    def lift(point: DiagonalPoint) -> ConicPoint:
        X = point.dual_matrix()
        # Without a dual matrix there is still a feasible one, and the certificate shows its gap.
        X = np.diag(fixed) if X is None else X
        return ConicPoint(X.ravel(), point.d[place] / A.data, minus_diagonal(C, point.d).ravel())

    diagonal = DiagonalForm(S, fixed, np.full(n, -np.inf), np.full(n, np.inf), form.offset)
    return Lowered(diagonal, lift, swapped=True)
