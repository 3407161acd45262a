"""The check of a conic form's answer, from the data alone: the six DIMACS errors, or a ray.

With p and d the primal and dual objectives, the errors (Mittelmann, 2003) are

    |Ax - b| / (1 + max|b|)              max(0, -least eigenvalue of x) / (1 + max|b|)
    |A'y + s - c - Qx| / (1 + max|c|)    max(0, -least eigenvalue of s) / (1 + max|c|)
    (p - d) / (1 + |p| + |d|)            x's / (1 + |p| + |d|)

and the gap is the largest of them in size. With a quadratic term, max|c| covers Qx too.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from backends.certificate import Certificate
from backends.conic.form import ConicForm, ConicPoint
from backends.conic.rays import RAY_TOLERANCE, RayCheck
from backends.status import Status
from backends.threads import single_threaded

# An offset that cancels the objective tightens the gap, but by no more than rounding can follow.
_CANCELLATION_FLOOR = 1e-4
# A point that misses its constraints by more than this, and more than the tolerance, bounds nothing.
_NEARLY_FEASIBLE = 1e-6


class DimacsErrors(NamedTuple):
    """The six errors, in their usual order."""

    primal_residual: float
    primal_cone: float
    dual_residual: float
    dual_cone: float
    objective_gap: float
    complementarity: float

    @property
    def worst(self) -> float:
        return math.inf if math.isnan(sum(self)) else float(max(map(abs, self)))


_UNMEASURED = DimacsErrors(*[np.nan] * 6)


@dataclass(frozen=True, kw_only=True)
class ConicCertificate(Certificate[ConicPoint]):
    """`bound` is the dual objective if the dual point is feasible, and otherwise minus infinity.

    `dual_value` and `dual_bound` are the value and bound of the dual read as a problem in its own right.
    With `primal_infeasible`, `point.y` is a ray with b'y = 1; with `dual_infeasible`, `point.x` is a ray
    with c'x = -1. Both can hold, and the verdict is then `infeasible`.
    """

    errors: DimacsErrors = _UNMEASURED
    dual_value: float
    dual_bound: float
    primal_infeasible: bool = False
    dual_infeasible: bool = False


def objective_scale(primal: float, dual: float, offset: float) -> float:
    """1 + |p| + |d| for objectives given without the offset: with or without it, whichever is stricter."""
    bare = abs(primal) + abs(dual)
    return 1.0 + max(min(bare, abs(primal + offset) + abs(dual + offset)), _CANCELLATION_FLOOR * bare)


def measure(
    form: ConicForm, point: ConicPoint, *, interior: bool = False
) -> tuple[float, float, DimacsErrors]:
    """The two objectives and the errors. `interior` says that x and s are known to lie in their cones."""
    x, y, s = point.x, point.y, point.s
    gradient, c_size, curvature = form.c, np.abs(form.c).max(initial=0.0), 0.0
    if form.Q is not None:
        image = form.Q.apply(x)
        gradient, curvature = form.c + image, float(x @ image) / 2
        c_size = max(c_size, np.abs(image).max(initial=0.0))
    primal, dual = float(form.c @ x) + curvature, float(form.b @ y) - curvature
    b_scale, c_scale = 1.0 + float(np.abs(form.b).max(initial=0.0)), 1.0 + float(c_size)
    scale = objective_scale(primal, dual, form.offset)
    errors = DimacsErrors(
        float(np.linalg.norm(form.A @ x - form.b)) / b_scale,
        0.0 if interior else form.cone.violation(x) / b_scale,
        float(np.linalg.norm(form.A_transposed @ y + s - gradient)) / c_scale,
        0.0 if interior else form.cone.violation(s, dual=True) / c_scale,
        (primal - dual) / scale,
        float(x @ s) / scale,
    )
    return primal + form.offset, dual + form.offset, errors


def certify(form: ConicForm, point: ConicPoint, tol: float) -> ConicCertificate:
    with single_threaded(max(form.cone.psd, default=0) < 300), np.errstate(over="ignore", invalid="ignore"):
        point = ConicPoint(form.cone.symmetrised(point.x), point.y, form.cone.symmetrised(point.s))
        finite = all(np.isfinite(part).all() for part in (point.x, point.y, point.s))
        primal, dual, errors = measure(form, point) if finite else (np.nan, np.nan, _UNMEASURED)
        if errors.worst > tol and (proof := _certify_rays(form, point)):
            return proof
    allowed = max(tol, _NEARLY_FEASIBLE)
    return ConicCertificate(
        point=point,
        value=primal,
        bound=dual if max(errors.dual_residual, errors.dual_cone) <= allowed else -np.inf,
        gap=errors.worst,
        errors=errors,
        dual_value=dual,
        dual_bound=primal if max(errors.primal_residual, errors.primal_cone) <= allowed else np.inf,
    )


def as_conic(form: ConicForm, proof: Certificate[ConicPoint], tol: float) -> ConicCertificate:
    """The DIMACS check of a point that a special structure, such as nearest correlation, has certified."""
    return proof if isinstance(proof, ConicCertificate) else certify(form, proof.point, tol)


def _certify_rays(form: ConicForm, point: ConicPoint) -> ConicCertificate | None:
    check = RayCheck(form)
    y_error, x_error = check.infeasibility_error(point.y), check.unboundedness_error(point.x)
    infeasible, unbounded = y_error <= RAY_TOLERANCE, x_error <= RAY_TOLERANCE
    if not (infeasible or unbounded):
        return None
    x = point.x / -(form.c @ point.x) if unbounded else np.full(form.cone.size, np.nan)
    y = point.y / (form.b @ point.y) if infeasible else np.full(form.m, np.nan)
    s = -(form.A.T @ y) if infeasible else np.full(form.cone.size, np.nan)
    value, dual_value = np.inf if infeasible else -np.inf, -np.inf if unbounded else np.inf
    return ConicCertificate(
        point=ConicPoint(x, y, s),
        value=value,
        bound=value,
        gap=0.0,
        verdict=Status.INFEASIBLE if infeasible else Status.UNBOUNDED,
        notes=(f"proved by a ray, whose relative error is {min(x_error, y_error):.1e}",),
        dual_value=dual_value,
        dual_bound=dual_value,
        primal_infeasible=bool(infeasible),
        dual_infeasible=bool(unbounded),
    )
