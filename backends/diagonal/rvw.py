"""The two primal-dual methods of Rendl, Vanderbei and Wolkowicz (1993) for the max-min eigenvalue problem.

Scaled so that c = e, a diagonal form without bounds is their (2.13). Both methods apply Newton's method to
X = μZ⁻¹ and the dual equations, with Z = C - Diag(y) and W = Z⁻¹.

`rvw-trust-region` first takes the densest row (s, -b') out of the matrix and calls the rest C. By the Schur
complement the best entry of d for that row is s - b'x with x = Wb, which leaves the concave objective
e'y - b'Wb of (2.3), the dual of a trust region subproblem. Its Newton step is (4.9):

    δy = ((2xx' + μW) ∘ W)⁻¹ (e - x∘x - μ diag W),      X + δX = μW (Z + Diag δy) W.

`rvw-primal-dual` keeps the whole matrix. Its step (4.12) is the same with x = 0.

The shift of Theorem 2.1 is d less its mean. With λ the mean of y and t = λ + b'x, that is
v = (-nt, (n + 1)(y - λe) + te) / (n + 1); the report prints t with the opposite sign.
"""

import numpy as np

from backends.arrays import Array
from backends.diagonal.dual import dual_bound
from backends.diagonal.form import DiagonalForm
from backends.diagonal.presolve import fits_densely
from backends.diagonal.tracker import Tracker
from backends.linalg import (
    EPS,
    cholesky,
    cholesky_inverse,
    cholesky_solve,
    dense,
    minus_diagonal,
    regularised_cholesky,
    step_to_boundary,
    symmetric_part,
)

_PATIENCE = 30
_STEP_SHARE = 0.9
_MU_CUT = 10


class Split:
    """The scaled matrix as C and b, with `row` taken out; with no row taken out, b is zero."""

    def __init__(self, form: DiagonalForm, row: int | None) -> None:
        self.form, self.row, self.root = form, row, np.sqrt(form.c)
        self.S, self.kept = dense(form.S), np.arange(form.n) != row
        scaled = self.S * np.outer(self.root, self.root)
        self.C = scaled[np.ix_(self.kept, self.kept)]
        self.details = {} if row is None else {"removed_row": row}
        self.b = np.zeros(form.n) if row is None else -scaled[row, self.kept]

    def offer(self, tracker: Tracker, y: Array, x: Array, X: Array) -> tuple[Array, float]:
        """Give the tracker the iterate in the form's terms (Theorem 2.2). Returns its d and duality gap."""
        d = self.S.diagonal() - self.b @ x / self.form.c
        d[self.kept] = y / self.form.c[self.kept]
        bordered = np.ones(self.form.n)
        bordered[self.kept] = x
        whole = np.outer(bordered, bordered)
        whole[np.ix_(self.kept, self.kept)] += X
        whole *= np.outer(self.root, self.root)
        bound = dual_bound(self.form, d, minus_diagonal(self.S, d), whole)
        tracker.offer(d, whole, bound)
        return d, max(bound - self.form.worth(d), EPS * self.form.magnitude)


def follow_path(split: Split, tracker: Tracker, *, one_step_length: bool) -> None:
    """Algorithm 4.1. The error of the Newton system is measured by its decrement, which has no units."""
    tracker.decline_warm_start()
    y = _start(split)
    n, factor = len(y), cholesky(minus_diagonal(split.C, y))
    X, mu = None, np.nan
    while factor is not None and tracker.idle < _PATIENCE:
        W, x = cholesky_inverse(factor), cholesky_solve(factor, split.b)
        if X is None:
            mu = 1 / W.diagonal().mean()
            X = mu * W
        d, distance = split.offer(tracker, y, x, X)
        if tracker.done(d, mu=mu, **split.details):
            return
        dy, error = _newton_step(W, x, mu)
        if error < 1:
            # This is trace(XZ) once X is feasible; until then it also counts the residual, as in step 1(b).
            mu = min(mu, distance / (_MU_CUT * n))
            dy, _ = _newton_step(W, x, mu)
        x_step, z_step = (min(_STEP_SHARE * step_to_boundary(factor, move), 1.0) for move in (dy, -dy))
        if one_step_length:
            x_step = z_step = min(x_step, z_step)
        X = _next_dual(X, mu * W, symmetric_part(mu * (W * dy) @ W), x_step)
        for step in z_step * 0.8 ** np.arange(20):
            if (factor := cholesky(minus_diagonal(split.C, y + step * dy))) is not None:
                y = y + step * dy
                break
    tracker.monitor.stalled()


def _start(split: Split) -> Array:
    """A y that makes Z a multiple of the identity plus something half its size, so well conditioned."""
    spread = np.abs(minus_diagonal(split.C, split.C.diagonal())).sum(axis=1) + np.abs(split.b)
    return split.C.diagonal() - (2 * spread.max() or split.form.magnitude)


def _newton_step(W: Array, x: Array, mu: float) -> tuple[Array, float]:
    """δy of (4.9), and the Newton decrement."""
    residual = 1 - x * x - mu * W.diagonal()
    system = regularised_cholesky((2 * np.outer(x, x) + mu * W) * W)
    dy = np.zeros(len(x)) if system is None else cholesky_solve(system, residual)
    return dy, float(np.sqrt(abs(residual @ dy) / mu))


def _next_dual(X: Array, central: Array, correction: Array, step: float) -> Array:
    """X + t δX, or, as in step 1(a) if that is not positive definite, the full step for t δy."""
    for candidate in (X + step * (central + correction - X), central + step * correction):
        if cholesky(candidate) is not None:
            return candidate
    return central


def accepts(form: DiagonalForm) -> str | None:
    if (form.restrained & (form.lower < form.upper) & (form.c > 0)).any():
        return "it solves max-min eigenvalue problems, in which d has no bounds"
    return fits_densely(form)
