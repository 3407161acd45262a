"""The diagonal form in CVXPY."""

import cvxpy as cp
import numpy as np

from backends.diagonal.form import DiagonalForm, DiagonalPoint
from etpmodel.formulations import Formulation


def formulate(form: DiagonalForm) -> Formulation:
    d = cp.Variable(form.n, name="d")
    inequality = form.S - cp.diag(d) >> 0
    constraints = [inequality]
    if (below := np.flatnonzero(np.isfinite(form.lower))).size:
        constraints.append(d[below] >= form.lower[below])
    if (above := np.flatnonzero(np.isfinite(form.upper))).size:
        constraints.append(d[above] <= form.upper[above])

    def point() -> DiagonalPoint:
        if d.value is None:
            return DiagonalPoint(np.full(form.n, np.nan))
        X = inequality.dual_value
        return DiagonalPoint(d.value, None if X is None else np.reshape(X, (form.n, form.n)))

    objective = form.c @ d + form.offset if form.offset else form.c @ d
    return Formulation(cp.Problem(cp.Maximize(objective), constraints), point)
