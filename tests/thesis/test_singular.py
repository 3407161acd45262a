"""Algorithm 4.5.1, and what takes over where it cycles."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.optimize import linprog

import etpmodel as em
from backends.design.thesis.wolfe_atwood import BACKEND
from backends.monitor import Monitor
from backends.settings import Settings

EXAMPLE = np.array([[3, 2, 0, 0, 6], [1, 2, 3, 4, 0]]).T
START = [0, 0.5, 0.5, 0, 0]


def cylinder(rows, **keywords):
    return em.OptimalDesign(rows, "Dk", subset=[1]).solve("wolfe-atwood", **keywords)


def test_table_4_1():
    result = cylinder(EXAMPLE, warm_start=START)
    assert (result.status, result.iterations) == ("optimal", 3)
    assert [(r.defer, r.exchange, r.add) for r in result.history[1:]] == [(1, 0, 0), (1, 1, 0), (1, 1, 1)]
    assert [r.vertex + 1 for r in result.history[1:]] == [2, 5, 4]
    assert [r.tau for r in result.history[1:]] == [pytest.approx(-1), None, 1]
    assert [1 + r.excess for r in result.history] == pytest.approx([8, 4, 1.778, 1], abs=1e-3)
    assert result.value == pytest.approx(np.log(16), abs=1e-12)


@pytest.mark.parametrize(
    ("steps", "weights", "omega"),
    [
        (1, [0, 0, 1, 0, 0], [0.445, 0, 1, 1.778, 4]),
        (2, [0, 0, 1, 0, 0], [0.111, 0.445, 1, 1.778, 0]),
        (3, [0, 0, 0, 1, 0], [0.063, 0.25, 0.563, 1, 0]),
    ],
)
def test_the_weights_and_cylinders_of_table_4_1(steps, weights, omega):

    start = em.DesignPoint(np.array([1, 2]), np.array([0.5, 0.5]))
    form = em.OptimalDesign(EXAMPLE, "Dk", subset=[1]).form
    point = BACKEND.solve(form, BACKEND.options(), Monitor(Settings(max_iter=steps, warm_start=start)))
    np.testing.assert_allclose(point.dense(5), weights)
    np.testing.assert_allclose((EXAMPLE @ point.dual).ravel() ** 2, omega, atol=1e-3)


@pytest.mark.parametrize("start", ["uniform", "kumar-yildirim", "mv"])
@pytest.mark.parametrize("pivot", ["extreme", "best"])
def test_example_4_5_1_from_every_start(start, pivot):
    result = cylinder(EXAMPLE, start=start, pivot=pivot)
    assert result.status == "optimal"
    assert result.value == pytest.approx(np.log(16), abs=1e-7)


def test_a_singular_result_is_a_warm_start():
    again = cylinder(EXAMPLE, warm_start=cylinder(EXAMPLE, warm_start=START))
    assert again.status == "optimal"
    assert list(again.support) == [3]


@pytest.mark.parametrize(
    ("rows", "optimum"),
    [([[1, 5], [-1, 5], [0, 3]], 25), ([[1, 3], [1, -3], [0, 4]], 16)],
    ids=["two must enter together", "the best axis meets no candidate"],
)
def test_exchanges_that_cycle(rows, optimum):
    result = cylinder(rows, warm_start=[0.5, 0, 0.5])
    assert result.status == "optimal"
    assert result.value == pytest.approx(np.log(optimum), abs=1e-7)
    assert any("just above zero" in note for note in result.notes)


def elfving(rows, c):
    """The least variance of c'θ is the squared least 1-norm of a combination of the rows that gives c."""
    return linprog(np.ones(2 * len(rows)), A_eq=np.hstack([rows.T, -rows.T]), b_eq=c).fun ** 2


@pytest.mark.parametrize(("degree", "power"), [(2, 0), (2, 1), (3, 0), (4, 1), (6, 0), (6, 1)])
def test_one_coefficient_of_a_polynomial(degree, power):
    rows, c = np.vander(np.linspace(-1, 1, 41), degree + 1, increasing=True), np.eye(degree + 1)[power]
    result = em.OptimalDesign(rows, "c", c=c).solve("wolfe-atwood")
    assert result.status == "optimal"
    assert result.value == pytest.approx(elfving(rows, c), rel=2e-7)


@given(seed=st.integers(0, 10**6))
def test_degenerate_lattice_points(seed):
    rows = np.random.default_rng(seed).integers(-2, 3, (12, 3))
    assume(np.linalg.matrix_rank(rows) == 3)
    result = cylinder(rows)
    assert result.status == "optimal"
    assert result.value == pytest.approx(-np.log(elfving(rows, [0, 1, 0])), abs=2e-7)
