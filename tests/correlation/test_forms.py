"""Correlation-type problems stated as bare conic forms, and their certificate."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import etpmodel as em
from backends.conic import correlation_certificate
from backends.conic.certificate import measure
from backends.conic.form import Cone, ConicForm, ConicPoint
from backends.conic.quadratic import Elementwise, Products
from backends.conic.semismooth_newton import BACKEND, preferred
from backends.run import run_backend
from backends.settings import Settings
from etpmodel.generators import invalid_correlation
from tests.correlation.cases import HIGHAM, uniform, valid

N = 6
D = np.geomspace(0.2, 5, N)
G = invalid_correlation(N) * np.sqrt(np.outer(D, D))
W = valid(N, 12)
OPERATORS = {
    "uniform": 3 * np.ones((N, N)),
    "elementwise": uniform(N) * (uniform(N, 1) > 0.2),
    "diagonal pair": (np.diag(D), np.diag(D[::-1] + 1)),
    "congruence": (W, 2 * W),
    "singular congruence": (valid(N, 4), valid(N, 4)),
    "unequal pair": (W, valid(N, 12, 1)),
}
# (row, column, limit, side), where side is 0 for a fixed entry, -1 for a lower and +1 for an upper bound.
FIXED = [(i, i, D[i], 0) for i in range(N)] + [
    (0, 1, 0.1, 0),
    (1, 0, 0.1, 0),
    (2, 2, D[2], 0),
    (4, 2, -0.5, 0),
]
BOUNDS = [(0, 3, 0.3, -1), (3, 0, 0.1, -1), (1, 5, -0.4, 1), (2, 3, -0.1, -1), (2, 3, 0.1, 1), (0, 1, 5.0, 1)]


def conic_form(operator, limits, linear):
    """Rows in a shuffled order, each scaled at random."""
    rng = np.random.default_rng(0)
    slacks = sum(side != 0 for *_, side in limits)
    cone, slack = Cone(linear=slacks, psd=(N,)), iter(range(slacks))
    A, b = np.zeros((len(limits), cone.size)), np.zeros(len(limits))
    for row, (i, j, limit, side) in zip(rng.permutation(len(limits)), limits, strict=True):
        factor, block = rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 1), cone.matrices(A[row])[0]
        block[i, j] += factor / 2
        block[j, i] += factor / 2
        b[row] = factor * limit
        if side:
            A[row, next(slack)] = side * factor * rng.uniform(0.5, 2)

    def padded(matrix):
        return np.concatenate([np.zeros(slacks), matrix.ravel()])

    Q = Products((operator,)) if isinstance(operator, tuple) else Elementwise(padded(operator))
    image = Q.apply(padded(G))
    return ConicForm(cone, padded(linear) - image, sparse.csr_array(A), b, Q, image @ padded(G) / 2)


def clarabel(form):
    x = cp.Variable(form.cone.size)
    Q = np.array([form.Q.apply(form.cone.symmetrised(unit)) for unit in np.eye(form.cone.size)])
    Y = cp.reshape(x[form.cone.linear :], (N, N), order="C")
    constraints = [form.A @ x == form.b, Y >> 0, Y == Y.T] + [x[i] >= 0 for i in range(form.cone.linear)]
    objective = cp.quad_form(x, cp.psd_wrap((Q + Q.T) / 2)) / 2 + form.c @ x + form.offset
    return cp.Problem(cp.Minimize(objective), constraints).solve("CLARABEL")


@pytest.mark.parametrize("operator", OPERATORS.values(), ids=OPERATORS)
@pytest.mark.parametrize("limits", [FIXED, FIXED + BOUNDS], ids=["fixed", "bounds"])
@pytest.mark.parametrize("linear", [np.zeros((N, N)), uniform(N, 3) - 0.5], ids=["distance", "linear term"])
def test_values_and_multipliers_are_the_forms_own(operator, limits, linear):
    form = conic_form(operator, limits, linear)
    assert "nearest correlation" in preferred(form)
    run = run_backend(form, BACKEND, Settings(), {})
    value, _, errors = measure(form, run.certificate.point)
    assert run.status == "optimal"
    assert run.certificate.value == pytest.approx(value, abs=1e-10)
    assert value == pytest.approx(clarabel(form), rel=1e-6, abs=1e-7)
    assert errors.worst < 2e-6


def near_misses():
    form = conic_form(OPERATORS["uniform"], FIXED + BOUNDS, np.zeros((N, N)))
    trace = np.concatenate([np.zeros(form.cone.linear), np.eye(N).ravel()])
    yield replace(
        form, A=sparse.csr_array(sparse.vstack([form.A, trace[None]])), b=np.append(form.b, D.sum())
    )
    yield replace(form, c=form.c + np.eye(1, form.cone.size)[0])
    yield replace(form, Q=Elementwise(np.ones(form.cone.size)))
    yield conic_form(OPERATORS["uniform"], FIXED[1:], np.zeros((N, N)))
    yield conic_form(OPERATORS["uniform"], [(0, 0, 1.0, 1), *FIXED[1:]], np.zeros((N, N)))


@pytest.mark.parametrize("form", list(near_misses()))
def test_a_near_miss_is_solved_as_a_general_problem(form):
    run = run_backend(form, BACKEND, Settings(), {})
    assert correlation_certificate.certify(form, run.certificate.point, 1e-7) is None
    assert run.certificate.value == pytest.approx(clarabel(form), rel=1e-6)


def test_rows_that_contradict_each_other_are_infeasible():
    form = conic_form(OPERATORS["uniform"], [*FIXED, (0, 1, 0.2, -1)], np.zeros((N, N)))
    assert run_backend(form, BACKEND, Settings(), {}).status == "infeasible"


@given(st.integers(0, 10_000), st.sampled_from(list(OPERATORS)), st.sampled_from([1e-6, 1e-2, 10.0]))
def test_the_certificate_brackets_the_optimum_from_any_point(seed, name, noise):
    form, rng = conic_form(OPERATORS[name], FIXED + BOUNDS, np.zeros((N, N))), np.random.default_rng(seed)
    best = run_backend(form, BACKEND, Settings(), {}).certificate
    parts = best.point.x, best.point.y, best.point.s
    point = ConicPoint(*(part + noise * rng.normal(size=len(part)) for part in parts))
    proof = correlation_certificate.certify(form, point, 1e-7)
    assert proof.bound <= best.value
    assert proof.value >= best.bound
    assert form.A @ proof.point.x == pytest.approx(form.b, abs=1e-13)
    assert form.cone.violation(proof.point.x) == 0


@pytest.mark.parametrize("answer", [np.eye(3), HIGHAM, np.zeros((3, 3)), np.full((3, 3), np.nan)])
def test_a_wrong_answer_is_not_called_optimal(answer):
    form = em.NearestCorrelation(HIGHAM).form
    proof = correlation_certificate.certify(form, ConicPoint(answer.ravel(), np.zeros(3), np.zeros(9)), 1e-7)
    assert proof.gap > 0.01
    assert proof.bound <= 0.5277904636**2 / 2 <= proof.value
