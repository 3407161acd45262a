import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import etpmodel as em
from tests import reference
from tests.diagonal.problems import symmetric


def cycle(n):
    return sparse.csr_array(np.roll(np.eye(n), 1, axis=0) + np.roll(np.eye(n), -1, axis=0))


def cut_weight(W, sides):
    return np.sum(W * (np.outer(sides, sides) < 0)) / 2


@pytest.mark.parametrize("row", reference.rows("graphs/expected.csv"))
def test_published_bounds(data, row):
    result = em.MaxCut(data / "graphs" / f"{row['name']}.txt").solve()
    assert (result.status, result.backend, result.notes) == ("optimal", "low-rank", ())
    assert [result.value, result.bound] == pytest.approx([float(row["published_sdp_bound"])] * 2, rel=1e-6)
    assert 0.83 < result.ratio < 1


@pytest.mark.parametrize("backend", ["hadamard", "low-rank"])
@pytest.mark.parametrize(
    ("W", "relaxation", "best_cut"),
    [
        (cycle(5), 2.5 * (1 + np.cos(np.pi / 5)), 4),
        (cycle(8), 8, 8),
        (np.ones((7, 7)), 49 / 4, 12),
        (sparse.block_diag([cycle(3), np.zeros((2, 2)), cycle(4)]), 2.25 + 4, 6),
        (np.zeros((3, 3)), 0, 0),
        ([[5.0]], 0, 0),
        (-np.ones((4, 4)), 0, 0),
    ],
)
def test_closed_forms(backend, W, relaxation, best_cut):
    result = em.MaxCut(W).solve(backend)
    assert result.status == "optimal"
    assert result.value - 1e-12 <= relaxation <= result.bound + 1e-12
    assert result.cut_value == best_cut
    assert result.ratio == pytest.approx(best_cut / relaxation if relaxation else 1)


@given(st.integers(0, 10_000), st.sampled_from(["hadamard", "low-rank"]))
def test_result_is_what_it_says_and_bounds_every_cut(seed, backend):
    W = symmetric(7, seed)
    np.fill_diagonal(W, 0)
    result = em.MaxCut(W).solve(backend)
    assert np.linalg.norm(result.factor, axis=1) == pytest.approx(np.ones(7))
    assert result.value == pytest.approx(np.sum(W * (1 - result.X)) / 4, rel=1e-9, abs=1e-12)
    assert result.cut_value == pytest.approx(cut_weight(W, result.cut))
    assert max(cut_weight(W, sides) for sides in itertools.product([1, -1], repeat=7)) <= result.bound
    assert (result.cut * (W @ result.cut) <= 1e-9).all()
    assert all(record.value <= record.bound for record in result.history)


def test_labels_seed_and_cross_check():
    names = list("abcde")
    result = em.MaxCut(pd.DataFrame(cycle(5).toarray(), names, names)).solve(cross_check=True)
    assert result.cross_check.agrees
    assert list(result.cut.index) == list(result.X.columns) == names
    model = em.MaxCut(cycle(31))
    first, again, other = (list(model.solve(seed=seed).cut) for seed in (1, 1, 2))
    assert first == again != other


def test_a_directed_graph_is_refused():
    with pytest.raises(em.DataError, match="not symmetric"):
        em.MaxCut(sparse.triu(cycle(4)))


def test_default_depends_on_the_form_alone():
    W = em.generators.random_graph(600, degree=4)
    assert (
        em.explain(em.MaxCut(W)).backend == em.explain(em.MaxMinEigenvalue(W.toarray())).backend == "low-rank"
    )
    for model in (em.MaxCut(cycle(50)), em.MaxCut(symmetric(600)), em.ETP(W, lower=-100)):
        assert em.explain(model).backend == "hadamard"


def test_rank_grows_when_it_is_too_small():
    model = em.MaxCut(em.generators.random_graph(120, degree=8))
    result = model.solve("low-rank", rank=1)
    assert (result.history[0].rank, result.notes) == (1, ())
    assert result.factor.shape[1] >= 4
    assert result.value == pytest.approx(model.solve("hadamard").value, rel=2e-7)
    with pytest.raises(ValueError, match="rank"):
        model.solve("low-rank", rank=0)


def test_a_stalled_run_hands_over_visibly(monkeypatch):
    monkeypatch.setattr("backends.diagonal.sweep.sweep", lambda *arguments: None)
    model = em.MaxCut(cycle(61))
    result = model.solve("low-rank")
    assert "handed over to hadamard" in result.summary()
    assert result.value == pytest.approx(30.5 * (1 + np.cos(np.pi / 61)), rel=1e-7)
    with pytest.warns(em.AccuracyWarning):
        assert model.solve("low-rank", hand_over=False).stop_reason == "stalled"


def test_large_sparse_problem_forms_no_dense_matrix():
    n = 3000
    W = em.generators.random_graph(n, degree=4)
    em.MaxCut(cycle(5)).solve("low-rank")
    tracemalloc.start()
    result = em.MaxMinEigenvalue(W).solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (result.status, result.notes) == ("optimal", ())
    assert peak < 8 * n**2 / 3
    assert abs(result.shift.sum()) < 1e-9
    least = sparse.linalg.eigsh(W - sparse.diags_array(result.shift), 1, sigma=result.value - 1e-4)[0][0]
    assert result.value <= least <= result.bound


def test_dense_backends_refuse_a_huge_graph_with_its_size():
    with pytest.raises(ValueError, match="GiB"):
        em.MaxCut(sparse.csr_array((10**6, 10**6))).solve("hadamard")
