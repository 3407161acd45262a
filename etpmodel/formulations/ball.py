"""The ball form in CVXPY."""

import cvxpy as cp
import numpy as np

from backends.ball.family import FAMILY
from backends.ball.form import BallForm
from backends.design.form import DesignPoint
from backends.design.rows import load
from etpmodel.formulations import Formulation


def formulate(form: BallForm) -> Formulation:
    rows = load(form.rows, "for CVXPY")
    m, n = rows.shape
    center, radius = cp.Variable(n, name="center"), cp.Variable(name="radius")
    inside = cp.norm(rows - np.ones((m, 1)) @ cp.reshape(center, (1, n), order="F"), 2, axis=1) <= radius

    def point() -> DesignPoint:
        return FAMILY.as_point(
            form, np.zeros(m) if inside.dual_value is None else np.ravel(inside.dual_value)
        )

    return Formulation(cp.Problem(cp.Minimize(radius), [inside]), point)
