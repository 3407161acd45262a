import itertools
import math
import signal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import etpmodel as em
from tests import reference
from tests.enclosing.checks import assert_encloses, clarabel_value, cloud, squares

CUBE = np.array(list(itertools.product([-1.0, 1.0], repeat=3)))
SEEDS = st.integers(0, 10**6)


@pytest.mark.parametrize("case", reference.rows("robust/expected.csv"))
def test_volumes_match_r(case, data):
    points = np.loadtxt(data / "robust" / f"{case['name']}.csv", delimiter=",", skiprows=1)
    result = em.MVEE(points).solve()
    assert result.status == "optimal"
    assert result.value == pytest.approx(float(case["mvee_log_volume"]), abs=1e-6)
    assert result.ellipsoid.log_volume == pytest.approx(result.value, abs=1e-10)
    assert_encloses(result.ellipsoid, points)


def test_a_cube_gets_its_circumscribed_ball():
    result = em.MVEE(CUBE).solve()
    np.testing.assert_allclose(result.ellipsoid.matrix, np.eye(3) / 3, atol=1e-7)
    np.testing.assert_allclose(result.ellipsoid.center, 0, atol=1e-7)
    assert result.ellipsoid.volume == pytest.approx(4 / 3 * math.pi * 3**1.5)
    assert_encloses(result.ellipsoid, CUBE)


@pytest.mark.parametrize("inner", ["auto", "newton", "wolfe-atwood", "gradient"])
@pytest.mark.parametrize(("m", "n"), [(300, 4), (20_000, 6), (1500, 24)])
def test_the_weights_satisfy_johns_conditions(inner, m, n):
    points = em.generators.clusters(m, n)
    result = em.MVEE(points).solve(inner=inner)
    w, body = result.weights, result.ellipsoid
    assert w.min() >= 0 and w.sum() == pytest.approx(1)
    np.testing.assert_array_equal(np.flatnonzero(w), result.support)
    np.testing.assert_allclose(w @ points, body.center, atol=1e-10)
    np.testing.assert_allclose(
        n * np.cov(points.T, aweights=w, bias=True) @ body.matrix, np.eye(n), atol=2e-7
    )
    assert_encloses(body, points)


@pytest.mark.parametrize(("scale", "shift"), [(1.0, 1e8), (1e-8, 0.0), (1e100, 0.0), (1e-100, 0.0)])
@pytest.mark.parametrize("m", [60, 20_000])
def test_far_or_tiny_points_get_the_same_ellipsoid(scale, shift, m):
    # On this lattice the shift is exact.
    points = np.round(cloud(1, m, 3) * 2**20) / 2**20
    plain, moved = em.MVEE(points).solve(), em.MVEE(points * scale + shift).solve()
    assert moved.status == "optimal"
    assert moved.value == pytest.approx(plain.value + 3 * math.log(scale), abs=1e-6)
    np.testing.assert_allclose((moved.ellipsoid.center - shift) / scale, plain.ellipsoid.center, atol=1e-5)
    assert_encloses(moved.ellipsoid, points * scale + shift)


def test_columns_in_very_different_units():
    units = np.array([1e-8, 1.0, 1e8, 1e-3])
    points = cloud(2, 200, 4)
    result = em.MVEE(points * units).solve()
    assert result.value == pytest.approx(em.MVEE(points).solve().value + np.log(units).sum(), abs=1e-6)
    assert np.log(result.ellipsoid.semi_axes).sum() + math.log(math.pi**2 / 2) == pytest.approx(result.value)
    assert_encloses(result.ellipsoid, points * units)


@pytest.mark.parametrize("copies", [2, 700])
def test_repeated_rows_change_nothing(copies):
    points = cloud(3, 30, 3)
    result = em.MVEE(np.repeat(points, copies, axis=0)).solve()
    assert result.value == pytest.approx(em.MVEE(points).solve().value, abs=1e-6)
    assert_encloses(result.ellipsoid, points)


@given(SEEDS, st.integers(1, 6), st.booleans())
def test_affine_equivariance(seed, n, centered):
    rng = np.random.default_rng(seed)
    points, T = cloud(seed, 40, n), np.linalg.qr(rng.normal(size=(n, n)))[0] * rng.uniform(0.1, 10, n)
    shift = np.zeros(n) if centered else 100 * rng.normal(size=n)
    before = em.MVEE(points, centered=centered).solve(tol=1e-10)
    after = em.MVEE(rng.permutation(points) @ T + shift, centered=centered).solve(tol=1e-10)
    assert after.value == pytest.approx(before.value + np.linalg.slogdet(T)[1], abs=1e-8)
    np.testing.assert_allclose(
        after.ellipsoid.distances(points @ T + shift), before.ellipsoid.distances(points), atol=1e-4
    )


@pytest.mark.parametrize("criterion", ["volume", "trace"])
@pytest.mark.parametrize("centered", [False, True])
def test_agrees_with_clarabel(criterion, centered):
    points = cloud(4, 40, 3)
    model = em.MVEE(points, centered=centered, criterion=criterion)
    result = model.solve(cross_check=True)
    assert result.status == "optimal" and result.cross_check.agrees
    assert result.value == pytest.approx(clarabel_value(model), abs=1e-6)
    assert not (centered and result.ellipsoid.center.any())
    assert_encloses(result.ellipsoid, points)


def test_trace_criterion_on_a_box():
    # With t = half-sides / semi-axes, maximise Σ t / half-sides over |t| <= 1.
    sides = np.array([1.0, 2.0, 5.0])
    result = em.MVEE(CUBE * sides + 7, criterion="trace").solve()
    best = np.linalg.norm(1 / sides)
    assert result.value == pytest.approx(best, rel=1e-7) and result.value <= best <= result.bound * (
        1 + 1e-14
    )
    np.testing.assert_allclose(result.ellipsoid.semi_axes, best * sides[::-1] ** 2, rtol=1e-3)
    assert "trace criterion" in result.summary()
    with pytest.raises(ValueError, match="'volume' or 'trace'"):
        em.MVEE(CUBE, criterion="A")


def test_trace_criterion_far_from_the_origin():
    points = np.round(cloud(5, 500, 3) * 2**20) / 2**20
    result = em.MVEE(points + 1e7, criterion="trace").solve()
    assert result.value == pytest.approx(em.MVEE(points, criterion="trace").solve().value, rel=2e-7)
    assert_encloses(result.ellipsoid, points + 1e7)


def test_one_dimension():
    result = em.MVEE([3.0, -1.0, 2.0, 7.0]).solve()
    assert result.ellipsoid.center == pytest.approx([3]) and result.ellipsoid.volume == pytest.approx(8)
    assert list(result.support) == [1, 3]
    assert list(result.ellipsoid.contains([-1, 7, 7.001])) == [True, True, False]
    assert result.ellipsoid.contains(0.0) is True
    assert em.MVEE([3.0, -5.0], centered=True).solve().ellipsoid.volume == pytest.approx(10)


@pytest.mark.parametrize("n", [1, 2, 7, 30])
def test_a_simplex_gets_its_steiner_ellipsoid(n):
    points = cloud(n, n + 1, n)
    result = em.MVEE(points).solve()
    np.testing.assert_allclose(result.weights, 1 / (n + 1), atol=1e-6)
    np.testing.assert_allclose(
        squares(points, result.ellipsoid.center, result.ellipsoid.matrix), 1, atol=1e-6
    )
    assert_encloses(result.ellipsoid, points)


def test_points_that_all_lie_on_the_ellipsoid():
    directions = np.random.default_rng(0).normal(size=(30_000, 4))
    points = directions / np.linalg.norm(directions, axis=1)[:, None] * [1, 2, 3, 4]
    result = em.MVEE(points).solve()
    np.testing.assert_allclose(result.ellipsoid.semi_axes, [4, 3, 2, 1], rtol=1e-3)
    assert_encloses(result.ellipsoid, points)


def test_one_row_in_many_gives_the_last_dimension():
    points = cloud(6, 40_000, 3)
    points[:, 2] = 0.0
    points[12_345, 2] = 1.0
    result = em.MVEE(points).solve()
    assert result.weights[12_345] == pytest.approx(1 / 4, abs=1e-6)
    assert_encloses(result.ellipsoid, points)


def test_labels_are_kept_and_matched():
    frame = pd.DataFrame(cloud(7, 12, 2) * [1, 50], list("abcdefghijkl"), ["height", "weight"])
    result = em.MVEE(frame).solve()
    assert list(result.weights.index) == list(frame.index)
    assert "height" in result.summary() and "height" in result._repr_html_()
    assert result.ellipsoid.contains(frame[["weight", "height"]]).all()
    assert result.ellipsoid.contains(frame.loc["c", ["weight", "height"]]) is True
    assert result.plot().get_xlabel() == "height"


def test_collinear_points():
    points = [[0, 0], [1, 1], [2, 2]]
    with pytest.raises(em.DataError, match="span 1 of 2 dimensions"):
        em.MVEE(points)
    segment = em.MVEE(points, allow_flat=True).solve().ellipsoid
    assert segment.dimension == 1 and segment.volume == pytest.approx(math.sqrt(8))
    np.testing.assert_allclose(np.abs(segment.axes), [[0.5**0.5] * 2])
    inside = segment.contains([*points, [0.3, 0.3], [1, 1.001], [2.001, 2.001]])
    assert list(inside) == [True] * 4 + [False] * 2


def test_collinear_points_are_unbounded_in_cvxpy():
    import cvxpy as cp

    A, b = cp.Variable((2, 2), PSD=True), cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.log_det(A)), [em.encloses(A, b, [[0, 0], [1, 1], [2, 2]])])
    assert em.solve(problem).status == "unbounded"


@given(SEEDS, st.integers(1, 4), st.integers(1, 3), st.sampled_from(["volume", "trace"]), st.booleans())
def test_a_flat_set_is_solved_within_its_span(seed, k, extra, criterion, centered):
    rng = np.random.default_rng(seed)
    inside, basis = cloud(seed, 25, k), np.linalg.qr(rng.normal(size=(k + extra, k)))[0]
    points = inside @ basis.T + (0.0 if centered else 1000 * rng.normal(size=k + extra))
    result = em.MVEE(points, allow_flat=True, criterion=criterion, centered=centered).solve()
    expected = em.MVEE(inside, criterion=criterion, centered=centered).solve()
    assert result.value == pytest.approx(expected.value, rel=1e-6, abs=1e-6)
    assert_encloses(result.ellipsoid, points)


@pytest.mark.parametrize("small", [1e-6, 1e-30])
def test_a_flat_set_in_very_different_units(small):
    free = cloud(8, 50, 2)
    points = np.column_stack(
        [small * free[:, 0], free[:, 1] / small, 2 * free[:, 1] / small, np.full(50, 3.0)]
    )
    result = em.MVEE(points, allow_flat=True).solve()
    assert_encloses(result.ellipsoid, points)
    assert result.value == pytest.approx(em.MVEE(free).solve().value + math.log(5) / 2, abs=1e-6)


def test_a_column_that_totals_a_large_and_a_small_one():
    free = np.round(cloud(8, 50, 2) * 2**20) / 2**20
    parts = free * [2.0**-12, 2.0**12]
    points = np.column_stack([parts, parts.sum(axis=1)])
    result = em.MVEE(points, allow_flat=True).solve()
    assert_encloses(result.ellipsoid, points)
    assert result.value == pytest.approx(em.MVEE(free).solve().value + math.log(3) / 2, abs=1e-6)
    assert result.ellipsoid.log_volume == pytest.approx(result.value, abs=1e-6)


def test_fewer_points_than_columns():
    # The unit vectors form a regular simplex, whose circumscribed ball has the squared radius 1 - 1/5.
    points = np.eye(5, 600)
    with pytest.raises(em.DataError, match="span 4 of 600"):
        em.MVEE(points)
    ellipsoid = em.MVEE(points, allow_flat=True).solve().ellipsoid
    np.testing.assert_allclose(ellipsoid.semi_axes, np.full(4, math.sqrt(0.8)), rtol=1e-6)
    assert_encloses(ellipsoid, points)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([[1.0, 2.0]], "span 0 of 2"),
        (pd.DataFrame({"a": [1, 2, 4, 8], "flat": 5.0, "c": [1, 0, 0, 1]}), r"columns 1 \('flat'\)"),
        (np.eye(3), "span 2 of 3"),
        ([[0, 0], [1, np.nan], [2, 3]], "row 1, column 1"),
        ([[0, 0], [1]], "ragged"),
        ([], "empty"),
        (1e200 * CUBE, "rescale"),
        (1e-200 * CUBE, "rescale"),
        (np.vstack([np.zeros((500, 3)), 1e-200 * CUBE]), "rescale"),
    ],
)
def test_bad_points_are_refused(points, message):
    with pytest.raises(em.DataError, match=message):
        em.MVEE(points).solve()


def test_a_needle_is_enclosed_and_said_to_be_inaccurate():
    points = cloud(9, 100, 2) @ [[1, 1], [0, 1e-6]]
    with pytest.warns(em.AccuracyWarning, match="too thin"):
        result = em.MVEE(points).solve()
    assert result.bound == pytest.approx(em.MVEE(cloud(9, 100, 2)).solve().value + math.log(1e-6), abs=1e-6)
    assert_encloses(result.ellipsoid, points)


@pytest.mark.filterwarnings("ignore::etpmodel.AccuracyWarning")
@given(SEEDS, st.integers(2, 12), st.integers(3, 10), st.sampled_from(["volume", "trace"]), st.booleans())
def test_a_thin_body_holds_every_point_wherever_the_run_stops(seed, n, digits, criterion, cut_short):
    rng = np.random.default_rng(seed)
    points = (
        rng.standard_t(2, (400, n)) * np.logspace(0, -digits, n) @ np.linalg.qr(rng.normal(size=(n, n)))[0]
    )
    result = em.MVEE(points, criterion=criterion).solve(max_iter=0 if cut_short else 20)
    assert_encloses(result.ellipsoid, points)
    assert np.isfinite(result.ellipsoid.semi_axes).all()
    assert (result.bound <= result.value) == (criterion == "volume")


def test_the_solve_goes_on_when_rounding_takes_part_of_the_tolerance():
    # The allowance for this needle is half of the tolerance, and Frank-Wolfe stops just inside it.
    points = cloud(9, 100, 2) @ [[1, 1], [0, 3e-6]]
    with pytest.warns(em.AccuracyWarning, match="too thin"):
        allowance = em.MVEE(points).solve().gap
    result = em.MVEE(points).solve("frank-wolfe", tol=2 * allowance)
    assert result.status == "optimal" and allowance < result.gap <= 2 * allowance
    steps = [record.iteration for record in result.history]
    assert steps == sorted(set(steps)) and steps[-1] == result.iterations
    assert_encloses(result.ellipsoid, points)


def test_trace_criterion_in_very_different_units():
    # The sum of the reciprocal semi-axes is then that of the narrowest band around the smallest column.
    points = cloud(10, 200, 5)
    result = em.MVEE(points * [1e-9, 1, 1e3, 1e6, 1e9], criterion="trace").solve()
    band = em.EnclosingCylinder(points, [0]).solve().cylinder
    assert result.value == pytest.approx(2e9 / band.area, rel=1e-6)
    assert_encloses(result.ellipsoid, points * [1e-9, 1, 1e3, 1e6, 1e9])


def test_points_that_all_but_tie_take_few_rounds():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(3000, 12))
    points *= (1 - 1e-5 * rng.random((3000, 1))) / np.linalg.norm(points, axis=1, keepdims=True)
    result = em.MVEE(points).solve(max_iter=14)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.ellipsoid.semi_axes, 1, atol=1e-3)
    assert_encloses(result.ellipsoid, points)


@pytest.mark.parametrize("criterion", ["volume", "trace"])
@pytest.mark.parametrize(
    "stored",
    [
        lambda points: points.astype(np.int16),
        lambda points: points.astype(np.float32),
        lambda points: points.astype(">f8"),
        np.asfortranarray,
        lambda points: np.repeat(points[::-1], 2, axis=1)[::-1, ::2],
    ],
)
def test_storage_changes_nothing(stored, criterion):
    points = np.round(1000 * cloud(11, 15_000, 3))
    given_points = stored(points)
    given_points.flags.writeable = False
    result = em.MVEE(given_points, criterion=criterion).solve()
    assert result.value == pytest.approx(em.MVEE(points, criterion=criterion).solve().value, rel=2e-7)
    assert_encloses(result.ellipsoid, given_points)


@pytest.mark.parametrize(
    ("limit", "reason"),
    [
        ({"max_iter": 0}, em.StopReason.MAX_ITER),
        ({"max_iter": 1}, em.StopReason.MAX_ITER),
        ({"time_limit": 0}, em.StopReason.TIME_LIMIT),
        ({"callback": lambda record: record.iteration == 1}, em.StopReason.CALLBACK),
        ({"callback": lambda record: signal.raise_signal(signal.SIGINT)}, em.StopReason.INTERRUPTED),
    ],
)
@pytest.mark.parametrize("criterion", ["volume", "trace"])
def test_a_run_cut_short_still_encloses_and_brackets(limit, reason, criterion):
    points = em.generators.clusters(20_000, 8)
    model = em.MVEE(points, criterion=criterion)
    result = model.solve(**limit)
    assert result.status == "user_limit" and result.stop_reason is reason
    low, high = (result.bound, result.value) if criterion == "volume" else (result.value, result.bound)
    assert low < model.solve().value < high
    assert_encloses(result.ellipsoid, points)


def test_a_warm_start_from_the_answer_needs_no_more_rounds():
    model = em.MVEE(em.generators.clusters(3000, 5))
    first = model.solve()
    again = model.solve(warm_start=first)
    assert again.iterations == 0 < first.iterations and again.value == pytest.approx(first.value)


@pytest.mark.parametrize("kind", ["clusters", "heavy tails", "one outlier"])
def test_many_dimensions_reach_more_than_single_precision(kind):
    points = em.generators.clusters(2200, 100)
    if kind == "heavy tails":
        points *= np.random.default_rng(0).standard_cauchy((2200, 1))
    if kind == "one outlier":
        points[1234, 0] = 1e9
    result = em.MVEE(points).solve(tol=1e-10)
    offsets = points - result.weights @ points
    whitened = np.linalg.qr(offsets * np.sqrt(result.weights)[:, None], mode="r")
    assert np.square(np.linalg.solve(whitened.T, offsets.T)).sum(axis=0).max() <= 100 * (1 + 2e-10)
    assert {record.step for record in result.history} == {"gradient"}


def test_an_ellipsoid_of_your_own_must_be_finite():
    with pytest.raises(em.DataError, match="finite"):
        em.Ellipsoid([0, np.nan], np.eye(2))
