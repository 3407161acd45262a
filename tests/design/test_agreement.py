"""Every criterion with every kind of limit, against Clarabel and against the raw data."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import etpmodel as em
from tests.design import cases
from tests.design.cases import CRITERIA, LIMITS, random_case

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


@pytest.mark.parametrize("limits", LIMITS)
@pytest.mark.parametrize("criterion", CRITERIA)
def test_agrees_with_clarabel(criterion, limits):
    F, keywords = random_case(criterion, limits)
    result = em.OptimalDesign(F, criterion, **keywords).solve()
    value, multipliers = cases.by_clarabel(F, criterion, keywords)
    assert result.status == "optimal"
    assert result.value == pytest.approx(value, rel=1e-6, abs=1e-6)
    assert result.value == pytest.approx(cases.value_at(F, criterion, keywords, result.weights), abs=1e-9)
    cases.assert_feasible(result.weights, keywords)
    np.testing.assert_allclose(result.information, cases.information(F, result.weights, keywords), atol=1e-12)
    if multipliers and isinstance(criterion, str):
        signs = [-1 if relation == ">=" else 1 for _, relation, _ in keywords["constraints"]]
        np.testing.assert_allclose(result.multipliers * signs, multipliers, atol=2e-3)

    # The equivalence theorem: no permitted weights earn more from H than these do.
    scores = np.tensordot(cases.moments(F), result.dual, 2)
    np.testing.assert_allclose(result.variance(), scores, atol=1e-10)
    assert cases.most_earned(scores, keywords) <= scores @ result.weights + 2e-7 * np.sum(
        result.dual * result.information
    )
    expected = {"D": 4, "Dk": 2}.get(criterion, result.value)
    assert np.sum(result.dual * result.information) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("criterion", [*CRITERIA, 0, -0.5, -1])
def test_the_cvxpy_statement_has_the_same_optimum(criterion):
    F, keywords = random_case(criterion, "everything", m=12, n=3)
    model = em.OptimalDesign(F, criterion, **keywords)
    assert model.to_cvxpy().solve(solver="CLARABEL") == pytest.approx(model.solve().value, rel=1e-5)


@pytest.mark.parametrize("criterion", ["A", "Dk", "c", "E"])
def test_scs_is_repaired_and_certified(criterion):
    F, keywords = random_case(criterion, "linear")
    model = em.OptimalDesign(F, criterion, **keywords)
    result = model.solve("scs", tol=1e-6)
    assert result.status == "optimal"
    assert result.value == pytest.approx(model.solve().value, rel=1e-5)
    cases.assert_feasible(result.weights, keywords)


def test_other_orders_have_no_cvxpy_statement():
    result = em.OptimalDesign(cases.polynomial(2, 11), 0.3).solve(cross_check=True)
    assert result.status == "optimal"
    assert result.cross_check.verdict == "inconclusive"


@pytest.mark.parametrize(
    ("criterion", "limits", "inner"),
    [
        ("A", "simplex", "gradient"),
        ("Dk", "simplex", "newton"),
        (0.5, "simplex", "newton"),
        ("D", "simplex", "interior"),
        ("D", "everything", "gradient"),
        (-2.0, "budget only", "gradient"),
    ],
)
def test_inner_solvers_agree(criterion, limits, inner):
    F, keywords = random_case(criterion, limits, m=60)
    model = em.OptimalDesign(F, criterion, **keywords)
    result = model.solve(inner=inner)
    assert {record.step for record in result.history} == {inner}
    assert result.value == pytest.approx(model.solve().value, abs=1e-6)


@pytest.mark.parametrize(
    ("criterion", "limits", "inner"), [("E", "simplex", "gradient"), ("D", "upper", "newton")]
)
def test_an_unfit_inner_solver_is_refused(criterion, limits, inner):
    F, keywords = random_case(criterion, limits)
    with pytest.raises(ValueError, match="use 'auto' or 'interior'"):
        em.OptimalDesign(F, criterion, **keywords).solve(inner=inner)


@given(st.sampled_from(CRITERIA), st.sampled_from(LIMITS), st.integers(0, 999), st.integers(0, 1))
def test_a_run_cut_short_is_feasible_and_brackets_the_optimum(criterion, limits, seed, rounds):
    F, keywords = random_case(criterion, limits, seed, m=90)
    model = em.OptimalDesign(F, criterion, **keywords)
    early, best = model.solve(max_iter=rounds), model.solve().value
    cases.assert_feasible(early.weights, keywords)
    assert min(early.value, early.bound) - 1e-6 <= best <= max(early.value, early.bound) + 1e-6
    assert early.efficiency == pytest.approx(1 / (1 + early.gap))


@given(st.sampled_from(["D", "I", "c"]), st.integers(0, 999))
def test_a_change_of_parameters_leaves_these_criteria_alone(criterion, seed):
    F, keywords = random_case(criterion, "upper", seed)
    rng = np.random.default_rng(seed)
    change = np.linalg.qr(rng.standard_normal((4, 4)))[0] * rng.permutation([1e-6, 1e-2, 1e2, 1e6])
    moved = keywords | ({"c": keywords["c"] @ change} if criterion == "c" else {})
    before = em.OptimalDesign(F, criterion, **keywords).solve()
    assert em.OptimalDesign(F @ change, criterion, **moved).solve().value == pytest.approx(
        before.value, abs=1e-6
    )


@given(st.sampled_from(CRITERIA), st.floats(-6, 6))
def test_the_total_only_scales_the_information(criterion, power):
    F, keywords = random_case(criterion, "simplex")
    total = 10.0**power
    result = em.OptimalDesign(F, criterion, total=total, **keywords).solve()
    unit = em.OptimalDesign(F, criterion, **keywords).solve()
    assert cases.value_at(F, criterion, keywords, result.weights / total) == pytest.approx(
        unit.value, abs=1e-6
    )
    assert result.history[-1].value == pytest.approx(result.value, rel=1e-6, abs=1e-9)
