"""Watch the path: keep the best iterate, notice a ray, and recover from a stall.

When one side is infeasible, the other side's iterates usually run off along a ray. If they stall instead, an
auxiliary problem that always has a solution finds the ray, or shows that there is none; in that case the path
starts again from farther out.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np
from scipy import sparse

from backends.arrays import Array
from backends.conic.form import ConicForm, ConicPoint
from backends.conic.primal_dual.kernels import norm
from backends.conic.primal_dual.path import Aim, Iterate, Path
from backends.conic.primal_dual.presolve import SCALE_FREE_SHARE, Presolved
from backends.conic.quadratic import Explicit
from backends.conic.rays import RAY_TOLERANCE, RayCheck
from backends.monitor import Monitor
from backends.threads import single_threaded

_THREADED_ORDER = 400
# A run that stalls within this error has found the solution, as well as rounding lets it.
_NEAR = 1e-4
_RESTARTS = (1e3, 1e6)
_RAY_ITERATIONS, _RAY_AIM = 50, 1e-12


class Search:
    def __init__(self, form: ConicForm, monitor: Monitor) -> None:
        self._monitor, self._problem = monitor, Presolved(form)
        self._best: Callable[[], ConicPoint] | None = None
        self._best_rank, self._best_error = (True, np.inf), np.inf
        self._x_ray: Array | None = None
        self._y_ray: Array | None = None
        self._primal_feasible = self._dual_feasible = self._stopped = False

    @cached_property
    def _check(self) -> RayCheck:
        return RayCheck(self._problem.original)

    def run(self) -> ConicPoint:
        form = self._problem.form
        small = max((form.m, *form.cone.psd)) < _THREADED_ORDER
        with single_threaded(small), np.errstate(all="ignore"):
            path = self._path()
            self._follow(path.iterates())
            if self._problem.has_shrunk and self._is_lost:
                # A far bound may bind after all.
                self._problem = Presolved(self._problem.original, shrink=False)
                path = self._path()
                self._follow(path.iterates())
            if self._has_ray or self._is_lost:
                self._seek_rays()
            for reach in _RESTARTS:
                if self._is_lost:
                    self._follow(path.iterates(reach))
        if self._has_ray:
            nothing = np.full(self._problem.original.cone.size, np.nan)
            x = nothing if self._x_ray is None else self._x_ray
            y = np.full(self._problem.original.m, np.nan) if self._y_ray is None else self._y_ray
            return ConicPoint(x, y, nothing)
        if not self._stopped and self._best_rank[1] > self._monitor.tol:
            self._monitor.stalled()
        assert self._best is not None
        return self._best()

    def _path(self) -> Path:
        problem = self._problem
        return Path(problem.form, problem.operators, problem.aim(self._monitor.tol), self._monitor.must_stop)

    @property
    def _is_lost(self) -> bool:
        return not (self._stopped or self._has_ray or self._best_error <= _NEAR)

    @property
    def _has_ray(self) -> bool:
        return self._x_ray is not None or self._y_ray is not None

    def _follow(self, iterates: Iterator[Iterate]) -> None:
        progress, last = _Progress(), None
        for at in iterates:
            primal, dual, errors = self._problem.measure(at)
            in_norm = max(errors.worst, _scale_free_error(at))
            error = max(in_norm, self._problem.entrywise_error(at))
            # A lowered or special form has a certificate of its own, which has the last word.
            gap = error
            point: Callable[[], ConicPoint] = partial(self._problem.restore, at.x, at.y, at.s)
            if error <= self._monitor.target:
                point = cache(point)
                gap = max(error, self._monitor.certified_gap(point()))
            rank = (in_norm > self._monitor.target, gap)
            if self._best is None or rank < self._best_rank:
                self._best, self._best_rank, self._best_error = point, rank, in_norm
            self._primal_feasible |= at.rp_norm <= RAY_TOLERANCE
            self._dual_feasible |= at.rd_norm <= RAY_TOLERANCE
            self._stopped = self._monitor.done(
                primal,
                dual,
                gap,
                primal_residual=errors.primal_residual,
                dual_residual=errors.dual_residual,
                primal_step=at.steps[0],
                dual_step=at.steps[1],
            )
            if self._stopped or progress.has_stalled(at, error):
                return
            if in_norm > _NEAR and last is not None and self._diverges(at, last):
                return
            last = at

    def _diverges(self, at: Iterate, last: Iterate) -> bool:
        """Whether x or y is a ray. They are checked only once they dwarf the data, which has size one.

        Between two feasible iterates b and c cancel, so the step is often a ray long before the point is.
        """
        if at.dual > 1e4 * (1.0 + at.rd_norm) or (self._problem.original.Q is not None and norm(at.y) > 1e6):
            self._try_y(at.y, at.y - last.y)
        if at.primal < -1e4 * (1.0 + at.rp_norm):
            self._try_x(at.x, at.x - last.x)
        return self._has_ray

    def _try_y(self, *candidates: Array) -> bool:
        zero = np.zeros(self._problem.form.cone.size)
        for y in candidates:
            ray = self._problem.restore(zero, y, zero).y
            if self._check.infeasibility_error(ray) <= 0.5 * RAY_TOLERANCE:
                self._y_ray = ray
        return self._y_ray is not None

    def _try_x(self, *candidates: Array) -> bool:
        for x in candidates:
            ray = self._problem.restore(x, np.zeros(self._problem.form.m), x).x
            if self._check.unboundedness_error(ray) <= 0.5 * RAY_TOLERANCE:
                self._x_ray = ray
        return self._x_ray is not None

    def _seek_rays(self) -> None:
        """Settle each side that has shown neither a feasible point nor a ray; both can be infeasible."""
        form = self._problem.form
        slack = form.cone.linear_slice.stop
        if not (self._primal_feasible or self._y_ray is not None):
            for at in self._auxiliary(_least_shortfall(form)):
                if self._try_y(at.y):
                    break
        if not (self._dual_feasible or self._x_ray is not None):
            for at in self._auxiliary(_steepest_recession(form)):
                if self._try_x(np.delete(at.x, slack)):
                    break

    def _auxiliary(self, form: ConicForm) -> Iterator[Iterate]:
        if self._stopped:
            return
        aim = Aim(_RAY_AIM, _RAY_AIM, lambda primal, dual: _RAY_AIM)
        path, progress = Path(form, {}, aim, self._monitor.must_stop), _Progress()
        for _, at in zip(range(_RAY_ITERATIONS), path.iterates(), strict=False):
            self._stopped = self._monitor.done(phase="ray")
            yield at
            error = max(at.rp_norm, at.rd_norm, at.complementarity)
            if self._stopped or error < 1e-14 or progress.has_stalled(at, error):
                return


def _scale_free_error(at: Iterate) -> float:
    gap = max(abs(at.primal - at.dual), at.complementarity) / (1.0 + abs(at.primal) + abs(at.dual))
    return SCALE_FREE_SHARE * max(gap, at.rp_norm, at.rd_norm)


class _Progress:
    """Counts the iterations since the error, or far from the solution any part of it, last fell."""

    def __init__(self) -> None:
        self._lowest, self._idle = [np.inf] * 4, 0

    def has_stalled(self, at: Iterate, error: float) -> bool:
        self._idle += 1
        near = self._lowest[0] <= _NEAR
        for k, size in enumerate((error,) if near else (error, at.rp_norm, at.rd_norm, at.complementarity)):
            if 1e-13 < size < 0.9 * self._lowest[k] or (k == 0 and size < 0.9 * self._lowest[k]):
                self._lowest[k], self._idle = size, 0
        return self._idle >= (5 if near else 10) or not np.isfinite(error)


def _with_slack(form: ConicForm, column: Array, c: Array, cost: float) -> ConicForm:
    """A linear form with one more nonnegative variable, the last of them."""
    cone, place = form.cone, form.cone.linear_slice.stop
    A = sparse.hstack([form.A[:, :place], sparse.csr_array(column[:, None]), form.A[:, place:]], format="csr")
    return ConicForm(replace(cone, linear=cone.linear + 1), np.insert(c, place, cost), A, form.b)


def _least_shortfall(form: ConicForm) -> ConicForm:
    """Minimise t subject to Ax + t(b - Ae) = b, which x = e and t = 1 meet. If t > 0 remains, y is a ray."""
    return _with_slack(form, form.b - form.A @ form.cone.identity(), np.zeros(form.cone.size), 1.0)


def _steepest_recession(form: ConicForm) -> ConicForm:
    """Minimise c'x subject to Ax = 0, Qx = 0 and (e - c)'x <= 1. If c'x < 0 results, x is a ray."""
    rows = [form.A]
    if isinstance(form.Q, Explicit):
        diagonal = form.Q.matrix.diagonal()
        rows.append(sparse.diags_array(1.0 / diagonal[diagonal > 0]) @ form.Q.matrix[diagonal > 0])
    A = sparse.vstack([*rows, sparse.csr_array((form.cone.identity() - form.c)[None])], format="csr")
    last = (np.arange(A.shape[0]) == A.shape[0] - 1).astype(float)
    return _with_slack(replace(form, A=A, b=last), last, form.c, 0.0)
