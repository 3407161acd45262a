"""An augmented Lagrangian method whose subproblems are solved by semismooth Newton steps.

    minimise  c'x + x'Qx/2    subject to  lower <= Ax <= upper,  x in K

For multipliers y and s, a penalty σ and the last point x₀, the subproblem minimises over all x

    φ(x) = c'x + x'Qx/2 + (‖y⁺(x)‖² + ‖s⁺(x)‖²)/2σ + τ‖x - x₀‖²/2,

where s⁺ = σ(Π(u) - u) at u = x - s/σ, and y⁺ = σ(clip(v) - v) at v = Ax - y/σ, are the next multipliers.
Its generalised Hessian is Q + σ(I - J) + σA'DA + τI, with J the Jacobian of the projection Π onto K and
D marking the clipped rows. The proximal term keeps it definite where Q is singular. Only products with Q
and A are needed.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from backends.arrays import Array, Matrix
from backends.conic.form import Cone, ConicPoint
from backends.conic.semismooth.cones import Projection
from backends.conic.semismooth.newton import (
    SINGLE_PRECISION_ORDER,
    Operator,
    conjugate_gradients,
    dot,
    line_search,
    norm,
)
from backends.linalg import EPS

_LARGEST_PENALTY = 1e8
_LARGEST_SINGLE_PENALTY = 1e3
_LEAST_PROXIMITY = 1e-14
# A subproblem should cut the infeasibility to this share; if it does not, the penalty grows.
_WANTED_RATE = 0.25
_GROWTH = 3.0
_NEWTON_STEPS = 30
_CG_STEPS = 500


@dataclass(frozen=True, eq=False)
class Program:
    """The rows of A have unit length, and Q is scaled so that its typical diagonal entry is about 1."""

    cone: Cone
    c: Array
    Q: Operator
    Q_diagonal: Array
    A: Matrix
    lower: Array
    upper: Array
    face: Array | None = None


@dataclass(frozen=True)
class Step:
    """x lies in K, s in its dual, and they are complementary. `residual` is what else is left.

    After a subproblem that made little progress, `drift` is the change in the point: it tends to a ray
    if the problem is infeasible or unbounded.
    """

    point: ConicPoint
    residual: float
    details: dict[str, Any]
    drift: ConicPoint | None


@dataclass(frozen=True)
class _Point:
    x: Array
    y: Array
    s: Array
    projection: Projection
    smooth_gradient: Array
    penalty: float
    gradient: Array


@dataclass(frozen=True)
class _Subproblem:
    """`accuracy` sets how small the gradient must get, beside the errors that the subproblem began with."""

    program: Program
    centre: ConicPoint
    sigma: float = 1.0
    tau: float = 1e-2
    accuracy: float = 0.3

    def at(self, x: Array) -> _Point:
        program, centre, sigma = self.program, self.centre, self.sigma
        projection = Projection(program.cone, x - centre.s / sigma, program.face)
        v = program.A @ x - centre.y / sigma
        y, s = sigma * (np.clip(v, program.lower, program.upper) - v), sigma * projection.excess
        smooth = program.Q(x) + program.c + self.tau * (x - centre.x)
        penalty = (dot(s, s) + dot(y, y)) / (2 * sigma)
        gradient = program.cone.symmetrised(smooth - s - program.A.T @ y)
        return _Point(x, y, s, projection, smooth, penalty, gradient)

    def errors(self, point: _Point) -> tuple[float, float]:
        """The primal infeasibility, and the dual infeasibility that the proximal term causes."""
        centre = self.centre
        moved = float(np.hypot(norm(point.s - centre.s), norm(point.y - centre.y)))
        return moved / self.sigma, self.tau * norm(point.x - centre.x)

    def newton_step(self, point: _Point, must_stop: Callable[[], bool]) -> tuple[_Point | None, int]:
        program, sigma = self.program, self.sigma
        large = max(program.cone.psd, default=0) >= SINGLE_PRECISION_ORDER
        single = large and sigma <= _LARGEST_SINGLE_PENALTY and self.tau >= 1e-5
        J = point.projection.jacobian(np.float32 if single else np.float64)
        active = (point.y != 0) | (program.lower == program.upper)
        clipped = program.A if active.all() else program.A[active]
        transposed = clipped.T

        def hessian(h: Array) -> Array:
            image = transposed @ (clipped @ h)
            image -= J(h)
            image += (1 + self.tau / sigma) * h
            image *= sigma
            image += program.Q(h)
            return image

        diagonal = program.Q_diagonal + sigma * (0.3 + (clipped * clipped).sum(axis=0))
        # Products with A can round the two triangles of a block differently.
        direction, cg_steps = conjugate_gradients(
            hessian,
            lambda r: program.cone.symmetrised(r / diagonal),
            -point.gradient,
            0.05,
            _CG_STEPS,
            must_stop,
        )

        def trial(t: float) -> tuple[_Point, float, float]:
            new = self.at(point.x + t * direction)
            smooth_change = t * dot(point.smooth_gradient + new.smooth_gradient, direction) / 2
            return new, smooth_change + new.penalty - point.penalty, dot(new.gradient, direction)

        noise = 50 * EPS * (point.penalty + (norm(point.s) + norm(point.y)) * norm(point.x))
        return line_search(trial, dot(point.gradient, direction), noise, must_stop), cg_steps


def steps(program: Program, start: ConicPoint, must_stop: Callable[[], bool]) -> Iterator[Step]:
    """The point after each Newton step."""
    subproblem = _Subproblem(program, start)
    point, taken, last_primal, last_dual = subproblem.at(start.x), 0, np.inf, np.inf
    while True:
        new, cg_steps = subproblem.newton_step(point, must_stop)
        point, taken = new or point, taken + 1
        sigma, tau, centre = subproblem.sigma, subproblem.tau, subproblem.centre
        (primal, dual), gradient, size = subproblem.errors(point), norm(point.gradient), 1 + norm(point.x)
        noise = 10 * EPS * (sigma * size + norm(point.s))
        solved = gradient <= max(subproblem.accuracy * (primal * sigma**0.5 + dual), noise)
        finished = solved or new is None or taken >= _NEWTON_STEPS
        stuck = finished and primal + dual > 0.9 * (last_primal + last_dual)
        yield Step(
            ConicPoint(point.projection.point, point.y, point.s),
            max(primal, gradient + dual) / size,
            {"penalty": sigma, "cg_steps": cg_steps},
            ConicPoint(point.x - centre.x, point.y - centre.y, point.s - centre.s) if stuck else None,
        )
        if not finished:
            continue

        if not solved or max(primal, dual) < noise:
            sigma /= _GROWTH
        elif primal > _WANTED_RATE * last_primal and (taken <= _NEWTON_STEPS / 3 or stuck):
            sigma = min(sigma * _GROWTH, _LARGEST_PENALTY)
        if dual > max(_WANTED_RATE * last_dual, primal / 10):
            tau = max(tau / _GROWTH**2, _LEAST_PROXIMITY)
        accuracy = subproblem.accuracy / 4 if stuck else min(subproblem.accuracy * 4, 0.3)
        centre = ConicPoint(point.x, point.y, point.s)
        subproblem = replace(subproblem, centre=centre, sigma=sigma, tau=tau, accuracy=accuracy)
        point, taken, last_primal, last_dual = subproblem.at(point.x), 0, primal, dual
