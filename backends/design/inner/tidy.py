"""Make an optimal design easier to run: fewer support points, and no weights that are mere traces.

On a grid many designs are optimal, or optimal to within the tolerance, and the solvers end between them.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from backends.arrays import Array
from backends.design.inner.curvature import Curvature
from backends.design.inner.interior import Design, judged, solved_again
from backends.design.inner.objective import by_candidate, outer, without_idle_nuisance
from backends.design.inner.subproblem import Dual, Subproblem
from backends.monitor import Monitor

_THINNED_FLOATS = 2**20
_SOLVED_AGAIN = 150
# Shares of the largest weight: below the first a weight is a trace, and the others are the cuts to try.
_TRACE = 1e-5
_CUTS = (1e-2, 1e-4, 1e-6)


def tidy(problem: Subproblem, weights: Array, dual: Dual, monitor: Monitor) -> Design | None:
    """Simpler weights that meet the target too, if any are found."""
    tol = monitor.target
    for trial in _simpler(problem, weights, monitor):
        design = judged(problem, trial, dual, tol)
        # Where the weights prove their own optimality, simpler ones must do so too.
        if (
            design is not None
            and design.gap <= tol
            and not (dual.is_gradient and design.has_gradient and design.dual)
        ):
            return design
    return None


def _simpler(problem: Subproblem, weights: Array, monitor: Monitor) -> Iterator[Array]:
    """Designs to try, the simplest first."""
    thin = _thinned(problem, weights)
    weights = weights if thin is None else thin
    free, lower = problem.free(weights), problem.region.lower
    shares = (weights - lower)[free] / (weights - lower).max(initial=1e-300)
    count = 0
    for cut in _CUTS if shares.min(initial=1.0) < _TRACE else ():
        dropped, pruned = free[shares < cut], weights.copy()
        if len(dropped) != count and not monitor.must_stop():
            count, pruned[dropped] = len(dropped), lower[dropped]
            yield pruned
            if len(free) - count <= _SOLVED_AGAIN:
                yield from solved_again(problem, pruned, monitor.target, monitor)
    if thin is not None:
        yield thin


def _thinned(problem: Subproblem, weights: Array) -> Array | None:
    """The same M and Aw from fewer candidates (Carathéodory), or None if there are no spare ones."""
    free, regular = problem.free(weights), without_idle_nuisance(problem, weights)
    n = regular.n
    if len(free) < 2 or len(free) * max(len(free), n * n / 2) > _THINNED_FLOATS:
        return None
    if (factor := regular.factor(weights)) is None:
        return None
    part = regular.restrict(free, weights).whitened(factor)[0]
    gram = by_candidate(part.groups, outer(part.rows) ** 2)
    sizes = np.sqrt(gram.diagonal() + 1e-300)
    if lapack.dpstrf(gram / sizes / sizes[:, None], lower=1)[2] == len(free):
        return None
    from scipy.optimize import nnls

    moments = Curvature(part.rows, part.groups, np.ones((n, n)), np.eye(n), 0.0).features().T
    moments = np.vstack([moments, part.region.A * np.median(sizes)])
    sizes, excess = np.linalg.norm(moments, axis=0) + 1e-300, weights[free] - part.region.lower
    try:
        shares = nnls(moments / sizes, moments @ excess)[0]
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    thin = weights.copy()
    thin[free] = part.region.lower + np.where(shares > 1e-9 * shares.max(), shares / sizes, 0.0)
    return thin if (thin[free] <= part.region.upper).all() else None
