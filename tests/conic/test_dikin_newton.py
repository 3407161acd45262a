import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import sqrtm

import etpmodel as em
from backends.conic.dikin_newton.direction import DirectionFinder
from backends.conic.dikin_newton.iterate import Iterate
from backends.conic.dikin_newton.potential import potential
from backends.conic.feasible.gram import Gram
from backends.conic.feasible.reduction import Reduced
from backends.conic.form import Cone, ConicPoint
from backends.monitor import Monitor
from backends.settings import Settings
from tests.conic import feasible_cases as cases

K0 = (7 + 3 * math.sqrt(5)) / 2
KINDS = ("weights", "some weights", "matrix", "low rank", "pairs", "function")


def planted_model(n, m, seed):
    planted = em.generators.planted_qsdp(n, m, seed=seed)
    return em.QSDP(planted.C, planted.A, planted.b, planted.Q), planted


def main_phase(result):
    return [record for record in result.history if record.phase == 2]


def direct_potential(X, S, rho):
    return (len(X) + rho) * np.log(np.vdot(X, S)) - np.linalg.slogdet(X @ S)[1]


@settings(max_examples=10)
@given(st.sampled_from([None, *KINDS]), st.integers(0, 1000))
def test_the_potential_falls_at_each_step(kind, seed):
    form, value = cases.planted(cases.CONES["blocks and linear"], kind=kind, seed=seed)
    run = cases.run(form, "dikin-newton")
    assert run.status == "optimal"
    assert run.certificate.value == pytest.approx(value, rel=1e-6, abs=1e-6)
    assert np.diff([record.potential for record in main_phase(run)]).max() < -0.1


def test_the_history_shows_the_potential_and_the_step():
    result = planted_model(8, 10, seed=0)[0].solve("dikin-newton", tol=1e-5)
    records = main_phase(result)
    assert records[-1].potential == pytest.approx(direct_potential(result.X, result.S, math.sqrt(8 * K0)))
    expected = ["dikin" if record.condition <= K0 else "newton" for record in records[:-1]]
    assert [record.step for record in records] == ["start", *expected]
    assert set(expected) == {"dikin", "newton"}


@pytest.mark.parametrize("kind", [None, *KINDS])
@pytest.mark.parametrize("step", ["dikin", "newton"])
def test_the_direction_and_line_search_are_the_papers(kind, step):
    cone, rho = Cone(psd=(5,)), 4.0
    form, _ = cases.planted(cone, kind=kind)
    X, S = (root @ root.T + np.eye(5) for root in np.random.default_rng(1).standard_normal((2, 5, 5)))
    iterate = Iterate.at(cone, ConicPoint(X.ravel(), np.zeros(form.m), S.ravel()))
    v = iterate.v
    if step == "dikin":
        h, wanted = -(v**3) / np.linalg.norm(v**2), -S @ X @ S / math.sqrt(np.trace(X @ S @ X @ S))
    else:
        h, wanted = iterate.mu / v - v, np.vdot(X, S) / 5 * np.linalg.inv(X) - S
    finder = DirectionFinder(Reduced(form, Gram(form), cone.identity(), None, None), Monitor(Settings()))
    direction = finder.find(iterate, h, np.zeros(form.m), np.zeros(25))

    # Equations (6.1) to (6.3), with W from (2.4).
    dx, dy, ds = direction.change.x, direction.change.y, direction.change.s
    dX, dS, root = dx.reshape(5, 5), ds.reshape(5, 5), sqrtm(X)
    W_inverse = np.linalg.inv(root @ np.linalg.inv(sqrtm(root @ S @ root)) @ root)
    assert form.A.T @ dy + ds == pytest.approx(np.zeros(25) if kind is None else form.Q.apply(dx), abs=1e-10)
    assert form.A @ dx == pytest.approx(0, abs=1e-10)
    assert np.linalg.norm(W_inverse @ dX @ W_inverse + dS - wanted) < 5e-3 * np.linalg.norm(wanted)

    line = iterate.line(direction, rho)
    alpha = line.best_step()
    before, at, after = (
        direct_potential(X + t * dX, S + t * dS, rho) for t in alpha * np.array([0.98, 1, 1.02])
    )
    assert at < min(before, after)
    assert at == pytest.approx(potential(v, rho) + line.change(alpha))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("cone", ["one block", "free"])
def test_every_kind_of_quadratic_term(cone, kind):
    form, value = cases.planted(cases.CONES[cone], kind=kind)
    run = cases.run(form, "dikin-newton")
    assert (run.status, run.notes) == ("optimal", ())
    assert run.certificate.value == pytest.approx(value, rel=1e-6, abs=1e-6)


@settings(max_examples=4)
@given(st.integers(0, 1000))
def test_the_quadratic_backends_and_scs_agree(seed):
    model, planted = planted_model(7, 9, seed)
    for backend in ("dikin-newton", "primal-dual", "semismooth-newton"):
        result = model.solve(backend, cross_check=backend == "dikin-newton")
        assert result.value == pytest.approx(planted.value, rel=1e-6, abs=1e-6)
        assert pytest.approx(planted.X, abs=2e-3) == result.X
        assert backend != "dikin-newton" or result.cross_check.agrees


def test_one_product_needs_one_conjugate_gradient_step():
    records = main_phase(planted_model(12, 15, seed=2)[0].solve("dikin-newton", tol=1e-5))
    assert {record.cg_steps for record in records[1:]} == {1}


def test_nearest_correlation_of_highams_example():
    result = em.NearestCorrelation([[1, 1, 0], [1, 1, 1], [0, 1, 1]]).solve("dikin-newton")
    assert result.status == "optimal"
    assert result.matrix[0] == pytest.approx([1, 0.7607, 0.1573], abs=2e-4)


def test_nearest_correlation_with_zero_weights_and_bounds():
    weights = np.maximum(np.add.outer(*[np.linspace(-0.5, 2, 10)] * 2), 0)
    model = em.NearestCorrelation(em.generators.invalid_correlation(10), weights=weights, upper=0.5)
    result = model.solve("dikin-newton", cross_check=True)
    assert result.status == "optimal" and result.cross_check.agrees


def test_a_strictly_feasible_warm_start_skips_the_first_phase():
    model, planted = planted_model(6, 6, seed=0)
    result = model.solve("dikin-newton", warm_start=model.solve("dikin-newton", tol=1e-2))
    assert main_phase(result) == result.history
    assert result.value == pytest.approx(planted.value, abs=2e-6)


def test_rho_is_checked_and_used():
    model, _ = planted_model(6, 6, seed=0)
    assert model.solve("dikin-newton", rho=1).iterations > model.solve("dikin-newton").iterations
    with pytest.raises(ValueError, match="rho must be a positive number"):
        model.solve("dikin-newton", rho=0)
