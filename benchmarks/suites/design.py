"""Optimal design: the criteria beside each other and beside Clarabel, and real designs at a million rows."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import etpmodel as em
from backends.arrays import Array
from benchmarks.harness import Goal, Section, figure, timed


def run() -> Iterator[Section]:
    em.OptimalDesign(em.generators.clusters(20_000, 30)).solve()
    yield _criteria()
    yield _against_clarabel()
    yield _fine_grid()
    yield _real_designs()


def _targets(n: int) -> dict[Any, dict[str, Any]]:
    half = {"subset": range(n // 2)}
    return {
        "D": {},
        "A": {},
        "Dk": half,
        "Ak": half,
        "I": {},
        "c": {"c": np.ones(n)},
        0.5: {},
        -2: {},
        "E": {},
    }


def _label(criterion: Any) -> str:
    return criterion if isinstance(criterion, str) else f"p = {criterion}"


def _solve(F: Array, criterion: Any, **keywords: Any) -> em.DesignResult:
    result = em.OptimalDesign(F, criterion, **keywords).solve(verbose=False)
    assert result.status == "optimal"
    return result


def _criteria() -> Section:
    section = Section(
        "Design criteria on 100,000 candidates",
        "Gaussian clusters, certified to 1e-7, from building the model to the checked answer. Dk and Ak take "
        "half the parameters.",
        ["parameters", "criterion", "seconds", "times D", "support"],
    )
    for n, criteria in ((50, [name for name in _targets(50) if name != "E"]), (20, ["D", "E"])):
        F, times = em.generators.clusters(100_000, n), {}
        for criterion in criteria:
            times[criterion], result = timed(partial(_solve, F, criterion, **_targets(n)[criterion]))
            ratio = times[criterion] / times["D"]
            section.rows.append([n, _label(criterion), times[criterion], ratio, len(result.support)])
            if criterion in ("A", "Dk"):
                work = f"{criterion}-optimal design, 100,000 × 50"
                section.goals.append(Goal(work, "at most 4 times D", f"{figure(ratio)} times D", ratio <= 4))
    return section


def _against_clarabel() -> Section:
    section = Section(
        "Designs beside CVXPY with Clarabel",
        "2,000 × 10 clusters. Clarabel solves `to_cvxpy()` at its default accuracy of 1e-8; its time "
        "includes CVXPY's compilation. The difference is between the two values, relative to the larger of "
        "ours and 1.",
        ["criterion", "etpmodel (s)", "Clarabel (s)", "speed-up", "difference"],
    )
    F = em.generators.clusters(2000, 10)
    em.OptimalDesign(F[::100]).to_cvxpy().solve(solver="CLARABEL")
    for criterion, target in _targets(10).items():
        ours, result = timed(partial(_solve, F, criterion, **target))
        problem = em.OptimalDesign(F, criterion, **target).to_cvxpy()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            theirs, value = timed(partial(problem.solve, solver="CLARABEL"), repeats=1)
        difference = abs(value - result.value) / max(abs(result.value), 1)
        section.rows.append([_label(criterion), ours, theirs, theirs / ours, f"{difference:.0e}"])
    return section


def _fine_grid() -> Section:
    section = Section(
        "Degree-8 polynomial regression on 20,001 points",
        "Neighbouring candidates are almost equal, which stalls first-order methods. Certified to 1e-7.",
        ["criterion", "seconds", "support"],
    )
    F = np.vander(np.linspace(-1, 1, 20_001), 9)
    for criterion in ("D", "A", "Dk", "c", "E"):
        seconds, result = timed(partial(_solve, F, criterion, **_targets(9)[criterion]))
        section.rows.append([criterion, seconds, len(result.support)])
    return section


def _real_designs() -> Section:
    section = Section(
        "Real designs on a million candidates",
        "1,000,000 × 10 clusters, certified to 1e-7. The costs are uniform on [0.5, 2].",
        ["limits", "D (s)", "A (s)", "support for D"],
    )
    m, rng = 1_000_000, np.random.default_rng(0)
    F, cost = em.generators.clusters(m, 10), rng.uniform(0.5, 2, m)
    rows = [(cost, 0.8), (rng.random(m) < 0.3, "==", 0.6), (rng.random(m), ">=", 0.7)]
    cases: dict[str, dict[str, Any]] = {
        "none": {},
        "a prior, total 20": {"prior": 100, "total": 20},
        "a budget and no total": {"constraints": (cost, 100), "total": None},
        "three linear constraints": {"constraints": rows},
        "weights at most 1/100": {"upper": 1e-2},
        "weights at most 1/100,000": {"upper": 1e-5},
        "at most 1/10,000, and the three constraints": {"upper": 1e-4, "constraints": rows},
        "a lower bound on every weight": {"lower": 0.3 / m},
        "500,000 candidates of two responses": {},
    }
    for name, keywords in cases.items():
        candidates = F.reshape(-1, 2, 10) if "responses" in name else F
        (d, result), (a, _) = (timed(partial(_solve, candidates, each, **keywords), 1) for each in "DA")
        section.rows.append([name, d, a, len(result.support)])
    return section
