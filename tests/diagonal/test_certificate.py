import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import etpmodel as em
from backends.diagonal import elimination
from backends.diagonal.certificate import certify
from backends.linalg import lanczos_least
from tests.diagonal.problems import TWO_BY_TWO, correlation, least_eigenvalue, reference_value, symmetric


@given(st.integers(0, 10_000), st.sampled_from(["none", "X", "factor"]), st.sampled_from([0, -np.inf]))
def test_any_point_becomes_a_true_bracket(seed, dual, lower):
    rng, S = np.random.default_rng(seed), correlation(5, seed)
    model = em.ETP(S, lower=lower)
    duals = {"none": {}, "X": {"X": symmetric(5, seed)}, "factor": {"factor": rng.standard_normal((5, 2))}}
    proof = certify(model.form, em.DiagonalPoint(rng.standard_normal(5), **duals[dual]), 1e-7)
    assert proof.value - 1e-7 <= reference_value(model) <= proof.bound + 1e-7
    assert least_eigenvalue(S, proof.point.d) >= 0


@pytest.mark.parametrize("backend", ["hadamard", "low-rank"])
def test_an_inflated_answer_is_caught(backend):
    model = em.ETP(TWO_BY_TWO, lower=-np.inf)
    good = model.solve(backend).point
    proof = certify(model.form, em.DiagonalPoint(good.d + np.array([0.01, 0]), good.X, good.factor), 1e-7)
    assert proof.value <= 6 - 2 * np.sqrt(3)
    assert proof.gap > 1e-7


@pytest.mark.parametrize("degree", [1, 3, 30])
@pytest.mark.parametrize("margin", [1e-8, -1e-8])
def test_sparse_elimination_decides_like_the_eigenvalues(monkeypatch, degree, margin):
    monkeypatch.setattr(elimination, "_TILE", 32)
    monkeypatch.setattr(elimination, "_COST_PER_ROUND", 0)
    monkeypatch.setattr(elimination, "_COST_PER_ENTRY", 100)
    W = em.generators.random_graph(200, degree=degree, signed=True)
    shift = margin - np.linalg.eigvalsh(W.toarray())[0]
    assert elimination.is_definite(W + shift * sparse.eye_array(200)) is (margin > 0)


def test_an_estimate_is_never_called_optimal(monkeypatch):
    model = em.MaxCut(em.generators.random_graph(150, degree=8))
    optimum = model.solve("hadamard").value
    monkeypatch.setattr(elimination, "_MOST_ENTRIES", 100)
    monkeypatch.setattr(elimination, "_LARGEST_CORE", 10)
    with pytest.warns(em.AccuracyWarning, match="ESTIMATE"):
        result = model.solve("low-rank")
    assert result.status == "optimal_inaccurate"
    assert result.gap <= 1e-7
    early = model.solve("low-rank", max_iter=10)
    assert (early.status, "ESTIMATE" in early.summary()) == ("user_limit", True)
    assert optimum <= result.bound <= early.bound


def test_lanczos_near_a_multiple_of_the_identity():
    values = -1 + 1e-6 * np.random.default_rng(0).random(500)
    assert lanczos_least(lambda vector: values * vector, 500) == pytest.approx(-1, abs=0.02)
