import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import etpmodel as em
from tests.enclosing.checks import clarabel_value, cloud, squares


def assert_encloses(cylinder, points):
    moved = points[:, cylinder.subset] + np.delete(points, cylinder.subset, axis=1) @ cylinder.axis.T
    assert squares(moved, cylinder.center, cylinder.matrix).max() <= 1
    assert cylinder.contains(points).all()


@pytest.mark.parametrize("criterion", ["volume", "trace"])
@pytest.mark.parametrize("centered", [False, True])
@pytest.mark.parametrize("subset", [[2], [3, 0], [1, 0, 2, 3], [0, 1, 2, 3]])
def test_agrees_with_clarabel(criterion, centered, subset):
    points = cloud(len(subset), 40, 4)
    model = em.EnclosingCylinder(points, subset, centered=centered, criterion=criterion)
    result = model.solve()
    assert result.status == "optimal"
    assert result.value == pytest.approx(clarabel_value(model), abs=2e-6)
    assert not (centered and result.cylinder.center.any())
    assert_encloses(result.cylinder, points)


def test_a_strip_is_the_chebyshev_fit():
    points = cloud(0, 3000, 4)
    Z, y, ones = np.column_stack([points[:, 1:], np.ones(3000)]), points[:, 0], np.ones((3000, 1))
    fit = linprog([0, 0, 0, 0, 1], np.block([[Z, -ones], [-Z, -ones]]), np.append(y, -y), bounds=(None, None))
    result = em.EnclosingCylinder(points, 0).solve()
    assert result.cylinder.area == pytest.approx(2 * fit.fun, rel=1e-6)
    np.testing.assert_allclose(-result.cylinder.axis[0], fit.x[:3], atol=1e-4)
    assert_encloses(result.cylinder, points)


def test_a_sheared_tube_is_recovered():
    angles, heights = np.meshgrid(np.linspace(0, 2 * np.pi, 12, endpoint=False), [-1.0, 0.0, 4.0])
    angles, z = angles.ravel(), heights.ravel()
    frame = pd.DataFrame({"z": z, "u": 2 * np.cos(angles) + 3 * z + 1, "v": np.sin(angles) - z})
    result = em.EnclosingCylinder(frame, ["u", "v"]).solve(cross_check=True)
    assert result.value == pytest.approx(math.log(2 * math.pi), abs=1e-6) and result.cross_check.agrees
    np.testing.assert_allclose(result.cylinder.axis, [[-3], [1]], atol=1e-4)
    assert list(result.cylinder.contains([[100, 301, -100], [100, 304, -100]])) == [True, False]
    assert "u: 1" in result.summary() and result.plot().name == "3d"


def test_a_singular_optimum():
    # The two points at z = 0 fix the width, and leave the axis free within a range.
    points = np.array([[2.0, 0.0], [-2.0, 0.0], [1.0, 1.0], [4.0, 2.0], [-3.0, -1.0]])
    result = em.EnclosingCylinder(points, [0]).solve()
    assert result.value == pytest.approx(math.log(4), abs=1e-6)
    assert_encloses(result.cylinder, points)


@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 3))
def test_shears_and_shifts_keep_the_area(seed, k, others):
    rng = np.random.default_rng(seed)
    points = cloud(seed, 30, k + others)
    y, z = points[:, :k], points[:, k:]
    moved = np.hstack([y + z @ rng.normal(size=(others, k)), z * rng.uniform(0.01, 100, others)]) + 50
    before, after = (em.EnclosingCylinder(rows, range(k)).solve() for rows in (points, moved))
    assert after.value == pytest.approx(before.value, abs=1e-6)
    assert before.bound <= em.MVEE(y).solve().value
    assert_encloses(after.cylinder, moved)


def test_far_from_the_origin():
    points = np.round(cloud(1, 200, 3) * 2**20) / 2**20
    result = em.EnclosingCylinder(points + 1e8, [0, 1]).solve()
    assert result.value == pytest.approx(em.EnclosingCylinder(points, [0, 1]).solve().value, abs=1e-6)
    assert result.cylinder.contains(points + 1e8).all()


def test_only_a_dependence_that_involves_the_subset_is_refused():
    points = cloud(2, 30, 3)
    wider = np.column_stack([points, 2 * points[:, 2] + 1])
    result = em.EnclosingCylinder(wider, [0, 1]).solve()
    assert result.value == pytest.approx(em.EnclosingCylinder(points, [0, 1]).solve().value, abs=1e-6)
    assert_encloses(result.cylinder, wider)
    with pytest.raises(em.DataError, match="columns 2, 3"):
        em.EnclosingCylinder(wider, [0, 3]).solve()
    with pytest.raises(em.DataError, match="not a column"):
        em.EnclosingCylinder(points, [3])


@pytest.mark.parametrize("backend", ["working-set", "scs"])
def test_a_run_cut_short_still_encloses_and_brackets(backend):
    points = cloud(3, 300, 5)
    model = em.EnclosingCylinder(points, [0, 1])
    result = model.solve(backend, max_iter=1)
    assert result.status == "user_limit" and result.bound < model.solve().value < result.value
    assert_encloses(result.cylinder, points)


def test_a_cylinder_with_parts_that_do_not_fit_is_refused():
    with pytest.raises(em.DataError, match="distinct indices"):
        em.Cylinder([0, 0], [[1.0], [1.0]], np.zeros(3), np.eye(2))
