"""The thesis's methods beside its printed tables, and exact designs beside Fedorov's algorithm."""

from collections.abc import Iterator
from functools import partial
from statistics import fmean, geometric_mean
from typing import Any

import numpy as np

import etpmodel as em
from backends.arrays import Array
from benchmarks.harness import Goal, Section, timed

_SEEDS = range(3)
_SAME_DATA = (
    "The thesis's data sets are not available, so these are three sets of Gaussian clusters of the same size."
)
# For each size, the printed iteration counts of the two variants.
_TABLE_2_2 = {(20, 1000): (1885.9, 2974.8), (10, 10_000): (2108.5, 11943.6), (30, 10_000): (5479.0, 15137.8)}
_TABLE_3_4 = {(10, 10_000): (2656.5, 875.8), (20, 10_000): (6072.5, 1634.5), (30, 10_000): (7100.8, 2547.9)}
_TABLE_4_3 = {
    (20, 4, 10_000): (3670.7, 3917.8),
    (20, 10, 10_000): (1988.2, 2056.3),
    (20, 16, 10_000): (1577.9, 1595.4),
}
_FEDOROV_STARTS = 5


def run() -> Iterator[Section]:
    em.MVEE(em.generators.clusters(50, 3)).solve("wolfe-atwood")
    yield _ellipsoids()
    yield _a_optimal()
    yield _cylinders()
    yield _exact_designs()


def _columns(sizes: list[str], variants: list[str]) -> list[str]:
    return sizes + [f"{name}: {what}" for name in variants for what in ("steps", "printed", "seconds")]


def _cells(
    models: list[Any], variants: list[dict[str, Any]], printed: tuple[float, ...], mean: Any
) -> list[float]:
    cells = []
    for keywords, count in zip(variants, printed, strict=True):
        results = [model.solve("wolfe-atwood", **keywords) for model in models]
        assert all(result.status == "optimal" for result in results)
        cells += [float(mean([r.iterations for r in results])), count, mean([r.solve_time for r in results])]
    return cells


def _clusters(m: int, n: int) -> list[Array]:
    return [em.generators.clusters(m, n, seed=seed) for seed in _SEEDS]


def _ellipsoids() -> Section:
    section = Section(
        "Thesis, Table 2.2: ellipsoids by `wolfe-atwood`",
        f"Geometric means at ε = 1e-7, without elimination. {_SAME_DATA}",
        _columns(["n", "m"], ["Kumar-Yıldırım", "uniform"]),
    )
    variants = [{"start": start, "eliminate_every": 0} for start in ("kumar-yildirim", "uniform")]
    for (n, m), printed in _TABLE_2_2.items():
        models = [em.MVEE(points) for points in _clusters(m, n)]
        section.rows.append([n, m, *_cells(models, variants, printed, geometric_mean)])
    return section


def _a_optimal() -> Section:
    section = Section(
        "Thesis, Tables 3.2 and 3.4: A-optimal designs by `wolfe-atwood`",
        "Geometric means at ε = 1e-3 from the MV start. Table 3.2 prints only times, so the printed counts "
        f"are those of Table 3.4 for the same sizes. {_SAME_DATA}",
        _columns(["n", "m"], ["extreme pivot", "best pivot"]),
    )
    variants = [{"start": "mv", "tol": 1e-3, "pivot": pivot} for pivot in ("extreme", "best")]
    for (n, m), printed in _TABLE_3_4.items():
        models = [em.OptimalDesign(rows, "A") for rows in _clusters(m, n)]
        section.rows.append([n, m, *_cells(models, variants, printed, geometric_mean)])
    return section


def _cylinders() -> Section:
    section = Section(
        "Thesis, Table 4.3: Dk-optimal designs by `wolfe-atwood`",
        f"Means at ε = 1e-4 from the Kumar-Yıldırım start. {_SAME_DATA}",
        _columns(["n", "k", "m"], ["extreme pivot", "best pivot"]),
    )
    variants = [{"tol": 1e-4, "pivot": pivot} for pivot in ("extreme", "best")]
    for (n, k, m), printed in _TABLE_4_3.items():
        models = [em.OptimalDesign(rows, "Dk", subset=range(n - k, n)) for rows in _clusters(m, n)]
        section.rows.append([n, k, m, *_cells(models, variants, printed, fmean)])
    example = em.OptimalDesign([[3, 1], [2, 2], [0, 3], [0, 4], [6, 0]], "Dk", subset=[1])
    result = example.solve("wolfe-atwood", warm_start=[0, 0.5, 0.5, 0, 0])
    measured, met = f"log {np.exp(result.value):.9g} in {result.iterations} steps", result.iterations == 3
    met &= abs(result.value - np.log(16)) < 1e-9
    section.goals.append(Goal("Thesis, Table 4.1 by `wolfe-atwood`", "log 16 in 3 steps", measured, met))
    return section


def _quadratic(factors: int, levels: int) -> Array:
    x = np.array(em.factorial_grid(factors, levels=levels))
    first, second = np.triu_indices(factors)
    return np.column_stack([np.ones(len(x)), x, x[:, first] * x[:, second]])


def _fedorov(F: Array, runs: int) -> float:
    """The textbook algorithm: from random runs, make the best of all exchanges until none helps."""
    rng, best = np.random.default_rng(0), -np.inf
    for _ in range(_FEDOROV_STARTS):
        design, gain = rng.choice(len(F), runs), np.inf
        while gain > 1e-9:
            images = F @ np.linalg.inv(F[design].T @ F[design] + 1e-8 * np.eye(F.shape[1]))
            variances = np.einsum("ij,ij->i", images, F)
            ratios = np.outer(1 - variances[design], 1 + variances) + (F[design] @ images.T) ** 2
            run, candidate = np.unravel_index(ratios.argmax(), ratios.shape)
            design[run], gain = candidate, ratios[run, candidate] - 1
        best = max(best, np.linalg.slogdet(F[design].T @ F[design] / runs)[1])
    return best


def _exact_designs() -> Section:
    section = Section(
        "Exact D-optimal designs",
        f"The peer is Fedorov's exchange algorithm in NumPy, the best of {_FEDOROV_STARTS} random starts. "
        "Efficiencies are against the approximate optimum. The last column is when our search first had a "
        "design as good as the peer's.",
        ["problem", "candidates", "runs", "efficiency", "peer's", "seconds", "peer's", "matched after"],
    )
    problems = [
        ("quadratic, 3 factors at 11 levels", _quadratic(3, 11), 14),
        ("quadratic, 6 factors at 3 levels", _quadratic(6, 3), 34),
        ("quadratic, 5 factors at 9 levels", _quadratic(5, 9), 30),
        ("main effects, 15 factors", np.c_[np.ones(2**15), em.factorial_grid(15, levels=2)], 20),
        ("clusters, 20 parameters", em.generators.clusters(100_000, 20), 30),
    ]
    em.ExactDesign(problems[-1][1], 30).solve(max_iter=0)
    for name, F, runs in problems:
        seconds, result = timed(em.ExactDesign(F, runs).solve, repeats=1)
        peer_seconds, peer = timed(partial(_fedorov, F, runs), repeats=1)
        matched = next((record.time for record in result.history if record.value >= peer - 1e-9), "never")
        shares = [f"{share:.4f}" for share in (result.efficiency, np.exp((peer - result.bound) / F.shape[1]))]
        section.rows.append([name, len(F), runs, *shares, seconds, peer_seconds, matched])
    return section
