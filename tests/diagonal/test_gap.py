"""Data that do not affect the optimum must not affect the accuracy either."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg

import etpmodel as em
from backends.diagonal.certificate import certify
from tests.diagonal.problems import TWO_BY_TWO, correlation, least_eigenvalue, reference_value

OPTIMUM = 6 - 2 * np.sqrt(3)
IRRELEVANT = {
    "slack lower bound": lambda: em.ETP(TWO_BY_TWO, lower=-1e9),
    "slack bounds at the end of the range": lambda: em.ETP(TWO_BY_TWO, lower=[-1e300, 0], upper=1e300),
    "huge duplicated items": lambda: em.ETP(scipy.linalg.block_diag(TWO_BY_TWO, np.full((2, 2), 1e15))),
    "huge item held at zero": lambda: em.ETP(
        scipy.linalg.block_diag(TWO_BY_TWO, 1e15), upper=[np.inf, np.inf, 0]
    ),
    "huge weight on a constant item": lambda: em.ETP(
        scipy.linalg.block_diag(TWO_BY_TWO, 0), weights=[1, 1, 1e15]
    ),
}


@pytest.mark.parametrize("name", IRRELEVANT)
@pytest.mark.parametrize("backend", ["hadamard", "dikin", "ellipsoid"])
def test_irrelevant_data_leave_the_answer_alone(backend, name):
    result = IRRELEVANT[name]().solve(backend)
    assert result.status == "optimal"
    assert [result.value, result.bound] == pytest.approx([OPTIMUM] * 2, rel=1e-7)


@pytest.mark.parametrize("name", IRRELEVANT)
def test_irrelevant_data_do_not_hide_a_poor_point(name):
    model = IRRELEVANT[name]()
    good = model.solve().point
    assert certify(model.form, em.DiagonalPoint(0.99 * good.d, good.X), 1e-7).gap > 0.01


@pytest.mark.parametrize("backend", ["hadamard", "primal-dual"])
def test_slack_bounds_in_cvxpy(backend):
    d = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.sum(d)), [TWO_BY_TWO - cp.diag(d) >> 0, d >= -1e9, d <= 1e12])
    assert em.solve(problem, backend).status == "optimal"
    assert problem.value == pytest.approx(OPTIMUM, rel=1e-7)


@pytest.mark.parametrize("backend", ["hadamard", "low-rank"])
def test_a_constant_does_not_round_the_gap_away(backend):
    d = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.sum(d) + 1e20), [TWO_BY_TWO - cp.diag(d) >> 0])
    assert em.solve(problem, backend).value == 1e20
    assert d.value.sum() == pytest.approx(OPTIMUM, rel=1e-7)


def test_a_far_bound_that_binds_is_kept():
    # (1 - d0)(1 - d1) >= 1, and the weights would send d0 to -9,999.
    result = em.ETP(np.ones((2, 2)), weights=[1e-8, 1], lower=-999).solve()
    assert result.d == pytest.approx([-999, 0.999], rel=1e-4)
    assert result.value == pytest.approx(0.999 - 999e-8, rel=1e-7)


def test_small_upper_bounds_under_a_huge_matrix():
    result = em.ETP(1e15 * correlation(5), lower=-np.inf, upper=1).solve()
    assert result.value == pytest.approx(5, rel=1e-7)


@pytest.mark.parametrize("backend", ["hadamard", "low-rank"])
def test_a_heavy_edge_that_no_cut_crosses(backend):
    W = scipy.linalg.block_diag(np.ones((3, 3)), np.full((2, 2), -1e6))
    result = em.MaxCut(W).solve(backend)
    assert [result.value, result.bound] == pytest.approx([2.25] * 2, rel=1e-7)


def test_small_errors_under_a_dominant_factor():
    errors = 1e-6 * np.arange(1.0, 7)
    assert em.ETP(1 + np.diag(errors)).solve().value == pytest.approx(errors.sum(), rel=2e-7)


def test_repairing_an_isolated_node_costs_the_others_nothing():
    form = em.MaxCut(scipy.linalg.block_diag(np.ones((3, 3)), 0)).form
    point = em.DiagonalPoint(np.array([-0.75, -0.75, -0.75, 1e-12]), 1.5 * np.eye(4) - 0.5)
    assert certify(form, point, 1e-7).value == pytest.approx(-2.25, rel=1e-12)


def test_strongly_autocorrelated_knockoffs():
    S = 2 * scipy.linalg.toeplitz(0.999 ** np.arange(200))
    result = em.ETP(S, upper=1).solve(tol=5e-9)
    assert (result.status, result.iterations < 25) == ("optimal", True)
    assert least_eigenvalue(S, result.d) >= 0


def test_a_slow_start_is_not_taken_for_a_stall():
    F = np.random.default_rng(0).standard_normal((300, 310))
    assert em.ETP(F @ F.T + 1e4).solve().status == "optimal"


def test_wild_scales_with_some_entries_unbounded():
    C, deviations = correlation(8), np.logspace(-4, 4, 8)
    lower = np.tile([0, 0, -np.inf, 0], 2)
    result = em.ETP(C * np.outer(deviations, deviations), weights=deviations**-2, lower=lower).solve()
    assert result.value == pytest.approx(reference_value(em.ETP(C, lower=lower)), rel=1e-6)
