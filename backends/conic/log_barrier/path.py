"""Newton's method on the barrier function, for a falling r: steps (a) to (g) of the paper's section 7.

In the signs of the conic form, with S = C - A'y, the function is

    f(y) / r = -b'y / r - log det S + <P, S>.

The paper has no P. A small positive definite one keeps S bounded where nothing else does, and its weight
against the objective vanishes with r.

In the frame where S = I, the Newton direction d changes S by E = -Ã'd, and the Newton equation says
Ã(I - E) = b / r + A P. So X = r L⁻ᵀ (I - E) L⁻¹ satisfies the primal constraints, but for r A P; it is
feasible whenever E has no eigenvalue above one; and then <X, S> = r (n - trace E) is the duality gap.
"""

from typing import Any

import numpy as np

from backends.arrays import Array
from backends.conic.feasible.frames import barrier_frame, degree, eigenvalues, factorise
from backends.conic.feasible.gram import Gram
from backends.conic.feasible.projection import Projection
from backends.conic.form import ConicForm
from backends.conic.log_barrier.options import Options
from backends.conic.log_barrier.steps import Moments, step_length

# Along a ray the step is infinite; this is far enough for a few of them to show the ray.
_LONGEST_GROWTH = 1e3
# Where no strictly feasible X exists, I - E is singular but for rounding, which must not pass for a proof.
_PRIMAL_MARGIN = 1e-2
_HALVINGS = 4
_LEAST_FALL = 1e-3
_PATIENCE = 10


class Path:
    """The current y, s and r. Raises LinAlgError when rounding leaves no way on."""

    def __init__(
        self, form: ConicForm, gram: Gram, y: Array, options: Options, pull: Array | None = None
    ) -> None:
        self.form, self.n, self._gram, self._options = form, degree(form.cone), gram, options
        self._identity = form.cone.identity()
        self._pull = np.zeros(form.m) if pull is None else form.A @ pull
        if not self._move_to(y):
            raise np.linalg.LinAlgError("the start is not strictly feasible")
        self.r = options.r or self._first_r()
        self.step_length: float | None = None
        self.settled, self._idle = False, 0
        self._aim()

    @property
    def x(self) -> Array:
        """The primal point of the Newton direction, which is in the cone if `recovered`."""
        return self.r * self._projection.frame.primal(self._u)

    def details(self) -> dict[str, Any]:
        """The fields of a history record. `settled` is the outcome of the paper's test (f)."""
        return {name: getattr(self, name) for name in ("r", "step_length", "decrement", "settled")}

    def hold(self, pull: Array) -> None:
        """Set P."""
        self._pull = self.form.A @ pull
        self._aim()

    def advance(self) -> None:
        """Reduce r if that is due, and take one Newton step."""
        options, cone = self._options, self.form.cone
        early = options.epsilon is not None and self.n * self.r > options.epsilon
        if cut := self.settled and (self.recovered or early):
            self.r *= options.sigma
            self._aim()
        E = self._projection.combination(-self._d)[cone.free :]
        moments = Moments(self.n, float(self._identity[cone.free :] @ E), float(E @ E))
        t = step_length(options.step, moments, lambda: 1 - eigenvalues(cone, self._u))
        t = min(t, _LONGEST_GROWTH / (moments.norm or 1.0))
        log_det = self._log_det
        # In exact arithmetic every rule stays inside the cone.
        for _ in range(_HALVINGS):
            if self._move_to(self.y + t * self._d):
                break
            t /= 2
        else:
            raise np.linalg.LinAlgError("no step stays inside the cone")
        self.step_length = t
        # Unless y is central already, every rule lowers f. Where that fails, the direction is noise.
        fall = t * (self._target @ self._d) + self._log_det - log_det
        self._idle = 0 if cut or fall > _LEAST_FALL else self._idle + 1
        if self._idle > _PATIENCE:
            raise np.linalg.LinAlgError("the barrier function no longer falls")
        self.settled = bool(abs(t * (self.form.b @ self._d)) <= options.rho * self.n * self.r)
        self._aim()

    def _move_to(self, y: Array) -> bool:
        s = slack(self.form, y)
        frame = barrier_frame(self.form.cone, s)
        if frame is None:
            return False
        self.y, self.s, self._projection = y, s, Projection(self._gram, frame)
        diagonals = [frame.linear, *(np.einsum("kii->ki", G).ravel() ** 2 for G in frame.blocks)]
        self._log_det = -float(np.log(np.concatenate(diagonals)).sum())
        return True

    def _aim(self) -> None:
        self._target = self.form.b / self.r + self._pull
        self._u, self._d = self._projection.solve(self._identity, self._target)
        self.decrement = float(np.linalg.norm((self._identity - self._u)[self.form.cone.free :]))
        self.recovered = factorise(self.form.cone, self._u - _PRIMAL_MARGIN * self._identity) is not None

    def _first_r(self) -> float:
        """An r at which the objective pulls about as hard as the barrier."""
        _, ascent = self._projection.solve(np.zeros_like(self._identity), self.form.b)
        return max(float(self.form.b @ ascent), 0.0) ** 0.5 or 1.0


def slack(form: ConicForm, y: Array) -> Array:
    """C - A'y. The steps keep its free part zero, but for rounding."""
    s = form.c - form.A.T @ y
    s[form.cone.free_slice] = 0.0
    return s
