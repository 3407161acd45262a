"""Problems too large for one pool, checked by the equivalence theorem on the raw data."""

import tracemalloc

import numpy as np
import pytest

import etpmodel as em
from tests.design import cases


def assert_optimal(F, keywords, result):
    assert result.status == "optimal"
    weights = np.asarray(result.weights)
    cases.assert_feasible(weights, keywords)
    scores = np.tensordot(cases.moments(F), result.dual, 2)
    earned = np.sum(result.dual * cases.information(F, weights, keywords))
    prices = result.variance_limit
    # Weak duality, with the prices as multipliers.
    gain = np.where(
        scores > prices, keywords.get("upper", 1.0) - weights, keywords.get("lower", 0.0) - weights
    )
    assert (scores - prices) @ gain <= 1e-6 * earned


@pytest.mark.parametrize(
    ("criterion", "limits"),
    [
        ("A", "simplex"),
        ("c", "prior"),
        ("E", "budget only"),
        ("Dk", "responses"),
        ("D", "linear"),
        ("I", "lower"),
    ],
)
def test_passes_find_the_support(criterion, limits):
    F, keywords = cases.random_case(criterion, limits, m=20_000)
    result = em.OptimalDesign(F, criterion, **keywords).solve()
    assert "pass" in {record.step for record in result.history}
    assert result.value == pytest.approx(cases.value_at(F, criterion, keywords, result.weights), abs=1e-9)
    assert_optimal(F, keywords, result)


@pytest.mark.parametrize(("criterion", "m"), [("D", 20_000), ("Ak", 5000), ("E", 3000)])
def test_thousands_of_weights_at_their_bounds(criterion, m):
    F, keywords = cases.random_case(criterion, "everything", m=m)
    result = em.OptimalDesign(F, criterion, **keywords).solve()
    assert np.count_nonzero(result.weights == keywords["upper"]) > m / 5
    assert_optimal(F, keywords, result)


@pytest.mark.parametrize("criterion", ["A", "Dk", -2.0])
def test_many_parameters_take_gradient_steps(criterion):
    F, keywords = em.generators.clusters(3000, 20), {"subset": list(range(10))} if criterion == "Dk" else {}
    result = em.OptimalDesign(F, criterion, **keywords).solve()
    assert result.history[0].step == "gradient"
    assert result.value == pytest.approx(cases.value_at(F, criterion, keywords, result.weights), rel=1e-9)
    assert_optimal(F, keywords, result)


def test_a_parameter_that_one_candidate_alone_can_see():
    F = np.column_stack([cases.polynomial(1, 30_000), np.zeros(30_000)])
    F[12_345] = [0, 0, 1]
    result = em.OptimalDesign(F, "E", upper=0.9).solve()
    assert result.value == pytest.approx(0.5, rel=1e-7)


def test_many_constraints():
    F, steps = cases.polynomial(3, 41), np.diff(np.eye(41), axis=0)
    result = em.OptimalDesign(F, "A", constraints=(steps, ">=", 0)).solve()
    expected = cases.by_clarabel(F, "A", {"constraints": [(row, ">=", 0) for row in steps]})[0]
    assert result.value == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("keywords", [{"criterion": "I"}, {"criterion": "A", "upper": 0.02}])
def test_rows_are_never_copied_whole(keywords):
    F = np.random.default_rng(0).standard_normal((150_000, 16))
    em.OptimalDesign(F[:200], **keywords).solve()
    tracemalloc.start()
    try:
        assert em.OptimalDesign(F, **keywords).solve().status == "optimal"
        assert tracemalloc.get_traced_memory()[1] < F.nbytes
    finally:
        tracemalloc.stop()


def test_a_memory_map_gives_sparse_weights(tmp_path):
    F, keywords = cases.random_case("E", "upper", m=500)
    np.save(tmp_path / "F.npy", F)
    result = em.OptimalDesign(np.load(tmp_path / "F.npy", mmap_mode="r"), "E", **keywords).solve()
    assert cases.value_at(F, "E", keywords, result.weights.toarray()) == pytest.approx(result.value)


@pytest.mark.parametrize("limits", ["simplex", "upper"])
def test_warm_starts(limits):
    F, keywords = cases.random_case("A", limits, m=15_000)
    model = em.OptimalDesign(F, "A", **keywords)
    cold = model.solve()
    assert model.solve(warm_start=cold).iterations < cold.iterations
    assert model.solve(warm_start=np.ones(len(F))).value == pytest.approx(cold.value, rel=2e-7)
