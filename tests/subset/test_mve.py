import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import etpmodel as em
from backends.subset.certificate import certify
from backends.subset.form import SubsetForm, SubsetPoint
from tests.subset.enumeration import gaussian, log_volumes

BACKENDS = ["two-exchange", "branch-and-bound"]


@pytest.fixture
def own_backend():
    yield lambda answer: em.register_backend("mine", "subset", lambda *_: answer, replace=True)
    em.unregister_backend("mine")


def mahalanobis(points, center, covariance):
    return np.sqrt(np.einsum("ij,ji->i", points - center, np.linalg.solve(covariance, (points - center).T)))


def test_the_estimates_follow_their_formulas():
    points = em.datasets.load("starsCYG")
    result = em.MVE(points).solve()
    assert result.h == len(result.subset) == 25
    assert result.ellipsoid.log_volume == pytest.approx(result.value)

    raw = np.linalg.inv(result.ellipsoid.matrix) * (1 + 15 / 45) ** 2 / stats.chi2.ppf(25 / 47, 2)
    np.testing.assert_allclose(result.raw_location, result.ellipsoid.center)
    np.testing.assert_allclose(result.raw_covariance, raw)
    np.testing.assert_allclose(result.raw_distances, mahalanobis(points, result.raw_location, raw))

    level = stats.chi2.ppf(0.975, 2)
    kept = points[result.raw_distances**2 <= level]
    covariance = np.cov(kept.T) * 0.975 / stats.chi2.cdf(level, 4)
    np.testing.assert_allclose(result.location, kept.mean(axis=0))
    np.testing.assert_allclose(result.covariance, covariance)
    np.testing.assert_allclose(result.distances, mahalanobis(points, kept.mean(axis=0), covariance))
    np.testing.assert_allclose(
        result.classical_distances, mahalanobis(points, points.mean(0), np.cov(points.T))
    )
    assert result.cutoff == pytest.approx(np.sqrt(level))
    # The four giant stars.
    assert result.outliers[[10, 19, 29, 33]].all()


def test_is_consistent_at_the_normal_distribution():
    result = em.MVE(gaussian(20_000, 2)).solve(trials=5)
    assert np.linalg.det(result.raw_covariance) == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(result.covariance, np.eye(2), atol=0.04)
    assert result.outliers.mean() == pytest.approx(0.025, abs=0.005)


@pytest.mark.parametrize("backend", BACKENDS)
def test_covering_every_point_is_the_enclosing_ellipsoid(backend):
    corners = np.indices((2, 2, 2)).reshape(3, -1).T
    result = em.MVE(corners, 8).solve(backend)
    assert result.value == pytest.approx(np.log(4 / 3 * np.pi * 0.75**1.5))
    assert result.gap <= 1e-7
    np.testing.assert_allclose(result.covariance, np.cov(corners.T), atol=1e-12)


@pytest.mark.parametrize(("scale", "shift"), [(1, 1e7), (1e-8, 0), ([1e-8, 1e8], 0)])
def test_the_units_do_not_matter(scale, shift):
    points = gaussian(25, 2)
    plain, moved = (em.MVE(each).solve("branch-and-bound") for each in (points, points * scale + shift))
    assert moved.status == "optimal"
    assert list(moved.subset) == list(plain.subset)
    assert moved.ellipsoid.contains((points * scale + shift)[moved.subset]).all()


def test_labels_are_kept_and_the_result_can_be_stored():
    frame = pd.DataFrame(gaussian(20, 2), index=[f"r{i}" for i in range(20)], columns=["a", "b"])
    frame.loc["r7"] = 50.0
    result = pickle.loads(pickle.dumps(em.MVE(frame).solve()))
    assert list(result.location.index) == list(result.covariance.columns) == ["a", "b"]
    assert "r7" in frame[result.outliers].index
    assert "r7" in result.summary()


def test_the_plot_shows_both_distances():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    result = em.MVE(em.datasets.load("stackloss")).solve()
    drawn = np.vstack([line.get_xydata() for line in result.plot().lines if line.get_linestyle() == "None"])
    pyplot.close("all")
    np.testing.assert_allclose(np.sort(drawn[:, 0]), np.sort(result.classical_distances))
    np.testing.assert_allclose(np.sort(drawn[:, 1]), np.sort(result.distances))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("slopes", "digits"), [((2, -1), 16), ((2 / 3, -1), 10), ((0, 0), 16)], ids=["tilted", "rounded", "level"]
)
def test_an_exact_fit_is_reported_with_its_hyperplane(backend, slopes, digits):
    points = gaussian(40, 3)
    points[0, :2] = 30
    points[:26, 2] = points[:26, :2] @ slopes + 3
    points = points.round(digits)
    result = em.MVE(points).solve(backend)
    assert result.exact_fit
    assert (result.value, result.gap) == (-np.inf, 0)
    normal, offset = result.hyperplane
    np.testing.assert_allclose(
        np.append(normal, offset) / normal[2], [-slopes[0], -slopes[1], 1, 3], atol=1e-9
    )
    assert "26 of the 40 points lie on the hyperplane" in result.summary()
    assert np.isinf(result.distances[26:]).all()
    # Within the plane the estimate is still robust.
    assert result.outliers[0]
    assert result.outliers[1:26].sum() <= 3
    assert result.ellipsoid.contains(points[result.subset]).all()
    np.testing.assert_allclose(result.covariance @ normal, 0, atol=1e-8)


def test_an_exact_fit_among_thousands_is_found():
    points = gaussian(2000, 2)
    points[:1200, 1] = points[:1200, 0] - 1
    assert "1,200 of the 2,000" in em.MVE(points).solve(trials=20).summary()


@pytest.mark.parametrize("backend", BACKENDS)
def test_exact_fits_of_lower_dimension(backend):
    points = gaussian(30, 3)
    points[:, 2] = points[:, 0] + points[:, 1]
    assert em.MVE(points).solve(backend).ellipsoid.dimension == 2
    points[:20] = np.outer(np.arange(20), [1, 2, 3])
    assert em.MVE(points).solve(backend).ellipsoid.dimension == 1
    points[:20] = [1, 2, 3]
    result = em.MVE(points).solve(backend)
    assert list(result.location) == [1, 2, 3]
    assert not result.covariance.any()
    assert list(np.flatnonzero(result.outliers)) == list(range(20, 30))


@pytest.mark.parametrize(
    ("points", "h", "message"),
    [
        (pd.DataFrame({"a": range(9), "b": 4.0}), None, r"column 1 \('b'\) is constant"),
        (gaussian(3, 3), None, "at least 4 rows"),
        (gaussian(9, 2), 2, "from 3 to 9"),
        (gaussian(9, 2), 10, "from 3 to 9"),
        (gaussian(9, 2), 0.75, "whole number"),
        ([[1, 2], [3, np.nan], [0, 1], [2, 2]], None, "row 1, column 1"),
        ([[1, 2], [3, 1e200], [0, 1], [2, 2]], None, "row 1, column 1"),
        (gaussian(9, 2) * 1e-200, None, "rescale"),
        (np.vstack([gaussian(9, 2), [1e30, 1e30]]), 10, "row 9 is too far"),
    ],
)
def test_bad_input_is_named(points, h, message):
    with pytest.raises(em.DataError, match=message):
        em.MVE(points, h).solve()


def test_there_is_no_cvxpy_problem_but_scs_checks_the_ellipsoid():
    model = em.MVE(em.datasets.load("stackloss") * [1, 1e4, 1e-3])
    with pytest.raises(NotImplementedError, match="not convex"):
        model.to_cvxpy()
    result = model.solve(cross_check=True)
    assert result.cross_check.agrees
    assert "not the choice of the subset" in result.summary()
    assert em.MVE([1, 1, 1, 1, 2, 3]).solve(cross_check=True).cross_check.agrees is None


def test_a_users_backend_returns_indices_and_is_checked(own_backend):
    points = gaussian(12, 2)
    own_backend(range(7))
    result = em.MVE(points).solve("mine")
    low, high = log_volumes(points[None, :7], 2000)
    assert (result.status, result.bound) == ("feasible", -np.inf)
    assert low[0] - 1e-9 <= result.value <= high[0] + 1e-9


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ([0, 1, 2], "7 must be covered"),
        ([0] * 7, "more than once"),
        (range(6, 13), "index 12"),
        (None, "indices"),
    ],
)
def test_a_wrong_subset_is_refused(own_backend, answer, message):
    own_backend(answer)
    with pytest.raises(em.DataError, match=message):
        em.MVE(gaussian(12, 2)).solve("mine")


def test_the_certificate_drops_a_bound_that_is_refuted_or_from_another_problem():
    form, other = SubsetForm(gaussian(12, 2), 7), SubsetForm(gaussian(12, 2, seed=1), 7)
    assert certify(form, SubsetPoint(np.arange(7), -9.0, form), 1e-7).bound == -9
    assert certify(form, SubsetPoint(np.arange(7), -9.0, other), 1e-7).bound == -np.inf
    assert certify(form, SubsetPoint(np.arange(7), 9.0, form), 1e-7).gap == np.inf
