"""Move the quadratic term off the second-order cones and PSD blocks, onto new free variables z = Fx.

The new rows then join the Schur matrix like any other constraint. For weights or an explicit matrix, F picks
the entries that Q touches. For an operator, F is a factor of it, with as many rows as its rank.
On a large block that would be too many rows, so its term is left to `quadratic_block.py`.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from backends.conic.form import ConicForm, ConicPoint
from backends.conic.primal_dual.quadratic_block import Operator
from backends.conic.primal_dual.restating import Restated
from backends.conic.quadratic import Elementwise, Explicit, Function, Products, packed_matrix, packing

_LIFTED_ROWS = 400


def detach_operators(form: ConicForm) -> tuple[ConicForm, dict[int, Operator]]:
    """The form without the quadratic terms that would add too many rows, and those terms by block."""
    cone, Q = form.cone, form.Q
    if Q is None:
        return form, {}
    if isinstance(Q, Products | Function):
        large = Q.order**2 > 2 * _LIFTED_ROWS
        return (replace(form, Q=None), {len(cone.psd) - 1: Q.apply}) if large else (form, {})
    matrix, remains = _explicit(Q), np.ones(cone.size)
    diagonal, operators = matrix.diagonal(), {}
    for block, part in enumerate(cone.psd_slices):
        if (
            np.count_nonzero(diagonal[part]) > 2 * _LIFTED_ROWS
            and (own := matrix[part, part]).nnz == matrix[part].nnz
        ):
            operators[block], remains[part] = own.dot, 0.0
    if not operators:
        return form, {}
    return replace(form, Q=Explicit(sparse.csr_array(sparse.diags_array(remains) @ matrix))), operators


def _explicit(Q: Elementwise | Explicit) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array(Q.weights) if isinstance(Q, Elementwise) else Q.matrix)


def lift_quadratic(form: ConicForm) -> Restated:
    """An equivalent form whose Q is explicit, and zero beyond the free and nonnegative variables."""
    cone, Q = form.cone, form.Q
    if Q is None:
        return Restated(form)
    scalars = cone.free + cone.linear
    if isinstance(Q, Elementwise | Explicit):
        matrix = _explicit(Q)
        F = _touched_entries(form, matrix)
        to_new = sparse.vstack([F, sparse.eye_array(scalars, cone.size)], format="csr")
        inner = sparse.coo_array(to_new @ matrix @ to_new.T)
    else:
        F = _factor(Q, cone.size)
        inner = sparse.eye_array(F.shape[0], format="coo")
    count, size = F.shape[0], F.shape[0] + cone.size
    moved = sparse.csr_array((inner.data, (inner.row, inner.col)), shape=(size, size))
    form = replace(form, Q=Explicit(moved) if moved.count_nonzero() else None)
    if count == 0:
        return Restated(form)

    def lift(point: ConicPoint) -> ConicPoint:
        return ConicPoint(point.x[count:], point.y[: form.m], point.s[count:])

    lifted = replace(
        form,
        cone=replace(cone, free=count + cone.free),
        c=np.concatenate([np.zeros(count), form.c]),
        A=sparse.block_array([[None, form.A], [-sparse.eye_array(count), F]], format="csr"),
        b=np.concatenate([form.b, np.zeros(count)]),
    )
    return Restated(lifted, lift)


def _touched_entries(form: ConicForm, Q: sparse.csr_array) -> sparse.csr_array:
    """Orthonormal rows that pick the cone entries in Q; an entry and its mirror image share one."""
    cone = form.cone
    touched = np.flatnonzero(Q.diagonal())
    touched = touched[touched >= cone.free + cone.linear]
    mirror, inside = touched.copy(), touched >= cone.vector_size
    block, row, column = cone.locate(touched[inside])
    mirror[inside] += (column - row) * (np.array(cone.psd, dtype=np.intp)[block] - 1)
    touched, mirror = touched[touched <= mirror], mirror[touched <= mirror]
    halves, rows = np.where(touched == mirror, 0.5, np.sqrt(0.5)), np.arange(len(touched))
    places = np.tile(rows, 2), np.concatenate([touched, mirror])
    return sparse.csr_array((np.tile(halves, 2), places), shape=(len(rows), cone.size))


def _factor(Q: Products | Function, size: int) -> sparse.csr_array:
    """F with F'F = Q, by Cholesky's method with pivoting."""
    upper, order, rank, _ = lapack.dpstrf(packed_matrix(Q))
    factor = sparse.csr_array(np.triu(upper[:rank])[:, np.argsort(order)] @ packing(Q.order))
    return sparse.csr_array((factor.data, factor.indices + (size - Q.order**2), factor.indptr), (rank, size))
