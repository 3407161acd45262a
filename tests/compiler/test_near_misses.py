"""Problems that look like a special family and are not."""

import cvxpy as cp
import numpy as np
import pytest

import etpmodel as em
from tests.compiler.agreement import assert_agrees

pytestmark = pytest.mark.filterwarnings("ignore::etpmodel.FallbackWarning")

X = np.random.default_rng(0).standard_normal((8, 2))
S = np.array([[4.0, 1.0, 0.5], [1.0, 3.0, -1.0], [0.5, -1.0, 2.0]])


def ellipsoid(inside, **attributes):
    A, b = cp.Variable((2, 2), name="A", **attributes), cp.Variable(2, name="b")
    return cp.Problem(cp.Maximize(cp.log_det(A)), inside(A, b))


def around(A, b):
    return [cp.norm(A @ x + b) <= 1 for x in X]


def design(matrices, signs=True):
    w = cp.Variable(len(matrices), name="w")
    M = sum(w[i] * matrix for i, matrix in enumerate(matrices))
    return cp.Problem(cp.Maximize(cp.log_det(M)), [cp.sum(w) == 1, w >= 0 if signs else w >= -0.1])


def etp(more):
    d = cp.Variable(3, nonneg=True, name="d")
    return cp.Problem(cp.Maximize(cp.sum(d)), [S - cp.diag(d) >> 0, *more(d)])


def unsymmetric_cut():
    Y = cp.Variable((3, 3), name="Y")
    return cp.Problem(cp.Maximize(cp.trace(S @ Y)), [Y >> 0, cp.diag(Y) == 1])


def unsymmetric_correlation():
    Y = cp.Variable((3, 3), name="Y")
    return cp.Problem(cp.Minimize(cp.sum_squares(Y - np.triu(S))), [Y >> 0, cp.diag(Y) == 1])


def bounded_shift():
    v = cp.Variable(3, name="v")
    return cp.Problem(cp.Maximize(cp.lambda_min(S - cp.diag(v))), [cp.sum(v) == 0, v[0] <= 0.1])


def shared_entry():
    d = cp.Variable(2, nonneg=True, name="d")
    return cp.Problem(cp.Maximize(cp.sum(d)), [S - cp.diag(d[[0, 0, 1]]) >> 0])


OUTER = [np.outer(x, x) for x in X]
NEAR_MISSES = {
    "inscribed": (
        lambda: ellipsoid(lambda B, d: [cp.norm(B @ a) + a @ d <= 1 for a in X], PSD=True),
        "constraint 0",
    ),
    "one_norm": (
        lambda: ellipsoid(lambda A, b: [*around(A, b), cp.norm(A @ X[0] * 2 + b, 1) <= 1], PSD=True),
        "constraint 8",
    ),
    "unequal_radii": (
        lambda: ellipsoid(lambda A, b: [*around(A, b), cp.norm(A @ X[0] + b) <= 0.1], PSD=True),
        "constraint 8",
    ),
    "offset": (
        lambda: ellipsoid(lambda A, b: [*around(A, b), cp.norm(A @ X[0] + b + 0.7) <= 1], PSD=True),
        "constraint 8",
    ),
    "turned_centre": (
        lambda: ellipsoid(lambda A, b: [*around(A, b), cp.norm(A @ X[0] + b[::-1]) <= 1], PSD=True),
        "constraint 8",
    ),
    "one_centred": (
        lambda: ellipsoid(lambda A, b: [*around(A, b), cp.norm(A @ X[0] * 9) <= 1], PSD=True),
        "constraint 8",
    ),
    "bound_on_centre": (
        lambda: ellipsoid(lambda A, b: [*around(A, b), b[0] >= 0.5], PSD=True),
        "constraint 8",
    ),
    "plain_shape": (lambda: ellipsoid(around), "declared symmetric"),
    "indefinite": (lambda: design([*OUTER, np.diag([9.0, -0.1])]), "not symmetric and PSD"),
    "negative_weights": (lambda: design(OUTER, signs=False), "may be negative"),
    "further_row": (lambda: etp(lambda d: [d[0] + d[1] <= 1]), "constraint 1 (d[0] + d[1] <= 1"),
    "further_matrix": (
        lambda: etp(lambda d: [cp.diag(d[:2]) << np.array([[1, 0.5], [0.5, 1]])]),
        "constraint 1",
    ),
    "shared_entry": (shared_entry, "constraint 0"),
    "bounded_shift": (bounded_shift, "constraint 1"),
    "unsymmetric_cut": (unsymmetric_cut, "constraint 0"),
    "unsymmetric_correlation": (unsymmetric_correlation, "declared symmetric"),
}


@pytest.mark.parametrize("name", NEAR_MISSES)
def test_a_near_miss_is_explained_and_still_solved(name):
    build, obstacle = NEAR_MISSES[name]
    explanation = em.explain(problem := build())
    assert explanation.form is None or "general" in explanation.problem
    assert any(obstacle in remark for remark in explanation.remarks), explanation
    assert_agrees(problem, variables=False, duals=False, tol=1e-7)


def test_a_floor_that_binds_is_noticed_after_the_solve():
    thin = np.array([[-1.0, 0.0], [1.0, 0.0], [0.0, 0.3]])
    problem = ellipsoid(lambda A, b: [em.encloses(A, b, thin), A >> 0.95 * np.eye(2)], symmetric=True)
    assert "taken to be slack" in em.explain(problem)
    result = assert_agrees(problem, variables=False, duals=False, tol=1e-7)
    assert result.backend == "scs"
    assert any("constraint 1" in note and "not slack" in note for note in result.notes)


@pytest.mark.parametrize(("cap", "backend"), [(100.0, "hadamard"), (1.0, "primal-dual")])
def test_a_bound_on_an_epigraph_variable_is_honoured(cap, backend):
    d, t = cp.Variable(3, nonneg=True), cp.Variable()
    problem = cp.Problem(cp.Maximize(t), [S - cp.diag(d) >> 0, t <= cp.sum(d), t <= cap])
    assert assert_agrees(problem, variables=False).backend == backend


def test_integer_complex_and_nonconvex_problems_are_refused():
    x = cp.Variable(2)
    with pytest.raises(cp.SolverError, match="integer"):
        em.solve(cp.Problem(cp.Minimize(cp.sum(cp.Variable(2, integer=True)))))
    with pytest.raises(cp.SolverError, match="complex"):
        em.solve(cp.Problem(cp.Minimize(cp.norm(x - 1j))))
    with pytest.raises(cp.DCPError):
        em.solve(cp.Problem(cp.Minimize(cp.log_det(cp.diag(x))), [x >= 0, cp.sum(x) == 1]))
