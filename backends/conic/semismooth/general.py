"""The augmented Lagrangian's iterates for any conic form with a quadratic term, and the scaling it needs."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg, sparse

from backends.arrays import Array, Matrix
from backends.conic.form import ConicForm, ConicPoint
from backends.conic.quadratic import Elementwise
from backends.conic.semismooth import lagrangian
from backends.conic.semismooth.newton import Operator, conjugate_gradients, norm

_PROBES = 6
_DENSE_SHARE = 0.1


def quadratic_diagonal(form: ConicForm) -> Array:
    """The size of each row of Q: exact for weights, and otherwise from its images of random signs."""
    assert form.Q is not None
    if isinstance(form.Q, Elementwise):
        return form.Q.weights
    rng, squares = np.random.default_rng(0), np.zeros(form.cone.size)
    for _ in range(_PROBES):
        squares += form.Q.apply(np.sign(form.cone.symmetrised(rng.standard_normal(len(squares))))) ** 2
    sizes = np.sqrt(squares / _PROBES)
    for block in form.cone.matrices(sizes):
        # A few probes tell little about one entry, but enough about a row.
        means = block.mean(axis=1)
        block[...] = np.outer(means, means) / (means.mean() or 1.0)
    return sizes


def _column_scales(form: ConicForm, diagonal: Array) -> Array:
    """Scales that map K onto itself. They level Q's diagonal, and make other scalars match their rows."""
    cone, columns = form.cone, np.ones(form.cone.size)
    if not diagonal.any():
        return columns
    typical, scalars = np.median(diagonal[diagonal > 0]), cone.linear_slice.stop

    def levelling(sizes: Array) -> Array:
        return np.sqrt(typical / np.where(sizes > 0, np.maximum(sizes, 1e-8 * typical), typical))

    columns[:scalars] = levelling(diagonal[:scalars])
    for part in cone.second_order_slices:
        columns[part] = levelling(diagonal[part].mean())
    for block, sizes in zip(cone.matrices(columns), cone.matrices(diagonal), strict=True):
        row = levelling(sizes.mean(axis=1))
        block[...] = np.outer(row, row) / levelling(sizes.mean())

    slack = np.zeros(cone.size, dtype=bool)
    slack[:scalars] = diagonal[:scalars] == 0
    squares = form.A.power(2)
    rest = squares @ np.where(slack, 0.0, columns**2)
    shares = squares.T @ np.divide(1.0, rest, out=np.zeros_like(rest), where=rest > 0)
    slack &= shares > 0
    columns[slack] = shares[slack] ** -0.5
    return columns


def _normalised_rows(A: sparse.csr_array, b: Array) -> tuple[Matrix, Array, Operator]:
    """Equivalent rows of unit length, orthogonal too if A is dense, and the map from their y to A's."""
    lengths = np.sqrt(A.power(2).sum(axis=1))
    rows = 1 / np.where(lengths > 0, lengths, 1.0)
    A, (m, size) = sparse.csr_array(sparse.diags_array(rows) @ A), A.shape
    if A.nnz <= _DENSE_SHARE * m * size or m > size:
        return A, rows * b, lambda y: rows * y
    dense = A.toarray()
    # The ridge leaves a dependent row short, instead of magnifying its rounding.
    factor = linalg.cholesky(dense @ dense.T + 1e-10 * np.eye(m), lower=True)
    solve = partial(linalg.solve_triangular, factor, lower=True, check_finite=False)
    return solve(dense), solve(rows * b), lambda y: rows * solve(y, trans="T")


def steps(
    form: ConicForm, start: ConicPoint | None, must_stop: Callable[[], bool]
) -> Iterator[lagrangian.Step]:
    """The point after each Newton step, in the form's own units."""
    Q, diagonal = form.Q, quadratic_diagonal(form)
    assert Q is not None
    columns = _column_scales(form, diagonal)
    A, b, original_y = _normalised_rows(form.A @ sparse.diags_array(columns), form.b)

    # The units of x and of the objective's curvature; a nearly linear objective takes its own from c.
    diagonal, b_size, c_size = diagonal * columns**2, norm(b), norm(columns * form.c)
    curvature = float(diagonal[diagonal > 0].mean()) if diagonal.any() else 0.0
    length = b_size or (c_size / curvature if curvature else 0.0) or 1.0
    curvature = max(curvature, c_size / length / 100) or 1.0
    to_x, to_y, to_s, b = length * columns, length * curvature, length * curvature / columns, b / length
    program = lagrangian.Program(
        form.cone, form.c / to_s, lambda z: Q.apply(z * to_x) / to_s, diagonal / curvature, A, b, b
    )

    def unscaled(point: ConicPoint) -> ConicPoint:
        return ConicPoint(form.cone.symmetrised(point.x * to_x), original_y(point.y) * to_y, point.s * to_s)

    if start is None:
        first = ConicPoint(np.zeros(form.cone.size), np.zeros(form.m), np.zeros(form.cone.size))
    else:
        x, s = form.cone.symmetrised(start.x) / to_x, form.cone.symmetrised(start.s) / to_s
        y, _ = conjugate_gradients(
            lambda y: A @ (A.T @ y), lambda y: y, A @ (program.Q(x) + program.c - s), 1e-10, 200, must_stop
        )
        first = ConicPoint(x, y, s)
    for step in lagrangian.steps(program, first, must_stop):
        yield replace(step, point=unscaled(step.point), drift=step.drift and unscaled(step.drift))
