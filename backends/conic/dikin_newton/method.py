"""Algorithm 10 of Nie and Yuan, "A predictor-corrector algorithm for QSDP combining Dikin-type and Newton
centering steps" (2001).

The iterates are strictly feasible. In the Nesterov-Todd frame X = S = V, and the direction is

    dX + dS = -V³ / |V²|     the Dikin-type step, if cond(XS) <= K0 = (7 + 3√5) / 2;
    dX + dS = μV⁻¹ - V       the Newton centring step otherwise, with μ = <X, S> / n.

Its length minimises the potential Ψ with ρ = √(K0 n). Either step lowers Ψ by at least a constant, and
<X, S> <= exp(Ψ / ρ), so the gap is below ε after O(√n log(1/ε)) steps.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real

import numpy as np

from backends import memory
from backends.conic.dikin_newton.direction import DirectionFinder
from backends.conic.dikin_newton.potential import potential
from backends.conic.dikin_newton.start import strictly_feasible
from backends.conic.feasible.best import Best
from backends.conic.feasible.reduction import Reduced, reduced, refusal
from backends.conic.form import ConicForm, ConicPoint
from backends.monitor import Monitor
from backends.table import Backend

K0 = (7 + 3 * math.sqrt(5)) / 2

_LEAST_FALL = 1e-3


@dataclass(frozen=True)
class Options:
    """`rho` is the weight ρ of the gap in the potential; by default the paper's √(K0 n)."""

    rho: float | None = None

    def __post_init__(self) -> None:
        if self.rho is not None and not (isinstance(self.rho, Real) and 0 < self.rho < math.inf):
            raise ValueError(f"rho must be a positive number, not {self.rho!r}")


@reduced
def solve(problem: Reduced, options: Options, monitor: Monitor) -> ConicPoint:
    finder = DirectionFinder(problem, monitor)
    start = strictly_feasible(problem, finder, monitor)
    if isinstance(start, ConicPoint):
        return start
    kept, iterate = start
    rho = options.rho or math.sqrt(K0 * len(iterate.v))
    best = Best(problem, monitor, iterate.point)

    with suppress(np.linalg.LinAlgError):
        while not best.done(iterate.point, potential=potential(iterate.v, rho), **iterate.details()):
            v = iterate.v
            if iterate.condition <= K0:
                size = np.linalg.norm(v**2)
                step, h, whole = "dikin", -(v**3) / size, (v @ v) / size
            else:
                step, h, whole = "newton", iterate.mu / v - v, 1.0
            # Rounding drifts off the constraints; a step of the usual length, `whole`, makes up for it.
            primal_miss, dual_miss = iterate.misses(kept)
            direction = finder.find(iterate, h, primal_miss / whole, dual_miss / whole)

            line = iterate.line(direction, rho)
            alpha = line.best_step()
            if not line.change(alpha) < -_LEAST_FALL:
                break
            iterate = iterate.moved(direction, alpha, step)
        else:
            return best.point
    return best.give_up()


def _accepts(form: ConicForm) -> str | None:
    scaled_rows = 0 if form.Q is None else 2 * form.m * form.cone.size
    return refusal(form) or memory.shortfall(scaled_rows, "the projection for conjugate gradients")


BACKEND = Backend(
    name="dikin-newton",
    form="conic",
    solve=solve,
    summary="Nie and Yuan's potential reduction, with Dikin-type and Newton centring steps",
    accepts=_accepts,
    options=Options,
    max_iter=500,
)
