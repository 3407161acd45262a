import io
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt

import etpmodel as em
from etpmodel import generators, plots

S = np.array([[2.0, 1.0], [1.0, 3.0]])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_the_outline_is_the_boundary_and_the_support_is_marked():
    points = generators.clusters(40, 2)
    result = em.MVEE(points).solve()
    cloud, marked, outline = result.ellipsoid.plot(points, highlight=result.support, c="k", lw=3).lines
    assert np.array_equal(cloud.get_xydata(), points)
    assert np.array_equal(marked.get_xydata(), points[result.support])
    assert result.ellipsoid.distances(outline.get_xydata()) == pytest.approx(1)
    assert outline.get_linewidth() == 3


def test_a_shadow_is_a_projection_and_not_a_slice():
    covariance = generators.factor_covariance(4)
    ax = em.Ellipsoid(np.zeros(4), np.linalg.inv(covariance), labels=list("abcd")).plot(columns=["d", "b"])
    assert ax.lines[0].get_xydata().max(axis=0) == pytest.approx(np.sqrt(covariance.diagonal()[[3, 1]]), 1e-3)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("d", "b")


def test_three_dimensions_get_3d_axes():
    ax = em.Ellipsoid([0, 0, 10], np.diag([1, 1, 1 / 25])).plot()
    assert ax.name == "3d" and ax.zz_dataLim.intervalx == pytest.approx([5, 15])


@pytest.mark.parametrize("points", [[[0, 0], [1, 1], [2, 2]], [[0], [1], [2]]])
def test_a_segment_runs_from_end_to_end(points):
    x = em.MVEE(points, allow_flat=True).solve().ellipsoid.plot().lines[0].get_xdata()
    assert (x.min(), x.max()) == pytest.approx((0, 2), abs=1e-6)


def test_a_strip_is_drawn_along_its_boundary():
    strip = em.Cylinder(subset=[1], axis=[[-2.0]], origin=[1.0, 5.0], matrix=[[4.0]])
    x, y = strip.plot([[0, 3], [4, 11]]).lines[-1].get_xydata().T
    assert set(np.round(y - 2 * x - 3, 9)[~np.isnan(x)]) == {-0.5, 0.5}
    assert (np.nanmin(x), np.nanmax(x)) == (0, 4)


def test_a_tube_is_3d_and_a_higher_cylinder_is_seen_along_its_axis():
    tube = em.Cylinder([0, 1], [[0.0], [0.0]], np.zeros(3), np.eye(2))
    assert tube.plot(generators.clusters(9, 3)).name == "3d"
    cylinder, points = em.Cylinder([3, 0], [[1, 2], [3, 4]], np.ones(4), S), generators.clusters(9, 4)
    seen = cylinder.plot(points).lines[0].get_xydata()
    assert cylinder.section.distances(seen) == pytest.approx(cylinder.distances(points))


def test_dollar_signs_in_labels_stay_text():
    frame = pd.DataFrame(generators.clusters(20, 2), columns=[r"$\oops$", "US$ or NZ$"])
    ax = em.MVEE(frame).solve().plot()
    with plt.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(picture := io.StringIO(), format="svg")
    assert r">$\oops$<" in picture.getvalue() and ">US$ or NZ$<" in picture.getvalue()


def test_a_design_is_drawn_over_the_factor_that_its_candidates_depend_on():
    F = generators.polynomial_candidates(21, 2)
    weights = np.isin(np.arange(21), [0, 10, 20]) / 3
    variance = 3 - 4.5 * F[:, 2] * (1 - F[:, 2])
    left, right = plots.plot_design(weights, variance, candidates=F, threshold=3).figure.axes
    assert left.lines[0].get_xydata() == pytest.approx(np.array([[-1, 1 / 3], [0, 1 / 3], [1, 1 / 3]]))
    assert right.lines[0].get_ydata() == pytest.approx(variance)


@pytest.mark.parametrize(
    ("F", "label"),
    [
        (generators.polynomial_candidates(80, 2, factors=2), "factor 1"),
        (generators.polynomial_candidates(80, 2, factors=3), "candidate"),
        (generators.clusters(80, 4), "candidate"),
    ],
)
def test_only_two_factors_make_a_map(F, label):
    assert plots.plot_design(np.ones(80), np.arange(80), candidates=F).get_xlabel() == label


def test_crowded_outliers_get_one_name():
    ax = plots.plot_distances([1, 5, 5.01, 9], 2.5, classical=[1, 2, 2.01, 2], labels="abcd")
    assert [text.get_text() for text in ax.texts] == ["c", "d"]


def test_outliers_are_named_and_infinite_ones_shown():
    ax = plots.plot_distances([1, 5, np.inf], 2.5, classical=[1, 2, 3], labels="abc")
    assert [text.get_text() for text in ax.texts] == ["b", "c"]
    assert 5 < ax.lines[2].get_ydata()[0] < ax.get_ylim()[1]


def test_a_path_ends_at_the_optimum_on_the_edge_of_the_region():
    ax = plots.plot_path(S, em.ETP(S).solve())
    assert ax.lines[0].get_xydata()[-1] == pytest.approx([1, 2], abs=1e-3)
    edge = [np.linalg.eigvalsh(S - np.diag(d))[0] for d in ax.collections[0].get_paths()[0].vertices]
    assert min(edge) == pytest.approx(0, abs=1e-12)


def test_a_history_without_iterates_is_refused():
    with pytest.raises(em.DataError, match="history of scs has no 'd'"):
        plots.plot_path(S, em.ETP(S).solve("scs"))


def test_convergence_ends_with_the_certified_gap():
    result = em.ETP(S).solve(max_iter=3)
    reported, certified, _ = plots.plot_convergence(result).lines
    assert list(reported.get_xdata()) == [0, 1, 2, 3]
    assert certified.get_xydata().tolist() == [[3, result.gap]]


def test_without_matplotlib_the_error_has_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plots.plot_bars([1, 2])
