"""The two backends as users meet them."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import etpmodel as em

KINDS = ("add", "increase", "decrease", "drop", "defer", "exchange")
ROWS = em.generators.clusters(60, 4, seed=1)
CLOUD = em.generators.clusters(2000, 6)


def model(criterion, rows=ROWS, **keywords):
    return em.OptimalDesign(rows, criterion, **({"subset": [0, 2]} if "k" in criterion else {}), **keywords)


@pytest.fixture(scope="module", params=["D", "A", "Dk"])
def case(request):
    """A criterion and its optimum by Clarabel."""
    w, schur = cp.Variable(len(ROWS), nonneg=True), cp.Variable((2, 2), symmetric=True)
    M, pick = ROWS.T @ cp.diag(w) @ ROWS, np.eye(4)[:, [0, 2]]
    objective, extra = {
        "D": (cp.Maximize(cp.log_det(M)), []),
        "A": (cp.Minimize(cp.tr_inv(M)), []),
        "Dk": (cp.Maximize(cp.log_det(schur)), [M - pick @ schur @ pick.T >> 0]),
    }[request.param]
    return request.param, cp.Problem(objective, [cp.sum(w) == 1, *extra]).solve(cp.CLARABEL)


@pytest.mark.parametrize("start", ["uniform", "kumar-yildirim", "mv"])
@pytest.mark.parametrize("pivot", ["extreme", "best"])
@pytest.mark.parametrize(("backend", "tol"), [("wolfe-atwood", 1e-7), ("frank-wolfe", 1e-3)])
def test_agrees_with_clarabel(case, start, pivot, backend, tol):
    criterion, optimum = case
    result = model(criterion).solve(backend, tol=tol, start=start, pivot=pivot)
    last = result.history[-1]
    assert result.status == "optimal"
    assert result.value == pytest.approx(optimum, abs=4 * tol + 1e-6)
    assert (last.value, last.bound) == pytest.approx((result.value, result.bound), abs=1e-10)
    assert sum(last[kind] for kind in KINDS) == result.iterations
    assert (last.decrease + last.drop > 0) == (backend == "wolfe-atwood")
    assert last.support == len(result.support) == result.history[0].support + last.add - last.drop


@given(
    seed=st.integers(0, 10**6),
    criterion=st.sampled_from(["D", "A", "Dk", "Ak", "I"]),
    total=st.floats(0.1, 50),
)
def test_every_record_improves_and_bounds_the_optimum(seed, criterion, total):
    problem = model(criterion, np.random.default_rng(seed).standard_normal((40, 4)), total=total)
    result, sign = problem.solve("wolfe-atwood"), 1 if "D" in criterion else -1
    optimum = problem.solve("working-set").value
    assert result.value == pytest.approx(optimum, rel=1e-6, abs=1e-6)
    assert np.diff([sign * record.value for record in result.history]).min() > -1e-10
    assert all(sign * (record.bound - optimum) > -1e-10 for record in result.history)


@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (1e8, 1), (0, 1e-8)])
def test_the_ellipsoid_of_a_cube_is_its_ball(offset, scale):
    corners = np.array(em.factorial_grid(3, levels=2))
    points = np.vstack([np.random.default_rng(0).uniform(-1, 1, (100, 3)), corners]) * scale + offset
    result = em.MVEE(points).solve("wolfe-atwood", start="uniform")
    assert result.value == pytest.approx(np.log(4 / 3 * np.pi * (np.sqrt(3) * scale) ** 3), abs=1e-6)
    assert result.ellipsoid.contains(points).all()


@pytest.mark.parametrize("backend", ["wolfe-atwood", "frank-wolfe"])
def test_one_parameter_takes_one_step(backend):
    result = em.OptimalDesign([[1.0], [-3.0], [2.0]]).solve(backend, start="uniform")
    assert (result.iterations, list(result.support)) == (1, [1])


def test_elimination_and_refactorisation_do_not_change_the_steps():
    plain = em.MVEE(CLOUD).solve("wolfe-atwood", eliminate_every=0)
    pruned = em.MVEE(CLOUD).solve("wolfe-atwood", eliminate_every=5, refactor_every=7)
    assert [r.vertex for r in pruned.history[:100]] == [r.vertex for r in plain.history[:100]]
    assert list(pruned.support) == list(plain.support)
    assert min(r.candidates for r in pruned.history) < 50 < min(r.candidates for r in plain.history)


def test_elimination_is_for_the_d_criterion_only():
    result = model("A").solve("wolfe-atwood", eliminate_every=5)
    assert {r.candidates for r in result.history} == {len(ROWS)}
    assert "only for the D criterion" in result.notes[0]


def test_away_steps_are_what_gives_high_accuracy():
    assert model("D").solve("wolfe-atwood", max_iter=5000).status == "optimal"
    assert model("D").solve("frank-wolfe", max_iter=5000).gap > 1e-5


def test_the_history_thins_out_unless_asked_not_to():
    thinned, full = (
        model("D").solve("frank-wolfe", max_iter=1000, record_every=every) for every in (None, 1)
    )
    assert [r.iteration for r in thinned.history[:101]] == list(range(101))
    assert len(thinned.history) < 300
    assert [r.iteration for r in full.history] == list(range(1001))


@pytest.mark.parametrize(
    ("limit", "steps"),
    [({"max_iter": 137}, 137), ({"time_limit": 0}, 0), ({"callback": lambda r: r.iteration == 9}, 9)],
)
def test_limits_return_an_enclosing_ellipsoid(limit, steps):
    result = em.MVEE(CLOUD).solve("wolfe-atwood", **limit)
    assert (result.status, result.iterations) == ("user_limit", steps)
    assert result.ellipsoid.contains(CLOUD).all()


def test_a_tolerance_below_rounding_stalls():
    with pytest.warns(em.AccuracyWarning):
        result = em.MVEE(CLOUD).solve("wolfe-atwood", tol=1e-30)
    assert result.stop_reason == "stalled"
    assert result.gap < 1e-10


@pytest.mark.parametrize("weights", [np.eye(60)[0], np.zeros(60)])
def test_a_singular_warm_start_is_completed(weights):
    assert model("A").solve("wolfe-atwood", warm_start=weights).status == "optimal"


def test_dependent_nuisance_columns_do_no_harm():
    padded = model("Dk", np.column_stack([ROWS, ROWS[:, 1] - ROWS[:, 3]])).solve("wolfe-atwood")
    assert padded.status == "optimal"
    assert padded.value == pytest.approx(model("Dk").solve("working-set").value, abs=1e-6)


def test_dependent_columns_are_named():
    with pytest.raises(em.DataError, match="0, 4"):
        em.OptimalDesign(np.column_stack([ROWS, ROWS[:, 0]])).solve("wolfe-atwood")


@pytest.mark.parametrize("option", [{"start": "random"}, {"eliminate_every": -1}, {"refactor_every": 0.5}])
def test_bad_options_are_refused(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        model("D").solve("wolfe-atwood", **option)


@pytest.mark.parametrize(
    ("criterion", "keywords"), [("E", {}), ("D", {"upper": 0.1}), ("D", {"prior": np.eye(4)})]
)
def test_other_problems_are_refused(criterion, keywords):
    with pytest.raises(ValueError, match="cannot solve this problem"):
        model(criterion, **keywords).solve("frank-wolfe")
