"""The design form in CVXPY."""

import cvxpy as cp
import numpy as np

from backends.design.form import DesignForm, DesignPoint, as_point
from etpmodel.expressions import information_matrix
from etpmodel.formulations import Formulation


def formulate(form: DesignForm) -> Formulation:
    rows = np.asarray(form.rows, dtype=float)
    if form.lifted:
        # Centring changes no determinant, and spares the solver points far from the origin.
        rows = np.column_stack([rows - rows.mean(axis=0), np.ones(len(rows))])
    w = cp.Variable(form.m, nonneg=True, name="w")

    def point() -> DesignPoint:
        return as_point(form, np.zeros(form.m) if w.value is None else w.value)

    problem = cp.Problem(cp.Maximize(cp.log_det(information_matrix(rows, w))), [cp.sum(w) == form.total])
    return Formulation(problem, point)
