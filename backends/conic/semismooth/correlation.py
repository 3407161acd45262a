"""The iterates for a correlation-type problem: by the dual method where it applies, else by penalties."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from backends.arrays import Array
from backends.conic.correlation_problem import CorrelationProblem, Sandwich
from backends.conic.form import Cone, ConicPoint
from backends.conic.semismooth import dual, lagrangian
from backends.conic.semismooth.dual import Estimate


def estimates(
    problem: CorrelationProblem,
    face: Array | None = None,
    start: tuple[Array, Array] | None = None,
    must_stop: Callable[[], bool] = lambda: False,
) -> Iterator[Estimate]:
    """`start` is a pair X, S; `face` is a basis of a subspace known to hold the range of every feasible X."""
    if problem.entries.fixed.all() and (T := dual.metric_root(problem)) is not None:
        return dual.estimates(problem, T, face, start, must_stop)
    return _penalised(problem, face, start, must_stop)


def _penalised(
    problem: CorrelationProblem,
    face: Array | None,
    start: tuple[Array, Array] | None,
    must_stop: Callable[[], bool],
) -> Iterator[Estimate]:
    """Works in Z = X ∘ scale, which takes the row and column pattern out of the weights."""
    n, entries = problem.n, problem.entries
    weights = np.broadcast_to(problem.Q.diagonal, (n, n))
    free = entries.put(~entries.fixed, np.ones((n, n), dtype=bool))
    w = dual.row_weights(weights, free)
    root = np.sqrt(w / w.mean())
    scale = np.outer(root, root)
    C = problem.gradient(np.zeros((n, n)))
    unit = float((weights / scale**2)[free].mean()) if free.any() else 0.0
    unit = max(unit, 0.0 if problem.C is None else float(np.abs(problem.C / scale).mean()) / 10) or 1.0
    to_gradient = 1 / (unit * scale)

    Q_diagonal, c = weights * to_gradient / scale, C * to_gradient
    if not isinstance(problem.Q, Sandwich):
        # A fixed entry's weight and centre are of no account, so it gets the ones that suit the method.
        Q_diagonal[~free] = 1.0
        c[~free] = -(entries.matrix(entries.lower) * scale)[~free]

    def Q(z: Array) -> Array:
        if isinstance(problem.Q, Sandwich):
            return (problem.Q(z.reshape(n, n) / scale) * to_gradient).ravel()
        return Q_diagonal.ravel() * z

    length = np.sqrt(entries.copies) * entries.of(scale)
    program = lagrangian.Program(
        cone=Cone(psd=(n,)),
        c=c.ravel(),
        Q=Q,
        Q_diagonal=Q_diagonal.ravel(),
        A=sparse.diags_array(np.sqrt(entries.copies)) @ entries.selection(),
        lower=entries.lower * length,
        upper=entries.upper * length,
        face=None if face is None else np.linalg.qr(root[:, None] * face)[0],
    )
    X, S = start or (np.clip(problem.G, -1, 1), np.zeros((n, n)))
    X = entries.put(entries.clip(entries.of(X)), X.copy())
    x, s = (X * scale).ravel(), (S * to_gradient).ravel()
    y = entries.admissible(program.A @ (Q(x) + program.c - s))
    for step in lagrangian.steps(program, ConicPoint(x, y, s), must_stop):
        X, S = step.point.x.reshape(n, n) / scale, step.point.s.reshape(n, n) / to_gradient
        yield Estimate(X, S, step.point.y * length / entries.copies, step.residual, step.details)
