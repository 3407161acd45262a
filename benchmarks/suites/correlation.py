"""Nearest correlation matrices: against R's nearPD, with weights and bounds, and at order 3,250."""

import csv
import tracemalloc
from collections.abc import Iterator

import numpy as np

import etpmodel as em
from backends.arrays import Array
from benchmarks.harness import Goal, Section, data_folder, figure, timed
from benchmarks.peers import run_r

ORDER = 500
SEEDS = (0, 1, 2)
_NEAR_PD = "as.matrix(nearPD(G, corr = TRUE, conv.tol = 1e-7, maxit = 1000)$mat)"


def run() -> Iterator[Section]:
    yield _weighted()
    yield _against_near_pd()
    yield _bank_matrix()


def _against_near_pd() -> Section:
    section = Section(
        "Nearest correlation against R's nearPD",
        f"Uniform entries in [-1, 1], n = {ORDER}. Our time covers checking the data, solving to 1e-7 and "
        "certifying; R's is `nearPD(corr = TRUE)` alone, at its default tolerance of 1e-7. An error is the "
        "relative excess of the distance over our proven bound.",
        ["seed", "etpmodel (s)", "iterations", "error", "nearPD (s)", "its error", "times faster"],
    )
    ratios = []
    for seed in SEEDS:
        G = em.generators.invalid_correlation(ORDER, seed=seed)
        seconds, result = timed(lambda G=G: em.NearestCorrelation(G).solve(), repeats=5)
        theirs, entries = run_r("Matrix", _NEAR_PD, {"G": G})
        distances = result.value, np.linalg.norm(entries.reshape(G.shape) - G)
        ours, error = (f"{distance / result.bound - 1:.0e}" for distance in distances)
        ratios.append(theirs / seconds if result.status == "optimal" else 0.0)
        section.rows.append([seed, seconds, result.iterations, ours, theirs, error, ratios[-1]])
    measured = f"{figure(min(ratios))} to {figure(max(ratios))} times"
    work = f"Nearest correlation, n = {ORDER}, uniform entries"
    section.goals.append(Goal(work, "15 times faster than R's nearPD", measured, min(ratios) >= 15))
    return section


def _weighted() -> Section:
    section = Section(
        "Nearest correlation with weights and bounds",
        f"Uniform entries, n = {ORDER}, solved to 1e-6. Memory is the peak of what the solve allocates.",
        ["case", "status", "seconds", "Newton steps", "CG steps", "gap", "memory (MB)"],
    )
    rng, G = np.random.default_rng(0), em.generators.invalid_correlation(ORDER)
    H = np.triu(rng.random(G.shape), 1)
    H += H.T
    cases: dict[str, dict[str, Array | float]] = {
        "elementwise weights in [0, 1]": {"weights": H},
        "half the weights zero": {"weights": 1.0 * (H > 0.5)},
        "row weights from 0.01 to 100": {"weights": 10 ** rng.uniform(-2, 2, ORDER)},
        "entries within ±0.2": {"lower": -0.2, "upper": 0.2},
    }
    for name, keywords in cases.items():
        tracemalloc.start()
        seconds, result = timed(lambda k=keywords: em.NearestCorrelation(G, **k).solve(tol=1e-6), repeats=1)
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        cg_steps = sum(record.cg_steps for record in result.history)
        gap = f"{result.gap:.0e}"
        section.rows.append([name, result.status, seconds, result.iterations, cg_steps, gap, megabytes])
        if not section.goals:
            work = f"Nearest correlation, n = {ORDER}, elementwise weights"
            met = result.status == "optimal" and megabytes < 1000
            section.goals.append(Goal(work, "1e-6 in under 1 GB", f"{gap} in {figure(megabytes)} MB", met))
    return section


def _bank_matrix() -> Section:
    folder = data_folder() / "correlation"
    groups = np.loadtxt(folder / "bccd16_groups.csv", dtype=int) - 1
    G = np.loadtxt(folder / "bccd16_table.csv", delimiter=",")[np.ix_(groups, groups)]
    np.fill_diagonal(G, 1.0)
    with open(folder / "expected.csv", newline="", encoding="utf-8") as file:
        expected = next(float(row["distance"]) for row in csv.DictReader(file) if row["name"] == "bccd16")
    seconds, result = timed(lambda: em.NearestCorrelation(G).solve(), repeats=1)
    error = abs(result.value / expected - 1)
    return Section(
        "Nearest correlation of order 3,250",
        "The matrix bccd16 of Higham and Strabić's collection, solved as a dense matrix.",
        ["status", "seconds", "iterations", "distance", "relative error"],
        [[result.status, seconds, result.iterations, f"{result.value:.8f}", f"{error:.0e}"]],
        [Goal("Nearest correlation, bccd16", "the known distance to 1e-6", f"{error:.0e}", error <= 1e-6)],
    )
