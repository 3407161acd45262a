"""From one CVXPY problem: our method against CVXPY's solvers, and our compiler against CVXPY's."""

import gc
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from operator import methodcaller

import cvxpy as cp
import numpy as np

import etpmodel as em
from benchmarks.harness import Goal, Section, figure
from etpmodel.compiler import compile_problem


def etp(n: int, seed: int) -> cp.Problem:
    d = cp.Variable(n, nonneg=True)
    return cp.Problem(
        cp.Maximize(cp.sum(d)), [em.generators.factor_covariance(n, seed=seed) - cp.diag(d) >> 0]
    )


def d_optimal(m: int, n: int, seed: int) -> cp.Problem:
    X = np.column_stack([em.generators.clusters(m, n, seed=seed), np.ones(m)])
    w = cp.Variable(m, nonneg=True)
    return cp.Problem(cp.Maximize(cp.log_det(em.information_matrix(X, w))), [cp.sum(w) == 1])


def mvee_loop(m: int) -> cp.Problem:
    A, b = cp.Variable((10, 10), PSD=True), cp.Variable(10)
    return cp.Problem(
        cp.Maximize(cp.log_det(A)), [cp.norm(A @ x + b) <= 1 for x in em.generators.clusters(m, 10)]
    )


def on_new_problem(
    build: Callable[[], cp.Problem], work: Callable[[cp.Problem], object], repeats: int
) -> tuple[float, cp.Problem]:
    """The least time of the work, each time on a problem that has nothing cached."""
    times = []
    for _ in range(repeats):
        problem = build()
        gc.collect()
        started = time.perf_counter()
        work(problem)
        times.append(time.perf_counter() - started)
    return min(times), problem


def solve_or_fail(settings: dict[str, object], problem: cp.Problem) -> None:
    with suppress(cp.SolverError):
        problem.solve(**settings)


def end_to_end() -> Section:
    section = Section(
        "From a CVXPY problem",
        "Seconds for `problem.solve` on a newly built problem, compilation counted on both sides. Ours is "
        "certified to 1e-7. The difference is between the two optimal values, relative to ours. The design "
        "is written with `information_matrix`, as CVXPY's own reduction of `cp.diag(w)` runs out of memory.",
        ("Problem", "Peer", "Peer's status", "Peer", "etpmodel", "Times faster", "Difference"),
    )
    scs = ("SCS at 1e-6", {"solver": cp.SCS, "eps": 1e-6})
    contests = [
        ("ETP, n = 100", lambda seed: etp(100, seed), *scs, 50, 2),
        (
            "D-optimal, 10,000 × 10 clusters",
            lambda seed: d_optimal(10_000, 10, seed),
            "Clarabel",
            {"solver": cp.CLARABEL},
            200,
            3,
        ),
        ("ETP, n = 5", lambda seed: etp(5, seed), *scs, None, 1),
        ("Lasso, 500 × 100", lasso, "Clarabel", {"solver": cp.CLARABEL}, None, 1),
        ("Sparse LP, 5,000 variables", sparse_lp, "Clarabel", {"solver": cp.CLARABEL}, None, 1),
    ]
    for name, build, peer, settings, target, seeds in contests:
        ratios = []
        for seed in range(seeds):
            fresh = partial(build, seed)
            ours, solved = on_new_problem(fresh, methodcaller("solve", method="etpmodel"), 5)
            theirs, other = on_new_problem(fresh, partial(solve_or_fail, settings), 1 if target else 3)
            assert solved.status == cp.OPTIMAL
            ratio = difference = None
            if other.status is not None:
                ratios.append(ratio := theirs / ours)
                difference = f"{abs(other.value / solved.value - 1):.0e}"
            section.rows.append(
                (f"{name}, seed {seed}", peer, other.status or "failed", theirs, ours, ratio, difference)
            )
        if target and ratios:
            goal = f"{target} times faster than CVXPY with {peer}"
            section.goals.append(
                Goal(f"{name}, from CVXPY", goal, f"{figure(min(ratios))} times", min(ratios) >= target)
            )
    return section


def lasso(seed: int) -> cp.Problem:
    rng, x = np.random.default_rng(seed), cp.Variable(100)
    return cp.Problem(
        cp.Minimize(
            cp.sum_squares(rng.standard_normal((500, 100)) @ x - rng.standard_normal(500)) + 5 * cp.norm1(x)
        )
    )


def sparse_lp(seed: int) -> cp.Problem:
    rng, x = np.random.default_rng(seed), cp.Variable(5000, nonneg=True)
    return cp.Problem(cp.Maximize(rng.uniform(1, 2, 5000) @ x), [x[1:] + x[:-1] <= rng.uniform(1, 2, 4999)])


def compiling() -> Section:
    small, large = (on_new_problem(partial(mvee_loop, m), compile_problem, 3)[0] for m in (500, 5000))
    theirs = on_new_problem(lambda: mvee_loop(5000), lambda problem: problem.get_problem_data(cp.SCS), 1)[0]
    work = "Compiling a loop of 5,000 norm constraints"
    return Section(
        "Compiling",
        "Seconds to compile an enclosing ellipsoid in 10 dimensions, written with one norm constraint per "
        "point. Both sides include CVXPY's convexity check.",
        ("Constraints", "`get_problem_data`", "etpmodel"),
        [(500, None, small), (5000, theirs, large)],
        [
            Goal(work, "10 times faster than CVXPY", f"{figure(theirs / large)} times", theirs >= 10 * large),
            Goal(
                work, "at most 12 times as long as 500", f"{figure(large / small)} times", large <= 12 * small
            ),
        ],
    )


_MILLION = """
import time, cvxpy as cp, numpy as np, etpmodel as em
X = em.generators.clusters(1_000_000, 20)
w = cp.Variable(len(X), nonneg=True)
problem = cp.Problem(cp.Maximize(cp.log_det(X.T @ cp.diag(w) @ X)), [cp.sum(w) == 1])
started = time.perf_counter()
problem.solve(method="etpmodel")
seconds = time.perf_counter() - started
assert problem.status == "optimal" and abs(problem.value - np.linalg.slogdet((X.T * w.value) @ X)[1]) < 1e-8
print(seconds, next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def _run_python(code: str) -> list[float]:
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    return [float(word) for word in output.split()]


def new_process() -> Section:
    timer = "import time; {}; started = time.perf_counter(); {}; print(time.perf_counter() - started)".format
    first = "em.ETP(em.datasets.load('harman74')).solve()"
    seconds = {
        "`import cvxpy`": timer("pass", "import cvxpy"),
        "`import etpmodel` after it": timer("import cvxpy", "import etpmodel"),
        "`import etpmodel` and a first small ETP, without CVXPY": timer(
            "pass", f"import etpmodel as em; {first}"
        ),
    }
    section = Section(
        "In a new process", "Each line runs in a process of its own.", ("Work", "Seconds", "Peak GB")
    )
    section.rows += [
        (name, min(_run_python(code)[0] for _ in range(3)), None) for name, code in seconds.items()
    ]
    if sys.platform == "linux":
        spent, kilobytes = _run_python(_MILLION)
        work, peak = "`log_det(X.T @ cp.diag(w) @ X)`, 1,000,000 × 20", kilobytes * 1024 / 1e9
        section.rows.append((work, spent, peak))
        section.goals.append(Goal(work, "under 2 GB", f"{figure(peak)} GB", peak < 2))
    return section


def run() -> Iterator[Section]:
    with warnings.catch_warnings():
        # CVXPY warns of long loops and of its solvers' inaccuracy; the table shows the status.
        warnings.simplefilter("ignore")
        yield end_to_end()
        yield compiling()
    yield new_process()
