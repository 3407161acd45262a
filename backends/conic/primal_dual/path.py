"""Follow the central path of a presolved form with Mehrotra's predictor and corrector (1992).

The iterates stay inside the cones and become feasible on the way. The step fraction and the exponent of the
centring parameter adapt to the predictor's step, as in SDPT3 (Toh, Todd and Tütüncü, 1999).
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from backends.arrays import Array
from backends.conic.form import ConicForm
from backends.conic.primal_dual.kernels import dot, norm, product
from backends.conic.primal_dual.krylov import Direction
from backends.conic.primal_dual.newton import NewtonEquations
from backends.conic.primal_dual.quadratic_block import Operator

_ROUNDING = 1e-15
# Steps shorter than this show a point that is jammed against the boundary.
_JAMMED = 0.2
_RETREAT = 10.0
_ENDGAME = 1e3


@dataclass(frozen=True)
class Iterate:
    """`rp = b - Ax` and `rd = c + Qx - A'y - s`. `steps` are the primal and dual lengths that led here."""

    x: Array
    y: Array
    s: Array
    rp: Array
    rd: Array
    rp_norm: float
    rd_norm: float
    primal: float
    dual: float
    complementarity: float
    steps: tuple[float, float]


@dataclass(frozen=True)
class Aim:
    """The errors that will do: in the norms of rp and rd, and in the gap between two objectives."""

    rp: float
    rd: float
    gap: Callable[[float, float], float]


class _Step(NamedTuple):
    """A direction, and the primal and dual lengths to go along it."""

    move: Direction
    primal: float
    dual: float

    @property
    def shortest(self) -> float:
        return min(self.primal, self.dual)

    @property
    def total(self) -> float:
        return self.primal + self.dual


class Path:
    def __init__(
        self, form: ConicForm, operators: Mapping[int, Operator], aim: Aim, must_stop: Callable[[], bool]
    ) -> None:
        cone = form.cone
        self._form, self._aim, self._equations = form, aim, NewtonEquations(form, operators, must_stop)
        self._degree = max(cone.linear + len(cone.second_order) + sum(cone.psd), 1)
        self._c_norm = norm(form.c)
        # In a curved cone, a point is accurate only near the path. On a polyhedron, bolder steps pay.
        self._least_exponent = 1.0 if cone.psd or cone.second_order else 2.5
        # A more accurate factorisation is slower, so a large problem first sees whether the trouble passes.
        self._patience = 1 if form.m * (form.m * cone.size + 4.0 * sum(n**3 for n in cone.psd)) < 5e8 else 2

    def iterates(self, reach: float = 1.0) -> Iterator[Iterate]:
        """Each iterate in turn, until rounding allows no further step. `reach` enlarges the start."""
        x, y, s = self._start(reach)
        x_factors, s_factors, steps = self._factors(x), self._factors(s), (0.0, 0.0)
        spoiled = 0
        while x_factors is not None and s_factors is not None:
            at = self._evaluate(x, y, s, steps)
            yield at
            step = self._step(at, x_factors, s_factors)
            spoiled = spoiled + 1 if self._is_spoiled(at) else 0
            if (step is None or spoiled >= self._patience) and self._equations.sharpen():
                step, spoiled = self._step(at, x_factors, s_factors) or step, 0
            if step is None:
                return
            move, x_step, s_step = step
            x, x_factors, x_step = self._advance(x, move.x, x_step)
            s, s_factors, s_step = self._advance(s, move.s, s_step)
            y, steps = y + s_step * move.y, (x_step, s_step)

    def _step(self, at: Iterate, x_factors: list[Any], s_factors: list[Any]) -> _Step | None:
        equations = self._equations
        if not equations.factor(at.x, at.s, x_factors, s_factors):
            return None

        def lengths(move: Direction, fraction: float) -> tuple[float, float]:
            if not np.isfinite(dot(move.x, move.s)):
                return 0.0, 0.0
            x_step = min(fraction * self._longest_step(x_factors, move.x), 1.0)
            s_step = min(fraction * self._longest_step(s_factors, move.s), 1.0)
            # With Q in the dual residual, only equal steps are sure to reduce it.
            return (min(x_step, s_step),) * 2 if equations.is_quadratic else (x_step, s_step)

        mu = at.complementarity / self._degree
        rp, rd, least_gap = self._residuals_to_remove(at)
        accuracy = (
            max(0.01 * at.rp_norm, 0.01 * self._rp_enough(at)),
            max(0.05 * at.rd_norm, 0.05 * mu, 0.1 * self._aim.rd),
        )

        rough = (100 * accuracy[0], 10 * accuracy[1]) if equations.needs_refinement else None
        affine = equations.solve(rp, rd, 0.0, rough)
        x_step, s_step = lengths(affine, 1.0)
        shortest = min(x_step, s_step)
        predicted = (
            at.complementarity
            + x_step * dot(affine.x, at.s)
            + s_step * dot(at.x, affine.s)
            + x_step * s_step * dot(affine.x, affine.s)
        )
        exponent = max(self._least_exponent, 3 * shortest**2)
        centring = min(max(predicted, 0.0) / (at.complementarity or 1.0), 1.0) ** exponent
        target, fraction = max(centring * mu, min(least_gap / self._degree, mu)), 0.9 + 0.09 * shortest

        def corrected(dx: Array, ds: Array) -> _Step:
            equations.predict(dx, ds)
            move = equations.solve(rp, rd, target, accuracy)
            return _Step(move, *lengths(move, fraction))

        if max(x_step, s_step) < _JAMMED:
            if max(at.rp_norm, at.rd_norm) > 1e-6:
                # The start was too small for this infeasibility, and a larger μ makes room.
                target = _RETREAT * mu
            step = corrected(x_step * affine.x, s_step * affine.s)
        elif (step := corrected(affine.x, affine.s)).shortest < 0.5 * shortest:
            # The second-order term of a full step has misled; that of the step that can be taken is safer.
            step = max(step, corrected(x_step * affine.x, s_step * affine.s), key=lambda each: each.shortest)
        else:
            for _ in range(equations.spare_solves):
                if step.shortest >= 0.9 or (other := corrected(step.move.x, step.move.s)).total <= step.total:
                    break
                step = other
        if at.complementarity < _ENDGAME * self._aim.gap(at.primal, at.dual):
            # Unequal steps drift off the path, which rounding leaves no room to regain this late.
            step = _Step(step.move, step.shortest, step.shortest)
        return step if step.total > 0 else None

    def _residuals_to_remove(self, at: Iterate) -> tuple[Array, Array | None, float]:
        """rp, rd or None for zero, and the x's below which the gap between the objectives would widen.

        Without a strictly feasible x, y grows as rp falls, until rounding takes over. So an rp that already
        passes is left alone, unless it shows too much in the gap, which is x's - y'rp.
        """
        # Leaving out a dual residual that cannot matter saves matrix products for each block.
        is_tiny = bool(self._form.cone.psd) and at.rd_norm <= 1e-3 * self._aim.rd
        rd = None if is_tiny and abs(dot(at.x, at.rd)) <= 0.01 * at.complementarity else at.rd
        if at.rp_norm < 0.5 * self._aim.rp:
            shown = dot(at.y, at.rp)
            allowed = (1.5 if shown > 0 else 0.2) * self._aim.gap(at.primal, at.dual)
            if abs(shown) < max(allowed, 0.1 * at.complementarity):
                return np.zeros_like(at.rp), rd, 0.5 * shown
        return at.rp, rd, 0.0

    def _rp_enough(self, at: Iterate) -> float:
        """A size of rp that passes, and that does not show in the gap through y'rp."""
        gap = max(at.complementarity, self._aim.gap(at.primal, at.dual))
        return max(min(self._aim.rp, gap / (1.0 + norm(at.y))), 100 * _ROUNDING)

    def _is_spoiled(self, at: Iterate) -> bool:
        """Whether rounding in the last direction is what now limits feasibility."""
        return self._equations.error > max(0.3 * at.rp_norm, self._rp_enough(at))

    def _start(self, reach: float) -> tuple[Array, Array, Array]:
        form, equations = self._form, self._equations
        cone, e, y = form.cone, form.cone.identity(), np.zeros(form.m)
        if cone.psd:
            order = max(cone.psd)
            x_size = max(10.0, order**0.5)
            s_size = max(10.0, order**0.5, self._c_norm) * 10
            return reach * x_size * e, y, reach * s_size * e
        # At x = s = e the Newton equations are a least-squares problem, whose solution is moved inside.
        factors = self._factors(e)
        assert factors is not None
        if not equations.factor(e, e, factors, factors):
            return reach * e, y, reach * e
        at = self._evaluate(e, y, e, (0.0, 0.0))
        move = equations.solve(at.rp, at.rd, 1.0, None)
        x, s = e + move.x, e + move.s
        if not (np.abs(x).max() < 1e8 and np.abs(s).max() < 1e8):
            return reach * e, y, reach * e
        x, s = (v + (1.5 * cone.violation(v) + 1e-3) * e for v in (x, s))
        if e.any():
            overlap = 0.5 * reach * dot(x, s)
            x, s = x + overlap / dot(e, s) * e, s + overlap / dot(e, x) * e
        return x, move.y, s

    def _evaluate(self, x: Array, y: Array, s: Array, steps: tuple[float, float]) -> Iterate:
        form, equations = self._form, self._equations
        rp, rd = form.b - product(equations.A, x), product(equations.A_transposed, -y)
        rd += form.c
        rd -= s
        curvature = 0.0
        if equations.is_quadratic:
            image = equations.quadratic(x)
            rd += image
            curvature = dot(image, x) / 2
        primal, dual = dot(form.c, x) + curvature, dot(form.b, y) - curvature
        return Iterate(x, y, s, rp, rd, norm(rp), norm(rd), primal, dual, dot(x, s), steps)

    def _longest_step(self, factors: list[Any], direction: Array) -> float:
        pairs = zip(self._equations.parts, factors, strict=True)
        return min(
            (part.longest_step(factor, direction[part.slice]) for part, factor in pairs), default=np.inf
        )

    def _factors(self, v: Array) -> list[Any] | None:
        """What each cone needs to know of a point, or None if the point is not strictly inside."""
        factors = [part.factor(v[part.slice]) for part in self._equations.parts]
        return None if any(factor is None for factor in factors) else factors

    def _advance(self, v: Array, direction: Array, step: float) -> tuple[Array, list[Any] | None, float]:
        """Take a step, shortening it until the factors confirm it."""
        for attempt in range(12):
            moved = step * direction
            moved += v
            if (factors := self._factors(moved)) is not None:
                break
            step *= 0.8 if attempt < 4 else 0.4
        return moved, factors, step
