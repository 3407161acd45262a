"""A backend's word is never taken: the certificate and the cross-check each catch a corrupted answer."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import etpmodel as em
from backends import table
from backends.diagonal import family as diagonal_family
from etpmodel.compiler.families import diagonal as diagonal_reader

S = em.generators.factor_covariance(6)
POINTS = em.generators.clusters(40, 3)


@pytest.fixture
def corrupt():
    """Register a backend that runs a real one and then changes its answer."""

    def register(model, change):
        real = table.find(model.form.kind, em.explain(model).backend)
        em.register_backend(
            "corrupt",
            model.form.kind,
            lambda *run: change(real.solve(*run)),
            options=real.options,
            replace=True,
        )
        return "corrupt"

    yield register
    em.unregister_backend("corrupt")


CORRUPTIONS = {
    "d too large": (lambda: em.ETP(S), lambda point: replace(point, d=1.2 * point.d)),
    "d too small": (lambda: em.ETP(S), lambda point: replace(point, d=0.9 * point.d)),
    "d not a number": (lambda: em.ETP(S), lambda point: replace(point, d=np.nan * point.d)),
    "dual shrunk to match": (
        lambda: em.ETP(S),
        lambda point: replace(point, d=0.9 * point.d, X=0.9 * point.X),
    ),
    "design": (lambda: em.OptimalDesign(POINTS), lambda point: replace(point, weights=point.weights[::-1])),
    "ellipsoid": (lambda: em.MVEE(POINTS), lambda point: replace(point, weights=point.weights[::-1])),
    "sdp": (lambda: em.SDP(S, [np.eye(6)], [1]), lambda point: replace(point, x=0.5 * point.x)),
}


@pytest.mark.parametrize("name", CORRUPTIONS)
def test_the_certificate_and_the_cross_check_each_catch_a_corrupted_answer(name, corrupt):
    build, change = CORRUPTIONS[name]
    honest = build().solve(cross_check=True)
    assert honest.status == "optimal" and honest.cross_check.agrees

    with pytest.warns(em.AccuracyWarning), pytest.warns(em.CrossCheckWarning, match="neither side"):
        result = build().solve(corrupt(build(), change), cross_check=True)
    assert result.status == "optimal_inaccurate"
    assert result.gap > 1e-3
    assert result.cross_check.agrees is False


def test_a_corrupted_point_is_still_returned_feasible(corrupt):
    model = em.ETP(S)
    with pytest.warns(em.AccuracyWarning, match="not feasible"):
        result = model.solve(corrupt(model, CORRUPTIONS["d too large"][1]))
    assert np.linalg.eigvalsh(S - np.diag(result.d))[0] >= 0
    assert result.value <= model.solve().value <= result.bound


def test_the_cross_check_catches_what_a_broken_certificate_lets_through(corrupt, monkeypatch):
    family = diagonal_family.FAMILY
    credulous = replace(family, certify=lambda *check: replace(family.certify(*check), gap=0.0))
    monkeypatch.setattr(diagonal_family, "FAMILY", credulous)
    model = em.ETP(S)
    with pytest.warns(em.CrossCheckWarning):
        result = model.solve(corrupt(model, CORRUPTIONS["d too small"][1]), cross_check=True)
    assert result.status == "optimal"
    assert result.cross_check.agrees is False


def test_the_cross_check_catches_a_mistake_of_the_compilers(monkeypatch):
    monkeypatch.setattr(diagonal_reader, "_stored", lambda matrix: 0.5 * matrix)
    d = cp.Variable(6, nonneg=True)
    problem = cp.Problem(cp.Maximize(cp.sum(d)), [S - cp.diag(d) >> 0])
    with pytest.warns(em.CrossCheckWarning, match="etpmodel holds a certificate"):
        result = em.solve(problem, cross_check=True)
    assert result.cross_check.value == pytest.approx(2 * result.value, rel=1e-5)
    assert problem.value == result.value == pytest.approx(d.value.sum())


def test_scs_running_out_of_time_is_inconclusive():
    result = em.ETP(em.generators.factor_covariance(60)).solve(cross_check=True, time_limit=1e-3)
    assert result.cross_check.verdict == "inconclusive"
    assert result.cross_check.agrees is None
