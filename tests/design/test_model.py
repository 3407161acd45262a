"""What OptimalDesign accepts, what it refuses, and what its result offers."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint

import etpmodel as em
from tests.design.cases import polynomial

F = polynomial(2, 5)
FRAME = pd.DataFrame(F, index=list("vwxyz"), columns=["one", "dose", "square"])
COST = np.array([1.0, 1, 2, 3, 4])


@pytest.mark.parametrize(
    "constraints",
    [
        (COST, 2),
        [COST, 2],
        (COST.tolist(), [2]),
        ([COST, COST], [2, 3]),
        ((COST, 2),),
        (-COST, ">=", -2),
        (COST, "==", 2),
        [(COST, 2), (COST, ">=", 1)],
        [[COST, "<=", 2]],
        (sparse.csr_array(COST[None]), 2),
        (pd.Series(COST, FRAME.index).iloc[::-1], 2),
        (pd.DataFrame([COST], columns=FRAME.index).iloc[:, ::-1], 2),
        LinearConstraint(COST, 1, 2),
        [LinearConstraint(sparse.csr_array(COST[None]), ub=2)],
    ],
)
def test_spellings_of_a_budget(constraints):
    weights = em.OptimalDesign(FRAME, constraints=constraints).solve().weights
    # With three support points, the weights are 1 / (a + b cost) for two multipliers a and b.
    assert weights @ COST == pytest.approx(2)
    assert 1 / weights["x"] == pytest.approx((2 / weights["v"] + 1 / weights["z"]) / 3, rel=1e-6)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"criterion": "G"}, "unknown criterion 'G'"),
        ({"criterion": 1}, "a number p < 1"),
        ({"criterion": np.nan}, "a number p < 1"),
        ({"criterion": "Dk"}, "needs the argument subset"),
        ({"subset": [0]}, "subset goes with the criterion 'Dk' or 'Ak'"),
        ({"criterion": "Ak", "subset": ["cube"]}, "'cube', which is not a column"),
        ({"criterion": "c", "c": [1, 2]}, "c must be"),
        (
            {"criterion": "c", "c": pd.Series({"square": 1, "dose": 0, "on": 0})},
            "'on', which is not a column",
        ),
        ({"criterion": "c", "c": 1}, "one entry for each of the 3 columns"),
        ({"criterion": "c", "c": [0, 0, 0]}, "c is zero"),
        ({"prior": np.diag([1, -1, 1])}, "eigenvalue -1"),
        ({"prior": np.eye(2)}, "prior must have 3 columns"),
        ({"prior": np.triu(np.ones((3, 3)))}, "not symmetric"),
        ({"total": 0}, "total must be a positive number"),
        ({"total": "all"}, "total must be a positive number"),
        ({"lower": -1}, "cannot be negative"),
        ({"upper": [1, 1, np.nan, 1, 1]}, r"entry 2 \('x'\)"),
        ({"lower": 0.1, "upper": [1, 0, 1, 1, 1]}, r"lower is above upper at entry 1 \('w'\)"),
        ({"constraints": (COST[:3], 2)}, "A of constraints must be"),
        ({"constraints": (COST, "<", 2)}, "LinearConstraint"),
        ({"constraints": {"type": "ineq"}}, "LinearConstraint"),
        ({"constraints": [(COST, 2), (COST, [1, 2])]}, r"b of constraints\[1\]"),
        ({"constraints": LinearConstraint(COST, 3, 2)}, "lower limit is above"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises(em.DataError, match=message):
        em.OptimalDesign(FRAME, **keywords)


@pytest.mark.parametrize(
    "keywords",
    [{}, {"criterion": "A"}, {"criterion": "E"}, {"criterion": "Dk", "subset": "dose"}, {"upper": 0.5}],
)
def test_dependent_columns_are_named(keywords):
    with pytest.raises(
        em.DataError, match=r"columns 1 \('dose'\), 3 \('twice'\) of F are linearly dependent"
    ):
        em.OptimalDesign(FRAME.assign(twice=2 * FRAME.dose), **keywords).solve()


@pytest.mark.parametrize(
    ("keywords", "value"),
    [
        ({"criterion": "Dk", "subset": "square"}, np.log(1 / 4)),
        ({"criterion": "c", "c": {"dose": 1, "twice": 2}}, 1),
        ({"criterion": "I"}, em.OptimalDesign(F, "I").solve().value),
        ({"prior": [0, 0, 0, 1]}, np.log(4 / 27)),
    ],
)
def test_dependent_columns_do_no_harm_to_what_is_estimable(keywords, value):
    result = em.OptimalDesign(FRAME.assign(twice=2 * FRAME.dose), **keywords).solve()
    assert result.value == pytest.approx(value, rel=1e-6)


def test_a_mean_of_positive_order_counts_a_missing_direction_as_zero():
    result = em.OptimalDesign([[1, 0, 0], [0, 1, 0]], 0.5).solve()
    assert result.value == pytest.approx((2 * 0.5**0.5 / 3) ** 2)
    assert "span 2 of 3 dimensions" in result.notes[0]


def test_labels_are_kept_and_matched():
    prior = pd.DataFrame(np.diag([0.3, 0.2, 0.1]), FRAME.columns, FRAME.columns)
    result = em.OptimalDesign(FRAME, "A", prior=prior.iloc[::-1, ::-1]).solve()
    assert result.value == pytest.approx(em.OptimalDesign(F, "A", prior=[0.3, 0.2, 0.1]).solve().value)
    assert list(result.information.columns) == list(result.dual.index) == list(FRAME.columns)
    assert list(result.table().index) == ["v", "x", "z"]
    assert "v: " in result.summary()
    pd.testing.assert_series_equal(result.variance(FRAME.iloc[:, ::-1]), result.variance())


def test_the_variance_function_of_the_d_optimal_quadratic():
    result, x = em.OptimalDesign(F).solve(), np.linspace(-1, 1, 9)
    np.testing.assert_allclose(result.variance(polynomial(2, 9)), 3 - 4.5 * x**2 * (1 - x**2), atol=1e-6)
    assert result.variance([1, 0, 0]) == pytest.approx([3])
    assert result.variance_limit == pytest.approx(3)


def test_several_contrasts_and_moments_are_sums_of_variances():
    expected = em.OptimalDesign(F, "Ak", subset=[1, 2]).solve().value
    repeated = np.array([[0, 0.6, 0], [0, 0.8, 0], [0, 0, 1]])
    assert em.OptimalDesign(F, "c", c=repeated).solve().value == pytest.approx(expected)
    assert em.OptimalDesign(F, "I", moments=np.diag([0, 1, 1])).solve().value == pytest.approx(expected)


def test_candidates_with_different_numbers_of_responses():
    result = em.OptimalDesign([[[1, 0, 0], [0, 1, 0]], [0, 0, 1], np.eye(3) / 10]).solve()
    np.testing.assert_allclose(result.weights, [2 / 3, 1 / 3, 0], atol=1e-7)
    assert list(result.table().index) == [0, 1]
    with pytest.raises(em.DataError, match=r"F\[1\] has 2 columns and F\[0\] has 3"):
        em.OptimalDesign([np.eye(3), np.eye(2)])


def test_a_formula_gives_a_table_and_a_plot_in_the_factors():
    grid = em.factorial_grid(dose=np.linspace(0, 10, 11))
    result = em.OptimalDesign.from_formula("dose + I(dose**2)", grid).solve()
    assert result.table().dose.tolist() == [0, 5, 10]
    ax = result.plot()
    assert ax.get_xlabel() == "dose"
    np.testing.assert_allclose(ax.lines[0].get_xydata(), result.table())


def test_scs_is_refused_a_mean_that_it_cannot_state_and_survives_a_singular_point():
    quadratic = np.vander(np.linspace(-1, 1, 21), 3, increasing=True)
    assert "not -3" in em.explain(em.OptimalDesign(quadratic, -3)).refusals["scs"]
    cut_short = em.OptimalDesign(quadratic, "c", c=[0, 1, 0]).solve("scs", time_limit=0)
    assert cut_short.bound <= 1 + 1e-9 <= cut_short.value + 2e-9
