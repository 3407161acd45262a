"""Every update formula and line search, against a direct computation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from backends.design.form import Criterion, DesignForm
from backends.design.thesis.frame import make_frame
from backends.design.thesis.iterate import Iterate
from backends.design.thesis.starts import kumar_yildirim
from tests.thesis import direct

M, N = 15, 4
seeds = st.integers(0, 10**6)
criteria = pytest.mark.parametrize(("kind", "k"), [("D", N), ("D", 2), ("D", 1), ("A", N), ("A", 2)])


def setting(seed, kind, k, lifted=False):
    rng = np.random.default_rng(seed)
    rows, K, weights = rng.standard_normal((M, N)), rng.standard_normal((N, k)), rng.dirichlet(np.ones(M))
    if lifted:
        rows[:, -1] = 1
    form = DesignForm(rows[:, :-1] if lifted else rows, Criterion(kind, K), lifted=lifted)
    return rows, K, Iterate(make_frame(form), weights)


def best_on_line(rows, weights, j, kind, K):
    def loss(tau):
        return -direct.merit(rows, (1 - tau) * weights + tau * np.eye(M)[j], kind, K)

    lowest = -weights[j] / (1 - weights[j])
    return -min(minimize_scalar(loss, bounds=(lowest, 0.999), options={"xatol": 1e-11}).fun, loss(lowest))


@criteria
@given(seed=seeds, lifted=st.booleans())
def test_updates_match_a_recomputation(kind, k, seed, lifted):
    rows, K, it = setting(seed, kind, k, lifted)
    it.take_steps(12, True, False, 0, 0.0)
    weights = it.dense_weights()
    expected = direct.scores(rows, weights, kind, K)
    assert it.age > 0
    np.testing.assert_allclose(it.scores * it.total / it.mass, expected / (weights @ expected), atol=1e-8)
    assert it.value_and_bound(0.0, 2.0)[0] == pytest.approx(direct.value(rows, 2 * weights, kind, K))
    if not it.frame.plain:
        np.testing.assert_allclose(it.variances * it.total, direct.scores(rows, weights, "D", np.eye(N)))


@criteria
@given(seed=seeds, away=st.booleans())
def test_a_step_goes_to_the_best_point_on_the_line_of_the_extreme_score(kind, k, seed, away):
    rows, K, it = setting(seed, kind, k)
    before = it.dense_weights()
    scores = direct.scores(rows, before, kind, K)
    j = np.argmax(np.abs(scores - before @ scores) if away else scores)
    it.take_steps(1, away, False, 0, 0.0)
    assert it.vertex == j
    np.testing.assert_allclose(it.dense_weights(), (1 - it.tau) * before + it.tau * np.eye(M)[j], atol=1e-14)
    reached = direct.merit(rows, it.dense_weights(), kind, K)
    assert reached == pytest.approx(best_on_line(rows, before, j, kind, K), abs=1e-9)


@criteria
@pytest.mark.parametrize("seed", range(3))
def test_the_best_pivot_gains_most(kind, k, seed):
    rows, K, it = setting(seed, kind, k)
    it.take_steps(3 * seed, True, True, 0, 0.0)
    most = max(best_on_line(rows, it.dense_weights(), j, kind, K) for j in range(M))
    it.take_steps(1, True, True, 0, 0.0)
    assert direct.merit(rows, it.dense_weights(), kind, K) == pytest.approx(most, abs=1e-9)


@given(seed=seeds, lifted=st.booleans())
def test_the_kumar_yildirim_start_is_small_and_spans(seed, lifted):
    points = np.random.default_rng(seed).standard_normal((200, 6))
    support = np.flatnonzero(kumar_yildirim(make_frame(DesignForm(points, lifted=lifted))))
    rows = np.column_stack([points, np.ones(200)]) if lifted else points
    assert len(support) <= (12 if lifted else 6)
    assert np.linalg.matrix_rank(rows[support]) == rows.shape[1]
