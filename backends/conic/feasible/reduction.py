"""The conic form as the papers assume it: independent constraints, and no cones but matrix and scalar ones.

A second-order cone becomes a PSD block. (t, u) is in the cone exactly when the arrow matrix
[[t, u'], [u, tI]] is PSD, which serves the dual side; the adjoint map, X ↦ (trace X, 2 X[1:, 0]), takes the
PSD cone onto the second-order cone and serves the primal. Dependent rows and free variables are dropped.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy import linalg, sparse

from backends import memory
from backends.arrays import Array
from backends.conic.feasible.gram import Gram
from backends.conic.form import Cone, ConicForm, ConicPoint
from backends.conic.quadratic import Elementwise, Explicit
from backends.conic.rays import RAY_TOLERANCE, RayCheck
from backends.conic.scaling import equilibrate
from backends.monitor import Monitor
from backends.threads import single_threaded

OptionsT = TypeVar("OptionsT")

LARGEST_SECOND_ORDER = 300
_WORK_VECTORS = 30
_DEPENDENT = 1e-13
_THREADED_ORDER = 300


def refusal(form: ConicForm) -> str | None:
    """The reason why neither method can take this form, or None."""
    cone = form.cone
    if cone.size == cone.free:
        return "it follows a barrier, and this problem has no inequality to put one on"
    if (longest := max(cone.second_order, default=0)) > LARGEST_SECOND_ORDER:
        return (
            f"it treats a second-order cone as a matrix inequality, up to length {LARGEST_SECOND_ORDER}, "
            f"and this problem has one of length {longest:,}"
        )
    floats = 4 * (form.m + cone.free) ** 2 + _WORK_VECTORS * _with_arrows(cone).size
    return memory.shortfall(floats, f"the Newton system of {form.m:,} constraints")


@dataclass(frozen=True, eq=False)
class Reduced:
    """The form that a method works on. `centre` is a primal interior point on the scale of A's columns."""

    form: ConicForm
    gram: Gram
    centre: Array
    warm_start: ConicPoint | None
    certified_gap: Callable[[ConicPoint], float]


def reduced(
    method: Callable[[Reduced, OptionsT, Monitor], ConicPoint],
) -> Callable[[ConicForm, OptionsT, Monitor], ConicPoint]:
    """Let a method that needs the papers' assumptions solve any form."""

    def solve(form: ConicForm, options: OptionsT, monitor: Monitor) -> ConicPoint:
        small = max(form.m, *form.cone.psd, 0) < _THREADED_ORDER
        # A run that diverges is caught by its Cholesky factors, not by floating-point warnings.
        with single_threaded(small), np.errstate(all="ignore"):
            return _solve_reduced(form, lambda problem: method(problem, options, monitor), monitor)

    return solve


def _solve_reduced(form: ConicForm, method: Callable[[Reduced], ConicPoint], monitor: Monitor) -> ConicPoint:
    cone, scaling = form.cone, equilibrate(form)
    A = sparse.diags_array(scaling.rows) @ form.A @ sparse.diags_array(scaling.columns)
    rows, y = _independent((A @ A.T).toarray(), form.b * scaling.rows)
    free, x = np.arange(0), np.zeros(cone.size)
    if cone.free:
        border, scales = A[:, : cone.free], scaling.columns[: cone.free]
        gram = (border.T @ border).toarray() + free_curvature(form) * np.outer(scales, scales)
        free, ray = _independent(gram, -form.c[: cone.free] * scales)
        x[: cone.free] = ray * scales
    if len(rows) < form.m or len(free) < cone.free:
        check, y = RayCheck(form), y * scaling.rows
        if _contradicts(form.b, y, monitor.tol) and check.infeasibility_error(y) <= RAY_TOLERANCE:
            return ConicPoint(np.zeros(cone.size), y, np.zeros(cone.size))
        if _contradicts(-form.c, x, monitor.tol) and check.unboundedness_error(x) <= RAY_TOLERANCE:
            return ConicPoint(x, np.zeros(form.m), np.zeros(cone.size))

    inner, T = replace(form, A=form.A[rows], b=form.b[rows]), None
    if cone.second_order or len(free) < cone.free:
        T = _column_map(cone, free)
        inner = _in_new_variables(inner, T, replace(_with_arrows(cone), free=len(free)))
    inner.A.sum_duplicates()
    inner.A.eliminate_zeros()
    start = monitor.warm_start
    if start is not None and T is not None:
        start = ConicPoint(np.zeros(inner.cone.size), start.y, T.T @ start.s)
    columns = scaling.columns if T is None else equilibrate(inner).columns
    start = start and replace(start, y=start.y[rows])

    def restore(point: ConicPoint) -> ConicPoint:
        y = np.zeros(form.m)
        y[rows] = point.y
        if T is None:
            return replace(point, y=y)
        # No column of T has two entries, so this undoes T' on the arrow matrices.
        return ConicPoint(T @ point.x, y, T @ point.s / np.maximum(T.sum(axis=1), 1))

    def certified_gap(point: ConicPoint) -> float:
        return monitor.certified_gap(restore(point))

    return restore(method(Reduced(inner, Gram(inner), inner.cone.identity() * columns, start, certified_gap)))


def free_curvature(form: ConicForm) -> Array:
    """The part of Q that joins free variables to one another."""
    free = form.cone.free
    if isinstance(form.Q, Elementwise):
        return np.diag(form.Q.weights[:free])
    if isinstance(form.Q, Explicit):
        return form.Q.matrix[:free, :free].toarray()
    return np.zeros((free, free))


def _independent(gram: Array, target: Array) -> tuple[Array, Array]:
    """A largest independent set of the vectors, and a vanishing combination z of all with target'z >= 0."""
    lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    null = np.zeros(len(gram))
    if not len(gram):
        return np.arange(0), null
    factor, pivots, rank, _ = linalg.lapack.dpstrf(gram / np.outer(lengths, lengths), tol=_DEPENDENT, lower=1)
    kept, dropped = pivots[:rank] - 1, pivots[rank:] - 1
    if len(dropped):
        weights = linalg.solve_triangular(factor[:rank, :rank], factor[rank:, :rank].T, lower=True, trans=1)
        null[dropped] = (target / lengths)[dropped] - weights.T @ (target / lengths)[kept]
        null[kept] = -weights @ null[dropped]
    return np.sort(kept), null / lengths


def _contradicts(target: Array, null: Array, tol: float) -> bool:
    return bool(target @ null > tol * np.linalg.norm(null) * np.abs(target).max(initial=0.0))


def _with_arrows(cone: Cone) -> Cone:
    return Cone(cone.free, cone.linear, (), (*cone.second_order, *cone.psd))


def _column_map(cone: Cone, free: Array) -> sparse.csr_array:
    """T, with x = T x_new."""
    parts = [sparse.eye_array(cone.free, format="csc")[:, free], sparse.eye_array(cone.linear)]
    for length in cone.second_order:
        index = np.arange(length)
        entries = np.concatenate([np.zeros_like(index), index[1:], index[1:]])
        places = np.concatenate([index * (length + 1), index[1:], index[1:] * length])
        parts.append(sparse.coo_array((np.ones(len(places)), (entries, places)), (length, length * length)))
    parts.append(sparse.eye_array(cone.size - cone.vector_size))
    return sparse.csr_array(sparse.block_diag(parts))


def _in_new_variables(form: ConicForm, T: sparse.csr_array, cone: Cone) -> ConicForm:
    Q = form.Q
    # The other kinds of Q act on the last block alone, which stays last and unchanged.
    if isinstance(Q, Elementwise | Explicit):
        matrix = sparse.diags_array(Q.weights) if isinstance(Q, Elementwise) else Q.matrix
        Q = Explicit(sparse.csr_array(T.T @ matrix @ T))
    return replace(form, cone=cone, c=T.T @ form.c, A=sparse.csr_array(form.A @ T), Q=Q)
