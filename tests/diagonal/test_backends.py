"""One contract for every backend of the diagonal form, and what the papers say of each."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest

import etpmodel as em
from tests import reference
from tests.diagonal.problems import (
    TWO_BY_TWO,
    correlation,
    least_eigenvalue,
    reference_value,
    reliability_case,
    symmetric,
)

GENERAL = [
    ("hadamard", {}),
    ("dikin", {}),
    ("dikin", {"step": "basic"}),
    ("ellipsoid", {}),
    ("ellipsoid", {"formulation": "direct"}),
]
WITHOUT_BOUNDS = [("low-rank", {"hand_over": False}), ("rvw-trust-region", {}), ("rvw-primal-dual", {})]

BOUNDED = {
    "one item": lambda: em.ETP([[3.0]]),
    "two items": lambda: em.ETP(TWO_BY_TWO),
    "knockoffs": lambda: em.ETP(2 * correlation(5) + np.eye(5) / 2, upper=1),
    "every kind of bound": lambda: em.ETP(
        correlation(5),
        weights=[1, 0, 2, 3, 1],
        lower=[0, 0, -np.inf, 0.01, -1],
        upper=[np.inf, 1, 0.1, 0.01, 5],
    ),
    "zero of multiplicity 4": lambda: em.ETP(1 + np.diag(np.arange(1.0, 6))),
}
FREE = {
    "order 1": lambda: em.MaxMinEigenvalue([[-2.0]]),
    "order 2": lambda: em.MaxMinEigenvalue(TWO_BY_TWO),
    "random": lambda: em.MaxMinEigenvalue(symmetric(5)),
    "multiplicity 4": lambda: em.MaxMinEigenvalue(em.generators.planted_eigenvalue(6, 4).C),
    "cut": lambda: em.MaxCut(np.sign(symmetric(5, 1))),
    "in disguise": lambda: em.ETP(symmetric(4), weights=[1, 2, 3, 4], lower=-np.inf, upper=100),
}


def named(methods):
    return [
        pytest.param(*method, id="-".join([method[0], *map(str, method[1].values())])) for method in methods
    ]


@cache
def scs_value(name):
    return reference_value((BOUNDED | FREE)[name](), cp.SCS)


def check_against_raw_data(model, result):
    form, d, X = model.form, result.point.d, result.point.dual_matrix()
    assert result.status == "optimal"
    assert np.linalg.eigvalsh(form.S - np.diag(d))[0] > -1e-14 * np.abs(form.S).max()
    assert (form.lower <= d).all() and (d <= form.upper).all()
    assert np.linalg.eigvalsh(X)[0] > -1e-12 * max(X.max(), 1)
    excess = form.c - X.diagonal()
    binding = np.abs(excess) > 1e-12
    proved = np.sum(form.S * X) + excess[binding] @ np.where(excess > 0, form.upper, form.lower)[binding]
    assert proved == pytest.approx(form.c @ d, rel=1.1e-7)


@pytest.mark.parametrize("name", BOUNDED)
@pytest.mark.parametrize(("backend", "options"), named(GENERAL))
def test_agrees_with_scs_with_bounds(backend, options, name):
    model = BOUNDED[name]()
    result = model.solve(backend, **options)
    check_against_raw_data(model, result)
    assert result.value == pytest.approx(scs_value(name), rel=1e-6)


@pytest.mark.parametrize("name", FREE)
@pytest.mark.parametrize(("backend", "options"), named(GENERAL + WITHOUT_BOUNDS))
def test_agrees_with_scs_without_bounds(backend, options, name):
    model = FREE[name]()
    result = model.solve(backend, **options)
    check_against_raw_data(model, result)
    assert result.value == pytest.approx(scs_value(name), rel=1e-6)


@pytest.mark.parametrize("row", reference.rows("reliability/expected.csv"))
def test_every_backend_on_the_reliability_data(data, row):
    model = reliability_case(data, row)
    # The ellipsoid method needs seconds for each of the larger cases.
    methods = [method for method in GENERAL if method[0] != "ellipsoid" or model.form.n <= 9]
    for backend, options in [*methods, ("scs", {})]:
        result = model.solve(backend, tol=1e-5 if backend == "scs" else 1e-7, **options)
        assert result.status == ("optimal" if row["glb"] else "infeasible")
        assert not row["glb"] or result.value == pytest.approx(float(row["sum_d"]), rel=max(result.tol, 1e-6))


@pytest.mark.parametrize("multiplicity", [1, 10, 30])
@pytest.mark.parametrize(("backend", "options"), named([*GENERAL[:2], *WITHOUT_BOUNDS]))
def test_planted_eigenvalue_of_high_multiplicity(backend, options, multiplicity):
    planted = em.generators.planted_eigenvalue(40, multiplicity)
    result = em.MaxMinEigenvalue(planted.C).solve(backend, **options)
    assert result.status == "optimal"
    assert result.value - 1e-12 <= planted.value <= result.bound + 1e-12


@pytest.mark.parametrize("limit", [{"max_iter": 0}, {"max_iter": 2}, {"time_limit": 0}])
@pytest.mark.parametrize(("backend", "options"), named(GENERAL + WITHOUT_BOUNDS))
def test_a_run_cut_short_still_brackets_the_optimum(backend, options, limit):
    model = FREE["random"]()
    result = model.solve(backend, **options, **limit)
    assert result.status == "user_limit"
    assert result.iterations == limit.get("max_iter", 0)
    assert result.value < scs_value("random") < result.bound
    assert result.value == pytest.approx(np.linalg.eigvalsh(symmetric(5) - np.diag(result.shift))[0])


@pytest.mark.parametrize(("backend", "options"), named(WITHOUT_BOUNDS))
def test_methods_without_bounds_refuse_them(backend, options):
    with pytest.raises(ValueError, match="no bounds"):
        em.ETP(TWO_BY_TWO).solve(backend, **options)


def test_ellipsoid_refuses_a_large_order():
    with pytest.raises(ValueError, match="order 50"):
        em.ETP(np.eye(51)).solve("ellipsoid")


def test_general_conic_backend_takes_the_lowered_form():
    model = BOUNDED["knockoffs"]()
    check_against_raw_data(model, model.solve("primal-dual"))


@pytest.mark.parametrize(("step", "share"), [("basic", 1), ("two-thirds", 2 / 3)])
def test_dikin_steps_across_its_ellipsoid_from_the_centre(step, share):
    S = em.datasets.load("thurstone")
    path = [record.d for record in em.ETP(S).solve("dikin", step=step).history]
    assert path[0] == pytest.approx(em.ETP(S).analytic_center())
    H = np.linalg.inv(S - np.diag(path[0])) ** 2 + np.diag(path[0] ** -2.0)
    b = np.linalg.solve(H, np.ones(9))
    assert path[1] == pytest.approx(path[0] + share * b / np.sqrt(b.sum()))
    assert all(least_eigenvalue(S, d) > 0 and (d > 0).all() for d in path)


def test_basic_dikin_stops_short_unless_it_is_recentred():
    with pytest.warns(em.AccuracyWarning):
        stuck = em.ETP(TWO_BY_TWO).solve("dikin", step="basic", recenter=False)
    assert stuck.value < 6 - 2 * np.sqrt(3) - 1e-6
    assert "jammed" in em.ETP(TWO_BY_TWO).solve("dikin", step="basic").summary()
    assert em.ETP(TWO_BY_TWO).solve("dikin", recenter=False).status == "optimal"


def test_ellipsoids_hold_the_optimum_and_shrink_as_the_theory_says():
    records = em.ETP(TWO_BY_TWO).solve("ellipsoid", formulation="direct").history[:40]
    offsets = [record.d - (np.array([4, 2]) - np.sqrt(3)) for record in records]
    assert all(x @ np.linalg.solve(record.shape, x) <= 1 for x, record in zip(offsets, records, strict=True))
    volumes = np.sqrt([np.linalg.det(record.shape) for record in records])
    assert volumes[1:] / volumes[:-1] == pytest.approx(np.sqrt((2 / 3) ** 3 * 2))
    assert {record.feasible for record in records} == {True, False}


def test_trust_region_method_removes_the_densest_row():
    C = np.diag(np.arange(6.0)) + np.eye(6, k=1) + np.eye(6, k=-1)
    C[3], C[:, 3] = 2.0, 2.0
    result = em.MaxMinEigenvalue(C).solve("rvw-trust-region")
    assert result.history[0].removed_row == 3
    # Theorem 2.1: the removed entry is always as large as the others allow.
    assert all(abs(np.linalg.eigvalsh(C - np.diag(record.d))[0]) < 1e-12 for record in result.history)
    assert result.shift == pytest.approx(em.MaxMinEigenvalue(C).solve().shift, abs=1e-3)


def test_history_is_in_the_users_entries_after_presolve():
    result = em.ETP(correlation(3), lower=[0, 0.01, 0], upper=[1, 0.01, 1]).solve()
    assert all(record.d[1] == 0.01 for record in result.history)
    assert result.history[-1].d == pytest.approx(result.d, abs=1e-6)
