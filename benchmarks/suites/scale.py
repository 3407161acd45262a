"""Many rows: how time and memory grow, and 8 GB of points on two small Dask workers."""

import pickle
import re
import shutil
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import etpmodel as em
from backends.design.rows import quota
from benchmarks.harness import Goal, Section, Unavailable, figure, timed
from benchmarks.suites.mvee import solved
from etpmodel.generators import clusters

COLUMNS, CHUNK_ROWS, CHUNKS = 10, 1_000_000, 100
WORKER_BYTES = 1_500_000_000
MOST_GROWTH = 12
FAR_ROWS = 10**10
MODELS: dict[str, Callable[[Any], Any]] = {
    "MVEE": partial(solved, em.MVEE),
    "D": partial(solved, em.OptimalDesign),
    "A": partial(solved, em.OptimalDesign, criterion="A"),
    "Dk": partial(solved, em.OptimalDesign, criterion="Dk", subset=range(5)),
}


def allocated(work: Callable[[], object]) -> int:
    """The most bytes that the work holds at once."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def growth() -> Section:
    section = Section(
        "Ten times the rows",
        "Clusters in memory, certified to 1e-7; Dk is for five parameters. The peak is the input plus the "
        "most that the solve allocates, by `tracemalloc` in a separate run. Growth is from a tenth of the "
        "rows.",
        ["model", "rows", "seconds", "peak (MB)", "peak / input", "time growth", "memory growth"],
    )
    growths, shares = [], []
    for m, n in (1_000_000, 10), (100_000, 50):
        before: dict[str, tuple[float, int]] = {}
        for points in clusters(m, n), clusters(10 * m, n):
            for name, solve in MODELS.items():
                seconds = timed(partial(solve, points), repeats=2)[0]
                peak = points.nbytes + allocated(partial(solve, points))
                shares.append(peak / points.nbytes)
                grown = [seconds / before[name][0], peak / before[name][1]] if name in before else []
                growths += [grown] if grown else []
                before[name] = seconds, peak
                figures = [seconds, peak / 1e6, shares[-1], *grown, None, None][:5]
                section.rows.append([name, f"{len(points):,} × {n}", *figures])
    slower, larger = np.max(growths, axis=0).tolist()
    section.goals = [
        Goal(
            "MVEE, D, A and Dk at ten times the rows",
            f"time and memory grow at most {MOST_GROWTH} times",
            f"at most {figure(slower)} and {figure(larger)} times",
            max(slower, larger) <= MOST_GROWTH,
        ),
        Goal(
            "Peak memory of those solves",
            "under twice the input",
            f"at most {figure(max(shares))} times",
            max(shares) < 2,
        ),
    ]
    return section


def write_chunk(folder: Path, number: int) -> None:
    """A chunk from one of four Gaussian clusters. Each tenth of the files has all four."""
    shape = np.random.default_rng([0, number % 4]).standard_normal((COLUMNS + 1, COLUMNS))
    points = np.random.default_rng([1, number]).standard_normal((CHUNK_ROWS, COLUMNS)) @ shape[1:]
    points += 3 * shape[0]
    np.save(folder / f"{number}.npy", points)


def read_chunk(folder: Path, number: int) -> np.ndarray:
    with open(folder / "reads", "ab") as tally:
        tally.write(b".")
    return np.load(folder / f"{number}.npy", mmap_mode="r")


def farthest(folder: Path, center: np.ndarray, matrix: np.ndarray, number: int) -> float:
    """The largest value of the ellipsoid's own formula in a chunk, by plain NumPy."""
    offsets = (block - center for block in np.array_split(read_chunk(folder, number), 250))
    return max(float(np.einsum("ij,ij->i", block @ matrix, block).max()) for block in offsets)


def most_resident_bytes() -> int:
    found = re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())
    assert found is not None
    return 1024 * int(found[1])


@dataclass(frozen=True)
class RemoteSolve:
    """`readings` counts chunks opened, in units of the whole set. The client got `received` bytes."""

    result: Any
    seconds: float
    readings: float
    received: int


def solve_remotely(client: Any, solve: Callable[[Any], Any], folder: Path, chunks: int) -> RemoteSolve:
    import dask.array

    received = []

    def metered(graph: Any, keys: Any, **options: Any) -> Any:
        answers = client.get(graph, keys, **options)
        received.append(len(pickle.dumps(answers)))
        return answers

    parts = (dask.delayed(read_chunk)(folder, number) for number in range(chunks))
    points = dask.array.concatenate([dask.array.from_delayed(p, (CHUNK_ROWS, COLUMNS), float) for p in parts])
    (folder / "reads").write_bytes(b"")
    with dask.config.set(scheduler=metered):
        started = time.perf_counter()
        result = solve(points)
        seconds = time.perf_counter() - started
    return RemoteSolve(result, seconds, (folder / "reads").stat().st_size / chunks, sum(received))


def extrapolation(run: RemoteSolve) -> str:
    """The readings are taken as they were. Traffic follows the number of rows that each chunk may send."""
    pool, shape = max(record.pool for record in run.result.history), (CHUNK_ROWS, COLUMNS)
    times, terabytes = FAR_ROWS / (CHUNKS * CHUNK_ROWS), 8 * COLUMNS * FAR_ROWS / 1e12
    sent = run.received * times * quota(pool, FAR_ROWS, shape) / quota(pool, CHUNKS * CHUNK_ROWS, shape)
    passes = sum(record.step == "pass" for record in run.result.history)
    return (
        f"An estimate for ten billion rows ({figure(terabytes)} TB), from the larger MVEE run. It made "
        f"{passes + 2} passes: one to check the numbers, {passes} to choose rows and one to certify. Its "
        f"other readings only picked out rows. As many passes would scan {figure((passes + 2) * terabytes)} "
        f"TB, or {figure(run.readings * terabytes)} TB if picking rows loads whole chunks. The client would "
        f"receive about {figure(sent / 1e6)} MB, and the work would take "
        f"{figure(2 * run.seconds * times / 60)} core-minutes if the storage keeps up."
    )


def on_dask() -> Section:
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise Unavailable("Dask is not installed: pip install 'etpmodel[dask]'") from None
    stored = 8 * COLUMNS * CHUNK_ROWS * CHUNKS
    if shutil.disk_usage(tempfile.gettempdir()).free < 1.2 * stored or not Path("/proc/self").exists():
        raise Unavailable(f"the Dask run needs Linux and {1.2 * stored / 1e9:.0f} GB in the temporary folder")
    section = Section(
        "Points that no worker can hold",
        "Clusters in files of 1,000,000 × 10, mapped by two single-threaded Dask workers with a limit of "
        "1.5 GB each, on loopback. The files may stay in the system's cache. A reading opens every file "
        "once. The last column compares the value with that of the same rows solved in memory.",
        ["model", "rows", "seconds", "readings", "sent to the client (MB)", "difference"],
    )
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
    with (
        tempfile.TemporaryDirectory() as name,
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=WORKER_BYTES, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        folder, workers = Path(name), set(client.nthreads())
        client.gather(client.map(partial(write_chunk, folder), range(CHUNKS)))
        tenth = np.concatenate([np.load(folder / f"{number}.npy") for number in range(CHUNKS // 10)])
        runs, differences = {}, []
        for model, chunks in ("MVEE", CHUNKS // 10), ("MVEE", CHUNKS), ("A", CHUNKS // 10):
            run = runs[model, chunks] = solve_remotely(client, MODELS[model], folder, chunks)
            difference = None if chunks == CHUNKS else abs(run.result.value - MODELS[model](tenth).value)
            differences += [] if difference is None else [difference]
            figures = [run.seconds, run.readings, run.received / 1e6, difference]
            section.rows.append([model, chunks * CHUNK_ROWS, *figures])
        whole = runs["MVEE", CHUNKS]
        check = partial(farthest, folder, whole.result.ellipsoid.center, whole.result.ellipsoid.matrix)
        inside = max(client.gather(client.map(check, range(CHUNKS)))) <= 1
        peaks = client.run(most_resident_bytes)
    section.notes.append(extrapolation(whole))
    section.goals = [
        Goal(
            "MVEE, 100,000,000 × 10 (8 GB)",
            "solved on two Dask workers of 1.5 GB",
            f"{figure(whole.seconds)} s, {figure(max(peaks.values()) / 1e9)} GB a worker, "
            + ("every point inside" if inside else "a point outside"),
            inside and set(peaks) == workers and max(peaks.values()) < WORKER_BYTES,
        ),
        Goal(
            "Dask against memory, 10,000,000 × 10",
            "the same value to 1e-6",
            f"a difference of {max(differences):.1g}",
            max(differences) <= 1e-6,
        ),
    ]
    return section


def run() -> Iterator[Section]:
    yield growth()
    yield on_dask()
