"""Max-cut relaxations against CSDP and DSDP, and a graph far too large for them."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from scipy import sparse

import etpmodel as em
from benchmarks.harness import Goal, Section, data_folder, figure, timed
from benchmarks.peers import run_sdp_peer

_TOL = 1e-6
_TARGETS = {"G1": 50, "G14": 50, "G11": 5}

# A process of its own, so that the peak memory is this solve's alone.
_LARGE = """
import etpmodel as em
em.MaxCut(em.generators.random_graph(50, degree=4)).solve("low-rank")
result = em.MaxCut(em.generators.random_graph(20_000, degree=10)).solve()
kilobytes = next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(result.status, result.iterations, result.history[-1].time, result.solve_time, kilobytes)
"""


def _as_in_sdplib(W: sparse.csr_array) -> em.SDP:
    """The relaxation with the signs of SDPLIB's max-cut files, which DSDP's starting point assumes."""
    n = W.shape[0]
    units = [sparse.coo_array(([-1.0], ([i], [i])), shape=(n, n)) for i in range(n)]
    return em.SDP((W - sparse.diags_array(W.sum(axis=1))) / 4, units, [-1.0] * n)


def gset() -> Section:
    section = Section(
        "Max-cut on Gset graphs",
        "Seconds to a gap of 1e-6 on 800 nodes. Ours includes building the model, the certificate and the "
        "rounding to a cut, but not Numba's one-time compilation. The difference is the larger between a "
        "peer's optimum and ours, relative to ours.",
        ("Graph", "Sweeps", "etpmodel", "CSDP", "DSDP", "Times faster than CSDP", "Than DSDP", "Difference"),
    )
    em.MaxCut(em.generators.random_graph(50, degree=4)).solve("low-rank")
    for name, target in _TARGETS.items():
        W = em.read_rudy(data_folder() / "graphs" / f"{name}.txt")
        ours, result = timed(lambda W=W: em.MaxCut(W).solve(tol=_TOL), 5)
        assert result.status == "optimal"
        with tempfile.TemporaryDirectory() as folder:
            em.write_sdpa(_as_in_sdplib(W), path := Path(folder, "cut.dat-s"))
            csdp, dsdp = (run_sdp_peer(peer, path, _TOL) for peer in ("CSDP", "DSDP"))
        ratio = csdp.seconds / ours
        difference = max(abs(peer.value / result.value - 1) for peer in (csdp, dsdp))
        assert difference < 1e-5, "a peer did not solve the problem"
        section.rows.append(
            (
                name,
                result.iterations,
                ours,
                csdp.seconds,
                dsdp.seconds,
                ratio,
                dsdp.seconds / ours,
                f"{difference:.0e}",
            )
        )
        goal = f"{target} times faster than CSDP"
        section.goals.append(
            Goal(f"Max-cut, {name}, at 1e-6", goal, f"{figure(ratio)} times", ratio >= target)
        )
    return section


def large_graph() -> Section:
    ended = subprocess.run([sys.executable, "-c", _LARGE], capture_output=True, text=True, check=True)
    status, sweeps, search, total, kilobytes = ended.stdout.split()
    peak, work = 1024 * float(kilobytes) / 1e9, "Max-cut, random graph of 20,000 nodes and degree 10"
    return Section(
        work,
        "Solved to 1e-7. The proof is a Cholesky factorisation of the dual slack; "
        "the rounding is timed with it.",
        ("Status", "Sweeps", "Seconds to solve", "Seconds to prove", "Peak GB"),
        [(status, int(sweeps), float(search), float(total) - float(search), peak)],
        [
            Goal(
                work,
                "optimal in under 2 GB",
                f"{status}, {figure(peak)} GB",
                status == "optimal" and peak < 2,
            )
        ],
    )


def run() -> Iterator[Section]:
    if sys.platform == "linux":
        yield large_graph()
    yield gset()
