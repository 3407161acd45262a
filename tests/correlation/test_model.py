import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import etpmodel as em
from backends.conic import correlation_interior
from etpmodel.generators import invalid_correlation
from tests import reference
from tests.correlation.cases import HIGHAM, assert_feasible, clarabel, uniform, valid

N = 8
MASK = uniform(N, 1) < 0.25
G = np.where(MASK, valid(N, 20), invalid_correlation(N))
VARIANTS = {
    "plain": {},
    "floor": {"min_eigenvalue": 0.1},
    "row weights": {"weights": np.geomspace(0.01, 100, N)},
    "a row without weight": {"weights": np.arange(float(N))},
    "elementwise weights": {"weights": uniform(N)},
    "zero weights": {"weights": 1.0 * (uniform(N) > 0.2)},
    "weights and a small floor": {"weights": 10 ** (2 * uniform(N)), "min_eigenvalue": 1e-6},
    "fixed": {"fixed": MASK},
    "bounds": {"lower": -0.5, "upper": 0.7},
    "bounds that exclude zero": {"lower": 0.3 * uniform(N, 2)},
    "everything": {"weights": uniform(N), "fixed": MASK, "lower": -0.6, "upper": 0.7, "min_eigenvalue": 0.01},
}
variants = pytest.mark.parametrize("keywords", VARIANTS.values(), ids=VARIANTS)
seeds = st.integers(0, 10_000)


@pytest.mark.parametrize("row", reference.rows("correlation/expected.csv"))
def test_reference_distances(row, data):
    def load(name):
        return np.loadtxt(data / "correlation" / name, delimiter=",")

    if row["name"] == "bccd16":
        pytest.skip("the matrix of order 3,250 is in the benchmark")
    A, fixed = load(row["name"] + ".csv"), load(row["fixed_pattern"]) if row["fixed_pattern"] else None
    result = em.NearestCorrelation(A, fixed=fixed).solve()
    assert (result.status, result.backend) == ("optimal", "semismooth-newton")
    assert result.value == pytest.approx(float(row["distance"]), rel=1e-7)
    assert result.value == pytest.approx(np.linalg.norm(result.matrix - A), rel=1e-12)
    assert_feasible(result.matrix, A, None if fixed is None else fixed == 1)


def test_highams_example():
    result = em.NearestCorrelation(HIGHAM).solve(cross_check=True)
    assert result.matrix[0, 1:] == pytest.approx([0.7607, 0.1573], abs=5e-5)
    assert result.cross_check.agrees
    assert "distance" in result.summary()


@variants
def test_agrees_with_clarabel(keywords):
    model, expected = em.NearestCorrelation(G, **keywords), clarabel(G, **keywords)
    result = model.solve()
    assert result.status == "optimal"
    assert result.value == pytest.approx(expected, rel=1e-6)
    assert model.to_cvxpy().solve("CLARABEL") == pytest.approx(expected, rel=1e-6)
    assert_feasible(result.matrix, G, **keywords)


@variants
@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"time_limit": 1e-9}], ids=["iterations", "time"])
def test_a_run_cut_short_is_feasible_and_bounded(keywords, limit):
    model = em.NearestCorrelation(G, **keywords)
    result, optimum = model.solve(**limit), model.solve()
    assert result.status == "user_limit"
    assert result.bound <= optimum.value
    assert result.value >= optimum.bound
    assert_feasible(result.matrix, G, **keywords)


@pytest.mark.parametrize("backend", ["primal-dual", "scs"])
@pytest.mark.parametrize("name", ["plain", "everything"])
def test_other_backends_get_the_same_guarantee(backend, name):
    result = em.NearestCorrelation(G, **VARIANTS[name]).solve(backend, tol=1e-5)
    assert result.value == pytest.approx(clarabel(G, **VARIANTS[name]), rel=1e-5)
    assert_feasible(result.matrix, G, **VARIANTS[name])


@pytest.mark.parametrize(
    "keywords", [{}, {"weights": uniform(N)}, {"weights": 1.0 * MASK}, {"fixed": MASK, "lower": -0.999}]
)
@pytest.mark.parametrize("rank, floor", [(30, 0.0), (30, 0.013), (3, 0.0)])
def test_a_valid_matrix_is_unchanged(keywords, rank, floor):
    A = valid(N, rank)
    result = em.NearestCorrelation(A, min_eigenvalue=floor, **keywords).solve()
    assert (result.status, result.value, result.iterations) == ("optimal", 0.0, 0)
    assert (result.matrix == A).all()


@pytest.mark.parametrize("excess", [1e-3, 1e-6, 1e-9])
def test_a_barely_invalid_matrix(excess):
    result = em.NearestCorrelation([[1, 1 + excess], [1 + excess, 1]]).solve()
    assert result.status == "optimal"
    assert result.value == pytest.approx(np.sqrt(2) * excess, rel=1e-7, abs=2e-14)


@pytest.mark.parametrize("n", [1, 2, 160])
def test_constant_negative_correlation_has_a_closed_form(n):
    result = em.NearestCorrelation(np.full((n, n), -3.0)).solve()
    expected = np.where(np.eye(n), 1.0, -1 / max(n - 1, 1))
    assert result.matrix == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("noise", [0.01, 1.0])
def test_single_precision_steps_end_in_double_precision(noise):
    A = invalid_correlation(160, noise=noise)
    result = em.NearestCorrelation(A).solve(tol=1e-11)
    X = result.matrix
    S = X - A - np.diag(((X - A) @ X).diagonal())
    assert result.iterations <= 12
    assert np.abs(S @ X).max() < 1e-9
    assert np.linalg.eigvalsh(S)[0] > -1e-9
    assert_feasible(X, A)


def test_a_tiny_floor_still_gives_a_cholesky_factor():
    np.linalg.cholesky(em.NearestCorrelation(np.ones((5, 5)), min_eigenvalue=1e-30).solve().matrix)


def test_a_fixed_correlation_of_one_merges_two_variables():
    A = invalid_correlation(5, seed=3)
    A[0, 1] = A[1, 0] = 1.0
    result = em.NearestCorrelation(A, fixed=[(0, 1)]).solve()
    merged = A[1:, 1:].copy()
    merged[0, 1:] = merged[1:, 0] = (A[0, 2:] + A[1, 2:]) / 2
    spread = np.linalg.norm(A[0, 2:] - A[1, 2:])
    assert result.status == "optimal"
    assert result.value == pytest.approx(
        np.hypot(clarabel(merged, np.array([2.0, 1, 1, 1])), spread), rel=1e-6
    )
    assert result.matrix[0] == pytest.approx(result.matrix[1], abs=1e-7)


@pytest.mark.parametrize(
    "keywords", [{}, {"weights": uniform(12)}, {"lower": -0.99}, {"weights": 1 + uniform(12)[0]}]
)
@pytest.mark.parametrize("ridge", [0.0, 1e-7, 1e-3])
def test_a_singular_or_ill_conditioned_fixed_block(keywords, ridge):
    A, fixed = invalid_correlation(12), np.zeros((12, 12), dtype=bool)
    A[:6, :6], fixed[:6, :6] = valid(6, 3) * (1 - ridge), True
    np.fill_diagonal(A, 1.0)
    result = em.NearestCorrelation(A, fixed=fixed, **keywords).solve(max_iter=150)
    assert result.status == "optimal"
    if ridge >= 1e-3:
        assert result.value == pytest.approx(clarabel(A, fixed=fixed, **keywords), rel=1e-6)
    assert_feasible(result.matrix, A, fixed, rounding=1e-13)


@pytest.mark.parametrize("backend", ["semismooth-newton", "scs"])
def test_a_singular_block_stays_feasible_when_cut_short(backend):
    A, fixed = invalid_correlation(N), np.zeros((N, N), dtype=bool)
    A[:3, :3], fixed[:3, :3] = valid(3, 2), True
    result = em.NearestCorrelation(A, fixed=fixed, upper=np.where(fixed, 1, 0.3)).solve(backend, max_iter=2)
    assert_feasible(result.matrix, A, fixed, upper=np.where(fixed, 1, 0.3), rounding=1e-13)


def cycle(size):
    """Each fixed pair is possible; all four together are only up to a size of cos(π/4)."""
    A = np.array([[1, size, 0.9, -size], [size, 1, size, 0], [0.9, size, 1, size], [-size, 0, size, 1]])
    return A, [(0, 1), (1, 2), (2, 3), (0, 3)]


@pytest.mark.parametrize(
    "A, keywords",
    [
        (HIGHAM, {"fixed": np.ones((3, 3))}),
        (HIGHAM, {"fixed": [(0, 1)], "min_eigenvalue": 0.01}),
        (2 * HIGHAM, {"fixed": [(0, 1)]}),
        (cycle(0.7072)[0], {"fixed": cycle(0.7072)[1]}),
        (np.eye(4), {"upper": -0.34}),
    ],
)
def test_impossible_entries_are_infeasible_with_a_ray(A, keywords):
    model = em.NearestCorrelation(A, **keywords)
    result, form = model.solve(), model.form
    assert result.status == "infeasible"
    assert np.isnan(result.matrix).all()
    assert form.b @ result.point.y == pytest.approx(1.0)
    assert form.cone.violation(-(form.A.T @ result.point.y), dual=True) <= 1e-12


def test_barely_possible_entries_are_solved():
    A, fixed = cycle(0.7071)
    assert em.NearestCorrelation(A, fixed=fixed).solve(cross_check=True).cross_check.agrees


@pytest.mark.parametrize(("limit", "searches"), [({}, [True, False]), ({"time_limit": 0}, [False, True])])
def test_a_feasible_matrix_is_searched_for_once(monkeypatch, limit, searches):
    """By the backend, or by the certificate if the backend had no time."""
    search, found = correlation_interior._search, []

    def counted(*arguments):
        interior = search(*arguments)
        found.append(interior.depth > 0)
        return interior

    monkeypatch.setattr(correlation_interior, "_search", counted)
    A, fixed = cycle(0.707)
    mask = np.abs(A) == 0.707
    result = em.NearestCorrelation(A, fixed=fixed).solve(**limit)
    assert_feasible(result.matrix, A, mask)
    assert found == searches


def test_a_run_cut_short_is_nearly_feasible_when_only_singular_matrices_are():
    A, fixed = cycle(0.5**0.5)
    result = em.NearestCorrelation(A, fixed=fixed).solve(time_limit=0)
    assert_feasible(result.matrix, A, np.abs(A) == 0.5**0.5, rounding=1e-6)


def test_missing_entries_are_completed():
    A = valid(N, 30)
    result = em.NearestCorrelation(np.where(MASK & ~np.eye(N, dtype=bool), np.nan, A), weights=~MASK).solve()
    assert result.status == "optimal"
    assert result.matrix[~MASK] == pytest.approx(A[~MASK], abs=1e-10)


@pytest.mark.parametrize("name", ["plain", "fixed", "elementwise weights"])
def test_a_warm_start_saves_steps(name):
    first = em.NearestCorrelation(G, **VARIANTS[name]).solve()
    neighbour = em.NearestCorrelation(G * (1 + 1e-5), **VARIANTS[name])
    cold, warm = neighbour.solve(), neighbour.solve(warm_start=first)
    assert warm.iterations < cold.iterations
    assert warm.value == pytest.approx(cold.value, rel=1e-7)


def test_labels_are_kept_and_matched():
    names, H = list("abcdefgh"), uniform(N)

    def frame(values):
        return pd.DataFrame(values, names, names)

    result = em.NearestCorrelation(
        frame(G), weights=frame(H).iloc[::-1, ::-1], fixed=[("a", "c")], upper=frame(H + 0.6).iloc[::-1]
    ).solve()
    assert list(result.matrix.index) == list(result.matrix.columns) == names
    assert result.value == pytest.approx(
        em.NearestCorrelation(G, weights=H, fixed=[[2, 0]], upper=H + 0.6).solve().value
    )


@pytest.mark.parametrize(
    "A, keywords, message",
    [
        ([[1, 0.5], [0.4, 1]], {}, "not symmetric"),
        ([[1, np.nan], [np.nan, 1]], {}, "missing value.*row 0, column 1"),
        ([[1, np.nan], [np.nan, 1]], {"weights": [1, 1]}, "positive weight at row 0, column 1"),
        ([[1, np.nan], [np.nan, 1]], {"weights": [0, 1], "fixed": [(0, 1)]}, "is fixed"),
        ([[1, 2, 3]], {}, "square"),
        ([], {}, "empty"),
        (1e200 * HIGHAM, {}, "too large"),
        (HIGHAM, {"weights": [1, -1, 1]}, "negative at entry 1"),
        (HIGHAM, {"weights": -HIGHAM}, "negative entry"),
        (HIGHAM, {"weights": np.ones((2, 2))}, "shape"),
        (HIGHAM, {"weights": [1, 2]}, "3 numbers"),
        (HIGHAM, {"fixed": [(0, 3)]}, "3"),
        (HIGHAM, {"fixed": HIGHAM / 2}, "0 and 1"),
        (HIGHAM, {"fixed": [True, False, True]}, "mask"),
        (HIGHAM, {"min_eigenvalue": -0.1}, "min_eigenvalue"),
        (HIGHAM, {"min_eigenvalue": 1.5}, "min_eigenvalue"),
        (HIGHAM, {"min_eigenvalue": np.nan}, "min_eigenvalue"),
        (HIGHAM, {"lower": 0.5, "upper": 0.4}, "between lower and upper at row 0, column 1"),
        (HIGHAM, {"lower": np.nan}, "lower"),
        (HIGHAM, {"fixed": [(1, 2)], "upper": 0.9}, "outside its bounds at row 1, column 2"),
    ],
)
def test_bad_input_is_named(A, keywords, message):
    with pytest.raises(em.DataError, match=message):
        em.NearestCorrelation(A, **keywords)


@given(seeds, st.integers(3, 9), st.sampled_from([1e-6, 1.0, 1e6]))
def test_order_signs_and_the_scale_of_weights_do_not_matter(seed, n, factor):
    rng = np.random.default_rng(seed)
    A, H = invalid_correlation(n, seed=seed), 0.1 + uniform(n, seed)
    order, signs = np.ix_(*[rng.permutation(n)] * 2), np.outer(*[rng.choice([-1, 1], n)] * 2)
    first = em.NearestCorrelation(A, weights=H).solve()
    second = em.NearestCorrelation((A * signs)[order], weights=factor * H[order]).solve()
    assert second.value == pytest.approx(factor * first.value, rel=1e-6)
    assert second.matrix == pytest.approx((first.matrix * signs)[order], abs=1e-4)


@given(seeds, st.integers(3, 9))
def test_no_valid_matrix_lies_beyond_the_projection(seed, n):
    A = invalid_correlation(n, seed=seed)
    result, other = em.NearestCorrelation(A).solve(), valid(n, 2, seed)
    assert np.vdot(A - result.matrix, other - result.matrix) <= 1e-6
    assert result.bound <= np.linalg.norm(other - A)
