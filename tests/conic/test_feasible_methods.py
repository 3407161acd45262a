"""What `log-barrier` and `dikin-newton` must both do."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import etpmodel as em
from backends import table
from backends.conic.form import Cone, ConicForm
from tests import reference
from tests.conic import feasible_cases as cases

pytestmark = pytest.mark.parametrize("backend", ["log-barrier", "dikin-newton"])


def assert_solves(form, backend, value):
    run = cases.run(form, backend)
    assert (run.status, run.stop_reason, run.notes) == ("optimal", "converged", ())
    assert run.certificate.value == pytest.approx(value, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("cone", cases.CONES)
def test_every_cone_with_dependent_rows(backend, cone):
    form, value = cases.planted(cases.CONES[cone])
    assert_solves(cases.with_dependent_rows(form), backend, value)
    assert cases.run(cases.with_dependent_rows(form, contradiction=1), backend).status == "infeasible"


@pytest.mark.parametrize(("extra_cost", "status"), [(0.0, "optimal"), (1.0, "unbounded")])
def test_a_repeated_free_variable(backend, extra_cost, status):
    form, value = cases.planted(cases.CONES["free"])
    A = sparse.csr_array(sparse.hstack([form.A[:, :1], form.A]))
    run = cases.run(
        ConicForm(replace(form.cone, free=4), np.append(form.c[0] + extra_cost, form.c), A, form.b), backend
    )
    assert run.status == status
    assert run.certificate.value == pytest.approx(-np.inf if extra_cost else value, abs=1e-5)


@settings(max_examples=6)
@given(seed=st.integers(0, 1000), power=st.integers(-8, 8))
def test_scaling_the_data_changes_nothing(backend, seed, power):
    form, value = cases.planted(cases.CONES["blocks and linear"], seed=seed)
    rows = sparse.diags_array(10 ** np.random.default_rng(seed).uniform(-4, 4, form.m))
    scaled = replace(
        form, c=form.c * 10.0**power, A=sparse.csr_array(rows @ form.A), b=rows @ form.b / 10.0**power
    )
    assert_solves(scaled, backend, value)


def test_no_constraints(backend):
    assert em.SDP(np.eye(2), [], []).solve(backend).value == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("name", ["truss1", "control1", "theta1", "mcp100"])
def test_sdplib(backend, name, data):
    published = {row.id: row.values[0]["optimum"] for row in reference.rows("sdplib/optimal.csv")}
    result = em.read_sdpa(data / "sdplib" / f"{name}.dat-s").solve(backend)
    assert (result.status, result.notes) == ("optimal", ())
    assert result.value == pytest.approx(float(published[name]), rel=1e-6)


@pytest.mark.parametrize(
    "build",
    [
        lambda S: em.ETP(S),
        lambda S: em.ETP(2e-6 * S, upper=5e-7),
        lambda S: em.MaxMinEigenvalue(S),
        lambda S: em.MaxCut(np.abs(S - np.eye(len(S)))),
    ],
    ids=["ETP", "small bounded ETP", "eigenvalue", "max-cut"],
)
def test_diagonal_forms(backend, build):
    model = build(em.datasets.load("harman74"))
    result = model.solve(backend)
    assert result.status == "optimal"
    assert result.value == pytest.approx(model.solve("hadamard").value, rel=3e-7)


def test_a_cvxpy_problem(backend):
    M, x = [R + R.T for R in np.random.default_rng(0).standard_normal((4, 5, 5))], cp.Variable(3)
    largest = cp.lambda_max(M[3] + sum(x[i] * M[i] for i in range(3)))
    problem = cp.Problem(cp.Minimize(largest), [cp.sum(x) == 1, cp.norm(x) <= 3, x >= -0.1])
    expected = problem.solve(cp.CLARABEL)
    assert em.solve(problem, backend).status == "optimal"
    assert largest.value == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("build", [cases.without_interior, cases.without_dual_interior])
def test_a_missing_interior_is_reported(backend, build):
    result = build().solve(backend)
    assert result.value == pytest.approx(1, abs=1e-6)
    assert "no strictly feasible" in result.notes[0]


def test_a_duality_gap_is_not_called_optimal(backend):
    model = em.SDP(np.diag([1.0, 0, 0]), [np.diag([0.0, 1, 0]), [[1, 0, 0], [0, 0, 1], [0, 1, 0]]], [0, 1])
    with pytest.warns(em.AccuracyWarning, match="no strictly feasible"):
        result = model.solve(backend)
    assert (result.status, result.stop_reason) == ("optimal_inaccurate", "stalled")


@pytest.mark.parametrize("build", [cases.infeasible, cases.unbounded])
def test_rays(backend, build):
    assert build().solve(backend).status == build.__name__


@pytest.mark.parametrize("max_iter", [0, 1, 12])
def test_an_iteration_limit_returns_a_feasible_d(backend, max_iter):
    S = em.datasets.load("thurstone")
    result = em.ETP(S).solve(backend, max_iter=max_iter)
    assert (result.status, result.iterations) == ("user_limit", max_iter)
    assert np.linalg.eigvalsh(S - np.diag(result.d))[0] >= -1e-12


def test_a_time_limit_and_a_callback_stop_the_run(backend):
    model = cases.cube(2, -2, m=4)
    assert model.solve(backend, time_limit=0).stop_reason == "time_limit"
    stopped = model.solve(backend, callback=lambda record: record.gap is not None and record.gap < 1e-2)
    assert stopped.stop_reason == "callback" and 1e-7 < stopped.gap < 1e-2


@pytest.mark.parametrize(
    ("cone", "m", "reason"),
    [
        (Cone(free=2), 1, "no inequality"),
        (Cone(second_order=(1000,)), 1, "length 1,000"),
        (Cone(linear=2), 10**6, "GiB"),
    ],
)
def test_refusals_give_their_reason(backend, cone, m, reason):
    form = ConicForm(cone, np.ones(cone.size), sparse.csr_array((m, cone.size)), np.zeros(m))
    assert reason in table.find("conic", backend).accepts(form)
