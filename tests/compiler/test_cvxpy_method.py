"""`problem.solve(method="etpmodel")` as a replacement for `problem.solve()`."""

import subprocess
import sys
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest

import etpmodel as em
from etpmodel.compiler import recognised
from etpmodel.compiler.evaluation import Evaluator
from etpmodel.compiler.feasibility import find_violation
from etpmodel.compiler.statement import Statement
from tests.compiler.agreement import assert_agrees, solve_with_clarabel

S = np.array([[4.0, np.sqrt(3)], [np.sqrt(3), 2.0]])


def etp(matrix):
    d = cp.Variable(matrix.shape[0], nonneg=True)
    return cp.Problem(cp.Maximize(cp.sum(d)), [matrix - cp.diag(d) >> 0]), d


def d_optimal(X):
    w = cp.Variable(X.shape[0], nonneg=True)
    return cp.Problem(cp.Maximize(cp.log_det(X.T @ cp.diag(w) @ X)), [cp.sum(w) == 1]), w


def mvee(points):
    n = len(points[0])
    A, b = cp.Variable((n, n), PSD=True), cp.Variable(n)
    return cp.Problem(cp.Maximize(cp.log_det(A)), [cp.norm(A @ x + b) <= 1 for x in points]), A, b


def test_the_problem_gets_its_value_status_variables_duals_and_statistics():
    problem, d = etp(S)
    value = problem.solve(method="etpmodel")
    assert value == problem.value == pytest.approx(6 - 2 * np.sqrt(3), rel=1e-7)
    assert problem.status == cp.OPTIMAL
    assert problem.objective.value == pytest.approx(value, rel=1e-14)
    assert problem.solution.primal_vars[d.id] is d.value
    np.testing.assert_allclose(problem.constraints[0].dual_value, [[1, -1], [-1, 1]], atol=1e-4)
    stats = problem.solver_stats
    assert stats.solver_name == "etpmodel (hadamard)"
    assert stats.num_iters > 0 and stats.solve_time > 0 and stats.setup_time > 0


@pytest.mark.parametrize("imports", ["import etpmodel, cvxpy as cp", "import cvxpy as cp, etpmodel"])
def test_the_method_is_registered_whichever_is_imported_first(imports):
    code = (
        f"{imports}; x = cp.Variable(); print(cp.Problem(cp.Minimize(x), [x >= 3]).solve(method='etpmodel'))"
    )
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert float(output) == pytest.approx(3)


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("name", ["indefinite", "singular design", "contradiction", "no floor"])
def test_infinite_values_have_cvxpys_signs(name, sense):
    x = cp.Variable()
    stated, status = {
        "indefinite": (etp(np.array([[1.0, 2.0], [2.0, 1.0]]))[0], cp.INFEASIBLE),
        "singular design": (d_optimal(np.ones((3, 2)))[0], cp.INFEASIBLE),
        "contradiction": (cp.Problem(cp.Maximize(x), [x >= 1, x <= 0]), cp.INFEASIBLE),
        "no floor": (cp.Problem(cp.Maximize(x), [x >= 1]), cp.UNBOUNDED),
    }[name]
    problem = stated if sense == 1 else cp.Problem(cp.Minimize(-stated.objective.expr), stated.constraints)
    for variable in problem.variables():
        variable.value = np.ones(variable.shape)
    assert problem.solve(method="etpmodel") == sense * (np.inf if status == cp.UNBOUNDED else -np.inf)
    assert problem.status == status
    assert all(variable.value is None for variable in problem.variables())


def test_an_ellipsoid_around_collinear_points_is_unbounded():
    problem, _, _ = mvee(np.array([[0.0, 0.0], [1.0, 1.0], [2.0, 2.0]]))
    assert problem.solve(method="etpmodel") == np.inf
    assert problem.status == cp.UNBOUNDED


def test_every_point_is_inside_the_ellipsoid_far_from_the_origin():
    points = 1e4 + np.random.default_rng(0).standard_normal((50, 3))
    problem, A, b = mvee(points)
    problem.solve(method="etpmodel")
    assert problem.status == cp.OPTIMAL
    assert np.linalg.norm(points @ A.value + b.value, axis=1).max() <= 1 + 1e-10


def test_the_trace_of_an_inverse_diagonal_on_the_simplex():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.tr_inv(cp.diag(x))), [cp.sum(x) == 1, x >= 0])
    assert problem.solve(method="etpmodel") == pytest.approx(4, rel=1e-7)
    np.testing.assert_allclose(x.value, 0.5, atol=1e-6)


def test_a_second_solve_uses_the_new_parameter_and_starts_warm():
    X = em.generators.clusters(3000, 12)
    rows = cp.Parameter(X.shape, value=X)
    problem, _ = d_optimal(rows)
    problem.solve(method="etpmodel")
    rows.value = 2 * X
    warm = problem.solve(method="etpmodel"), problem.solver_stats.num_iters
    cold = problem.solve(method="etpmodel", warm_start=False), problem.solver_stats.num_iters
    assert warm[0] == pytest.approx(em.OptimalDesign(X).solve().value + 24 * np.log(2), rel=1e-7)
    assert warm[0] == pytest.approx(cold[0], rel=1e-7)
    assert warm[1] < cold[1]


def test_a_parameter_may_change_the_family():
    slope = cp.Parameter(value=0.0)
    d = cp.Variable(2, nonneg=True)
    problem = cp.Problem(cp.Maximize(cp.sum(d)), [S - cp.diag(d) >> 0, d[0] + slope * d[1] <= 1])
    for slope.value, backend in [(0.0, "hadamard"), (2.0, "primal-dual"), (0.0, "hadamard")]:
        assert problem.solve(method="etpmodel") == pytest.approx(solve_with_clarabel(problem), rel=1e-6)
        assert em.explain(problem).backend == backend


@pytest.mark.parametrize("general", [False, True])
def test_a_parameter_without_a_value_is_cvxpys_error(general):
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(x), [x >= cp.Parameter()]) if general else etp(cp.Parameter((2, 2)))[0]
    with pytest.raises(cp.error.ParameterError):
        problem.solve(method="etpmodel")


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_data_that_is_not_finite_is_refused(bad):
    X = np.array([[1.0, 0.0], [0.0, 1.0], [bad, 1.0]])
    for problem in (d_optimal(X)[0], mvee(X)[0], etp(np.array([[1.0, 0.0], [0.0, bad]]))[0]):
        with pytest.raises(em.DataError, match="NaN or an infinite"):
            problem.solve(method="etpmodel")


def test_an_infinite_bound_is_no_bound():
    x = cp.Variable(2)
    assert cp.Problem(cp.Maximize(x[0]), [x <= [1, np.inf]]).solve(method="etpmodel") == pytest.approx(1)
    problem, d = etp(S)
    assert (
        em.explain(cp.Problem(problem.objective, [*problem.constraints, d <= np.inf])).backend == "hadamard"
    )


@pytest.mark.filterwarnings("ignore::etpmodel.FallbackWarning")
@pytest.mark.parametrize("limit", [1e20, np.inf])
def test_no_limit_is_no_limit_on_any_route(limit):
    x = cp.Variable(2)
    constraints = [x <= [2, limit], x[1] <= x[0]]
    for gain, best in ((cp.sum(x), 4), (cp.sum(cp.log(x)), np.log(4))):
        problem = cp.Problem(cp.Maximize(gain), constraints)
        assert problem.solve(method="etpmodel") == pytest.approx(best, rel=1e-6)


def test_an_atom_that_is_constant_keeps_its_value():
    d = cp.Variable(2, nonneg=True)
    problem = cp.Problem(cp.Maximize(cp.sum(d) + cp.sum(d**0)), [S - cp.diag(d) >> 0])
    assert problem.solve(method="etpmodel") == pytest.approx(8 - 2 * np.sqrt(3), rel=1e-7)


def test_a_matrix_inequality_without_a_constant():
    v = cp.Variable(3)
    assert_agrees(cp.Problem(cp.Maximize(cp.lambda_min(-cp.diag(v))), [cp.sum(v) == 3]))


def test_values_have_cvxpys_types():
    D, t = cp.Variable((2, 2), diag=True), cp.Variable()
    problem = cp.Problem(cp.Maximize(t), [t <= cp.trace(D), S - D >> 0, D >> 0])
    solve_with_clarabel(problem)
    theirs = D.value.format, type(t.value)
    assert assert_agrees(problem, duals=False).backend == "hadamard"
    assert (D.value.format, type(t.value)) == theirs


def test_at_a_limit_the_value_is_the_objective_at_the_point():
    C, v = em.generators.factor_covariance(12), cp.Variable(12)
    problem = cp.Problem(cp.Maximize(cp.lambda_min(C - cp.diag(v))), [cp.sum(v) == 0])
    value = problem.solve(method="etpmodel", max_iter=1)
    assert value == pytest.approx(np.linalg.eigvalsh(C - np.diag(v.value))[0], rel=1e-10)


def test_a_warm_start_that_stalls_is_dropped():
    def fickle(form, options, monitor):
        return np.zeros(2) if monitor.warm_start is not None else np.array([4, 2]) - np.sqrt(3)

    em.register_backend("fickle", "diagonal", lambda *run: (fickle(*run), np.array([[1.0, -1], [-1, 1]])))
    try:
        result = em.solve(etp(S)[0], backend="fickle", warm_start=np.ones(2))
    finally:
        em.unregister_backend("fickle")
    assert result.status == "optimal" and "afresh" in result.notes[-1]


def test_keywords_that_name_another_solver_are_refused():
    with pytest.raises(ValueError, match="backend="):
        etp(S)[0].solve(method="etpmodel", solver=cp.SCS)
    with pytest.raises(ValueError, match="gp=True"):
        etp(S)[0].solve(method="etpmodel", gp=True)


@pytest.mark.filterwarnings("ignore::etpmodel.FallbackWarning")
@pytest.mark.parametrize("keyword", ["verbose", "solver_verbose"])
@pytest.mark.parametrize("loss", [cp.square, cp.exp])
def test_cvxpys_own_keywords_are_taken_on_any_route(capfd, keyword, loss):
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(loss(x)), [x >= 1])
    value = problem.solve(method="etpmodel", bibtex=False, nlp=False, warm_start=1, ignore_dpp=True)
    assert value == pytest.approx(loss(1.0).value, rel=1e-6)
    assert not any(capfd.readouterr())
    problem.solve(method="etpmodel", **{keyword: True})
    assert "iter" in "".join(capfd.readouterr())


def test_problems_without_constraints_or_variables():
    x = cp.Variable(2)
    assert cp.Problem(cp.Minimize(cp.sum_squares(x - 1) + 2)).solve(method="etpmodel") == pytest.approx(2)
    np.testing.assert_allclose(x.value, 1, atol=1e-6)
    assert cp.Problem(cp.Maximize(3)).solve(method="etpmodel") == pytest.approx(3)


def test_a_limit_leaves_a_feasible_point_in_the_variables():
    problem, d = etp(matrix := em.generators.factor_covariance(12))
    value = problem.solve(method="etpmodel", max_iter=2)
    assert problem.status == cp.USER_LIMIT
    assert value == pytest.approx(d.value.sum())
    assert np.linalg.eigvalsh(matrix - np.diag(d.value))[0] >= 0


@pytest.mark.parametrize(("factor", "fault"), [(1.01, "violates constraint 0"), (0.99, "the objective is")])
def test_the_answer_is_checked_against_the_original_problem(monkeypatch, factor, fault):
    recover = recognised.recover

    def mistaken(*arguments):
        values, duals = recover(*arguments)
        return {key: factor * value for key, value in values.items()}, duals

    monkeypatch.setattr(recognised, "recover", mistaken)
    problem, _ = etp(S)
    with pytest.warns(em.AccuracyWarning, match=fault):
        problem.solve(method="etpmodel")
    assert problem.status == cp.OPTIMAL_INACCURATE


@pytest.mark.filterwarnings("ignore::etpmodel.FallbackWarning")
def test_an_atom_at_the_edge_of_its_domain_is_no_violation():
    x, t = cp.Variable(3), cp.Variable()
    problem = cp.Problem(cp.Minimize(t), [cp.sum(cp.kl_div(x, [0, 0.5, 0.5])) <= t, cp.sum(x) == 1])
    assert problem.solve(method="etpmodel") == pytest.approx(0, abs=1e-6)
    assert problem.status == cp.OPTIMAL


@pytest.mark.parametrize(("entry", "is_violated"), [(-1e-9, False), (-1e-3, True)])
def test_an_atom_without_a_value_is_judged_by_its_domain(entry, is_violated):
    x = cp.Variable(2)
    statement = Statement.of(cp.Problem(cp.Minimize(0), [cp.sum(cp.entr(x)) >= 0.1]))
    violation = find_violation(statement, Evaluator({x.id: np.array([entry, 0.5])}), 0.0, 1e-7)
    assert (violation is not None) == is_violated


def test_rounding_in_an_ill_conditioned_criterion_is_no_violation():
    grid = np.linspace(-1, 1, 41)
    direct, _ = d_optimal(np.vander(grid, 19))
    t = cp.Variable()
    problem = cp.Problem(cp.Maximize(t), [t <= direct.objective.expr, *direct.constraints])
    # Chebyshev's basis is well conditioned, and its leading coefficients are 2 ** (degree - 1).
    expected = em.OptimalDesign(np.polynomial.chebyshev.chebvander(grid, 18)).solve().value - 306 * np.log(2)
    assert problem.solve(method="etpmodel") == pytest.approx(expected, abs=1e-5)
    assert problem.status == cp.OPTIMAL


@pytest.mark.parametrize("spelling", ["diag", "halves", "helper"])
def test_many_candidates_cost_memory_in_proportion_to_the_data(spelling):
    X = em.generators.clusters(100_000, 20)
    w = cp.Variable(len(X), nonneg=True)
    M = em.information_matrix(X, w) if spelling == "helper" else X.T @ cp.diag(w) @ X
    M = (M + M.T) / 2 if spelling == "halves" else M
    problem = cp.Problem(cp.Maximize(cp.log_det(M)), [cp.sum(w) == 1])
    em.OptimalDesign(X[::10]).solve()
    tracemalloc.start()
    problem.solve(method="etpmodel")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * X.nbytes
    assert problem.value == pytest.approx(np.linalg.slogdet((X.T * w.value) @ X)[1], rel=1e-10)


@pytest.mark.filterwarnings("ignore:.*too many subexpressions")
def test_a_long_python_sum_needs_no_recursion():
    X = np.random.default_rng(0).standard_normal((10_000, 2))
    w = cp.Variable(len(X), nonneg=True)
    terms = [w[i] * np.outer(x, x) for i, x in enumerate(X)]
    # Adding in groups gives the tree that one long sum does, without CVXPY's quadratic time to build it.
    M = sum(sum(terms[start : start + 100]) for start in range(0, len(X), 100))
    value = cp.Problem(cp.Maximize(cp.log_det(M)), [cp.sum(w) == 1]).solve(method="etpmodel")
    assert value == pytest.approx(em.OptimalDesign(X).solve().value, abs=1e-6)


def test_a_large_matrix_inequality_in_few_variables_has_a_small_linear_system():
    rng = np.random.default_rng(0)
    y, F = cp.Variable(64), rng.standard_normal((200, 200, 64))
    matrix = np.eye(200) + cp.reshape((F + F.transpose(1, 0, 2)).reshape(-1, 64) @ y, (200, 200), order="F")
    assert em.explain(cp.Problem(cp.Maximize(cp.sum(y)), [matrix >> 0])).sizes["constraints"] == 64


def test_psd_variables_under_few_equalities_have_a_small_linear_system():
    X, Y = cp.Variable((9, 9), PSD=True), cp.Variable((4, 4), PSD=True)
    C = em.generators.factor_covariance(9)
    problem = cp.Problem(
        cp.Minimize(cp.trace(C @ X) + cp.trace(Y)), [cp.trace(X) == 1, X[0, 1] + Y[0, 1] == 1]
    )
    assert em.explain(problem).sizes["constraints"] == 2
    assert_agrees(problem)


GENERAL = {
    "lasso": lambda A, b, x: (cp.sum_squares(A @ x - b) + cp.norm1(x), []),
    "coupled": lambda A, b, x: (cp.quad_form(x, A.T @ A) - b @ A @ x, [A @ x <= 0.1]),
    "singular": lambda A, b, x: (
        cp.quad_form(x, A[:2].T @ A[:2], assume_PSD=True) + x[0],
        [cp.abs(A @ x) <= 1],
    ),
    "simplex": lambda A, b, x: (cp.quad_form(x, A.T @ A), [x >= 0, cp.sum(x) == 1]),
    "huber": lambda A, b, x: (cp.sum(cp.huber(A @ x - b, 0.3)), [x[0] == 1]),
    "ball": lambda A, b, x: (cp.sum_squares(x - 1), [cp.norm(A @ x - b) <= np.linalg.norm(b)]),
    "spectral": lambda A, b, x: (cp.sigma_max(A - cp.outer(b, x)) + cp.sum_squares(x), []),
    "mean": lambda A, b, x: (-cp.geo_mean(x), [np.abs(A) @ x <= 1]),
}


@pytest.mark.parametrize("name", GENERAL)
def test_general_problems_get_clarabels_answer(name):
    rng = np.random.default_rng(1)
    loss, constraints = GENERAL[name](rng.standard_normal((9, 4)), rng.standard_normal(9), cp.Variable(4))
    assert assert_agrees(cp.Problem(cp.Maximize(1 - loss), constraints)).backend == "primal-dual"


@pytest.mark.parametrize(("criterion", "lower"), [(cp.log_det, [0.25] * 4), (cp.lambda_min, [1, 0, 0, 0])])
def test_duals_are_stationary_when_the_lower_bounds_use_up_the_total(criterion, lower):
    X, w = np.array([[1.0, 0], [0, 2], [1, 1], [3, -1]]), cp.Variable(4)
    total, floor = cp.sum(w) == 1, w >= np.array(lower)
    cp.Problem(cp.Maximize(criterion(X.T @ cp.diag(w) @ X)), [total, floor]).solve(method="etpmodel")
    gradient = np.linalg.inv(X.T @ X / 4) if criterion is cp.log_det else np.diag([0.0, 1.0])
    assert floor.dual_value.min() >= 0
    np.testing.assert_allclose(total.dual_value - floor.dual_value, np.diag(X @ gradient @ X.T), atol=1e-8)


def test_a_thin_ellipsoid_that_lies_askew_keeps_its_digits():
    rng = np.random.default_rng(0)
    round_points, turn = rng.standard_normal((40, 3)), np.linalg.qr(rng.standard_normal((3, 3)))[0]
    problem, A, b = mvee(points := round_points * [1, 1, 1e-6] @ turn)
    expected = solve_with_clarabel(mvee(round_points)[0]) + np.log(1e6)
    assert problem.solve(method="etpmodel") == pytest.approx(expected, abs=1e-6)
    assert problem.status == cp.OPTIMAL
    assert np.linalg.norm(points @ A.value + b.value, axis=1).max() <= 1 + 1e-9
