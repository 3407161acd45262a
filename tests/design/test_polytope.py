"""The linear programs and projections over the permitted weights, against HiGHS and Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from backends.design.form import DesignForm, LinearConstraints
from backends.design.polytope.dual_simplex import maximise
from backends.design.polytope.projection import project
from backends.design.polytope.region import region_of


def random_region(rng, m, q):
    G = rng.standard_normal((q, m))
    low, high = G.mean(axis=1) - rng.choice([0, 0.1, np.inf], q), G.mean(axis=1) + rng.choice([0, 0.1], q)
    rows = LinearConstraints(G, low, high)
    return region_of(DesignForm(np.empty((m, 1)), upper=rng.uniform(1, 9, m) / m, constraints=rows))


@given(st.integers(0, 9999), st.integers(1, 6))
def test_degenerate_programs_agree_with_highs(seed, q):
    rng = np.random.default_rng(seed)
    A, c, low = rng.integers(-1, 2, (q, 12)) * 1.0, rng.integers(0, 3, 12) * 1.0, rng.integers(-4, 5, q) * 1.0
    high = low + rng.choice([0, 1, np.inf], q)
    expected = milp(-c, constraints=LinearConstraint(A, low, high), bounds=Bounds(0, 1))
    vertex = maximise(c, A, low, high, np.zeros(12), np.ones(12))
    assert (vertex is None) == (expected.status == 2)
    if vertex is not None:
        assert c @ vertex.x == pytest.approx(-expected.fun)


@pytest.mark.parametrize(("m", "q"), [(50, 3), (7000, 2), (200, 40)])
def test_the_price_is_the_maximum(m, q):
    rng = np.random.default_rng(m)
    region, scores = random_region(rng, m, q), rng.random(m)
    weights = region.any_vertex()
    assert region.violation(weights) <= 1e-12
    rows = LinearConstraint(region.A, region.low * m, region.high * m)
    expected = milp(
        -scores, constraints=rows, bounds=Bounds(0, region.upper * m), options={"presolve": False}
    )
    assert region.price(scores, weights).reach == pytest.approx(-expected.fun / m, rel=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_projection_finds_the_nearest_weights(seed):
    rng = np.random.default_rng(seed)
    region, point, metric = random_region(rng, 40, 3), rng.standard_normal(40) / 5, rng.uniform(0.1, 1, 40)
    w, limited = cp.Variable(40), np.isfinite(region.low)
    rows = [
        region.A @ w <= region.high,
        region.A[limited] @ w >= region.low[limited],
        w >= 0,
        w <= region.upper,
    ]
    cp.Problem(cp.Minimize(cp.sum_squares((w - point) / metric**0.5)), rows).solve(solver="CLARABEL")
    np.testing.assert_allclose(project(region, point, metric), w.value, atol=1e-5)
