"""The check of an answer to a correlation-type problem.

The matrix is made feasible in floating point, and the cone's multiplier S is made PSD; Cholesky factors
confirm both. S alone then proves the bound, and gives the multipliers of the rows.
"""

import numpy as np

from backends.arrays import Array
from backends.certificate import Certificate
from backends.conic.correlation_interior import (
    Empty,
    Interior,
    explore,
    on_face,
    rounding,
    shortfall,
    violation,
)
from backends.conic.correlation_reading import Layout, read_layout, read_problem
from backends.conic.form import ConicForm, ConicPoint
from backends.linalg import minus_diagonal
from backends.status import Status
from backends.threads import single_threaded

SMALL_ORDER = 200
_SHOWN_INDICES = 12


def certify(form: ConicForm, point: ConicPoint, tol: float) -> Certificate[ConicPoint] | None:
    """None if the form is not a correlation-type problem."""
    if (layout := read_layout(form)) is None:
        return None
    with single_threaded(layout.entries.n < SMALL_ORDER):
        X, S = (M if np.abs(M).max() < 1e150 else np.zeros_like(M) for M in layout.matrices(point))
        missed = violation(layout.entries, X)
        # A feasible X needs no anchor. For any other, the search must run whatever the time limit.
        interior = explore(layout.entries, must_stop=lambda: not missed)
        if isinstance(interior, Empty):
            return _infeasible(layout, interior)
        return _feasible(layout, interior, X, S, missed)


def _feasible(
    layout: Layout, interior: Interior, X: Array, S: Array, missed: float
) -> Certificate[ConicPoint]:
    problem, entries, face = read_problem(layout), layout.entries, interior.face
    notes = []
    if missed:
        X = interior.restore(X)
        if missed := violation(entries, X):
            notes.append(
                "the fixed entries and bounds leave no positive definite matrix, and the least eigenvalue "
                f"falls short by {missed:.1e}"
            )
    if S.any():
        S = minus_diagonal(S, -shortfall(on_face(S, face), rounding(S)))
    if face is not None:
        notes.append(
            "a block of fixed entries is singular, so the multipliers hold only on that face of the cone"
        )
    found = problem.appraise(X, S)
    if found.bound == problem.constant and problem.C is None:
        S = np.zeros_like(S)
    return Certificate(
        point=layout.point(X, problem.multipliers(X, S), S),
        value=found.value,
        bound=found.bound,
        # Without an interior, the objective can move by the square root of the violation.
        gap=max(found.gap, missed**0.5),
        notes=tuple(notes),
    )


def ray(layout: Layout, empty: Empty) -> ConicPoint:
    """y and s with A'y + s = 0 and b'y = 1."""
    point = layout.point(np.zeros_like(empty.S), -layout.entries.of(empty.S), empty.S)
    gain = layout.form.b @ point.y
    return ConicPoint(np.full_like(point.x, np.nan), point.y / gain, point.s / gain)


def _infeasible(layout: Layout, empty: Empty) -> Certificate[ConicPoint]:
    involved = np.flatnonzero(empty.S.diagonal() > 1e-6 * empty.S.diagonal().max())
    shown = ", ".join(map(str, involved[:_SHOWN_INDICES])) + (
        ", ..." if len(involved) > _SHOWN_INDICES else ""
    )
    return Certificate(
        point=ray(layout, empty),
        value=np.inf,
        bound=np.inf,
        gap=0.0,
        verdict=Status.INFEASIBLE,
        notes=(f"the fixed entries and bounds in rows {shown} force an eigenvalue below the floor",),
    )
