"""The minimum-volume ellipsoid estimator against R's MASS and rrcov."""

import csv
import math
from collections.abc import Iterator

import numpy as np

import etpmodel as em
from backends.arrays import Array
from benchmarks.harness import Goal, Section, data_folder, figure, timed
from benchmarks.peers import run_r


def run() -> Iterator[Section]:
    em.MVE(em.datasets.load("stackloss")).solve("branch-and-bound")
    yield _large_tables()
    yield _classical_sets()


def _peer(package: str, code: str, points: Array, repeats: int) -> tuple[float, float]:
    """A peer's time, and the log volume of the smallest ellipsoid around the subset that it picks."""
    seconds, rows = run_r(package, code, {"X": points}, repeats)
    return seconds, em.MVEE(points[rows.astype(int) - 1]).solve().value


def _classical_sets() -> Section:
    section = Section(
        "MVE: proofs on the classical data sets",
        'Each time covers the whole call, after compilation. `MASS::cov.mve(nsamp = "exact")` tries every '
        "simplex of n + 1 points, which proves nothing. A volume is that of the smallest ellipsoid around "
        "a method's subset, divided by the proven optimum.",
        ["data", "m × n", "proof (s)", "nodes", "two-exchange (s)", "volume", "cov.mve (s)", "volume"],
    )
    folder = data_folder() / "robust"
    with open(folder / "expected.csv", newline="", encoding="utf-8") as file:
        names = [row["name"] for row in csv.DictReader(file)]
    for name in names:
        points = np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1)
        proof_time, proof = timed(lambda points=points: em.MVE(points).solve("branch-and-bound"))
        quick_time, quick = timed(lambda points=points: em.MVE(points).solve())
        mass_time, mass = _peer(
            "MASS", 'cov.mve(X, nsamp = "exact")$best', points, repeats=3 if len(points) <= 50 else 1
        )
        ours, theirs = (f"{math.exp(value - proof.value):.3f}" for value in (quick.value, mass))
        shape = "{} × {}".format(*points.shape)
        section.rows.append([name, shape, proof_time, proof.iterations, quick_time, ours, mass_time, theirs])
        if name == "education":
            section.goals.append(
                Goal(
                    "MVE, proof for Education",
                    'no slower than `cov.mve(nsamp = "exact")`',
                    f"{figure(proof_time)} s against {figure(mass_time)} s",
                    proof.status == "optimal" and proof_time <= mass_time,
                )
            )
    return section


def _large_tables() -> Section:
    section = Section(
        "MVE: the heuristic on large tables",
        "Correlated Gaussian points, some replaced by a tight cluster of outliers; every method has its "
        "default settings and the same h. A volume is that of the smallest ellipsoid around a peer's "
        "subset, which is smaller than the one it reports, divided by that of `two-exchange`.",
        ["m × n", "outliers", "two-exchange (s)", "cov.mve (s)", "volume", "CovMve (s)", "volume"],
    )
    for m, n, share in [(1000, 5, 0.2), (10_000, 10, 0.0), (10_000, 10, 0.2), (10_000, 10, 0.4)]:
        points = em.generators.contaminated_points(m, n, share=share)
        seconds, ours = timed(lambda points=points: em.MVE(points).solve())
        mass_time, mass = _peer("MASS", "cov.mve(X)$best", points, repeats=1)
        rrcov_time, rrcov = _peer("rrcov", "CovMve(X)@best", points, repeats=1 if m > 1000 else 3)
        mass, rrcov = math.exp(mass - ours.value), math.exp(rrcov - ours.value)
        section.rows.append([f"{m:,} × {n}", f"{share:.0%}", seconds, mass_time, mass, rrcov_time, rrcov])
        if (m, share) == (10_000, 0.2):
            section.goals.append(
                Goal(
                    "MVE heuristic, 10,000 × 10",
                    "a smaller volume than `cov.mve` and `CovMve`",
                    f"theirs are {figure(mass)} and {figure(rrcov)} times ours; {figure(seconds)} s against "
                    f"{figure(mass_time)} s and {figure(rrcov_time)} s",
                    min(mass, rrcov) > 1,
                )
            )
    return section
