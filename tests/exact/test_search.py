"""Exact designs against closed forms and full enumeration."""

from itertools import combinations, combinations_with_replacement

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import etpmodel as em
from backends.design.exact.exchanges import factor, gains
from backends.design.exact.rounding import efficient_rounding

seeds = st.integers(0, 10**6)
QUADRATIC = np.vander(np.linspace(-1, 1, 21), 3)


def values(F, designs, criterion):
    """The criterion of each list of runs, from the definition."""
    chosen = F[np.array(designs)]
    M = chosen.transpose(0, 2, 1) @ chosen / chosen.shape[1]
    M = M[np.linalg.matrix_rank(M) == F.shape[1]]
    if criterion == "D":
        return np.linalg.slogdet(M)[1]
    return np.trace(
        np.linalg.inv(M) @ (np.eye(F.shape[1]) if criterion == "A" else F.T @ F / len(F)), 0, 1, 2
    )


def runs_of(result):
    return np.repeat(np.arange(len(result.counts)), result.counts)


def test_nine_runs_for_a_quadratic():
    result = em.ExactDesign(QUADRATIC, 9).solve()
    assert dict(zip(result.support, result.counts[result.support], strict=True)) == {0: 3, 10: 3, 20: 3}
    assert result.status == "optimal"
    assert result.value == pytest.approx(np.log(4 / 27))
    assert result.efficiency == pytest.approx(1)


def test_a_design_that_is_not_proven_is_only_feasible():
    result = em.ExactDesign(QUADRATIC, 4).solve()
    assert result.status == "feasible"
    assert result.efficiency == pytest.approx((27 / 32) ** (1 / 3))
    assert result.bound == pytest.approx(np.log(4 / 27), abs=1e-6)


@pytest.mark.parametrize("criterion", ["D", "A", "I"])
@pytest.mark.parametrize("replicate", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_matches_full_enumeration(criterion, replicate, seed):
    rng = np.random.default_rng(seed)
    F, runs = rng.standard_normal((11, 4)) if seed % 2 else rng.integers(-1, 2, (11, 4)) * 1.0, 4 + seed % 3
    every = values(
        F, list((combinations_with_replacement if replicate else combinations)(range(11), runs)), criterion
    )
    best, sign = (every.max(), 1) if criterion == "D" else (every.min(), -1)
    result = em.ExactDesign(F, runs, criterion, replicate=replicate).solve()
    assert result.value == pytest.approx(best)
    assert values(F, [runs_of(result)], criterion)[0] == pytest.approx(best)
    assert result.history[-1].value == pytest.approx(best)
    assert sign * (result.bound - best) > -1e-12
    assert result.counts.sum() == runs
    assert replicate or result.counts.max() == 1


def test_finds_the_hadamard_design_of_twelve_runs():
    F = np.column_stack([np.ones(2**11), em.factorial_grid(11, levels=2)])
    result = em.ExactDesign(F, 12).solve()
    assert result.status == "optimal"
    np.testing.assert_allclose(result.information, np.eye(12), atol=1e-12)


@pytest.mark.parametrize("criterion", ["D", "A"])
@pytest.mark.parametrize("replicate", [True, False])
def test_no_exchange_improves_a_design_among_many_candidates(criterion, replicate):
    x, y = np.array(em.factorial_grid(2, levels=71)).T
    F = np.column_stack([x**0, x, y, x * y, x**2, y**2])
    result = em.ExactDesign(F, 6, criterion, replicate=replicate).solve(restarts=2)
    neighbours = np.tile(runs_of(result), (6, len(F), 1))
    neighbours[np.arange(6), :, np.arange(6)] = np.arange(len(F))
    sign = 1 if criterion == "D" else -1
    assert (sign * values(F, neighbours.reshape(-1, 6), criterion)).max() < sign * result.value + 1e-9


@given(seed=seeds, trace=st.booleans())
def test_the_gain_of_every_exchange(seed, trace):
    F, design = np.random.default_rng(seed).standard_normal((8, 3)), [0, 1, 2, 3, 3]
    images = factor(F, np.bincount(design, minlength=8), np.eye(3) if trace else None)[0].images(F)
    swapped = [[*design[:i], j, *design[i + 1 :]] for i in range(4) for j in range(8)]
    before, after = (values(F, each, "A" if trace else "D") for each in ([design], swapped))
    expected = 1 - after / before if trace else np.expm1(after - before)
    np.testing.assert_allclose(gains(images[:4], images).ravel(), expected, rtol=1e-6, atol=1e-9)


@given(seed=seeds, runs=st.integers(4, 12))
def test_efficient_rounding_maximises_the_least_ratio(seed, runs):
    weights = np.random.default_rng(seed).dirichlet(np.ones(4))
    every = np.array([np.bincount(c, minlength=4) for c in combinations_with_replacement(range(4), runs)])
    counts = efficient_rounding(weights, runs)
    assert counts.sum() == runs
    assert (counts / weights).min() == pytest.approx((every / weights).min(axis=1).max())


@given(seed=seeds)
def test_the_units_of_the_columns_do_not_matter_to_d(seed):
    F, units = np.random.default_rng(seed).standard_normal((9, 3)), np.array([1e-8, 1, 1e8])
    plain, scaled = (em.ExactDesign(rows, 5).solve(restarts=15) for rows in (F, F * units))
    assert scaled.value == pytest.approx(plain.value)


def test_a_billion_runs():
    result = em.ExactDesign(QUADRATIC, 10**9, "A").solve()
    assert result.counts.sum() == 10**9
    assert (result.status, result.value) == ("optimal", pytest.approx(8))


def test_every_candidate_once():
    result = em.ExactDesign(QUADRATIC, 21, replicate=False).solve()
    assert (result.status, set(result.counts)) == ("optimal", {1})


def test_a_seed_fixes_the_design_and_a_warm_start_is_never_lost():
    model = em.ExactDesign(em.generators.clusters(3000, 10), 13)
    first, second = (model.solve(seed=5, restarts=20) for _ in range(2))
    np.testing.assert_array_equal(first.counts, second.counts)
    for start in (first, first.counts):
        assert model.solve(warm_start=start, restarts=0).value >= first.value - 1e-12


@pytest.mark.parametrize("limit", [{"time_limit": 0}, {"max_iter": 0}, {"callback": lambda record: True}])
@pytest.mark.parametrize("replicate", [True, False])
def test_a_limit_returns_a_design_that_estimates_everything(limit, replicate):
    F = np.repeat(np.vander(np.linspace(-1, 1, 30), 5), 3, axis=0)
    result = em.ExactDesign(F, 6, replicate=replicate).solve(**limit)
    assert result.status == "user_limit"
    assert result.value == pytest.approx(values(F, [runs_of(result)], "D")[0])
    assert result.counts.sum() == 6


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ((QUADRATIC, 2), {}, "2 runs cannot estimate 3 parameters"),
        ((QUADRATIC, 4.5), {}, "whole number"),
        ((QUADRATIC, 10**13), {}, "at most"),
        ((QUADRATIC, 22), {"replicate": False}, "there are 21"),
        ((QUADRATIC[:, [0, 1, 1]], 5), {}, "columns 1, 2"),
        (([[1, 2], [1, np.nan]], 5), {}, "row 1, column 1"),
        ((QUADRATIC, 5, "E"), {}, "one of D, A, I"),
    ],
)
def test_bad_input_is_refused(arguments, keywords, message):
    with pytest.raises(ValueError, match=message):
        em.ExactDesign(*arguments, **keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"warm_start": np.ones(21)}, "sum to 4"),
        ({"warm_start": [1, 1, 2]}, "21 counts"),
        ({"warm_start": 4 * np.eye(21)[3]}, "candidate 3 is repeated"),
        ({"restarts": -1}, "restarts"),
    ],
)
def test_bad_settings_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        em.ExactDesign(QUADRATIC, 4, replicate=False).solve(**keywords)


def test_scs_has_no_opinion():
    assert em.ExactDesign(QUADRATIC, 9).solve(cross_check=True).cross_check.agrees is None


@pytest.mark.parametrize(
    ("F", "keywords", "message"),
    [
        (QUADRATIC * [1, 0, 1], {}, "column 1 of F is zero"),
        (QUADRATIC[:2], {}, "candidates are rows"),
        (QUADRATIC, {"replicate": "no"}, "replicate must be True or False"),
    ],
)
def test_what_cannot_be_designed_is_named(F, keywords, message):
    with pytest.raises(em.DataError, match=message):
        em.ExactDesign(F, 5, **keywords)
