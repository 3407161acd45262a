import math
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import etpmodel as em
from backends.conic.log_barrier.steps import Moments, step_length, theta
from tests.conic import feasible_cases as cases

RULES = ("S0", "S1", "S2", "armijo")
DOCS = Path(__file__).parents[2] / "docs" / "sdp-methods.md"

samples = st.lists(st.integers(-300, 300), min_size=2, max_size=12).map(lambda drawn: np.array(drawn) / 100)


def log(number):
    return math.log(number) if number > 0 else -math.inf


def paper_bounds(lam):
    """θ0, θ1 and θ2 as the paper writes them."""
    n, square = len(lam), lam @ lam
    alpha, beta = lam.mean() + lam.std() / math.sqrt(n - 1), lam.mean() - lam.std() * math.sqrt(n - 1)
    assume(abs(beta) > 1e-3)

    def one_logarithm(beta):
        delta = square / beta**2
        return lambda t: (delta * beta - square) * t - delta * log(1 + beta * t)

    return {
        "S0": lambda t: (lam.sum() - square) * t - (n - 1) * log(1 + alpha * t) - log(1 + beta * t),
        "S1": one_logarithm(beta),
        "S2": one_logarithm(-math.sqrt(square)),
    }


def step(rule, lam):
    return step_length(rule, Moments(len(lam), lam.sum(), lam @ lam), lambda: lam)


def test_theta_is_the_change_in_the_barrier_function():
    rng = np.random.default_rng(0)
    A = [M + M.T for M in rng.standard_normal((3, 5, 5))]
    b, r, S = rng.standard_normal(3), 0.7, np.diag(rng.uniform(1, 2, 5))
    scaled = [np.linalg.solve(S, M) for M in A]
    d = np.linalg.solve(
        [[np.trace(M @ N) for M in scaled] for N in scaled], np.trace(scaled, 0, 1, 2) - b / r
    )
    H = np.tensordot(d, A, 1)
    lam = np.linalg.eigvals(np.linalg.solve(S, H)).real
    for t in (0.1, 0.4):
        direct = t * (b @ d) / r - np.linalg.slogdet(S + t * H)[1] + np.linalg.slogdet(S)[1]
        assert theta(lam, t) == pytest.approx(direct)


@given(samples)
def test_the_bounds_on_theta_are_ordered(lam):
    bounds = paper_bounds(lam)
    for t in np.geomspace(1e-3, 10, 40):
        chain = [theta(lam, t), *(bound(t) for bound in bounds.values())]
        assert all(low <= high + 1e-8 for low, high in pairwise(chain))


@given(samples)
def test_each_closed_form_minimises_its_bound(lam):
    for rule, bound in paper_bounds(lam).items():
        t = step(rule, lam)
        if math.isinf(t):
            assert bound(1e4) < bound(1e3) < bound(1.0) < 0
        else:
            assert theta(lam, t) <= bound(t) + 1e-8
            assert bound(t) < min(bound(0.99 * t), bound(1.01 * t))


@pytest.mark.parametrize(
    ("lam", "exact"),
    [([-3.0] * 4, 0.25), ([0.5] * 4, 2.0), ([-1.0], 0.5), ([0.0] * 3, 1.0), ([2.0] * 3, math.inf)],
)
@pytest.mark.parametrize("rule", ["S0", "S1"])
def test_equal_eigenvalues_give_the_exact_minimiser(rule, lam, exact):
    assert step(rule, np.array(lam)) == pytest.approx(exact)


@given(samples)
def test_armijo_decreases_enough(lam):
    t = step("armijo", lam)
    assert theta(lam, t) <= -0.25 * t * (lam @ lam)


def documented_cube_runs():
    """The rows of the table in the docs, as test, a, rule, and our two counts."""
    section = DOCS.read_text(encoding="utf-8").split("### Example Cube")[1].split("\n#")[0]
    rows = [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in section.splitlines()]
    return [
        (int(row[0]), int(row[1]), row[2], int(row[4]), int(row[5]))
        for row in rows
        if row and row[0].isdigit()
    ]


def test_the_documented_table_has_every_cube_test_and_rule():
    tests = [(1, 0), (2, 0), (3, 2), (3, 5), (4, 2), (4, 5)]
    assert [row[:3] for row in documented_cube_runs()] == [(*test, rule) for test in tests for rule in RULES]


@pytest.fixture(scope="module")
def cubes():
    """Each Example Cube with the paper's start, and its optimal value by another method."""
    models = {0: (cases.cube(0, 1), 1.5), 2: (cases.cube(2, -2), 0.0), 5: (cases.cube(5, -2), 0.0)}
    return {a: (model, y, model.solve("primal-dual").value) for a, (model, y) in models.items()}


@pytest.mark.parametrize(("test", "a", "rule", "to_stop", "to_certify"), documented_cube_runs())
def test_example_cube(cubes, test, a, rule, to_stop, to_certify):
    model, y, value = cubes[a]
    start = (np.eye(100), np.full(50, y), np.eye(100))
    result = model.solve("log-barrier", step=rule, r=0.3, rho=2 - test % 2, epsilon=0.1, warm_start=start)
    assert result.status == "optimal"
    assert result.value == pytest.approx(value, rel=1e-6)
    if a == 0:
        assert result.y == pytest.approx(np.ones(50), abs=1e-6)
    assert next(each.iteration for each in result.history if each.settled and 100 * each.r <= 0.1) == to_stop
    assert result.iterations == to_certify


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_finds_a_start_and_proves_the_gap(rule):
    planted = em.generators.planted_sdp(8, 10, seed=1)
    result = em.SDP(planted.C, planted.A, planted.b).solve("log-barrier", step=rule)
    assert result.status == "optimal"
    assert result.value == pytest.approx(planted.value, abs=2e-6)
    assert np.linalg.eigvalsh(result.X)[0] > 0 and np.linalg.eigvalsh(result.S)[0] > 0
    assert [np.vdot(A, result.X) for A in planted.A] == pytest.approx(planted.b, abs=1e-8)
    assert [result.history[0].phase, result.history[-1].phase] == [1, 2]


def test_every_recovered_primal_bounds_the_optimum():
    form, value = cases.planted(cases.CONES["blocks and linear"])
    main = [record for record in cases.run(form, "log-barrier").history if record.gap is not None]
    assert len(main) > 10
    assert all(record.bound - 1e-9 <= value <= record.value + 1e-9 for record in main)


def test_a_quadratic_objective_is_refused():
    with pytest.raises(ValueError, match="linear objectives"):
        em.QSDP(np.eye(2), [np.eye(2)], [1], 1.0).solve("log-barrier")


def test_an_infeasible_warm_start_is_set_aside():
    result = cases.cube(0, 1, m=3).solve("log-barrier", warm_start=(np.eye(6), np.zeros(3), np.eye(6)))
    assert result.y == pytest.approx(np.ones(3), abs=1e-6)
    assert "warm start is not strictly feasible" in result.notes[0]


@pytest.mark.parametrize(
    "options", [{"step": "S3"}, {"r": 0}, {"rho": None}, {"sigma": 1}, {"epsilon": -1}, {"r": "1"}], ids=str
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must"):
        cases.cube(0, 1, m=2).solve("log-barrier", **options)
