import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import etpmodel as em
from tests import reference
from tests.diagonal.problems import (
    TWO_BY_TWO,
    correlation,
    least_eigenvalue,
    numbers,
    reference_value,
    reliability_case,
)

seeds = st.integers(0, 10_000)


@pytest.mark.parametrize("row", reference.rows("reliability/expected.csv"))
def test_reliability_data(data, row):
    model = reliability_case(data, row)
    result, S = model.solve(), model.form.S
    if not row["glb"]:
        assert result.status == "infeasible"
        assert f"{np.linalg.eigvalsh(S)[0]:.6g}" in result.summary()
        return
    assert result.status == "optimal"
    assert result.value == pytest.approx(float(row["sum_d"]), rel=1e-6)
    assert result.glb == pytest.approx(float(row["glb"]), abs=1e-7)
    assert np.abs(S.diagonal() - result.d - numbers(row["solution"])).max() < 2e-5 * S.max()
    assert least_eigenvalue(S, result.d) >= 0
    assert (model.form.lower <= result.d).all() and (result.d <= model.form.upper).all()


def test_two_by_two_closed_form():
    result = em.ETP(TWO_BY_TWO).solve()
    assert result.value <= 6 - 2 * np.sqrt(3) <= result.bound
    assert result.d == pytest.approx([4 - np.sqrt(3), 2 - np.sqrt(3)], abs=1e-5)
    assert (result.status, result.multiplicity) == ("optimal", 1)


@pytest.mark.parametrize("upper", [None, 1])
def test_gram_matrix_of_half_rank_leaves_nothing(upper):
    F = np.random.default_rng(0).standard_normal((200, 100))
    result = em.ETP(F @ F.T, upper=upper).solve()
    assert (result.status, result.value) == ("optimal", 0)
    assert not result.d.any()
    assert "singular (rank 100 of 200)" in result.summary()


@pytest.mark.parametrize("upper", [None, 0.3])
def test_only_duplicated_items_are_forced_to_zero(upper):
    S = correlation(7)
    order = [*range(7), 2]
    result = em.ETP(S[np.ix_(order, order)], upper=upper).solve()
    without_copy = em.ETP(S, upper=np.where(np.arange(7) == 2, 0, upper or np.inf))
    assert result.status == "optimal"
    assert list(np.flatnonzero(result.d == 0)) == [2, 7]
    assert result.value == pytest.approx(reference_value(without_copy), rel=1e-6)
    assert least_eigenvalue(S[np.ix_(order, order)], result.d) > -1e-14


def test_duplicates_beside_an_item_without_a_lower_bound():
    result = em.ETP(1 + np.diag([0, 0, 0.5, 0.3]), lower=[0, 0, -np.inf, 0]).solve()
    assert result.status == "optimal"
    assert result.d == pytest.approx([0, 0, 0.5, 0.3], abs=1e-6)


@pytest.mark.parametrize("noise", [1e-2, 1e-3, 1e-8, 1e-12])
def test_nearly_duplicated_items(noise):
    F = np.random.default_rng(1).standard_normal((12, 30))
    F[0] = F[1] + noise * F[0]
    result = em.ETP(F @ F.T).solve()
    assert result.status == "optimal"
    assert least_eigenvalue(F @ F.T, result.d) > -1e-13


def test_accuracy_lost_to_rounding_is_explained():
    F = np.random.default_rng(1).standard_normal((12, 30))
    F[0] = F[1] + 2e-6 * F[0]
    with pytest.warns(em.AccuracyWarning, match="nearly singular"):
        result = em.ETP(F @ F.T).solve()
    np.linalg.cholesky(F @ F.T - np.diag(result.d))


def test_infeasible_problems_say_why():
    indefinite = em.ETP([[1, 2], [2, 1]]).solve()
    assert (indefinite.status, indefinite.value) == ("infeasible", -np.inf)
    assert "least eigenvalue is -1" in indefinite.summary()
    assert np.isnan(indefinite.d).all()
    assert "Diag(lower)" in em.ETP(TWO_BY_TWO, lower=1.5).solve().summary()


def test_variances_from_tiny_to_huge():
    C, deviations = correlation(9), np.logspace(-4, 4, 9)
    S = C * np.outer(deviations, deviations)
    result = em.ETP(S).solve()
    weights = deviations**2 / 1e8
    assert result.status == "optimal"
    assert result.value == pytest.approx(1e8 * reference_value(em.ETP(C, weights=weights)), rel=1e-6)
    assert least_eigenvalue(S, result.d) >= 0


@pytest.mark.parametrize("variances", [[3.0], [0.0], [1.0, 2.0, 1e-8], [2.0, 0.0, 5.0]])
def test_diagonal_matrix_is_all_error(variances):
    result = em.ETP(np.diag(variances)).solve()
    assert (result.status, list(result.d)) == ("optimal", variances)
    assert "glb" in result.summary()


def test_constant_item():
    scores = np.random.default_rng(0).standard_normal((40, 4)) + np.arange(40)[:, None] / 20
    result = em.ETP.from_scores(np.column_stack([scores, np.full(40, 0.1)])).solve()
    assert (result.status, result.d[-1]) == ("optimal", 0)
    assert result.value == pytest.approx(reference_value(em.ETP(np.cov(scores.T))), rel=1e-6)


def test_asymmetry_is_accepted_only_at_rounding_level():
    S = correlation(4)
    S[1, 3] += 1e-12
    assert em.ETP(S).solve().status == "optimal"
    S[1, 3] += 0.01
    with pytest.raises(em.DataError, match="row 1, column 3"):
        em.ETP(S)


@pytest.mark.parametrize(
    ("S", "keywords", "message"),
    [
        ([[1, np.nan], [0, 1]], {}, "row 0, column 1"),
        ([[1, 0], [0, np.inf]], {}, "row 1, column 1"),
        ([[1, "a"], ["a", 1]], {}, "'a'"),
        ([[1, 0], [1]], {}, "ragged"),
        ([], {}, "empty"),
        (np.ones((2, 3)), {}, "square"),
        (TWO_BY_TWO, {"weights": [1, -1]}, "item 1 has a negative weight"),
        (TWO_BY_TWO, {"weights": [1, 2, 3]}, "2 numbers"),
        (TWO_BY_TWO, {"lower": 1, "upper": [2, 0]}, "item 1 has no value"),
        (TWO_BY_TWO, {"weights": [0, 1], "lower": -np.inf}, "item 0"),
    ],
)
def test_bad_data_names_the_fault(S, keywords, message):
    with pytest.raises(em.DataError, match=message):
        em.ETP(S, **keywords)


def test_labels_are_kept_and_the_input_is_not_touched():
    frame = pd.DataFrame(TWO_BY_TWO, index=["verbal", "spatial"], columns=["verbal", "spatial"])
    model = em.ETP(frame, upper=pd.Series({"spatial": 0.1, "verbal": 9.0}))
    assert model.solve().d["spatial"] == pytest.approx(0.1, abs=1e-6)
    assert list(model.analytic_center().index) == ["verbal", "spatial"]
    assert (frame.to_numpy() == TWO_BY_TWO).all()


@given(seeds, st.integers(2, 9))
def test_point_and_dual_agree_with_clarabel(seed, n):
    rng, S = np.random.default_rng(seed), correlation(n, seed)
    model = em.ETP(
        S,
        weights=rng.uniform(0.5, 2, n),
        lower=rng.choice([0, -0.1, -np.inf], n),
        upper=rng.choice([0.2, 0.5, np.inf], n),
    )
    result, problem = model.solve(), model.to_cvxpy()
    optimum = problem.solve(solver=cp.CLARABEL)
    assert result.value - 1e-7 <= optimum <= result.bound + 1e-7
    assert result.d == pytest.approx(problem.variables()[0].value, abs=1e-3)
    assert result.point.dual_matrix() == pytest.approx(problem.constraints[0].dual_value, abs=2e-3)


@given(seeds, st.floats(-50, 50))
def test_scaling_and_order_of_the_items_do_not_matter(seed, exponent):
    S, order = correlation(6, seed), np.random.default_rng(seed).permutation(6)
    plain, moved = em.ETP(S).solve(), em.ETP(10**exponent * S[np.ix_(order, order)]).solve()
    assert moved.value / 10**exponent == pytest.approx(plain.value, rel=2e-7)
    assert moved.glb == pytest.approx(plain.glb, abs=1e-6)


def test_planted_factor_model_at_an_order_that_uses_lanczos():
    rng = np.random.default_rng(0)
    loadings, errors = rng.standard_normal((150, 3)), rng.uniform(0.5, 1, 150)
    result = em.ETP(loadings @ loadings.T + np.diag(errors)).solve()
    assert result.d == pytest.approx(errors, abs=1e-5)
    assert result.multiplicity == 147
    assert result.iterations <= 15


def test_analytic_center_zeroes_the_gradient_of_the_barrier():
    S, path = em.datasets.load("thurstone"), []
    d = em.ETP(S, upper=0.4).analytic_center(start=0.01, callback=path.append)
    assert np.linalg.inv(S - np.diag(d)).diagonal() == pytest.approx(1 / d - 1 / (0.4 - d), rel=1e-9)
    assert (path[0] == 0.01).all() and (path[-1] == d).all()


def test_analytic_center_of_degenerate_sets():
    assert em.ETP(np.diag([2.0, 0.0, 6.0]), weights=[0, 1, 1]).analytic_center() == pytest.approx([1, 0, 3])
    with pytest.raises(em.DataError, match="strictly inside"):
        em.ETP(TWO_BY_TWO).analytic_center(start=2)
    with pytest.raises(em.DataError, match="finite lower bound"):
        em.ETP(TWO_BY_TWO, lower=-np.inf).analytic_center()
    with pytest.raises(em.DataError, match="least eigenvalue"):
        em.ETP([[1, 2], [2, 1]]).analytic_center()
