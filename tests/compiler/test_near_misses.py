"""Problems that look like a special family and are not."""

import warnings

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


def ball(more):
    c, r = cp.Variable(2, name="c"), cp.Variable(name="r")
    return cp.Problem(cp.Minimize(r), [*(cp.norm(x - c) <= r for x in X), more(c, r)])


def design(matrices, signs=True, prior=0):
    w = cp.Variable(len(matrices), name="w")
    M = prior + sum(w[i] * matrix for i, matrix in enumerate(matrices))
    return cp.Problem(cp.Maximize(cp.log_det(M)), [cp.sum(w) == 1, w >= 0 if signs else w >= -0.1])


def etp(more, gain=cp.sum):
    d = cp.Variable(3, nonneg=True, name="d")
    return cp.Problem(cp.Maximize(gain(d)), [S - cp.diag(d) >> 0, *more(d)])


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
    "offset": (
        lambda: ellipsoid(lambda A, b: [*around(A, b), cp.norm(A @ X[0] + b + 0.7) <= 1], PSD=True),
        "constraint 8",
    ),
    "turned_centre": (
        lambda: ellipsoid(lambda A, b: [*around(A, b), cp.norm(A @ X[0] + b[::-1]) <= 1], PSD=True),
        "constraint 8",
    ),
    "ball_with_margin": (lambda: ball(lambda c, r: cp.norm(X[0] - c) + 2 <= r), "constraint 8"),
    "weighted_ball": (lambda: ball(lambda c, r: 3 * cp.norm(X[0] - c) <= r), "constraint 8"),
    "stretched_ball": (lambda: ball(lambda c, r: cp.norm(cp.multiply([1, 9], c)) <= r), "constraint 8"),
    "turned_ball": (lambda: ball(lambda c, r: cp.norm(3 * X[0] - c[::-1]) <= r), "constraint 8"),
    "least_radius": (lambda: ball(lambda c, r: r >= 9), "constraint 8"),
    "held_centre": (lambda: ball(lambda c, r: c[0] == 3), "constraint 8"),
    "steep_hinge": (lambda: etp(lambda d: [], lambda d: cp.sum(cp.minimum(d, 0.1) + d / 9)), "absolute"),
    "least_entry": (lambda: etp(lambda d: [], cp.min), "a term of a maximum"),
    "hollow": (lambda: design([*OUTER, np.array([[0.0, 9.0], [9.0, 0.0]])]), "not symmetric and PSD"),
    "hollow_prior": (lambda: design(OUTER, prior=0.2 - 0.2 * np.eye(2)), "not symmetric and PSD"),
    "kink_below_the_bound": (lambda: etp(lambda d: [], lambda d: -cp.norm1(d - [1, -1, 1])), "absolute"),
    "kink_with_a_slope": (lambda: etp(lambda d: [], lambda d: 2 * d[0] - cp.norm1(d - 0.1)), "absolute"),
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


def test_a_floor_that_binds_on_a_design_is_noticed_after_the_solve():
    w = cp.Variable(len(X), nonneg=True)
    M = X.T @ cp.diag(w) @ X
    farthest = X[np.linalg.norm(X, axis=1).argmax()]
    problem = cp.Problem(cp.Minimize(cp.matrix_frac(farthest, M)), [cp.sum(w) == 1, M >> 1e-3 * np.eye(2)])
    assert "taken to be slack" in em.explain(problem)
    assert assert_agrees(problem, variables=False, duals=False, tol=1e-7).backend == "primal-dual"


UNLIKE = {
    "cone": lambda x, Y: (x[0], [cp.norm(X @ x - 1) <= 5]),
    "two norms": lambda x, Y: (Y[0, 0], [cp.norm(X @ x - 1) <= Y[0, 0], cp.norm(x) <= 1]),
    "standard": lambda x, Y: (cp.trace(S @ Y), [cp.trace(Y) == 1]),
    "lyapunov": lambda x, Y: (cp.trace(Y), [S @ Y + Y @ S >> np.eye(3)]),
    "matrix inequality": lambda x, Y: (x[0], [np.eye(3) + x[0] * S + x[1] * S @ S >> 0, x[1] <= 1]),
    "sparse inverse": lambda x, Y: (cp.trace(S @ Y) - cp.log_det(Y), [cp.sum(cp.abs(Y)) <= 1]),
}


@pytest.mark.parametrize("name", UNLIKE)
def test_a_problem_that_resembles_no_family_gets_no_remark(name):
    loss, constraints = UNLIKE[name](cp.Variable(2), cp.Variable((3, 3), PSD=True))
    assert not em.explain(cp.Problem(cp.Minimize(loss), constraints)).remarks


def test_a_bound_on_many_entries_is_remarked_on_once():
    w, u = cp.Variable(len(X), nonneg=True), cp.Variable(2, nonneg=True)
    variances = [cp.matrix_frac(np.eye(2)[i], X.T @ cp.diag(w) @ X) <= u[i] for i in range(2)]
    assert len(em.explain(cp.Problem(cp.Minimize(cp.sum(u)), [*variances, cp.sum(w) == 1])).remarks) == 1


@pytest.mark.parametrize(("cap", "backend"), [(100.0, "hadamard"), (1.0, "primal-dual")])
def test_a_bound_on_an_epigraph_variable_is_honoured(cap, backend):
    d, t = cp.Variable(3, nonneg=True), cp.Variable()
    problem = cp.Problem(cp.Maximize(t), [S - cp.diag(d) >> 0, t <= cp.sum(d), t <= cap])
    assert assert_agrees(problem, variables=False).backend == backend
    assert problem.value == pytest.approx(em.solve(problem, backend="primal-dual").value, rel=1e-6)


def test_a_criterion_that_only_tends_to_zero_is_not_unbounded():
    w = cp.Variable(len(X), nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.tr_inv(X.T @ cp.diag(w) @ X)), [cp.sum(w) >= 1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", em.AccuracyWarning)
        assert problem.solve(method="etpmodel") == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("scale", [1, 1e5])
@pytest.mark.parametrize("loss", [lambda E: cp.norm(E, "fro"), cp.sum_squares])
@pytest.mark.parametrize("least", [-1e-3, 0, 1])
def test_a_distance_that_is_small_beside_the_data_is_still_accurate(scale, loss, least):
    turn = np.linalg.qr(S)[0]
    G = turn @ np.diag([2 * scale, scale, least]) @ turn.T
    Y = cp.Variable((3, 3), PSD=True)
    problem = cp.Problem(cp.Minimize(loss(Y - G)), [cp.trace(Y) <= 9 * scale])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if scale > 1 else "error", em.AccuracyWarning)
        value = problem.solve(method="etpmodel")
    exact = loss(np.array([[min(least, 0)]])).value
    assert problem.status == cp.OPTIMAL_INACCURATE or value == pytest.approx(exact, abs=1e-6 + 1e-8 * scale)


def test_integer_complex_and_nonconvex_problems_are_refused():
    x = cp.Variable(2)
    with pytest.raises(cp.SolverError, match="integer"):
        em.solve(cp.Problem(cp.Minimize(cp.sum(cp.Variable(2, integer=True)))))
    with pytest.raises(cp.SolverError, match="complex"):
        em.solve(cp.Problem(cp.Minimize(cp.norm(x - 1j))))
    with pytest.raises(cp.DCPError):
        em.solve(cp.Problem(cp.Minimize(cp.log_det(cp.diag(x))), [x >= 0, cp.sum(x) == 1]))
