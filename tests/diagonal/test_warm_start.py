import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import etpmodel as em
from tests.diagonal.problems import TWO_BY_TWO, correlation, symmetric

FAMILIES = {
    "etp": (em.ETP, correlation),
    "knockoffs": (lambda G: em.ETP(2 * G, upper=1), correlation),
    "eigenvalue": (em.MaxMinEigenvalue, symmetric),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_a_neighbour_saves_iterations(family):
    model, draw = FAMILIES[family]
    before, changed = model(draw(30)).solve(), 0.9999 * draw(30) + 0.0001 * draw(30, 1)
    cold, warm = model(changed).solve(), model(changed).solve(warm_start=before)
    assert warm.iterations <= cold.iterations / 2
    assert warm.value == pytest.approx(cold.value, rel=2e-7)
    assert model(draw(30)).solve(warm_start=before).iterations == 0


@given(st.sampled_from(list(FAMILIES)), st.integers(0, 1000), st.integers(-9, 0))
def test_any_earlier_answer_leads_to_the_same_optimum(family, seed, exponent):
    (model, draw), share = FAMILIES[family], 10.0**exponent
    changed = model((1 - share) * draw(8, seed) + share * draw(8, seed + 1))
    warm = changed.solve(warm_start=model(draw(8, seed)).solve())
    assert warm.status == "optimal"
    assert warm.value == pytest.approx(changed.solve().value, rel=2e-7)


@pytest.mark.parametrize("backend", ["hadamard", "dikin", "ellipsoid"])
@pytest.mark.parametrize("start", [[0.1, 0.1], [0, 0], [1e9, -5], [np.nan, 1]])
def test_any_vector_is_a_safe_start(backend, start):
    result = em.ETP(TWO_BY_TWO).solve(backend, warm_start=start)
    assert result.value == pytest.approx(6 - 2 * np.sqrt(3), rel=1e-7)


def test_dikin_starts_where_it_is_told_and_others_say_that_they_do_not():
    assert list(em.ETP(TWO_BY_TWO).solve("dikin", warm_start=[0.1, 0.2]).history[0].d) == [0.1, 0.2]
    assert "warm start" in em.ETP(TWO_BY_TWO).solve("ellipsoid", warm_start=[0.1, 0.2]).summary()


def test_warm_start_passes_through_presolve():
    S, upper = correlation(6), [1, 1, 0, 1, 1, 1]
    before = em.ETP(S, upper=upper).solve()
    assert em.ETP(S + 1e-5 * np.eye(6), upper=upper).solve(warm_start=before).iterations < before.iterations


@pytest.mark.parametrize("earlier", ["low-rank", "hadamard"])
def test_low_rank_resumes_from_a_neighbour(earlier):
    W = em.generators.random_graph(100, degree=6)
    changed = em.MaxCut(W + 1e-5 * em.generators.random_graph(100, degree=2, seed=1))
    cold = changed.solve("low-rank")
    warm = changed.solve("low-rank", warm_start=em.MaxCut(W).solve(earlier))
    assert warm.iterations <= cold.iterations / 2
    assert warm.value == pytest.approx(cold.value, rel=2e-7)


def test_wrong_size_is_refused():
    with pytest.raises(em.DataError, match="2 entries"):
        em.ETP(TWO_BY_TWO).solve(warm_start=[1, 2, 3])
