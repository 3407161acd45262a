"""The interior-point inner solver: follow the central path, then turn its end into a design with true zeros.

The path (see `path.py`) keeps every weight positive. Those heading for a bound are put there, and the rest
are solved for again if that cost too much. A design is accepted on the evidence of its own gradient if it
has one, and otherwise on that of the matrix H at the end of the path.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from backends.arrays import Array
from backends.design.inner.objective import gradient_at, without_idle_nuisance
from backends.design.inner.path import follow_path
from backends.design.inner.subproblem import Dual, Subproblem
from backends.design.polytope.projection import settle
from backends.monitor import Monitor

# The path is followed this far below the tolerance, to tell the weights that vanish from those that stay.
_MARGIN = 1e-3
_LOOSEST = 1e-7
_SMALL = 150


@dataclass(frozen=True, eq=False)
class Design:
    """`dual` is None if the gradient proves the `gap`, and the gap is never put below the tolerance."""

    weights: Array
    gap: float
    dual: Dual | None
    has_gradient: bool


def solve(problem: Subproblem, weights: Array, tol: float, monitor: Monitor) -> tuple[Array, Dual | None]:
    """The best weights, and the dual that proves them so if their own gradient does not."""
    # A few more steps cost little on a small working set, and any round may turn out to be the last.
    aim = min(tol, monitor.target) if problem.m <= _SMALL else tol
    end = follow_path(problem, weights, min(_MARGIN * aim, _LOOSEST), monitor)
    if end is None:
        return weights, None
    best = None
    for trial in chain([end.snapped], solved_again(problem, end.snapped, tol, monitor)):
        design = judged(problem, trial, end.dual, tol)
        if design is not None and (best is None or design.dual is None or design.gap < best.gap):
            best = design
        if best is not None and best.gap <= tol and (best.dual is None or not best.has_gradient):
            break
    if best is None or best.gap > tol:
        design = judged(problem, end.weights, end.dual, tol)
        best = design if design is not None and (best is None or design.gap < best.gap) else best
    return (weights, None) if best is None else (best.weights, best.dual)


def solved_again(problem: Subproblem, weights: Array, tol: float, monitor: Monitor) -> Iterator[Array]:
    """The best weights among those that are off their bounds: snapped to the bounds again, then not."""
    free = problem.free(weights)
    if 0 < len(free) < problem.m:
        rest = without_idle_nuisance(problem, weights).restrict(free, weights)
        if (end := follow_path(rest, weights[free], _MARGIN * tol, monitor)) is not None:
            for part in (end.snapped, end.weights):
                trial = weights.copy()
                trial[free] = part
                yield trial


def judged(problem: Subproblem, trial: Array, proof: Dual, tol: float) -> Design | None:
    """None if the weights cannot be made feasible, or do not estimate the parameters of interest."""
    if (weights := settle(problem.region, trial)) is None:
        return None
    regular = without_idle_nuisance(problem, weights)
    if (factor := regular.factor(weights, 1e-12)) is None:
        return None

    def gap(root: Array) -> float:
        return problem.gap(problem.scores(root), problem.prior_score(root), weights)

    gradient, has_gradient = gradient_at(regular, factor), regular is problem and problem.p > -np.inf
    if has_gradient and gap(gradient.root) <= tol:
        return Design(weights, tol, None, True)
    value = gradient.value * problem.n / regular.n
    root = proof.root * np.exp(min((proof.value - value) / (2 * problem.n), 50.0))
    return Design(weights, max(gap(root), tol), Dual(value, root), has_gradient)
