"""Newton's method on the plain simplex: for small working sets, and those on which first-order steps crawl.

Maximising n log φ(M(w)) - n sum(w) over w >= 0 gives weights that sum to 1 without asking for it. With
scores ξ and slacks z, Mehrotra's predictor-corrector follows ξ + z = n, wz = μ. Its weights are all
positive, so a support step ends it: a Newton step whose bounds w >= 0 are kept exactly, as a
nonnegative least-squares problem. That yields true zeros without a threshold.
"""

import numpy as np
from scipy.linalg import blas
from scipy.optimize import nnls

from backends.arrays import Array
from backends.design.inner.objective import Evaluation, evaluate
from backends.design.inner.subproblem import Subproblem
from backends.linalg import cholesky, cholesky_solve, step_to_zero
from backends.monitor import Monitor

_MAX_STEPS = 60
_SUPPORT_STEPS = 4
# The Hessian is singular on more than n(n+1)/2 rows; this pull to the current weights makes it definite.
_PROXIMITY = 1e-11
# From a gap this small, support steps converge quadratically.
_NEAR = 1e-2


def solve(problem: Subproblem, weights: Array, tol: float, monitor: Monitor) -> Array:
    at = evaluate(problem, weights)
    if at is not None and at.gap(weights) < _NEAR:
        polished, gap = _support_steps(problem, weights, at, np.ones(problem.m, dtype=bool), tol)
        if gap <= tol:
            return polished

    n = problem.n
    w = 0.7 * weights + 0.3 / problem.m
    at = evaluate(problem, w)
    if at is None:
        return weights
    z = np.maximum(n - at.scores, 0.0) + 0.1 * n
    next_try = max(tol, _NEAR)
    for _ in range(_MAX_STEPS):
        error = max(at.gap(w), float(w @ z) / n)
        if error <= next_try:
            polished, gap = _support_steps(problem, w, at, z / n < 30 * np.sqrt(error) + problem.m * w, tol)
            if gap <= tol:
                return polished
            next_try = error * 1e-2
        if error <= 1e-3 * tol or monitor.must_stop() or (step := _mehrotra_step(problem, w, z, at)) is None:
            break
        w, z, at = step
    return w / w.sum()


def _mehrotra_step(
    problem: Subproblem, w: Array, z: Array, at: Evaluation
) -> tuple[Array, Array, Evaluation] | None:
    system = at.hessian()
    np.einsum("ii->i", system)[...] += z / w + 1e-14 * at.scores**2
    factor = cholesky(system, overwrite=True)
    if factor is None:
        return None
    gradient, mu = at.scores - problem.n, float(w @ z) / len(w)
    dw = cholesky_solve(factor, gradient)
    dz = -z - z / w * dw
    step = min(step_to_zero(w, dw), step_to_zero(z, dz), 1.0)
    predicted = float((w + step * dw) @ (z + step * dz)) / len(w)
    products = mu * (predicted / mu) ** 3 - dw * dz
    dw = cholesky_solve(factor, gradient + products / w)
    dz = (products - z * dw) / w - z
    w, z = w + min(0.99 * step_to_zero(w, dw), 1.0) * dw, z + min(0.99 * step_to_zero(z, dz), 1.0) * dz
    reached = evaluate(problem, w)
    return None if reached is None else (w, z, reached)


def _support_steps(
    problem: Subproblem, w: Array, at: Evaluation, likely: Array, tol: float
) -> tuple[Array, float]:
    """Bound-constrained Newton steps over the rows `likely` to carry weight. Returns the weights and gap."""
    n, gap = problem.n, np.inf
    for _ in range(_SUPPORT_STEPS):
        scores = at.scores[likely]
        system = at.among(np.flatnonzero(likely)).hessian()
        pull = _PROXIMITY * scores**2 + 1e-30
        np.einsum("ii->i", system)[...] += pull
        factor = cholesky(system, overwrite=True)
        if factor is None:
            break
        # The Hessian times w is ξ, so the model's linear term is 2ξ - n.
        target = blas.dtrsv(factor, 2 * scores - n + pull * w[likely], lower=1)
        trial = np.zeros(len(w))
        try:
            trial[likely] = nnls(factor.T, target)[0]
        except (RuntimeError, np.linalg.LinAlgError):
            break
        reached = evaluate(problem, trial)
        if reached is None or reached.gap(trial) >= gap:
            break
        w, at, gap = trial, reached, reached.gap(trial)
        if gap <= tol:
            break
        likely = (w > 0) | (at.scores * w.sum() > n * (1 - 3 * gap))
    return w / w.sum(), gap
