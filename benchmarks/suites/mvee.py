"""Enclosing bodies: against the cost of reading the data once, and against R's ellipsoidhull."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import etpmodel as em
from benchmarks.harness import Goal, Section, figure, timed
from benchmarks.peers import run_r
from etpmodel.generators import clusters

SEEDS = (0, 1, 2)
MOST_PASSES = {(500_000, 50): 10, (10_000, 500): 50}


def pass_seconds(points: np.ndarray) -> float:
    """Plain NumPy multiplies the rows, 4,096 at a time, by a square matrix and takes their norms."""
    matrix = np.random.default_rng(0).standard_normal((points.shape[1],) * 2)

    def one_pass() -> None:
        for start in range(0, len(points), 4096):
            images = points[start : start + 4096] @ matrix
            np.einsum("ij,ij->i", images, images)

    return timed(one_pass, repeats=5)[0]


def solved(model: type, *arguments: object, **options: object) -> Any:
    result = model(*arguments, **options).solve()
    if result.status != "optimal":
        raise RuntimeError(f"a benchmark problem ended {result.status}")
    return result


def large_sets() -> Section:
    section = Section(
        "Large enclosing ellipsoids",
        "The whole of `MVEE(X).solve()` on four Gaussian clusters, certified to 1e-7. A pass is plain NumPy "
        "multiplying all the rows by an n × n matrix and taking their norms: the cost of checking an answer.",
        ["points", "seed", "support", "seconds", "one pass (s)", "passes"],
    )
    for (m, n), most in MOST_PASSES.items():
        costs = []
        for seed in SEEDS:
            points = clusters(m, n, seed=seed)
            floor = pass_seconds(points)
            seconds, result = timed(partial(solved, em.MVEE, points))
            costs.append(seconds / floor)
            section.rows.append([f"{m:,} × {n}", seed, len(result.support), seconds, floor, costs[-1]])
        measured = f"{figure(min(costs))} to {figure(max(costs))} passes"
        section.goals.append(
            Goal(f"MVEE, {m:,} × {n}", f"at most {most} passes", measured, max(costs) <= most)
        )
    return section


def against_r() -> Section:
    section = Section(
        "Enclosing ellipsoid against R",
        "10,000 × 10 clusters: `MVEE(X).solve()` at 1e-7, and `cluster::ellipsoidhull` at tol = 1e-3, timed "
        "inside R. The last column is R's log volume less ours, once R's ellipsoid is enlarged to hold "
        "every point.",
        ["seed", "etpmodel (s)", "ellipsoidhull (s)", "times faster", "difference"],
    )
    code = "e <- ellipsoidhull(X, tol = 1e-3, maxit = 100000); c(e$loc, e$cov)"
    ratios = []
    for seed in SEEDS:
        points = clusters(10_000, 10, seed=seed)
        theirs, numbers = run_r("cluster", code, {"X": points}, repeats=2)
        shape = em.Ellipsoid(numbers[:10], np.linalg.inv(numbers[10:].reshape(10, 10)))
        log_volume = shape.log_volume + 10 * np.log(shape.distances(points).max())
        ours, result = timed(partial(solved, em.MVEE, points), repeats=10)
        ratios.append(theirs / ours)
        section.rows.append([seed, ours, theirs, ratios[-1], log_volume - result.value])
    measured = f"{figure(min(ratios))} to {figure(max(ratios))} times"
    section.goals.append(
        Goal("MVEE, 10,000 × 10", "20 times faster than R's ellipsoidhull", measured, min(ratios) >= 20)
    )
    return section


def other_bodies() -> Section:
    section = Section(
        "Balls, cylinders and the trace criterion",
        "Clusters, certified to 1e-7, in passes as above. The cylinder's section has half of the columns.",
        ["body", "points", "support", "seconds", "passes"],
    )
    for m, n in (1_000_000, 10), (100_000, 50), (10_000, 500):
        points = clusters(m, n)
        floor, work = pass_seconds(points), {"ball": partial(solved, em.EnclosingBall, points)}
        if n <= 50:
            work["cylinder"] = partial(solved, em.EnclosingCylinder, points, range(n // 2))
            work["trace ellipsoid"] = partial(solved, em.MVEE, points, criterion="trace")
        for body, solve in work.items():
            seconds, result = timed(solve)
            section.rows.append([body, f"{m:,} × {n}", len(result.support), seconds, seconds / floor])
    return section


def run() -> Iterator[Section]:
    yield large_sets()
    yield other_bodies()
    yield against_r()
