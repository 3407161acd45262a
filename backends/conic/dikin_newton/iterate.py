"""An interior point together with its Nesterov-Todd frame, and steps from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from backends.arrays import Array
from backends.conic.dikin_newton.potential import Line
from backends.conic.feasible.frames import Frame, eigenvalues, nesterov_todd, on_diagonal
from backends.conic.form import Cone, ConicForm, ConicPoint


@dataclass(frozen=True, eq=False)
class Direction:
    """(ΔX, Δy, ΔS), the scaled dX and dS, and the number of conjugate-gradient steps that it took."""

    change: ConicPoint
    dx: Array
    ds: Array
    cg_steps: int


@dataclass(frozen=True, eq=False)
class Iterate:
    """In `frame`, both X and S are Diag(v). `reached_by` describes the last step, for the history."""

    point: ConicPoint
    frame: Frame
    v: Array
    reached_by: dict[str, Any]

    @classmethod
    def at(
        cls, cone: Cone, point: ConicPoint, step: str = "start", length: float = 0.0, cg_steps: int = 0
    ) -> "Iterate":
        """Raises LinAlgError if the point is not strictly inside the cone."""
        scaling = nesterov_todd(cone, point.x, point.s)
        if scaling is None:
            raise np.linalg.LinAlgError("the point is not strictly inside the cone")
        return cls(point, *scaling, {"step": step, "step_length": length, "cg_steps": cg_steps})

    @property
    def mu(self) -> float:
        return float(self.v @ self.v) / len(self.v)

    @property
    def condition(self) -> float:
        """The condition number of XS, which is one on the central path."""
        return float(self.v.max() / self.v.min()) ** 2

    def details(self) -> dict[str, Any]:
        """The fields of a history record."""
        return {"condition": self.condition, **self.reached_by}

    def misses(self, form: ConicForm) -> tuple[Array, Array]:
        """b - Ax and c + Qx - A'y - s."""
        x, y, s = self.point.x, self.point.y, self.point.s
        gradient = form.c if form.Q is None else form.c + form.Q.apply(x)
        return form.b - form.A @ x, gradient - form.A.T @ y - s

    def rates(self, direction: Direction) -> Array:
        """The eigenvalues λ of V^(-1/2) dX V^(-1/2) and V^(-1/2) dS V^(-1/2). Inside the cone 1 + αλ > 0."""
        cone = self.frame.cone
        relative = Frame.diagonal(cone, on_diagonal(cone, 1 / self.v))
        return np.concatenate([eigenvalues(cone, relative.dual(d)) for d in (direction.dx, direction.ds)])

    def line(self, direction: Direction, rho: float) -> Line:
        """The potential along the direction."""
        cone, gap = self.frame.cone, self.v @ self.v
        dx, ds = direction.dx[cone.free :], direction.ds[cone.free :]
        linear = on_diagonal(cone, self.v)[cone.free :] @ (dx + ds)
        return Line(len(self.v) + rho, linear / gap, dx @ ds / gap, self.rates(direction))

    def moved(self, direction: Direction, alpha: float, step: str) -> "Iterate":
        old, change = self.point, direction.change
        point = ConicPoint(old.x + alpha * change.x, old.y + alpha * change.y, old.s + alpha * change.s)
        return Iterate.at(self.frame.cone, point, step, alpha, direction.cg_steps)
