import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import etpmodel as em
from backends import threads
from backends.subset import starts
from backends.subset.exchange import RULES, descend
from backends.subset.fitting import exchange_bound
from backends.subset.frame import Frame
from tests import reference
from tests.subset.enumeration import gaussian, log_volumes, read_points

STARTS = ["peeling", "ordering", "eid", "spherical", "random-peeling", "random-ordering"]


def cloud_of(points, h):
    return starts.Cloud(Frame.around(points, np.arange(len(points))).rows, h, lambda: False)


@pytest.mark.parametrize("row", reference.rows("robust/expected.csv"))
def test_finds_the_classical_optima(row, data):
    result = em.MVE(read_points(data, row["name"])).solve()
    assert (result.backend, result.status, result.bound) == ("two-exchange", "feasible", -np.inf)
    assert result.value == pytest.approx(float(row["mve_log_volume"]), abs=2e-8)


def test_flags_the_planted_outliers_of_hbk(data):
    result = em.MVE(read_points(data, "hbk")).solve()
    assert list(np.flatnonzero(result.outliers)) == list(range(14))
    assert np.count_nonzero(result.classical_distances > result.cutoff) == 2


@given(st.integers(0, 10**6), st.sampled_from(["exchange", "add", "remove"]))
def test_the_lemmas_match_a_direct_determinant(seed, move):
    rng = np.random.default_rng(seed)
    rows, weights = rng.standard_normal((9, 4)), np.append(rng.dirichlet(np.ones(8)), 0.0)
    rows[8] *= 0 if move == "remove" else 3
    weights[0] *= move != "add"
    weights /= weights.sum()
    moments = rows.T @ (rows * weights[:, None])
    cross = rows @ np.linalg.solve(moments, rows.T)

    def direct(tau):
        moved = np.concatenate([[0.0], (1 - tau) * weights[1:8] / weights[1:8].sum(), [tau]])
        return np.linalg.det(rows.T @ (rows * moved[:, None])) / np.linalg.det(moments)

    ratio, tau = exchange_bound(weights[0], cross[0, 0], cross[8, 8], cross[0, 8], 4)
    assert ratio == pytest.approx(direct(tau))
    assert ratio >= max(map(direct, np.linspace(0, 0.9, 40))) * (1 - 1e-9)


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize("rule", RULES)
def test_every_start_and_rule_ends_where_no_exchange_helps(start, rule):
    points = gaussian(16, 2, seed=STARTS.index(start))
    result = em.MVE(points).solve(start=start, exchange=rule, trials=1)
    inside, outside = result.subset, np.setdiff1d(np.arange(16), result.subset)
    neighbours = [np.where(inside == k, j, inside) for k, j in itertools.product(inside, outside)]
    assert log_volumes(points[np.array(neighbours)], 200)[1].min() >= result.value - 1e-4


@pytest.mark.parametrize("rule", RULES)
def test_a_descent_stops_when_its_work_is_spent(rule):
    rows = cloud_of(gaussian(60, 3), 32).rows

    def value(budget):
        return descend(rows, np.arange(32), np.arange(32, 60), np.ones(32), RULES.index(rule), budget)[0]

    assert value(0.0) > value(3e5) > value(np.inf)


def test_eid_removes_the_greatest_leverage_each_time():
    points, kept = gaussian(20, 3), list(range(20))
    while len(kept) > 12:
        centred = points[kept] - points[kept].mean(axis=0)
        kept.pop(np.diag(centred @ np.linalg.pinv(centred)).argmax())
    assert list(starts.eid(cloud_of(points, 12))) == kept


def test_peeling_removes_the_heaviest_point():
    points = gaussian(20, 3, seed=4)
    weights = em.MVEE(points).solve().weights
    second, heaviest = np.argsort(weights)[-2:]
    assert weights[heaviest] > weights[second] + 0.01
    assert set(starts.ellipsoidal_peeling(cloud_of(points, 19))) == set(range(20)) - {heaviest}


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from([(25, 2), (40, 4), (120, 4), (700, 2)]))
def test_is_affine_equivariant(seed, shape):
    rng, n = np.random.default_rng(seed), shape[1]
    points = rng.standard_normal(shape)
    points[: len(points) // 5] += 6
    matrix, shift = rng.standard_normal((n, n)) * 10 ** rng.uniform(-2, 2, n), 100 * rng.standard_normal(n)
    first, second = em.MVE(points).solve(trials=10), em.MVE(points @ matrix + shift).solve(trials=10)
    assert list(second.subset) == list(first.subset)
    assert second.value == pytest.approx(first.value + np.linalg.slogdet(matrix)[1], abs=1e-6)
    np.testing.assert_allclose(second.location, first.location @ matrix + shift)
    np.testing.assert_allclose(second.covariance, matrix.T @ first.covariance @ matrix, rtol=1e-6)
    np.testing.assert_allclose(second.distances, first.distances, rtol=1e-6)


@pytest.mark.parametrize(
    ("m", "n", "far"), [(50, 2, 1e3), (50, 3, 1e12), (50, 3, 1e60), (200, 15, 1e6), (2000, 4, 1e6)]
)
@pytest.mark.parametrize("scattered", [False, True])
def test_stays_bounded_with_two_fifths_moved_far_away(m, n, far, scattered):
    points, moved = gaussian(m, n), 2 * m // 5
    points[:moved] = points[:moved] * far if scattered else points[:moved] + far
    result = em.MVE(points).solve(trials=10)
    assert result.outliers[:moved].all()
    assert result.subset.min() >= moved
    assert np.abs(result.location).max() < 1
    assert np.linalg.eigvalsh(result.covariance).max() < 4


@pytest.mark.parametrize("shape", [(150, 3), (700, 10)])
def test_the_answer_depends_on_the_seed_and_not_on_the_threads(shape, monkeypatch):
    model = em.MVE(gaussian(*shape))

    def trace(workers, seed):
        monkeypatch.setattr(threads, "worker_count", lambda: workers)
        result = model.solve(seed=seed, start="random-ordering", trials=3)
        return list(result.subset), [record.value for record in result.history]

    assert trace(1, seed=5) == trace(3, seed=5) != trace(1, seed=6)


def test_one_dimension_is_the_shortest_half():
    values = gaussian(501, 1)[:, 0]
    ordered = np.sort(values)
    assert em.MVE(values).solve().value == pytest.approx(np.log((ordered[250:] - ordered[:251]).min()))


def test_a_warm_start_is_never_lost():
    points = gaussian(40, 3)
    best = em.MVE(points).solve("branch-and-bound")
    assert em.MVE(points).solve(start="ordering", warm_start=best, max_iter=0).value == pytest.approx(
        best.value
    )
    assert len(em.MVE(points, 30).solve(warm_start=best, trials=1).subset) == 30


@pytest.mark.parametrize("m", [40, 1500])
@pytest.mark.parametrize("limit", [{"time_limit": 0}, {"max_iter": 5}, {"callback": lambda record: True}])
def test_a_stopped_run_still_covers_h_points(m, limit):
    points = gaussian(m, 3)
    result = em.MVE(points).solve(**limit)
    assert result.status == "user_limit"
    assert result.iterations <= 5
    assert result.ellipsoid.contains(points).sum() >= result.h


@pytest.mark.parametrize("options", [{"trials": 0}, {"trials": 2.5}, {"start": "x"}, {"exchange": "x"}])
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        em.MVE(gaussian(10, 2)).solve(**options)
