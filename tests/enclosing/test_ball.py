import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import etpmodel as em
from tests.enclosing.checks import clarabel_value, cloud


def assert_smallest(result, points, accuracy=1e-12):
    """Every point is inside, and the centre is a mean of points on the boundary."""
    points, ball = np.asarray(points, dtype=float), result.ball
    distances = np.linalg.norm(points - ball.center, axis=1)
    assert result.status == "optimal" and result.value == ball.radius
    assert distances.max() <= ball.radius and ball.contains(points).all()
    assert distances[result.support].min() >= ball.radius * (1 - accuracy)
    weights = np.asarray(result.weights)
    assert weights.min() >= 0 and weights.sum() == pytest.approx(1)
    assert np.linalg.norm(weights @ (points - ball.center)) <= accuracy * ball.radius


@pytest.mark.parametrize(
    ("points", "radius"),
    [
        ([[3.0, 4.0]], 0.0),
        ([[0.1, 0.7]] * 5, 0.0),
        ([[1.0], [9.0], [4.0]], 4.0),
        ([[0, 0], [1, 1], [2, 2]], math.sqrt(2)),
        ([[0, 0], [4, 0], [1, 0.5]], 2.0),
        ([[0, 0], [3, 0], [0, 4], [3, 4]], 2.5),
        (list(itertools.product([0, 1], repeat=13)), math.sqrt(13) / 2),
        (np.eye(150), math.sqrt(149 / 150)),
    ],
)
def test_closed_forms(points, radius):
    result = em.EnclosingBall(points).solve()
    assert result.value == pytest.approx(radius, rel=1e-13, abs=0)
    assert_smallest(result, points)


@pytest.mark.parametrize(("m", "n"), [(50, 3), (6, 20), (100, 12)])
def test_agrees_with_clarabel(m, n):
    model = em.EnclosingBall(cloud(m, m, n))
    result = model.solve(cross_check=True)
    assert result.value == pytest.approx(clarabel_value(model), rel=1e-7) and result.cross_check.agrees


@pytest.mark.parametrize(("m", "n"), [(200_000, 3), (5000, 300), (40, 20_000)])
def test_many_rows_and_many_columns(m, n):
    points = np.random.default_rng(m).normal(size=(m, n))
    assert_smallest(em.EnclosingBall(points).solve(), points)


@given(st.integers(0, 10**6), st.integers(1, 7), st.integers(0, 3), st.integers(1, 80))
def test_lattice_points_turned_into_a_larger_space(seed, n, extra, m):
    rng = np.random.default_rng(seed)
    points = rng.integers(-1, 2, size=(m, n))
    turned = points @ np.linalg.qr(rng.normal(size=(n + extra, n)))[0].T + rng.normal(size=n + extra)
    result = em.EnclosingBall(turned).solve()
    assert result.value == pytest.approx(em.EnclosingBall(points).solve().value, rel=1e-12)
    assert_smallest(result, turned)


@pytest.mark.parametrize("noise", [0.0, 1e-14, 1e-10, 1e-5])
def test_points_near_a_circle_in_space(noise):
    rng = np.random.default_rng(0)
    angles = rng.uniform(0, 2 * np.pi, 9000)
    points = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]) + noise * rng.normal(
        size=(9000, 3)
    )
    assert_smallest(em.EnclosingBall(points).solve(tol=1e-12), points, 1e-11)


@pytest.mark.parametrize(("scale", "shift"), [(1.0, 1e8), (1e-100, 0.0), (1e100, 0.0)])
def test_far_or_tiny_points(scale, shift):
    points = cloud(0, 100, 3)
    result = em.EnclosingBall(points * scale + shift).solve()
    assert result.value / scale == pytest.approx(em.EnclosingBall(points).solve().value, rel=1e-7)
    assert_smallest(result, points * scale + shift, 1e-7)


@pytest.mark.parametrize("scale", [1e200, 1e-200])
def test_sizes_whose_squares_cannot_be_held_are_refused(scale):
    with pytest.raises(em.DataError, match="rescale"):
        em.EnclosingBall(scale * cloud(0, 10, 2)).solve()


def test_a_centre_that_cannot_be_placed_is_reported():
    points = [[1.0], [1.0 + 3 * 2.0**-52]]
    with pytest.warns(em.AccuracyWarning, match="place its centre"):
        assert em.EnclosingBall(points).solve().ball.contains(points).all()


@pytest.mark.parametrize("limit", [{"max_iter": 0}, {"time_limit": 0}])
def test_a_run_cut_short_still_encloses_and_brackets(limit):
    points = cloud(1, 50_000, 5)
    model = em.EnclosingBall(points)
    result, best = model.solve(**limit), model.solve()
    assert result.status == "user_limit" and result.bound < best.value < result.value
    assert result.ball.contains(points).all()
    assert model.solve(warm_start=best).iterations == 0


def test_labels_summary_and_picture():
    frame = pd.DataFrame({"east": [0, 6, 3], "north": [0, 8, 3]}, list("abc"))
    result = em.EnclosingBall(frame).solve()
    assert result.weights.to_dict() == pytest.approx({"a": 0.5, "b": 0.5, "c": 0})
    assert "east: 3" in result.summary() and result.ball.volume == pytest.approx(25 * math.pi)
    outline = result.plot().lines[-1].get_xydata()
    np.testing.assert_allclose(np.linalg.norm(outline - [3, 4], axis=1), 5)
    assert "active-set" in str(em.explain(em.EnclosingBall(frame)))


def test_a_ball_of_radius_zero_holds_only_its_centre():
    ball = em.Ball([1, 2], 0.0)
    assert list(ball.contains([[1, 2], [1, 2.001]])) == [True, False] and ball.volume == 0
    assert ball.plot([[1, 2]]).lines
    with pytest.raises(em.DataError, match="2 coordinates, not 3"):
        ball.contains([1, 2, 3])
