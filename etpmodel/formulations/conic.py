"""The conic form in CVXPY, with one PSD variable for each block."""

import warnings
from contextlib import suppress
from itertools import groupby

import cvxpy as cp
import numpy as np

from backends.arrays import Array
from backends.conic.form import Cone, ConicForm, ConicPoint
from backends.conic.quadratic import Elementwise, Explicit, Products, is_psd, packed_matrix, packing, psd_root
from backends.linalg import symmetric_part
from etpmodel.formulations import Formulation
from etpmodel.reference import solver_settings

_RAY_ACCURACY, _RAY_ITERATIONS, _RAY_SECONDS = 1e-11, 20_000, 10.0


class _Variables:
    """A point of K as CVXPY variables; `x` is all of them in the form's order."""

    def __init__(self, cone: Cone) -> None:
        self.parts: list[cp.Variable] = []
        self.constraints: list[cp.Constraint] = []
        if cone.free:
            self.parts.append(cp.Variable(cone.free, name="free"))
        if cone.linear:
            self.parts.append(cp.Variable(cone.linear, nonneg=True, name="x"))
        for length, run in groupby(cone.second_order):
            cones = cp.Variable((len(list(run)), length), nonneg=length == 1)
            self.parts.append(cones)
            if length > 1:
                self.constraints.append(cp.SOC(cones[:, 0], cones[:, 1:], axis=1))
        for index, order in enumerate(cone.psd):
            self.parts.append(
                cp.Variable((order, order), PSD=True, name=f"X{index}" if cone.psd[1:] else "X")
            )
        flat = [part if part.ndim == 1 else cp.vec(part, order="C") for part in self.parts]
        self.x = flat[0] if len(flat) == 1 else cp.hstack(flat)

    def split(self, vector: Array) -> list[tuple[Array, cp.Variable]]:
        """Each variable with its share of a vector, in its own shape."""
        pieces = np.split(vector, np.cumsum([part.size for part in self.parts])[:-1])
        return [(piece.reshape(part.shape), part) for piece, part in zip(pieces, self.parts, strict=True)]

    def dot(self, c: Array) -> cp.Expression:
        return cp.sum([cp.sum(cp.multiply(piece, part)) for piece, part in self.split(c)])

    def value(self) -> Array:
        pieces = [np.full(part.size, np.nan) if part.value is None else part.value for part in self.parts]
        return np.concatenate([np.ravel(piece) for piece in pieces])


def formulate(form: ConicForm) -> Formulation:
    variables = _Variables(form.cone)
    objective = variables.dot(form.c)
    if form.Q is not None:
        objective = objective + _quadratic(form, variables)[0] / 2
    equations = [form.A @ variables.x == form.b] if form.m else []
    problem = cp.Problem(
        cp.Minimize(objective + form.offset if form.offset else objective), equations + variables.constraints
    )

    def point() -> ConicPoint:
        x, y = variables.value(), _multipliers(form, equations)
        if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            y = _infeasibility_ray(form, problem.solver_stats.solver_name)
        elif problem.status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
            x = _unboundedness_ray(form, problem.solver_stats.solver_name)
        s = form.c - form.A.T @ y
        if form.Q is not None:
            s = s + (form.Q.apply(x) if np.isfinite(x).all() else np.nan)
        s[form.cone.free_slice] = 0.0
        return ConicPoint(x, y, s)

    return Formulation(problem, point)


def _quadratic(form: ConicForm, variables: _Variables) -> tuple[cp.Expression, cp.Expression]:
    """x'Qx, and an expression that vanishes exactly where Qx does."""
    Q, x = form.Q, variables.x
    assert Q is not None
    if isinstance(Q, Elementwise):
        roots = np.sqrt(Q.weights)
        terms = [
            cp.sum_squares(cp.multiply(root, part)) for root, part in variables.split(roots) if root.any()
        ]
        return cp.sum([cp.Constant(0.0), *terms]), cp.multiply(roots, x)
    if isinstance(Q, Explicit):
        return cp.quad_form(x, cp.psd_wrap(Q.matrix)), Q.matrix @ x
    if isinstance(Q, Products) and all(is_psd(H) for pair in Q.pairs for H in pair):
        images = [psd_root(left) @ variables.parts[-1] @ psd_root(right) for left, right in Q.pairs]
        return cp.sum([cp.sum_squares(image) for image in images]), cp.hstack(images)
    matrix = symmetric_part(packed_matrix(Q))
    packed = packing(Q.order) @ cp.vec(variables.parts[-1], order="C")
    return cp.quad_form(packed, cp.psd_wrap(matrix)), matrix @ packed


def _multipliers(form: ConicForm, equations: list[cp.Constraint]) -> Array:
    if not equations or equations[0].dual_value is None:
        return np.full(form.m, np.nan)
    return -np.ravel(equations[0].dual_value)


def _infeasibility_ray(form: ConicForm, solver: str) -> Array:
    """CVXPY hands back no ray, so the solver is asked for one: the multipliers of the least shortfall."""
    variables, shortfall = _Variables(form.cone), cp.Variable(nonneg=True)
    equations = [form.A @ variables.x + shortfall * form.b == form.b]
    _solve_for_ray(cp.Problem(cp.Minimize(shortfall), equations + variables.constraints), solver)
    return _multipliers(form, equations)


def _unboundedness_ray(form: ConicForm, solver: str) -> Array:
    variables = _Variables(form.cone)
    slope = variables.dot(form.c)
    constraints = [slope >= -1, *variables.constraints]
    if form.m:
        constraints.append(form.A @ variables.x == 0)
    if form.Q is not None:
        constraints.append(_quadratic(form, variables)[1] == 0)
    _solve_for_ray(cp.Problem(cp.Minimize(slope), constraints), solver)
    return variables.value()


def _solve_for_ray(problem: cp.Problem, solver: str) -> None:
    """The certificate judges the ray, so a failure here only leaves the claim unproven."""
    with warnings.catch_warnings(), suppress(cp.SolverError):
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem.solve(solver=solver, **solver_settings(solver, _RAY_ACCURACY, _RAY_ITERATIONS, _RAY_SECONDS))
