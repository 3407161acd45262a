"""The search direction by projected conjugate gradients: Algorithm 13 of Nie and Yuan (2001).

In the Nesterov-Todd frame, with Q̃ and Ã the scaled Q and A, the direction with dX + dS = H solves

    minimise  <dX + Q̃(dX), dX>/2 - <H, dX>    subject to  Ã dX = 0,

and dy is its multiplier. The paper iterates on the unscaled ΔX, where the condition number grows as 1/μ².
Here the iteration is preconditioned: Q is likened to X ↦ U X U, and the frame is turned so that G'UG is
diagonal, which makes that likeness of I + Q̃ diagonal too. The projection is taken in its metric. A linear
SDP, or a Q that is of this kind, needs a single step.

ΔS is computed from ΔX and Δy, so an early stop costs no feasibility: it only blurs dX + dS = H.
"""

import numpy as np

from backends.arrays import Array
from backends.conic.dikin_newton.iterate import Direction, Iterate
from backends.conic.feasible.frames import Frame, on_diagonal
from backends.conic.feasible.projection import Projection
from backends.conic.feasible.reduction import Reduced, free_curvature
from backends.conic.form import ConicForm, ConicPoint
from backends.conic.quadratic import Elementwise, Explicit
from backends.monitor import Monitor

_ACCURACY = 1e-3
_FREE_ACCURACY = 1e-10
_MOST_STEPS = 1000
_STORED_FLOATS = 2e7


class DirectionFinder:
    def __init__(self, problem: Reduced, monitor: Monitor) -> None:
        form = problem.form
        self._form, self._gram, self._monitor = form, problem.gram, monitor
        self._likeness = _likeness(form)
        self._free_curvature = free_curvature(form)

    def find(self, iterate: Iterate, h: Array, primal_miss: Array, dual_miss: Array) -> Direction:
        """The direction with dX + dS = Diag(h), of which a whole step also makes up for the two misses."""
        form, cone, frame = self._form, self._form.cone, iterate.frame
        turn, diagonal = self._diagonalise(frame)
        turned = frame.then(turn)
        projection = Projection(self._gram, turned, diagonal, self._free_curvature)
        right = turn.dual(on_diagonal(cone, h)) - turned.dual(dual_miss)
        size = max(float(np.linalg.norm(h)), iterate.v.min() / 10)
        u, dy, steps = self._conjugate_gradients(projection, right, primal_miss, size)
        dx = turned.primal(u)
        ds = dual_miss - form.A.T @ dy + (0.0 if form.Q is None else form.Q.apply(dx))
        ds[cone.free_slice] = 0.0
        return Direction(ConicPoint(dx, dy, ds), turn.primal(u), frame.dual(ds), steps)

    def _diagonalise(self, frame: Frame) -> tuple[Frame, Array | None]:
        """The rotation that makes G'UG diagonal, and the diagonal of the preconditioner after it."""
        cone = frame.cone
        if self._likeness is None:
            unturned = [np.broadcast_to(np.eye(G.shape[1]), G.shape) for G in frame.blocks]
            return Frame(cone, np.ones(cone.linear), unturned), None
        scaled = frame.dual(self._likeness)
        diagonal, rotations = 1 + scaled**2, []
        for stack, entries in zip(cone.stacks(scaled), cone.stacks(diagonal), strict=True):
            values, vectors = np.linalg.eigh(stack)
            entries[...] = 1 + np.abs(values[:, :, None] * values[:, None, :])
            rotations.append(vectors)
        return Frame(cone, np.ones(cone.linear), rotations), diagonal

    def _conjugate_gradients(
        self, projection: Projection, right: Array, primal_miss: Array, size: float
    ) -> tuple[Array, Array, int]:
        Q, free, frame = self._form.Q, self._form.cone.free, projection.frame
        if Q is None:
            return *projection.solve(right, primal_miss), 1

        def hessian(u: Array) -> Array:
            image = frame.dual(Q.apply(frame.primal(u)))
            image[free:] += u[free:]
            return image

        u, dy = projection.solve(np.zeros_like(right), primal_miss)
        residual = right - hessian(u) + projection.combination(dy)
        # Each direction is made conjugate to all before it, as in (6.20): the short recurrence that
        # follows from it holds in exact arithmetic only. When the store is full it wraps round.
        most = min(len(u), _MOST_STEPS)
        stored = int(np.clip(_STORED_FLOATS // len(u), 1, most))
        directions, images = np.empty((stored, len(u))), np.empty((stored, len(u)))
        # What is left in the free rows is dual infeasibility, not just blur.
        free_limit = _FREE_ACCURACY * (1 + np.abs(self._form.c).max())
        for steps in range(most + 1):
            descent, multiplier = projection.solve(residual, np.zeros_like(dy))
            dy += multiplier
            residual += projection.combination(multiplier)
            accurate = np.linalg.norm(residual[free:]) <= _ACCURACY * size
            if accurate and np.linalg.norm(residual[:free]) <= free_limit:
                break
            descent -= (images[:steps] @ descent) @ directions[:steps]
            image = hessian(descent)
            curvature = descent @ image
            if not curvature > 0 or self._monitor.must_stop():
                break
            slot = steps % stored
            directions[slot], images[slot] = descent / np.sqrt(curvature), image / np.sqrt(curvature)
            length = residual @ directions[slot]
            u += length * directions[slot]
            residual -= length * images[slot]
        repair, multiplier = projection.solve(np.zeros_like(u), primal_miss - projection.rows(u))
        return u + repair, dy + multiplier, steps


def _likeness(form: ConicForm) -> Array | None:
    """A PSD point U for which Q(X) is about U X U; exactly so for Q(X) = H X H and for weights uᵢuⱼ."""
    cone, Q = form.cone, form.Q
    if Q is None:
        return None
    U = np.zeros(cone.size)
    if isinstance(Q, Elementwise | Explicit):
        # For a matrix, the absolute row sums are the weights of an elementwise Q that is no smaller.
        weights = Q.weights if isinstance(Q, Elementwise) else abs(Q.matrix).sum(axis=1)
        U[cone.linear_slice] = np.sqrt(weights[cone.linear_slice])
        for stack, block in zip(cone.stacks(U), cone.stacks(weights), strict=True):
            means = block.mean(axis=2)
            overall = np.sqrt(means.mean(axis=1, keepdims=True))
            np.einsum("kii->ki", stack)[...] = means / np.where(overall > 0, overall, 1.0)
    else:
        values, vectors = np.linalg.eigh(cone.matrices(Q.apply(cone.identity()))[-1])
        cone.matrices(U)[-1][...] = (vectors * np.sqrt(np.abs(values))) @ vectors.T
    return U
