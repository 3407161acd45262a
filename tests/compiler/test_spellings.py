import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import etpmodel as em
from tests.compiler import spellings
from tests.compiler.agreement import assert_agrees, solve_with_clarabel
from tests.compiler.spellings import FAMILIES, Speller

seeds = st.integers(0, 10**6)


def assert_recognised(case):
    explanation = em.explain(case.problem)
    assert explanation.form == case.form, explanation
    assert "general" not in explanation.problem, explanation
    return explanation


@pytest.mark.parametrize(
    ("family", "seed", "topic", "name"),
    spellings.every_spelling(),
    ids=lambda part: getattr(part, "__name__", part),
)
def test_each_spelling_is_recognised(family, seed, topic, name):
    assert_recognised(family(Speller(seed, **{topic: name})))


@pytest.mark.parametrize("family", FAMILIES)
@given(seed=seeds)
@settings(max_examples=25)
def test_random_spellings_get_clarabels_answer(family, seed):
    case = family(Speller(seed))
    explanation = assert_recognised(case)
    result = assert_agrees(case.problem, loose_duals=case.loose_duals)
    assert result.backend == (case.backend or explanation.backend)


@pytest.mark.filterwarnings("ignore::etpmodel.FallbackWarning")
@pytest.mark.parametrize("family", FAMILIES)
@given(seed=seeds, extra=st.sampled_from(["inequality", "equality", "entry", "ball", "linear", "square"]))
@settings(max_examples=10)
def test_a_binding_addition_is_never_ignored(family, seed, extra):
    case = family(Speller(seed))
    problem, rng = case.problem, np.random.default_rng(seed)
    before = solve_with_clarabel(problem)
    x, first = cp.vec(case.moved, order="F"), case.moved.value.ravel("F")

    # The optimum under a penalty is feasible, so constraints that cut between the two points bind.
    direction = rng.standard_normal(x.size)
    penalty = direction @ x if extra == "linear" else cp.sum_squares(x - first - direction)
    sign = -1 if isinstance(problem.objective, cp.Maximize) else 1
    changed = cp.Problem(
        type(problem.objective)(problem.objective.expr + sign * penalty), problem.constraints
    )
    if extra not in ("linear", "square"):
        solve_with_clarabel(changed)
        step = case.moved.value.ravel("F") - first
        k, middle = np.abs(step).argmax(), first + step / 2
        addition = {
            "inequality": step @ x >= step @ middle,
            "equality": step @ x == step @ middle,
            "entry": np.sign(step[k]) * (x[k] - middle[k]) >= 0,
            "ball": cp.norm(x - first - step) <= np.linalg.norm(step) / 2,
        }[extra]
        changed = cp.Problem(problem.objective, [*problem.constraints, addition])

    assume(solve_with_clarabel(changed) != pytest.approx(before, rel=1e-4, abs=1e-4))
    assert_agrees(changed, variables=False, duals=False, tol=1e-7)
