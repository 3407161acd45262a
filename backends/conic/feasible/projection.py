"""The projection onto the constraints in scaled coordinates, which is the linear algebra of both methods.

With Ã the rows of A in a frame and D a positive diagonal, it solves

    D u - Ã'w = g,    Ã u = p

through the m × m matrix Ã D⁻¹ Ã'. The free variables have no barrier, so in their rows D is only the
curvature of the objective, and they border that matrix instead of adding to it.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from backends.arrays import Array
from backends.conic.feasible.frames import Frame
from backends.conic.feasible.gram import Gram
from backends.linalg import cholesky_solve, regularised_cholesky

_REFINEMENTS = 4
_ROUNDING = 1e-14


class Projection:
    """Raises LinAlgError if the matrix cannot be factored."""

    def __init__(
        self, gram: Gram, frame: Frame, diagonal: Array | None = None, curvature: Array | float = 0.0
    ) -> None:
        form = gram.form
        self.frame, self._A, self._free = frame, form.A, form.cone.free
        self._transpose = gram.transpose
        self._inverse = np.ones(form.cone.size) if diagonal is None else 1 / diagonal
        self._inverse[: self._free] = 0.0
        matrix = gram.matrix(frame, self._inverse)
        if not np.isfinite(matrix).all():
            raise np.linalg.LinAlgError("the Newton system overflowed")
        if self._free:
            border = form.A[:, : self._free].toarray()
            corner = -np.broadcast_to(curvature, (self._free, self._free))
            self._solve = _bordered_solver(np.block([[matrix, border], [border.T, corner]]))
        elif form.m:
            factor = regularised_cholesky(matrix)
            if factor is None:
                raise np.linalg.LinAlgError("the Newton system is singular")
            self._solve = lambda right: cholesky_solve(factor, right)
        else:
            self._solve = np.copy

    def rows(self, u: Array) -> Array:
        """Ã u."""
        return self._A @ self.frame.primal(u)

    def combination(self, w: Array) -> Array:
        """Ã'w."""
        return self.frame.dual(self._transpose @ w)

    def solve(self, g: Array, p: Array) -> tuple[Array, Array]:
        """u and w, refined until Ã u = p holds as well as rounding allows."""
        u = self._inverse * g
        miss = p - self.rows(u)
        enough = _ROUNDING * np.linalg.norm(miss)
        du, w = self._correction(miss, g[: self._free])
        u += du
        miss = p - self.rows(u)
        for _ in range(_REFINEMENTS):
            size = np.linalg.norm(miss)
            if size <= enough:
                break
            du, dw = self._correction(miss, np.zeros(self._free))
            miss = p - self.rows(u + du)
            if np.linalg.norm(miss) < size:
                u, w = u + du, w + dw
            if np.linalg.norm(miss) > size / 4:
                break
        return u, w

    def _correction(self, miss: Array, free_part: Array) -> tuple[Array, Array]:
        answer = self._solve(np.concatenate([miss, -free_part]))
        w = answer[: len(miss)]
        u = self._inverse * self.combination(w)
        u[: self._free] = answer[len(miss) :]
        return u, w


def _bordered_solver(matrix: Array) -> Callable[[Array], Array]:
    """An LU factorisation, after scaling that evens out the rows' largest entries."""
    scales = np.ones(len(matrix))
    for _ in range(6):
        step = np.abs(matrix).max(axis=1) ** -0.5
        matrix *= np.outer(step, step)
        scales *= step
    factors, pivots, info = lapack.dgetrf(matrix)
    if info:
        raise np.linalg.LinAlgError("the Newton system is singular")
    return lambda right: scales * lapack.dgetrs(factors, pivots, scales * right)[0]
