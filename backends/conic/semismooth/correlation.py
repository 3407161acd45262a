"""The iterates for a correlation-type problem: by the dual method where it applies, else by penalties."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from backends.arrays import Array
from backends.conic.correlation_problem import CorrelationProblem, Weights
from backends.conic.form import Cone, ConicPoint
from backends.conic.semismooth import dual, lagrangian
from backends.conic.semismooth.dual import Estimate
from backends.conic.semismooth.frame import Frame, disjoint_blocks

Start = tuple[Array, Array] | None

# Between 1/2 and 3/4 the short eigenvalues of a fixed block are about as large as their multipliers.
_STRETCH = 0.55


def estimates(
    problem: CorrelationProblem,
    face: Array | None = None,
    start: Start = None,
    must_stop: Callable[[], bool] = lambda: False,
) -> Iterator[Estimate]:
    """`start` is a pair X, S; `face` is a basis of a subspace known to hold the range of every feasible X."""
    T = dual.metric_root(problem)
    if T is None:
        return _penalised(problem, face, start, must_stop)
    blocks = problem.entries.blocks
    if T.ndim == 1 and blocks and (frame := Frame(problem.entries, T, blocks, 0.0)).index.size:
        return _turned(problem, frame, face, start, must_stop)
    return dual.estimates(problem, T, face, start, must_stop)


def _turned(
    problem: CorrelationProblem, frame: Frame, face: Array | None, start: Start, must_stop: Callable[[], bool]
) -> Iterator[Estimate]:
    """The dual method in a frame where the weights are all 1."""
    C = None if problem.C is None else frame.framed_dual(problem.C)
    turned = CorrelationProblem(frame.entries, Weights(1.0), frame.framed_primal(problem.G), C)
    start = start and (frame.framed_primal(start[0]), frame.framed_dual(start[1]))
    for estimate in dual.estimates(turned, np.ones(problem.n), frame.framed_face(face), start, must_stop):
        yield _unframed(estimate, frame)


def _unframed(estimate: Estimate, frame: Frame, unit: float = 1.0) -> Estimate:
    multipliers = frame.multipliers(unit * estimate.multipliers)
    return replace(
        estimate, X=frame.primal(estimate.X), S=frame.dual(unit * estimate.S), multipliers=multipliers
    )


def _row_scales(weights: Array, free: Array, only_diagonal: bool) -> Array:
    """The scale of each row of X that levels the rows' mean weights, with the least at 1.

    A limit on an entry can tie a light row to a heavy one, and then full scaling would hide its error.
    """
    means = (weights * free).sum(axis=1) / np.maximum(free.sum(axis=1), 1)
    if not means.any():
        return np.ones(len(means))
    means = np.where(means > 0, means, np.median(means[means > 0]))
    return np.maximum(means / means.max(), 1e-6 if only_diagonal else 1e-2) ** -0.5


def _penalised(
    problem: CorrelationProblem, face: Array | None, start: Start, must_stop: Callable[[], bool]
) -> Iterator[Estimate]:
    n, elementwise, given = problem.n, isinstance(problem.Q, Weights), problem.entries
    weights = np.broadcast_to(problem.Q.diagonal, (n, n))
    scale = _row_scales(weights, ~given.matrix(given.fixed), given.only_diagonal)
    frame = Frame(given, scale, disjoint_blocks(given), _STRETCH)
    entries = frame.entries

    # A fixed entry's own weight and centre are of no account, so it gets the ones that suit the method.
    plainly_fixed = entries.fixed & ~frame.crossing
    free, held = ~entries.matrix(plainly_fixed), entries.matrix(np.where(plainly_fixed, entries.lower, 0.0))
    diagonal, slope = frame.framed_weights(weights * free), problem.gradient(frame.primal(held)) * free
    unit = float(diagonal[free].mean()) if free.any() else 0.0
    if problem.C is not None:
        unit = max(unit, float(np.abs(frame.framed_dual(problem.C)).mean()) / 10)
    unit = unit or 1.0
    diagonal = np.where(free, diagonal / unit, 1.0).ravel()

    def Q(z: Array) -> Array:
        if elementwise and not frame.index.size:
            return diagonal * z
        Z = z.reshape(n, n)
        return np.where(free, frame.framed_dual(problem.Q(frame.primal(Z * free))) / unit, Z).ravel()

    rows = frame.rows()
    lengths = rows.power(2).sum(axis=1) ** -0.5
    program = lagrangian.Program(
        cone=Cone(psd=(n,)),
        c=(frame.framed_dual(slope) / unit - held).ravel(),
        Q=Q,
        Q_diagonal=diagonal,
        A=sparse.diags_array(lengths) @ rows,
        lower=entries.lower * lengths,
        upper=entries.upper * lengths,
        face=frame.framed_face(face),
    )
    X, S = start or (np.clip(problem.G, -1, 1), np.zeros((n, n)))
    x = frame.framed_primal(given.put(given.clip(given.of(X)), X.copy())).ravel()
    s = frame.framed_dual(S).ravel() / unit
    y = entries.admissible(program.A @ (Q(x) + program.c - s))
    for step in lagrangian.steps(program, ConicPoint(x, y, s), must_stop):
        Z, S = step.point.x.reshape(n, n), step.point.s.reshape(n, n)
        multipliers = step.point.y * lengths / entries.copies
        yield _unframed(Estimate(Z, S, multipliers, step.residual, step.details), frame, unit)
