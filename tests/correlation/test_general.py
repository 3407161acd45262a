"""`semismooth-newton` on quadratic SDPs without special structure."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import etpmodel as em
from backends.conic.form import Cone, ConicForm
from backends.conic.quadratic import Explicit
from backends.conic.semismooth.cones import Projection
from backends.conic.semismooth_newton import BACKEND, preferred
from backends.run import run_backend
from backends.settings import Settings
from etpmodel.generators import planted_qsdp, planted_sdp
from tests.correlation.cases import uniform, valid

NAME = "semismooth-newton"
N = 8
LOW_RANK, SPARSE = valid(N, 3), uniform(N) * (uniform(N, 1) < 0.4)
GRADED = valid(N, 30) * np.sqrt(np.outer(*[np.geomspace(0.01, 100, N)] * 2))
CONE = Cone(free=2, linear=3, second_order=(1, 3, 4), psd=(2, 5))


@given(st.integers(0, 10_000), st.integers(3, 8))
def test_planted_optima(seed, n):
    planted = planted_qsdp(n, n, seed=seed)
    result = em.QSDP(planted.C, planted.A, planted.b, planted.Q).solve(NAME)
    assert result.value == pytest.approx(planted.value, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    "Q, apply",
    [
        ([(LOW_RANK, LOW_RANK)], lambda X: LOW_RANK @ X @ LOW_RANK),
        ([(GRADED, GRADED)], lambda X: GRADED @ X @ GRADED),
        (1e-6 * SPARSE, lambda X: 1e-6 * SPARSE * X),
        (1e4 * SPARSE, lambda X: 1e4 * SPARSE * X),
        (lambda X: LOW_RANK @ X + X @ LOW_RANK,) * 2,
    ],
    ids=["low rank", "graded", "nearly linear", "heavy", "function"],
)
def test_every_kind_of_quadratic_term(Q, apply):
    planted = planted_sdp(N, 15, rank=3)
    image = apply(planted.X)
    result = em.QSDP(planted.C - (image + image.T) / 2, planted.A, planted.b, Q).solve(NAME)
    assert result.value == pytest.approx(planted.value - np.vdot(image, planted.X) / 2, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_planted_optimum_in_a_product_of_cones(seed):
    rng = np.random.default_rng(seed)
    u, *rows = (CONE.symmetrised(rng.normal(size=CONE.size)) for _ in range(16))
    split, A, root = Projection(CONE, u), np.array(rows[:9] + rows[:1]), np.array(rows[9:])
    x, s, Q = split.point, split.excess, root.T @ root
    assert max(CONE.violation(x), CONE.violation(s, dual=True), abs(x @ s)) < 1e-12
    c = A.T @ rng.normal(size=len(A)) + s - Q @ x
    form = ConicForm(CONE, c, sparse.csr_array(A), A @ x, Explicit(sparse.csr_array(Q)))
    run = run_backend(form, BACKEND, Settings(), {})
    assert run.status == "optimal"
    assert run.certificate.value == pytest.approx(c @ x + x @ Q @ x / 2, rel=1e-6)


@given(st.integers(0, 10_000), st.sampled_from([-1.0, 0.0, 1.0]))
def test_the_jacobian_is_the_projections_derivative(seed, shift):
    u, h = (CONE.symmetrised(v) for v in np.random.default_rng(seed).normal(size=(2, CONE.size)))
    u += shift * CONE.identity()
    slope = (Projection(CONE, u + 1e-7 * h).point - Projection(CONE, u - 1e-7 * h).point) / 2e-7
    assert Projection(CONE, u).jacobian()(h) == pytest.approx(slope, abs=1e-6)


def test_infeasible_and_unbounded():
    planted, corner = planted_qsdp(5, 3), np.diag([1.0, 0, 0, 0, 0])
    negative_trace = em.QSDP(planted.C, [*planted.A, np.eye(5)], [*planted.b, -1.0], planted.Q)
    assert negative_trace.solve(NAME).status == "infeasible"
    assert em.QSDP(-np.eye(5), [corner], [1.0], [(corner, corner)]).solve(NAME).status == "unbounded"


def test_limits_and_warm_starts():
    planted = planted_qsdp(N, 10)
    model = em.QSDP(planted.C, planted.A, planted.b, planted.Q)
    cut = model.solve(NAME, max_iter=2)
    assert (cut.status, cut.iterations) == ("user_limit", 2)
    cold = model.solve(NAME, tol=1e-9)
    assert model.solve(NAME, warm_start=cold).iterations <= 1


def test_it_is_the_default_for_projections_and_large_quadratic_terms_only():
    def reason(n, Q):
        return preferred(em.QSDP(-uniform(n), [np.eye(n)], [1.0], Q).form)

    assert reason(10, uniform(10)) is None
    assert reason(40, uniform(40)) is None
    assert "projection" in reason(40, np.ones((40, 40)))
    assert "too large" in reason(80, [(valid(80, 100),) * 2])
    linear = em.SDP(uniform(80), [np.eye(80)], [1.0])
    assert preferred(linear.form) is None
    with pytest.raises(ValueError, match="needs a quadratic term"):
        linear.solve(NAME)
