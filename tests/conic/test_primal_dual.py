"""Hard shapes for the primal-dual backend, through CVXPY, and the route from an SDP to the diagonal form."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, sparse

import etpmodel as em
from backends.conic.form import Cone, ConicForm
from backends.conic.primal_dual.boundary import longest_stack_step, longest_step
from backends.conic.primal_dual.planning import systems
from backends.conic.primal_dual.systems import DenseSystem, SparseSystem
from backends.conic.primal_dual.tiles import Entries
from tests.conic.raw_checks import assert_solves, symmetric


def solved(problem):
    result = em.solve(problem, "primal-dual")
    assert result.status == "optimal"
    return result.value


@pytest.mark.parametrize("bound", [1e9, 1e15, 1e20])
@pytest.mark.parametrize("seed", range(2))
def test_a_far_bound_changes_nothing(bound, seed):
    rng = np.random.default_rng(seed)
    A, h = rng.standard_normal((15, 8)), rng.random(15)
    x, c = cp.Variable(8), -A.T @ rng.random(15)
    expected = optimize.linprog(c, A, h, bounds=(None, None)).fun
    inequalities = cp.Problem(cp.Minimize(c @ x), [A @ x <= h, x <= bound])
    assert solved(inequalities) == pytest.approx(expected, abs=1e-5)
    z = cp.Variable(15, nonneg=True)
    equalities = cp.Problem(cp.Maximize(-h @ z), [A.T @ z == -c, z <= bound])
    assert solved(equalities) == pytest.approx(expected, abs=1e-5)


def test_a_far_bound_may_bind():
    x = cp.Variable(3, nonneg=True)
    problem = cp.Problem(cp.Maximize(x[0] + x[1]), [x[1] + x[2] == 1, x <= 1e9])
    assert solved(problem) == pytest.approx(1e9, rel=1e-6)


@pytest.mark.parametrize("n", [4, 6, 9, 14, 25])
def test_bisecting_a_cycle_has_no_interior(n):
    # The optimum is n/4 times the least positive eigenvalue of the Laplacian.
    step = np.roll(np.eye(n), 1, axis=0)
    Y = cp.Variable((n, n), PSD=True)
    cut = cp.trace((2 * np.eye(n) - step - step.T) @ Y) / 4
    problem = cp.Problem(cp.Minimize(cut), [cp.diag(Y) == 1, cp.sum(Y) == 0])
    assert solved(problem) == pytest.approx(n / 2 * (1 - np.cos(2 * np.pi / n)), rel=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_bisecting_a_random_graph_matches_the_problem_on_its_face(seed):
    rng, n = np.random.default_rng(seed), 4 + seed
    C, basis = symmetric(rng, n), np.linalg.svd(np.ones((1, n)))[2][1:].T
    Y, Z = cp.Variable((n, n), PSD=True), cp.Variable((n - 1, n - 1), PSD=True)
    face = cp.Problem(cp.Minimize(cp.trace(basis.T @ C @ basis @ Z)), [cp.diag(basis @ Z @ basis.T) == 1])
    problem = cp.Problem(cp.Minimize(cp.trace(C @ Y)), [cp.diag(Y) == 1, cp.sum(Y) == 0])
    assert solved(problem) == pytest.approx(face.solve(solver="CLARABEL"), rel=1e-5)


def test_free_variables_with_dependent_columns_in_a_second_order_cone():
    rng = np.random.default_rng(0)
    A, b, x = rng.standard_normal((20, 4)) @ rng.standard_normal((4, 6)), rng.random(20), cp.Variable(6)
    expected = np.linalg.norm(A @ np.linalg.lstsq(A, b, rcond=1e-10)[0] - b)
    assert solved(cp.Problem(cp.Minimize(cp.norm(A @ x - b)))) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("kind", ["LP", "QP", "SOCP"])
def test_a_large_sparse_problem_matches_clarabel(kind):
    walk, x = np.cumsum(np.random.default_rng(0).standard_normal((400, 2)), axis=0), cp.Variable((400, 2))
    fit = cp.sum_squares(x - walk) if kind == "QP" else cp.sum(cp.abs(x - walk))
    jumps = cp.norm(cp.diff(x), axis=1) if kind == "SOCP" else cp.abs(cp.diff(x))
    problem = cp.Problem(cp.Minimize(fit + 3 * cp.sum(jumps)))
    assert solved(problem) == pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-6)


@pytest.mark.parametrize(("per_column", "expected"), [(2, SparseSystem), (12, DenseSystem)])
def test_the_factorisation_is_sparse_unless_it_would_fill_in(per_column, expected):
    rng, m, n = np.random.default_rng(0), 1500, 2000
    places = rng.integers(m, size=n * per_column), np.arange(n).repeat(per_column)
    A = sparse.csr_array((np.ones(n * per_column), places), (m, n))
    form, none = ConicForm(Cone(linear=n), np.ones(n), A, np.ones(m)), np.zeros(0, dtype=int)
    assert type(next(systems(form, None, np.zeros(n), None, Entries(*[none] * 5), may_root=True))) is expected


@pytest.mark.parametrize(("limit", "status"), [(1.0, "infeasible"), (2.0, "unbounded")])
def test_a_disc_that_misses_or_meets_a_half_plane(limit, status):
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(x[2]), [cp.norm(x[:2]) <= limit, x[0] + x[1] >= 2, x[2] <= x[0]])
    assert em.solve(problem).status == status


def test_a_solution_far_beyond_the_start_is_reached():
    C, A = np.diag([0.0, 1.0]), [np.diag([1.0, 0.0]), np.array([[0.0, 0.5], [0.5, 0.0]])]
    result = em.SDP(C, A, [1e-4, 1.0]).solve()
    assert (result.status, result.value) == ("optimal", pytest.approx(1e4, rel=1e-5))


@pytest.mark.parametrize(("count", "order"), [(1, 20), (1, 120), (30, 2), (30, 7)])
def test_a_step_ends_at_the_boundary(count, order):
    rng = np.random.default_rng(0)
    directions = np.array([symmetric(rng, order) for _ in range(count)])
    if count > 1:
        step = longest_stack_step(directions)
    else:
        step = longest_step(np.eye(order, order="F"), directions[0], np.full(order, order**-0.5))
    assert step == pytest.approx(-1 / np.linalg.eigvalsh(directions).min(), rel=0.02)


@pytest.mark.parametrize("backend", ["low-rank", "hadamard"])
def test_an_sdp_that_fixes_its_diagonal_runs_on_the_diagonal_backends(backend):
    rng, n = np.random.default_rng(0), 12
    slopes = rng.uniform(0.5, 2, n) * rng.choice([-1, 1], n)
    C, A = (
        symmetric(rng, n),
        [slope * np.diag(unit) for slope, unit in zip(slopes, rng.permutation(np.eye(n)), strict=True)],
    )
    b = slopes * rng.uniform(0.5, 2, n)
    assert_solves(em.SDP(C, A, b).solve(backend), C, A, b)
    for other in (em.SDP(C, A, -b), em.SDP(C, [A[1], *A[1:]], b[[1, *range(1, n)]]), em.SDP(C, A[1:], b[1:])):
        with pytest.raises(ValueError, match="fix the diagonal at positive values"):
            other.solve(backend)
