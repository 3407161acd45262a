import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import etpmodel as em


def scores(people, seed=0, items=4):
    """Parallel items with unit true and error variances, so reliability is items / (items + 1)."""
    rng = np.random.default_rng(seed)
    return rng.standard_normal((people, 1)) + rng.standard_normal((people, items))


def test_parallel_items_give_the_spearman_brown_value():
    result = em.ETP(1 + np.eye(4)).solve()
    assert [result.alpha, result.lambda2, result.glb] == pytest.approx([0.8] * 3, abs=1e-7)
    assert all(word in result.summary() for word in ("Cronbach", "Guttman", "biased upwards"))


def test_coefficients_by_hand():
    result = em.ETP([[2, 1, 0], [1, 3, 2], [0, 2, 4]]).solve()
    assert result.alpha == pytest.approx(1.5 * (1 - 9 / 15))
    assert result.lambda2 == pytest.approx((6 + np.sqrt(1.5 * 10)) / 15)


@given(st.integers(0, 10_000), st.integers(2, 8))
def test_glb_is_the_greatest_of_the_lower_bounds(seed, items):
    result = em.ETP.from_scores(scores(30, seed, items)).solve()
    assert result.alpha - 1e-12 <= result.lambda2 <= result.glb + 1e-6


def test_missing_scores_are_treated_as_pandas_treats_them():
    table = pd.DataFrame(scores(60)).mask(np.random.default_rng(1).random((60, 4)) < 0.1)
    assert pytest.approx(table.dropna().cov().to_numpy()) == em.ETP.from_scores(table).form.S
    assert pytest.approx(table.cov().to_numpy()) == em.ETP.from_scores(table, "pairwise").form.S


@pytest.mark.parametrize(
    ("table", "missing", "message"),
    [
        ([[1, None], [2, 3], [None, 1]], "listwise", "1 complete rows"),
        ([[1, None], [2, 3], [None, 1]], "pairwise", "columns 0 and 1"),
        ([[1, None], [2, None], [3, 1]], "pairwise", "column 1 of the score table has fewer"),
    ],
)
def test_too_few_scores(table, missing, message):
    with pytest.raises(em.DataError, match=message):
        em.ETP.from_scores(table, missing)


def test_bootstrap_is_seeded_and_covers_the_truth():
    model = em.ETP.from_scores(scores(400))
    result = model.solve(bootstrap=40, seed=3)
    low, high = result.interval
    assert low < 0.8 < high < low + 0.1
    assert "95% percentile bootstrap, 40 resamples" in result.summary()
    narrow = model.solve(bootstrap=10, confidence=0.5, seed=3).interval
    assert list(narrow.values) == list(result.interval.values[:10])
    assert np.count_nonzero((narrow.low < narrow.values) & (narrow.values < narrow.high)) == 4
    assert model.solve(bootstrap=2, seed=4).interval.values[0] != narrow.values[0]
    assert model.solve().interval is None


def test_bootstrap_shows_the_upward_bias_of_a_small_sample():
    assert em.ETP.from_scores(scores(40, items=10)).solve(bootstrap=20).interval.bias > 0


def test_bootstrap_keeps_the_time_limit():
    result = em.ETP.from_scores(scores(50)).solve(bootstrap=10**6, time_limit=0)
    assert result.interval is None
    assert "cut short" in result.summary()


def test_bootstrap_refusals():
    with pytest.raises(em.DataError, match="from_scores"):
        em.ETP(1 + np.eye(3)).solve(bootstrap=100)
    for keywords in ({"bootstrap": True}, {"bootstrap": 2.5}, {"bootstrap": 10, "confidence": 95}):
        with pytest.raises(ValueError, match="must"):
            em.ETP.from_scores(scores(20)).solve(**keywords)


def test_confidence_without_a_bootstrap_is_refused():
    with pytest.raises(ValueError, match="bootstrap"):
        em.ETP(np.eye(2)).solve(confidence=0.9)
