"""Designs whose optimum is known in closed form or from the reference table."""

from itertools import combinations, product

import numpy as np
import pytest
from numpy.polynomial import legendre

import etpmodel as em
from tests import reference
from tests.design.cases import polynomial, value_at


def numbers(cell):
    return np.array(cell.split(), dtype=float)


def quadratic(points):
    pairs = [a * b for a, b in combinations(points.T, 2)]
    return np.column_stack([np.ones(len(points)), points, points**2, *pairs])


def regressors(model, points):
    if model.startswith("poly"):
        return np.vander(points[:, 0], int(model[4:]) + 1, increasing=True)
    if model.startswith("quad"):
        return quadratic(points)
    triple = [points.prod(axis=1)] if model.startswith("scheffe3s") else []
    return np.column_stack([points, *(a * b for a, b in combinations(points.T, 2)), *triple])


@pytest.mark.parametrize("row", reference.rows("design/expected.csv"))
def test_reference_designs(row):
    support = np.array([numbers(point) for point in row["support"].split(";")])
    q = support.shape[1]
    if row["region"] == "interval":
        grid = np.linspace(-1, 1, 101)[:, None]
    elif row["region"] == "simplex":
        grid = np.array([point for point in product(range(7), repeat=q) if sum(point) == 6]) / 6
    else:
        grid = np.array(list(product((-1.0, 0.0, 1.0), repeat=q)))
    others = grid[np.abs(grid[:, None] - support).max(axis=2).min(axis=1) > 5e-3]
    F = regressors(row["model"], np.vstack([support, others]))
    target = numbers(row["target"])
    keywords = {"c": {"c": target}, "Ds": {"subset": target.astype(int) - 1}}.get(row["criterion"], {})
    result = em.OptimalDesign(F, row["criterion"], **keywords).solve()
    assert result.status == "optimal"
    assert result.value == pytest.approx(float(row["value"]), rel=1e-6, abs=1e-9)
    if row["weights_unique"] == "yes":
        np.testing.assert_allclose(result.weights[: len(support)], numbers(row["weights"]), atol=1e-6)
        assert len(result.support) == len(support)


@pytest.mark.parametrize("criterion", ["D", "A", "Dk"])
def test_degree_eight_on_a_fine_grid_meets_the_equivalence_theorem(criterion):
    F, keywords = polynomial(8, 20_001), {"subset": [5, 6, 7, 8]} if criterion == "Dk" else {}
    result = em.OptimalDesign(F, criterion, **keywords).solve()
    assert result.status == "optimal"
    assert len(result.support) <= 17
    inverse = np.linalg.inv(M := F.T * result.weights @ F)
    H = inverse @ inverse if criterion == "A" else inverse
    if criterion == "Dk":
        H[:5, :5] -= np.linalg.inv(M[:5, :5])
    assert np.einsum("ij,jk,ik->i", F, H, F).max() / np.sum(H * M) - 1 <= 1e-7
    if criterion == "D":
        nodes = np.vander([-1, *legendre.Legendre.basis(8).deriv().roots(), 1])
        assert result.value == pytest.approx(np.linalg.slogdet(nodes.T @ nodes / 9)[1], abs=1e-5)


def test_the_thesis_example_of_a_singular_cylinder():
    result = em.OptimalDesign([[3, 1], [2, 2], [0, 3], [0, 4], [6, 0]], "Dk", subset=[1]).solve()
    assert result.status == "optimal"
    assert result.value == pytest.approx(np.log(16), abs=1e-12)
    assert result.weights.tolist() == [0, 0, 0, 1, 0]


@pytest.mark.parametrize("degree", [2, 5, 8])
def test_prediction_at_a_candidate_puts_all_the_weight_there(degree):
    result = em.OptimalDesign(polynomial(degree, 2001), "c", c=0.3 ** np.arange(degree + 1)).solve()
    assert result.status == "optimal"
    assert result.value == pytest.approx(1.0, rel=1e-7)
    assert result.support.tolist() == [1300]


def test_prediction_between_candidates_is_nearly_singular_and_certifies():
    result = em.OptimalDesign(polynomial(6, 2001), "c", c=0.31234567 ** np.arange(7)).solve()
    assert result.status == "optimal"
    assert 1 <= result.value <= 1.0001


@pytest.mark.parametrize(("factors", "levels"), [(2, 5), (5, 5)])
def test_main_effects_in_a_quadratic_model_need_only_the_corners(factors, levels):
    F = quadratic(em.factorial_grid(factors, levels=levels).to_numpy())
    result = em.OptimalDesign(F, "Dk", subset=range(1, factors + 1)).solve()
    assert result.status == "optimal"
    assert result.value == pytest.approx(0.0, abs=1e-6)
    assert (np.abs(F[result.support, 1 : factors + 1]) == 1).all()


def test_a_optimal_quadratic_on_the_eleven_level_cube():
    F = quadratic(em.factorial_grid(3, levels=11).to_numpy())
    result = em.OptimalDesign(F, "A").solve()
    assert result.status == "optimal"
    assert value_at(F, "A", {}, result.weights) == pytest.approx(29.9254755043, rel=1e-7)


def test_a_optimal_main_effects_are_uniform():
    F = [[1, a, b] for a, b in product((-1, 1), repeat=2)]
    np.testing.assert_allclose(em.OptimalDesign(F, "A").solve().weights, 0.25, atol=1e-7)


@pytest.mark.parametrize("p", [0.9, 0.5, 1e-3, 0, -1e-9, -1, -3, -40, -np.inf])
def test_matrix_means_of_orthogonal_candidates(p):
    """M is diagonal with entries wᵢaᵢ, so the weights are proportional to aᵢ^(p / (1 - p))."""
    a = np.array([1.0, 1.5, 2.0])
    weights = a ** (-1 if p == -np.inf else p / (1 - p))
    weights /= weights.sum()
    result = em.OptimalDesign(np.vstack([np.diag(a**0.5), 0.5 * np.eye(3)]), p).solve()
    np.testing.assert_allclose(result.weights, [*weights, 0, 0, 0], atol=1e-6)
    values = weights * a
    mean = (
        values.prod() ** (1 / 3)
        if abs(p) < 1e-8
        else values.min()
        if p == -np.inf
        else np.mean(values**p) ** (1 / p)
    )
    assert result.value == pytest.approx(mean, rel=1e-7)


def test_a_cap_on_a_line_takes_both_ends():
    F = polynomial(1, 40_000)
    result = em.OptimalDesign(F, upper=1 / 4000).solve(tol=1e-10)
    ends = F[np.r_[:2000, -2000:0]]
    assert result.value == pytest.approx(np.linalg.slogdet(ends.T @ ends / 4000)[1], abs=1e-9)
