"""The interior-point inner solver: follow the central path, then turn its end into a design with few points.

The path (see `path.py`) keeps every weight positive. Those heading for a bound are put there, and the rest
are solved for again if that cost too much. A design is accepted on the evidence of its own gradient if it
has one, and otherwise on that of the matrix H at the end of the path.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from backends.arrays import Array
from backends.design.inner.curvature import Curvature
from backends.design.inner.objective import by_candidate, gradient_at, outer, without_idle_nuisance
from backends.design.inner.path import End, follow_path
from backends.design.inner.subproblem import Dual, Subproblem
from backends.design.polytope.projection import settle
from backends.monitor import Monitor

# The path is followed this far below the tolerance, to tell the weights that vanish from those that stay.
_MARGIN = 1e-3
_LOOSEST = 1e-7
_THINNED_FLOATS = 2**20


@dataclass(frozen=True, eq=False)
class _Design:
    """`dual` is None if the gradient proves the `gap`, and the gap is never put below the tolerance."""

    weights: Array
    gap: float
    dual: Dual | None
    has_gradient: bool


def solve(problem: Subproblem, weights: Array, tol: float, monitor: Monitor) -> tuple[Array, Dual | None]:
    """The best weights, and the dual that proves them so if their own gradient does not."""
    end = follow_path(problem, weights, min(_MARGIN * tol, _LOOSEST), monitor)
    if end is None:
        return weights, None
    best = None
    for trial in _trials(problem, end, tol, monitor):
        design = _judged(problem, trial, end.dual, tol)
        if design is not None and (best is None or design.dual is None or design.gap < best.gap):
            best = design
        if best is not None and best.gap <= tol and (best.dual is None or not best.has_gradient):
            break
    if best is None or best.gap > tol:
        design = _judged(problem, end.weights, end.dual, tol)
        best = design if design is not None and (best is None or design.gap < best.gap) else best
    if best is None:
        return weights, None
    thin = _judged(problem, _thinned(problem, best.weights), end.dual, tol)
    if thin is not None and thin.gap <= best.gap and (thin.dual is None or best.dual is not None):
        best = thin
    return best.weights, best.dual


def _free(problem: Subproblem, weights: Array) -> Array:
    return np.flatnonzero((weights > problem.region.lower) & (weights < problem.region.upper))


def _trials(problem: Subproblem, end: End, tol: float, monitor: Monitor) -> Iterator[Array]:
    yield end.snapped
    free = _free(problem, end.snapped)
    if 0 < len(free) < problem.m:
        rest = without_idle_nuisance(problem, end.snapped).restrict(free, end.snapped)
        if (again := follow_path(rest, end.snapped[free], _MARGIN * tol, monitor)) is not None:
            for part in (again.snapped, again.weights):
                weights = end.snapped.copy()
                weights[free] = part
                yield weights


def _judged(problem: Subproblem, trial: Array | None, proof: Dual, tol: float) -> _Design | None:
    """None if the weights cannot be made feasible, or do not estimate the parameters of interest."""
    if trial is None or (weights := settle(problem.region, trial)) is None:
        return None
    regular = without_idle_nuisance(problem, weights)
    if (factor := regular.factor(weights, 1e-12)) is None:
        return None

    def gap(root: Array) -> float:
        return problem.gap(problem.scores(root), problem.prior_score(root), weights)

    gradient, has_gradient = gradient_at(regular, factor), regular is problem and problem.p > -np.inf
    if has_gradient and gap(gradient.root) <= tol:
        return _Design(weights, tol, None, True)
    value = gradient.value * problem.n / regular.n
    root = proof.root * np.exp(min((proof.value - value) / (2 * problem.n), 50.0))
    return _Design(weights, max(gap(root), tol), Dual(value, root), has_gradient)


def _thinned(problem: Subproblem, weights: Array) -> Array | None:
    """The same M and Aw from fewer candidates (Carathéodory), or None if there are no spare ones."""
    free, regular = _free(problem, weights), without_idle_nuisance(problem, weights)
    factor, n = regular.factor(weights), regular.n
    if factor is None or len(free) < 2 or len(free) * max(len(free), n * n / 2) > _THINNED_FLOATS:
        return None
    part = regular.restrict(free, weights).whitened(factor)[0]
    gram = by_candidate(part.groups, outer(part.rows) ** 2)
    sizes = np.sqrt(gram.diagonal() + 1e-300)
    if lapack.dpstrf(gram / sizes / sizes[:, None], lower=1)[2] == len(free):
        return None
    moments = Curvature(part.rows, part.groups, np.ones((n, n)), np.eye(n), 0.0).features().T
    moments = np.vstack([moments, part.region.A * np.median(sizes)])
    sizes, excess = np.linalg.norm(moments, axis=0) + 1e-300, weights[free] - part.region.lower
    try:
        shares = nnls(moments / sizes, moments @ excess)[0]
    except RuntimeError:
        return None
    thin = weights.copy()
    thin[free] = part.region.lower + np.where(shares > 1e-9 * shares.max(), shares / sizes, 0.0)
    return thin if (thin[free] <= part.region.upper).all() else None
