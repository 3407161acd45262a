"""The SDP and QSDP models on the primal-dual backend."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import etpmodel as em
from tests.conic.raw_checks import assert_solves, inner, least_eigenvalue, planted_blocks, symmetric

I2, E12 = np.eye(2), np.array([[0.0, 1.0], [1.0, 0.0]])
seeds = st.integers(0, 10_000)
block_sizes = st.lists(st.integers(-4, 6).filter(bool), min_size=1, max_size=4).filter(lambda n: max(n) > 0)


@pytest.mark.parametrize(
    ("sizes", "m", "density"),
    [
        ([1], 1, 1.0),
        ([12], 20, 1.0),
        ([-30, 1], 10, 1.0),
        ([5, -3, 8, 1, -2], 15, 1.0),
        ([3] * 60, 40, 1.0),
        ([6] * 30, 60, 0.03),
        ([2, 3, 4, 5] * 8, 50, 0.1),
        ([40, 35], 60, 0.2),
        ([100], 80, 0.001),
    ],
)
def test_a_planted_optimum_is_found(sizes, m, density):
    C, A, b, value = planted_blocks(sizes, m, density=density)
    result = em.SDP(C, A, b).solve()
    assert_solves(result, C, A, b)
    assert result.value == pytest.approx(value, rel=1e-6, abs=1e-6)
    assert [np.shape(block) for block in result.X] == [np.shape(block) for block in C]


def test_constraints_of_every_sparsity_and_rank_meet_in_one_block():
    rng, n = np.random.default_rng(1), 70
    vectors = rng.standard_normal((30, n))
    A = [np.diag(unit) for unit in np.eye(n)] + [np.outer(v, v) for v in vectors]
    A += [symmetric(rng, n) for _ in range(5)]
    A = [A[k] for k in rng.permutation(len(A))]
    C, b = symmetric(rng, n), [np.trace(each) for each in A]
    assert_solves(em.SDP(C, A, b).solve(), C, A, b)


def test_the_theta_number_of_an_odd_cycle():
    n = 31
    edges = [sparse.coo_array(([1.0, 1.0], ([i, (i + 1) % n], [(i + 1) % n, i])), (n, n)) for i in range(n)]
    result = em.SDP(-np.ones((n, n)), [sparse.eye_array(n), *edges], np.eye(n + 1)[0]).solve()
    assert -result.value == pytest.approx(n * np.cos(np.pi / n) / (1 + np.cos(np.pi / n)), rel=1e-6)


def test_dependent_constraints_change_nothing():
    planted = em.generators.planted_sdp(10, 12)
    mix = np.vstack([np.eye(12), np.eye(12)[:3], np.ones(12), np.zeros(12)])
    A, b = list(np.tensordot(mix, planted.A, axes=1)), mix @ planted.b
    result = em.SDP(planted.C, A, b).solve()
    assert_solves(result, planted.C, A, b)
    assert result.value == pytest.approx(planted.value, rel=1e-6)


@pytest.mark.parametrize(
    ("A", "b"), [([I2], [-1]), ([I2, 2 * I2], [1, 3]), ([I2, E12], [1, 1.01]), ([I2, 0 * I2], [1, 1])]
)
def test_infeasibility_comes_with_a_ray(A, b):
    result = em.SDP(I2, A, b).solve()
    assert (result.status, result.value) == ("infeasible", np.inf)
    assert result.ray @ b == pytest.approx(1)
    assert least_eigenvalue(-np.tensordot(result.ray, A, axes=1)) >= -1e-8


@pytest.mark.parametrize(("A", "b"), [([E12], [1]), ([np.diag([1.0, -1.0])], [3]), ([], [])])
def test_unboundedness_comes_with_a_ray(A, b):
    result = em.SDP(-I2, A, b).solve()
    assert (result.status, result.value) == ("unbounded", -np.inf)
    assert inner(-I2, result.ray) == pytest.approx(-1)
    assert least_eigenvalue(result.ray) >= -1e-8
    assert all(abs(inner(each, result.ray)) <= 1e-8 for each in A)


def test_the_dimacs_errors_of_an_unfinished_run_follow_their_definitions():
    p = em.generators.planted_sdp(6, 5)
    result = em.SDP(p.C, p.A, p.b).solve(max_iter=0)
    X, y, S = result.X, result.y, result.S
    primal, dual = np.vdot(p.C, X), p.b @ y
    expected = [
        np.linalg.norm(np.tensordot(p.A, X) - p.b) / (1 + np.abs(p.b).max()),
        0,
        np.linalg.norm(np.tensordot(y, p.A, axes=1) + S - p.C) / (1 + np.abs(p.C).max()),
        0,
        (primal - dual) / (1 + abs(primal) + abs(dual)),
        np.vdot(X, S) / (1 + abs(primal) + abs(dual)),
    ]
    assert (result.status, result.bound) == ("user_limit", -np.inf)
    assert list(result.dimacs) == pytest.approx(expected)


def test_labels_are_kept():
    C = pd.DataFrame([[2.0, 1.0], [1.0, 2.0]], index=["a", "b"], columns=["a", "b"])
    assert em.SDP(C, [I2], [1]).solve().X.loc["a", "b"] == pytest.approx(-0.5, abs=1e-6)


@given(block_sizes, st.integers(1, 6), seeds)
def test_value_and_bound_bracket_the_optimum(sizes, m, seed):
    C, A, b, value = planted_blocks(sizes, m, seed)
    result, slack = em.SDP(C, A, b).solve(tol=1e-6), 1e-5 * (1 + abs(value))
    assert result.bound - slack <= value <= result.value + slack
    assert result.value - result.bound <= slack


@given(seeds, st.integers(-6, 6), st.integers(-6, 6))
def test_the_optimum_follows_a_change_of_units(seed, cost_power, size_power):
    p, rng = em.generators.planted_sdp(6, 7, seed=seed), np.random.default_rng(seed)
    rows, d = 10 ** rng.uniform(-3, 3, 7), 10 ** rng.uniform(-1, 1, 6)
    A = [row * each * np.outer(d, d) for row, each in zip(rows, p.A, strict=True)]
    result = em.SDP(10.0**cost_power * p.C * np.outer(d, d), A, 10.0**size_power * rows * p.b).solve(tol=1e-6)
    assert result.value / 10.0 ** (cost_power + size_power) == pytest.approx(p.value, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize(
    ("C", "A", "b", "message"),
    [
        ([[1, 2], [0, 1]], [I2], [1], "C.*symmetric"),
        (I2, [I2, [[1, 2], [0, 1]]], [1, 1], r"A\[1\].*symmetric"),
        (I2, [np.eye(3)], [1], r"A\[0\] is 3 x 3, but C has 2 x 2"),
        (I2, I2, [1], "A must be a list of matrices"),
        (I2, [I2], [1, 2], "b has 2 entries, but A has 1"),
        (I2, [I2], [np.nan], "b"),
        ([I2, I2], [[I2]], [1], r"A\[0\] must be a list of 2 blocks"),
    ],
)
def test_bad_data_is_named(C, A, b, message):
    with pytest.raises(em.DataError, match=message):
        em.SDP(C, A, b)


@pytest.mark.parametrize("n", [6, 32])
@pytest.mark.parametrize("kind", ["pairs", "function", "weights", "two pairs"])
def test_a_planted_quadratic_optimum_is_found(kind, n):
    p, rng = em.generators.planted_sdp(n, 8), np.random.default_rng(2)
    H, K = (np.cov(rng.standard_normal((n, 3 * n))) for _ in range(2))
    W = np.abs(symmetric(rng, n))
    Q, image = {
        "pairs": ([(H, H)], H @ p.X @ H),
        "function": (lambda X: H @ X + X @ H, H @ p.X + p.X @ H),
        "weights": (W, W * p.X),
        "two pairs": ([(H, K), (K, H)], H @ p.X @ K + K @ p.X @ H),
    }[kind]
    result = em.QSDP(p.C - image, p.A, p.b, Q).solve("primal-dual")
    assert result.status == "optimal"
    assert result.value == pytest.approx(p.value - np.vdot(image, p.X) / 2, rel=1e-6)
    np.testing.assert_allclose(result.X, p.X, atol=2e-3)


@pytest.mark.parametrize("backend", ["primal-dual", "semismooth-newton", "dikin-newton", "scs"])
@pytest.mark.parametrize("seed", range(2))
def test_every_backend_finds_the_same_quadratic_optimum(backend, seed):
    p = em.generators.planted_qsdp(7, 9, seed=seed)
    assert em.QSDP(p.C, p.A, p.b, p.Q).solve(backend, tol=1e-6).value == pytest.approx(p.value, rel=1e-5)


def test_a_quadratic_term_on_several_blocks_projects_each():
    G, g = symmetric(np.random.default_rng(0), 4), np.array([1.0, -2.0])
    values, vectors = np.linalg.eigh(G)
    for Q in (1.0, lambda X: X, [(np.eye(6), np.eye(6))]):
        X, x = em.QSDP([-G, -g], [], [], Q).solve("primal-dual").X
        np.testing.assert_allclose(X, (vectors * np.maximum(values, 0)) @ vectors.T, atol=1e-4)
        np.testing.assert_allclose(x, [1, 0], atol=1e-4)


@pytest.mark.parametrize("n", [4, 30])
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda n: [(np.tri(n), np.tri(n).T)], "not self-adjoint"),
        (lambda n: lambda X: np.tri(n) @ X, "not self-adjoint"),
        (lambda n: [(np.diag(np.arange(n) - 1.0), np.eye(n))], "not positive semidefinite"),
        (lambda n: lambda X: X - 2 * np.trace(X) / n * np.eye(n), "not positive semidefinite"),
        (lambda n: 1 - 2 * np.eye(n), r"the weight at \(0, 0\) is -1"),
        (lambda n: lambda X: X @ X, "not linear"),
        (lambda n: lambda X: X[1:], "must return an array of shape"),
        (lambda n: [(I2, I2)], "must hold two"),
        (lambda n: None, "not None"),
    ],
)
def test_a_bad_quadratic_term_is_refused(make, message, n):
    with pytest.raises(em.DataError, match=message):
        em.QSDP(np.eye(n), [np.eye(n)], [1], make(n))
