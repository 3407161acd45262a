import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import etpmodel as em
from backends.design.rows import Scoring, find_leaders
from backends.design.screening import screen
from tests.scale.problems import MODELS, assert_same_answer


@given(st.integers(0, 10**6), st.sampled_from([1, 7, 140]), st.booleans(), st.sampled_from("CF"))
def test_scores_follow_their_formula(seed, n, triangular, order):
    rng = np.random.default_rng(seed)
    rows, root, (center, shift) = rng.normal(size=(1100, n)), rng.normal(size=(n, n)), rng.normal(size=(2, n))
    root = np.triu(root) if triangular else root
    expected = np.square((rows - center) @ root + shift).sum(axis=1) + 2
    np.testing.assert_allclose(
        Scoring(root, center, 2.0, shift)(np.array(rows, order=order)), expected, rtol=1e-12
    )


@pytest.mark.parametrize("levels", [3, 10**9])
def test_leaders_hold_the_best_row_and_bound_the_rest(levels):
    rows = np.sort(np.random.default_rng(0).integers(levels, size=700_000))[:, None]
    leaders = find_leaders(rows, lambda chunk: chunk[:, 0] / 1, 100)
    assert len(leaders.indices) == 100 and leaders.best == rows.max()
    assert leaders.cut == np.delete(rows, leaders.indices).max()


@given(st.integers(0, 10**6), st.sampled_from([0, 2, 8]), st.sampled_from([0, 1e8]), st.booleans())
def test_screening_never_understates_a_score(seed, digits, offset, on_boundary):
    rng = np.random.default_rng(seed)
    mixing = np.linalg.qr(rng.normal(size=(16, 16)))[0] * np.logspace(0, digits, 16)[:, None]
    images = rng.normal(size=(7000, 16))
    images /= np.linalg.norm(images, axis=1, keepdims=True) if on_boundary else 1.0
    rows, scoring = images @ mixing + offset, Scoring(np.linalg.inv(mixing), np.full(16, offset), 1.0)
    exact, leaders = scoring(rows), screen(rows, scoring, 50)
    assert leaders.best == pytest.approx(exact.max(), rel=1e-13)
    assert (leaders.scores >= exact[leaders.indices] * (1 - 1e-13)).all()
    assert np.delete(exact, leaders.indices).max() <= leaders.cut <= 1.01 * np.sort(exact)[-51]


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("dtype", "order"), [("f8", "C"), ("f4", "F"), ("i2", "C")])
def test_a_memory_map_gives_the_answer_in_memory(name, dtype, order, tmp_path):
    points = np.array(100 * em.generators.clusters(30_000, 4), dtype=dtype, order=order)
    np.save(tmp_path / "points.npy", points)
    result = MODELS[name](np.load(tmp_path / "points.npy", mmap_mode="r")).solve()
    assert scipy.sparse.issparse(result.weights)
    assert_same_answer(result, MODELS[name](points.astype(float)).solve())


@pytest.fixture(scope="module")
def many_points():
    return em.generators.clusters(600_000, 10)


@pytest.mark.parametrize(("name", "dtype"), [*((name, "f8") for name in MODELS), ("ellipsoid", "f4")])
def test_a_solve_makes_no_copy_of_the_data(name, dtype, many_points):
    points = many_points.astype(dtype, copy=False)
    MODELS[name](points[:100]).solve()
    tracemalloc.start()
    try:
        result = MODELS[name](points).solve()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.status == "optimal" and peak < 0.6 * many_points.nbytes


@pytest.mark.parametrize("fault", [np.nan, -np.inf])
def test_a_fault_in_a_memory_map_is_named_by_its_row(fault, tmp_path):
    points = np.memmap(tmp_path / "points", np.float32, "w+", shape=(300_000, 4))
    points[[234_567, 290_000], [3, 0]] = fault
    with pytest.raises(em.DataError, match="row 234567, column 3"):
        em.MVEE(points)


@pytest.mark.parametrize("name", MODELS)
def test_sorted_rows_that_mislead_the_sample(name):
    # All that matters is in the last 30 rows; the rest fill a speck that is nearly flat.
    rng = np.random.default_rng(0)
    outer = np.vstack([corners := rng.normal(size=(15, 4)), -corners])
    points = np.vstack([1e-3 * rng.normal(size=(100_000, 4)) * [1, 1e-3, 1e-6, 0], outer])
    result = MODELS[name](points).solve()
    assert result.status == "optimal" and result.support.min() >= 100_000
    assert result.value == pytest.approx(MODELS[name](outer).solve().value, rel=1e-6)
