"""Designs at the edges: orders near 1 and far below 0, wild units, and singular optima on grids."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import etpmodel as em
from tests.design import cases


@pytest.mark.parametrize("p", [-1e3, -1e6, -1e9, -1e300])
@pytest.mark.parametrize("limits", ["simplex", "upper"])
def test_a_very_negative_order_lies_just_above_the_least_eigenvalue(p, limits):
    F, keywords = cases.random_case("E", limits, m=60)
    result = em.OptimalDesign(F, p, **keywords).solve()
    floor = cases.by_clarabel(F, "E", keywords)[0]
    assert result.status == "optimal"
    assert floor * (1 - 1e-6) <= result.value <= floor * 4 ** (-1 / p) * (1 + 1e-6)
    values = np.linalg.eigvalsh(cases.information(F, result.weights, keywords))
    assert result.value == pytest.approx(values[0] * np.mean((values / values[0]) ** p) ** (1 / p), rel=1e-12)


@pytest.mark.parametrize("p", [0.5, 0.9])
def test_a_positive_order_is_exact_where_m_is_nearly_singular(p):
    # Orthogonal rows of lengths s have the weights s^(2p / (1 - p)), and the eigenvalues ws².
    lengths = np.array([1, 0.7, 0.5, 1e-5 if p == 0.5 else 0.06])
    F = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0] * lengths[:, None]
    weights = lengths ** (2 * p / (1 - p))
    weights /= weights.sum()
    best = np.mean((weights * lengths**2) ** p) ** (1 / p)
    fixed = em.OptimalDesign(F, p, lower=weights, upper=weights, total=None).solve()
    assert fixed.value == pytest.approx(best, rel=1e-12)
    result = em.OptimalDesign(F, p).solve()
    assert result.status == "optimal"
    assert result.value * (1 - 1e-12) <= best <= result.bound * (1 + 1e-12)


def test_the_dual_of_an_order_near_one_proves_the_bound_in_any_units():
    F, p = cases.polynomial(8, 9) * np.logspace(-5, 5, 9), 0.999
    result = em.OptimalDesign(F, p).solve()
    values, q = np.linalg.eigvalsh(result.dual), p / (p - 1)
    polar = 9 * values[0] * np.mean((values / values[0]) ** q) ** (1 / q)
    assert result.status == "optimal"
    assert np.einsum("ij,jk,ik->i", F, result.dual, F).max() / polar == pytest.approx(result.bound, rel=1e-9)


def test_a_positive_order_takes_dependent_columns_in_any_units():
    F = np.random.default_rng(0).standard_normal((40, 5))
    F = np.column_stack([F, F @ [1, -1, 0, 1, 1]]) * [1e-5, 1e4, 1, 1e-3, 1e5, 1e-4]
    result = em.OptimalDesign(F, 0.9).solve()
    values = np.linalg.svd(F * np.sqrt(result.weights)[:, None], compute_uv=False) ** 2
    assert result.status == "optimal"
    assert result.value == pytest.approx(np.mean(values**0.9) ** (1 / 0.9), rel=1e-10)


def test_a_singular_design_is_proved_on_a_grid_of_many_factors():
    x = np.array(em.factorial_grid(5, levels=11))
    first, second = np.triu_indices(5)
    F = np.column_stack([np.ones(len(x)), x, x[:, first] * x[:, second]])
    result = em.OptimalDesign(F, "c", c=F[len(F) // 3]).solve()
    # With an intercept, no design predicts at a candidate with a variance below 1.
    assert result.status == "optimal"
    assert result.value == pytest.approx(1)


@pytest.mark.parametrize("unit", [1e-170, 1e100])
@pytest.mark.parametrize("build", [em.OptimalDesign, lambda F: em.ExactDesign(F, 4)])
def test_units_beyond_floating_point_are_refused(unit, build):
    with pytest.raises(em.DataError, match="column 1 of F has entries of size"):
        build(cases.polynomial(2, 5) * [1, unit, 1])


@pytest.mark.parametrize(("criterion", "power"), [("A", -2), ("E", 2), (0.5, 2)])
@pytest.mark.parametrize("unit", [1e-59, 1e59])
def test_the_widest_units_only_scale_the_value(criterion, power, unit):
    F = cases.polynomial(2, 5)
    result = em.OptimalDesign(F * unit, criterion).solve()
    assert result.status == "optimal"
    assert result.value / unit**power == pytest.approx(em.OptimalDesign(F, criterion).solve().value)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_value_that_overflows_is_not_called_optimal():
    with pytest.raises(em.DataError, match="overflows"):
        em.OptimalDesign(cases.polynomial(2, 5) * 1e-50, "A", total=1e-220).solve()


def test_nothing_to_estimate_with():
    with pytest.raises(em.DataError, match="leave no candidate any weight"):
        em.OptimalDesign(np.eye(2), total=None, constraints=([1, 1], 0)).solve()
    with pytest.raises(em.DataError, match="no design can estimate"):
        em.OptimalDesign(np.zeros((3, 2)), 0.5).solve()


def test_the_tables_of_several_responses_are_matched_by_column():
    frame = pd.DataFrame(cases.polynomial(2, 6), columns=["one", "x", "xx"])
    plain = em.OptimalDesign([frame[:3], frame[3:]]).solve()
    assert em.OptimalDesign([frame[:3], frame[3:].iloc[:, ::-1]]).solve().value == pytest.approx(plain.value)


def test_sparse_weights_serve_as_a_warm_start():
    start = sparse.coo_array(([1 / 3] * 3, ([4, 0, 2],)), shape=(5,))
    result = em.OptimalDesign(cases.polynomial(2, 5)).solve(warm_start=start, max_iter=0)
    assert result.value == pytest.approx(np.log(4 / 27))


@pytest.mark.parametrize("seed", range(4))
def test_e_is_certified_where_hundreds_of_candidates_tie(seed):
    F = np.random.default_rng(seed).integers(-1, 2, (300, 4)).astype(float)
    F[:, 0] = 1
    result = em.OptimalDesign(F, "E", upper=0.01).solve(max_iter=4)
    assert result.status == "optimal"
    assert result.value == pytest.approx(cases.by_clarabel(F, "E", {"upper": 0.01})[0], rel=1e-6)
