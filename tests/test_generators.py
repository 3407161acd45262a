import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from etpmodel import generators

DRAWS = {
    "clusters": lambda seed: generators.clusters(30, 3, seed=seed),
    "covariance": lambda seed: generators.factor_covariance(6, seed=seed),
    "graph": lambda seed: generators.random_graph(20, signed=True, seed=seed).toarray(),
    "eigenvalue": lambda seed: generators.planted_eigenvalue(6, seed=seed).C,
    "sdp": lambda seed: generators.planted_sdp(5, 4, seed=seed).C,
    "qsdp": lambda seed: generators.planted_qsdp(5, 4, seed=seed).C,
    "correlation": lambda seed: generators.invalid_correlation(6, seed=seed),
    "contaminated": lambda seed: generators.contaminated_points(20, 2, seed=seed),
    "polynomial": lambda seed: generators.polynomial_candidates(20, factors=2, seed=seed),
}


@pytest.mark.parametrize("draw", DRAWS.values(), ids=DRAWS)
def test_the_seed_decides_the_data(draw):
    assert np.array_equal(draw(1), draw(1))
    assert not np.array_equal(draw(1), draw(2))


@given(st.integers(1, 40), st.integers(0, 50), st.booleans())
def test_a_graph_is_simple_and_has_the_edges_asked_for(n, degree, signed):
    W = generators.random_graph(n, degree=degree, signed=signed)
    assert sparse.issparse(W) and (W != W.T).nnz == 0 and not W.diagonal().any()
    assert W.nnz == 2 * min(round(n * degree / 2), n * (n - 1) // 2)
    assert set(W.data) <= ({-1, 1} if signed else {1})


@pytest.mark.parametrize("multiplicity", [1, 3])
def test_clarabel_finds_the_planted_eigenvalue(multiplicity):
    planted, v = generators.planted_eigenvalue(8, multiplicity), cp.Variable(8)
    problem = cp.Problem(cp.Maximize(cp.lambda_min(planted.C - cp.diag(v))), [cp.sum(v) == 0])
    assert problem.solve(solver="CLARABEL") == pytest.approx(planted.value, abs=1e-6)
    values = np.linalg.eigvalsh(planted.C - np.diag(planted.shift))
    assert np.isclose(values, planted.value).sum() == multiplicity


@pytest.mark.parametrize("generate", [generators.planted_sdp, generators.planted_qsdp])
def test_clarabel_finds_the_planted_optimum(generate):
    planted, X = generate(6, 7, seed=3), cp.Variable((6, 6), PSD=True)
    objective = cp.trace(planted.C @ X)
    for H, _ in planted.Q or []:
        root = np.linalg.cholesky(H)
        objective += cp.sum_squares(root.T @ X @ root) / 2
    rows = [cp.trace(A @ X) == b for A, b in zip(planted.A, planted.b, strict=True)]
    value = cp.Problem(cp.Minimize(objective), rows).solve(solver="CLARABEL")
    assert value == pytest.approx(planted.value, abs=1e-6)
    assert np.tensordot(planted.A, np.eye(6) * planted.b[0] / 6) == pytest.approx(planted.b)


@given(st.integers(3, 12), st.floats(0, 1), st.integers(0, 99))
def test_an_invalid_correlation_matrix_is_only_indefinite(n, noise, seed):
    G = generators.invalid_correlation(n, noise=noise, seed=seed)
    assert np.array_equal(G, G.T) and (G.diagonal() == 1).all() and np.abs(G).max() <= 1
    assert np.linalg.eigvalsh(G)[0] < 0


def test_the_last_points_are_the_outliers():
    points = generators.contaminated_points(200, 3, share=0.1)
    offsets = points - points[:180].mean(axis=0)
    distances = np.sqrt(np.sum(offsets @ np.linalg.inv(np.cov(points[:180].T)) * offsets, axis=1))
    assert distances[:180].max() < 5 < distances[180:].min()


def test_polynomial_candidates_are_monomials():
    assert np.allclose(generators.polynomial_candidates(5, 3), np.vander(np.linspace(-1, 1, 5), 4, True))
    one, x, y, *squares = generators.polynomial_candidates(9, factors=2).T
    assert np.allclose([one, *squares], [np.ones(9), x * x, x * y, y * y])


def test_impossible_sizes_are_named():
    with pytest.raises(ValueError, match="multiplicity must be from 1 to 2, not 3"):
        generators.planted_eigenvalue(2)
