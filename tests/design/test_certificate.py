"""The certificate on weights that come from nowhere, and its verdicts."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import etpmodel as em
from backends import table
from backends.design.certificate import certify
from backends.design.form import Criterion, DesignForm, as_point
from backends.run import run_backend
from backends.settings import Settings
from tests.design import cases
from tests.design.cases import CRITERIA, LIMITS, random_case

F = random_case("D", "simplex")[0]
UNITS = np.eye(len(F))


def check(form, weights, hint=None):
    return certify(form, replace(as_point(form, weights), dual=hint), 1e-7)


def solved(form):
    return run_backend(form, table.find("design", "working-set"), Settings(verbose=False), {}).certificate


@given(st.sampled_from(CRITERIA), st.sampled_from(LIMITS), st.integers(0, 999), st.sampled_from([0, 1, 30]))
def test_any_weights_and_any_hint_give_a_true_bracket(criterion, limits, seed, count):
    rows, keywords = random_case(criterion, limits)
    model, rng = em.OptimalDesign(rows, criterion, **keywords), np.random.default_rng(seed)
    proof = check(model.form, rng.random(30) * (rng.permutation(30) < count), rng.standard_normal((4, 4)))
    weights, best = proof.point.dense(30), model.solve().value
    cases.assert_feasible(weights, keywords)
    assert proof.value == pytest.approx(cases.value_at(rows, criterion, keywords, weights), rel=1e-6)
    assert min(proof.value, proof.bound) - 1e-7 <= best <= max(proof.value, proof.bound) + 1e-7
    assert proof.gap > 1e-3


def test_the_gap_is_the_thesis_epsilon():
    weights = np.full(30, 1 / 30)
    inverse = np.linalg.inv(F.T @ F / 30)
    epsilon = np.sum((F @ inverse) ** 2, axis=1).max() / inverse.trace() - 1
    proof = check(DesignForm(F, Criterion("A")), weights)
    assert proof.gap == pytest.approx(epsilon)
    np.testing.assert_allclose(proof.H, inverse @ inverse, atol=1e-12)


def test_a_repeated_eigenvalue_needs_no_hint():
    proof = check(DesignForm(np.array([[1.0, 0], [0, 1], [0.7, 0.7]]), Criterion("E")), [0.5, 0.5, 0])
    assert proof.value == pytest.approx(0.5)
    assert proof.gap <= 1e-7
    assert proof.H.trace() == pytest.approx(1)


@pytest.mark.parametrize("noise", [0, 1e-13, 1e-9])
def test_a_singular_design_needs_no_hint(noise):
    rows = cases.polynomial(3, 21)
    weights = np.eye(21)[14] + noise * np.random.default_rng(0).random(21)
    proof = check(DesignForm(rows, Criterion("A", rows[14][:, None])), weights)
    assert proof.value == pytest.approx(1, rel=1e-7)
    assert proof.gap <= 1e-7


def test_a_poor_singular_design_gets_its_true_efficiency():
    rows = cases.polynomial(2, 5)
    proof = check(DesignForm(rows, Criterion("A", np.eye(3)[:, [1]])), [0, 0.5, 0, 0.5, 0])
    assert (proof.value, proof.bound, proof.efficiency) == pytest.approx((4, 1, 0.25))


@pytest.mark.parametrize("criterion", ["D", "A", "E"])
@pytest.mark.parametrize(
    "keywords",
    [
        {"upper": 0.01},
        {"lower": 0.1},
        {"constraints": (UNITS[:2], ">=", 0.6)},
        {"constraints": (0 * UNITS, -1)},
    ],
)
def test_contradictory_limits_are_infeasible(criterion, keywords):
    result = em.OptimalDesign(F, criterion, **keywords).solve()
    assert result.status == "infeasible"
    assert result.weights is None
    assert "no weights satisfy" in result.summary()
    with pytest.raises(ValueError, match="no design"):
        result.variance()


@pytest.mark.parametrize(
    "keywords", [{"upper": 1 / 30}, {"lower": 1 / 30}, {"lower": 1 / 30, "upper": 1 / 30}]
)
def test_limits_that_leave_one_design(keywords):
    result = em.OptimalDesign(F, "E", **keywords).solve()
    assert result.value == pytest.approx(np.linalg.eigvalsh(F.T @ F / 30)[0])


def test_constraints_that_repeat_each_other_or_force_zeros():
    first = UNITS[:10].sum(axis=0)
    rows = [(first, "==", 1), (1 - first, "<=", 0), (np.ones(30), "==", 1)]
    result = em.OptimalDesign(F, "A", constraints=rows).solve()
    assert result.value == pytest.approx(em.OptimalDesign(F[:10], "A").solve().value)


def test_constraints_that_leave_only_singular_designs():
    model = em.OptimalDesign(F, "A", constraints=(UNITS[0] + UNITS[1], ">=", 1))
    assert solved(model.form).verdict == "infeasible"
    with pytest.raises(em.DataError, match="on the candidates that may have weight"):
        model.solve()
    proof = solved(replace(model.form, criterion=Criterion("E")))
    assert (proof.verdict, proof.value, proof.gap) == (None, 0, 0)


@pytest.mark.parametrize("criterion", ["D", "A", "E", 0.5])
def test_weights_without_any_limit_are_unbounded(criterion):
    assert em.OptimalDesign(F, criterion, total=None).solve().status == "unbounded"


def test_one_free_candidate_makes_d_unbounded_but_not_a():
    budget = {"total": None, "constraints": ([0, 1, 1], 1)}
    assert em.OptimalDesign(np.eye(3), "D", **budget).solve().status == "unbounded"
    result = em.OptimalDesign(np.eye(3), "A", **budget).solve()
    assert result.value == pytest.approx(4)
    assert "without limit" in result.notes[0]


def test_weights_limited_only_through_a_chain_of_rows():
    rows = [(UNITS[:-1] - UNITS[1:], 0), (UNITS[-1], 2)]
    result = em.OptimalDesign(F, total=None, constraints=rows).solve()
    assert result.value == pytest.approx(np.linalg.slogdet(2 * F.T @ F)[1])


@pytest.mark.parametrize(
    "criterion",
    [
        Criterion("A"),
        Criterion("E"),
        Criterion("mean", p=0.5),
        Criterion("D", np.eye(5)[:, [0, 4]]),
        Criterion("D"),
    ],
)
def test_lifted_rows_are_rows_with_a_one(criterion):
    extra = {"prior": np.diag([1.0, 0, 0, 0, 0.5]), "upper": np.full(30, 0.2)}
    lifted = solved(DesignForm(F + 2, criterion, lifted=True, **extra))
    plain = solved(DesignForm(np.column_stack([F + 2, np.ones(30)]), criterion, **extra))
    assert lifted.gap <= 1e-7
    assert lifted.value == pytest.approx(plain.value, rel=1e-6)
    np.testing.assert_allclose(lifted.H, plain.H, atol=1e-3 * np.abs(plain.H).max())


@pytest.mark.parametrize("kind", ["D", "A"])
def test_lifted_rows_far_from_the_origin_have_the_same_body(kind):
    criterion, points = Criterion(kind, np.eye(5)[:, :2]), np.round(F * 1024) / 1024
    near, far = (solved(DesignForm(points + offset, criterion, lifted=True)) for offset in (0, 2.0**23))
    assert far.gap <= 1e-7
    assert far.value == pytest.approx(near.value, abs=1e-6)
    assert far.scoring(points + 2.0**23).max() == pytest.approx(far.reach)
