import signal

import numpy as np
import pytest

import etpmodel as em
from backends.subset.branch_and_bound import _group_bounds
from backends.subset.form import UNLIMITED
from backends.subset.frame import Frame
from backends.subset.tree import Tree
from etpmodel.ellipsoid import log_unit_ball
from tests import reference
from tests.subset.enumeration import best_log_volume, gaussian, read_points

EXACT = "branch-and-bound"


def small_set(kind, n, seed):
    rng = np.random.default_rng(seed)
    if kind == "ties":
        return rng.permutation(np.arange(12 * n) % 4).reshape(12, n).astype(float)
    points = rng.standard_normal((12, n))
    if kind == "repeats":
        points[8:] = points[[0, 0, 1, 2]]
    return points


@pytest.mark.parametrize("row", reference.rows("robust/expected.csv"))
def test_proves_the_classical_optima(row, data):
    points = read_points(data, row["name"])
    result = em.MVE(points).solve(EXACT)
    assert result.status == "optimal"
    assert result.value == pytest.approx(float(row["mve_log_volume"]), abs=2e-8)
    assert result.bound <= float(row["mve_log_volume"])
    assert list(result.subset + 1) == [int(index) for index in row["mve_subset"].split()]
    assert result.ellipsoid.contains(points[result.subset]).all()


@pytest.mark.parametrize("kind", ["plain", "ties", "repeats"])
@pytest.mark.parametrize("n", [1, 2, 3])
@pytest.mark.parametrize("h", [5, 7, 10])
def test_agrees_with_enumeration(kind, n, h):
    points = small_set(kind, n, seed=10 * n + h)
    low, high = best_log_volume(points, h)
    result = em.MVE(points, h).solve(EXACT)
    assert result.status == "optimal"
    assert low - 1e-7 <= result.value <= high + 1e-7
    assert result.bound <= high

    # Again with no incumbent, one node at a time: the heuristic must not be what found it.
    frame = Frame.around(points, np.arange(12))
    tree = Tree(frame.rows, np.arange(12), h, np.inf, 1e-9)
    while not tree.finished:
        tree.advance(np.inf, 1)
    assert low - 1e-7 <= log_unit_ball(n) + frame.objective(tree.value) <= high + 1e-7


def test_a_loose_tolerance_needs_fewer_nodes_and_keeps_its_bound():
    model = em.MVE(gaussian(40, 3))
    tight, loose = model.solve(EXACT), model.solve(EXACT, tol=0.1)
    assert loose.status == "optimal"
    assert loose.iterations < tight.iterations
    assert loose.bound <= tight.value <= loose.value + 1e-9


def test_many_equally_good_subsets_do_not_stall_the_search():
    angles = np.arange(40) * np.pi / 20
    result = em.MVE(np.column_stack([np.cos(angles), np.sin(angles)]), 33).solve(EXACT, max_iter=100_000)
    assert result.status == "optimal"
    assert result.value == pytest.approx(np.log(np.pi))


@pytest.mark.parametrize("seed", range(4))
def test_group_bounds_rise_and_stay_below_the_optimum(seed):
    rows = Frame.around(gaussian(45, 2, seed), np.arange(45)).rows
    tree = Tree(rows, np.arange(45), 24, np.inf, 1e-9)
    tree.advance(np.inf, UNLIMITED)
    bounds = list(_group_bounds(rows, 24, np.inf))
    assert bounds == sorted(bounds)
    assert tree.value - 3 < bounds[-1] <= tree.value


def interrupt(record):
    if record.iteration:
        signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize(
    ("limit", "reason"),
    [
        ({"max_iter": 50}, "max_iter"),
        ({"callback": lambda record: record.iteration > 0}, "callback"),
        ({"callback": interrupt}, "interrupted"),
        ({"time_limit": 0}, "time_limit"),
    ],
)
def test_a_stopped_search_returns_its_incumbent_and_a_valid_bound(limit, reason):
    points = gaussian(64, 3)
    model = em.MVE(points)
    optimum, result = model.solve(EXACT).value, model.solve(EXACT, **limit)
    assert (result.status, result.stop_reason) == ("user_limit", reason)
    assert result.bound < optimum <= result.value + 1e-9
    assert np.isfinite(result.bound) or reason == "time_limit"
    assert result.iterations <= limit.get("max_iter", np.inf)
    assert result.ellipsoid.contains(points).sum() >= result.h


def test_a_long_search_takes_in_the_full_heuristic():
    model = em.MVE(gaussian(70, 6))
    result = model.solve(EXACT, max_iter=150_000)
    assert result.value <= model.solve().value + 1e-7


def test_a_search_too_large_for_memory_is_refused():
    with pytest.raises(ValueError, match="GiB"):
        em.MVE(gaussian(1_000_000, 1)).solve(EXACT)
