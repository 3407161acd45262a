"""SDPLIB problems against CSDP, SDPA and DSDP."""

import csv
import warnings
from collections.abc import Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from statistics import geometric_mean

import etpmodel as em
from benchmarks.harness import Goal, Section, Unavailable, data_folder, figure, timed
from benchmarks.peers import SDP_PEERS, PeerRun, run_sdp_peer

_STATUSES = {"primal_infeasible": "infeasible", "dual_infeasible": "unbounded"}
_SLOW_SECONDS = 0.1


def has_published_digits(value: float, optimum: str) -> bool:
    """Within one unit of the last printed digit: SDPLIB rounds some optima and truncates others."""
    return abs(value - float(optimum)) <= 10.0 ** int(Decimal(optimum).as_tuple().exponent)


def agrees(result: em.SDPResult, row: Mapping[str, str]) -> bool:
    if row["optimum"]:
        return has_published_digits(result.value, row["optimum"])
    return result.status == _STATUSES[row["status"]]


def best_run(peer: str, path: Path) -> PeerRun:
    """As for our own time, the least of three runs, unless they are slow."""
    runs = [run_sdp_peer(peer, path)]
    while len(runs) < 3 and sum(run.seconds for run in runs) <= 2.0:
        runs.append(run_sdp_peer(peer, path))
    return min(runs, key=lambda run: run.seconds)


def speed_goal(work: str, target: str, least: float, ratios: list[float]) -> Goal:
    mean = geometric_mean(ratios)
    return Goal(work, target, f"{figure(mean)} times as fast, over {len(ratios)} problems", mean >= least)


def run() -> Iterator[Section]:
    folder = data_folder() / "sdplib"
    with open(folder / "optimal.csv", newline="", encoding="utf-8") as file:
        problems = list(csv.DictReader(file))
    accuracy = Section(
        "SDPLIB: accuracy",
        "The default backend at a tolerance of 1e-7. A value agrees if it is within one unit of the last "
        "published digit. The six DIMACS errors are recomputed from the file's data.",
        ("Problem", "m", "n", "Status", "Value", "Published", "Agrees", "Iterations", "DIMACS errors"),
    )
    speed = Section(
        "SDPLIB: speed",
        "Seconds at a tolerance of 1e-7, the least of up to three runs. Ours include reading the file and "
        "the certificate, but not starting Python. A peer's are those of its process, less the reading time "
        "that SDPA and DSDP report; starting a process is much of the smallest ones. A star marks a value "
        "that misses the published digits.",
        ("Problem", "Backend", "etpmodel", *SDP_PEERS, "Times faster than CSDP"),
    )
    missing: dict[str, str] = {}
    seconds: dict[str, list[tuple[float, float]]] = {peer: [] for peer in SDP_PEERS}
    agreed = 0
    for row in problems:
        name, path = row["name"], folder / f"{row['name']}.dat-s"
        with warnings.catch_warnings(action="ignore", category=em.AccuracyWarning):
            ours, result = timed(lambda path=path: em.read_sdpa(path).solve())
        agreed += agrees(result, row)
        accuracy.rows.append(
            (
                *(name, int(row["m"]), int(row["n"]), result.status, f"{result.value:.8g}"),
                row["optimum"] or row["status"].replace("_", " "),
                "yes" if agrees(result, row) else "no",
                result.iterations,
                " ".join(f"{error:.0e}" for error in result.dimacs) if result.ray is None else "a ray",
            )
        )
        cells: dict[str, str] = {}
        for peer in SDP_PEERS:
            try:
                theirs = best_run(peer, path)
            except Unavailable as reason:
                missing[peer] = f"Skipped: {reason}."
                continue
            seconds[peer].append((theirs.seconds, ours))
            wrong = bool(row["optimum"]) and not has_published_digits(theirs.value, row["optimum"])
            cells[peer] = figure(theirs.seconds) + " \\*" * wrong
        ratio = seconds["CSDP"][-1][0] / ours if "CSDP" in cells else None
        speed.rows.append((name, result.backend, ours, *map(cells.get, SDP_PEERS), ratio))

    count = len(problems)
    accuracy.goals.append(
        Goal("SDPLIB, published digits or infeasibility", f"all {count}", f"{agreed}", agreed == count)
    )
    means = [
        f"{peer} {figure(geometric_mean(theirs / ours for theirs, ours in pairs))}"
        for peer, pairs in seconds.items()
        if pairs
    ]
    if means:
        speed.notes.append(f"A peer's time over ours, in the geometric mean: {', '.join(means)}.")
    speed.notes += missing.values()
    if ratios := [theirs / ours for theirs, ours in seconds["CSDP"]]:
        speed.goals.append(speed_goal("SDPLIB", "level with CSDP in the geometric mean", 1.0, ratios))
    if ratios := [theirs / ours for theirs, ours in seconds["CSDP"] if theirs > _SLOW_SECONDS]:
        work = f"SDPLIB, where CSDP takes over {_SLOW_SECONDS} s"
        speed.goals.append(speed_goal(work, "1.5 times faster in the geometric mean", 1.5, ratios))
    yield accuracy
    yield speed
