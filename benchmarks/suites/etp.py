"""The educational testing problem against CSDP, SDPA and DSDP, and what a warm start saves."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import etpmodel as em
from benchmarks.harness import Goal, Section, figure, timed
from benchmarks.peers import SDP_PEERS, run_sdp_peer

_CASES = ((100, 0), (300, 0), (1000, 0), (1000, 1))


def against_peers() -> Section:
    section = Section(
        "Educational testing problem",
        "Seconds to a gap of 1e-7 on `generators.factor_covariance`: five factors plus noise. Ours includes "
        "building the model and its certificate. Ours and the fastest peer's are the better of two runs. The "
        "difference is the largest between a peer's optimum and ours, relative to ours.",
        ("n", "Seed", "Iterations", "etpmodel", *SDP_PEERS, "Times faster than the fastest", "Difference"),
    )
    ratios = {}
    for n, seed in _CASES:
        S = em.generators.factor_covariance(n, seed=seed)
        with tempfile.TemporaryDirectory() as folder:
            em.write_sdpa(em.ETP(S), path := Path(folder, "etp.dat-s"))
            first, result = timed(lambda S=S: em.ETP(S).solve(), 1)
            peers = [run_sdp_peer(peer, path) for peer in SDP_PEERS]
            seconds = [peer.seconds for peer in peers]
            fastest = seconds.index(min(seconds))
            ours = min(first, timed(lambda S=S: em.ETP(S).solve(), 1)[0])
            seconds[fastest] = min(seconds[fastest], run_sdp_peer(SDP_PEERS[fastest], path).seconds)
        assert result.status == "optimal"
        ratios[n, seed] = min(seconds) / ours
        difference = max(abs(peer.value / result.value + 1) for peer in peers)
        assert difference < 1e-5, "a peer did not solve the problem"
        section.rows.append(
            (n, seed, result.iterations, ours, *seconds, ratios[n, seed], f"{difference:.0e}")
        )
    worst = min(ratio for (n, _), ratio in ratios.items() if n == 1000)
    target = "2 times faster than the fastest of DSDP, CSDP and SDPA"
    section.goals.append(
        Goal("ETP, n = 1000, five factors plus noise", target, f"{figure(worst)} times", worst >= 2)
    )
    return section


def warm_starts() -> Section:
    section = Section(
        "Warm starts of the educational testing problem",
        "At n = 300, a share of S is replaced by another covariance matrix. The warm run starts from the "
        "answer before the change.",
        ("Share changed", "Cold iterations", "Warm iterations", "Cold seconds", "Warm seconds"),
    )
    S, other = (em.generators.factor_covariance(300, seed=seed) for seed in (0, 1))
    before = em.ETP(S).solve()
    for share in (1e-5, 1e-3, 1e-1):
        model = em.ETP((1 - share) * S + share * other)
        cold_seconds, cold = timed(model.solve)
        warm_seconds, warm = timed(lambda model=model: model.solve(warm_start=before))
        section.rows.append((f"{share:g}", cold.iterations, warm.iterations, cold_seconds, warm_seconds))
    return section


def run() -> Iterator[Section]:
    yield warm_starts()
    yield against_peers()
