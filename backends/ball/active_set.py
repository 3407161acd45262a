"""A dual active-set method for the smallest ball: exact on a pool of points, which passes renew.

The support is affinely independent, and the centre Σ wᵢ xᵢ is equally far from all of it. To bring in a
point outside, weight moves to it from the affine combination of the support that is nearest to it. The
centre then travels at right angles to the support, so those distances stay equal. Either the new point
reaches the boundary, or a weight reaches zero first, its point leaves, and the move goes on. The spread
grows with each point brought in, so no support comes twice and the method is finite.
"""

from functools import partial

import numpy as np
from scipy.linalg import qr_delete, solve_triangular

from backends.arrays import Array
from backends.ball.certificate import center_and_spread, relative_gap
from backends.ball.form import BallForm
from backends.design.form import DesignPoint
from backends.design.rows import (
    find_leaders,
    forget_all_but,
    remembering,
    squared_distances,
    squared_norms,
    take,
)
from backends.design.span import even_sample, union
from backends.monitor import Monitor
from backends.table import Backend, NoOptions
from backends.threads import single_threaded

_POOL_FLOATS = 2**18
_LEAST_POOL, _MOST_POOL = 300, 4000
# Squared distances, as shares of the pool's extent, that differ by less than this count as equal.
_ROUNDING = 1e-14
_PIVOTS_PER_POINT = 20


def solve(form: BallForm, options: NoOptions, monitor: Monitor) -> DesignPoint:
    m, n = form.rows.shape
    size = min(max(_POOL_FLOATS // n, _LEAST_POOL), _MOST_POOL)
    pool, best = even_sample(m, size), -1.0
    if (warm := monitor.warm_start) is not None:
        pool = union(pool, warm.support[np.argsort(warm.weights)[-2 * (n + 1) :]])
    points = remembering(form.rows)
    with single_threaded(), np.errstate(over="ignore", invalid="ignore"):
        while True:
            forget_all_but(points, pool)
            rows = take(points, pool)
            chosen, weights = _solve_pool(rows, monitor)
            support = pool[chosen]
            center, spread = center_and_spread(rows[chosen], weights)
            leaders = find_leaders(points, partial(squared_distances, center), size + 2 * len(support))
            radius = float(np.sqrt(leaders.best))
            if monitor.done(radius, spread, relative_gap(radius, spread), support=len(support)):
                break
            if spread <= best:
                monitor.stalled()
                break
            pool, best = union(support, leaders.indices), spread
    return DesignPoint(support, weights)


def _solve_pool(rows: Array, monitor: Monitor) -> tuple[Array, Array]:
    """The support of the smallest ball around these rows, in increasing order, and its weights."""
    rows = rows - rows[0]
    rows -= rows.mean(axis=0)
    rows /= np.abs(rows).max() or 1.0
    rows /= np.sqrt(squared_norms(rows).max()) or 1.0
    lengths = squared_norms(rows)
    support = _Support(rows, int(lengths.argmax()))
    for _ in range(_PIVOTS_PER_POINT * len(rows)):
        distances = lengths - 2 * (rows @ (support.weights @ rows[support.indices]))
        farthest = int(distances.argmax())
        excess = distances[farthest] - distances[support.indices].max()
        if not excess > _ROUNDING or monitor.must_stop():
            break
        support.bring_in(farthest, excess)
    order = np.argsort(support.indices)
    return support.indices[order], support.weights[order] / support.weights.sum()


class _Support:
    """Some of the rows with their weights, and the factors QR of the matrix whose columns are (xᵢ, 1)."""

    def __init__(self, rows: Array, first: int) -> None:
        self._rows = rows
        self.indices, self.weights = np.zeros(0, dtype=np.intp), np.zeros(0)
        self._Q, self._R = np.zeros((rows.shape[1] + 1, 0)), np.zeros((0, 0))
        self._append(first, 1.0)

    def bring_in(self, index: int, excess: float) -> None:
        """Add a row whose squared distance from the centre is more than the support's by `excess`."""
        row, weight = self._rows[index], 0.0
        while True:
            shares = self._nearest(row)
            normal = row - shares @ self._rows[self.indices]
            closing = 2 * float(normal @ normal)
            room = np.divide(self.weights, shares, out=np.full(len(shares), np.inf), where=shares > 0)
            leaving = int(room.argmin())
            arrives = closing * room[leaving] > excess
            step = excess / closing if arrives else room[leaving]
            self.weights = np.maximum(self.weights - step * shares, 0.0)
            weight, excess = weight + step, excess - step * closing
            if arrives:
                return self._append(index, weight)
            self._remove(leaving)

    def _nearest(self, row: Array) -> Array:
        """The affine combination of the support that is nearest to a row."""
        ones = self._Q[-1]
        image = row @ self._Q[:-1]
        image += ones * (1 - ones @ image) / (ones @ ones)
        return solve_triangular(self._R, image, check_finite=False)

    def _append(self, index: int, weight: float) -> None:
        column, size = np.append(self._rows[index], 1.0), len(self.indices)
        R = np.zeros((size + 1, size + 1), order="F")
        R[:size, :size] = self._R
        for _ in range(2):
            along = column @ self._Q
            column -= self._Q @ along
            R[:size, size] += along
        R[size, size] = np.linalg.norm(column)
        self._Q, self._R = np.vstack([self._Q.T, column / R[size, size]]).T, R
        self.indices, self.weights = np.append(self.indices, index), np.append(self.weights, weight)

    def _remove(self, place: int) -> None:
        Q, R = qr_delete(self._Q, self._R, place, which="col", check_finite=False)
        self.indices, self.weights = np.delete(self.indices, place), np.delete(self.weights, place)
        self._Q, self._R = Q[:, : len(self.indices)], R[: len(self.indices)]


BACKEND = Backend(
    name="active-set",
    form="ball",
    solve=solve,
    summary="finds the exact ball of the farthest points by pivoting, and only measures the rest",
    max_iter=200,
)
