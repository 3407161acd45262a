"""Run other people's solvers. A missing one raises `Unavailable` with the command that installs it."""

import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Unavailable

SDP_PEERS = ("CSDP", "SDPA", "DSDP")

_PROGRAMS = {
    "CSDP": ("csdp", "coinor-csdp"),
    "SDPA": ("sdpa", "sdpa"),
    "DSDP": ("dsdp5", "dsdp"),
    "R": ("Rscript", "r-base-core"),
}
_NUMBER = r"\s*([-+]?[\d.]+(?:e[-+]?\d+)?)"


@dataclass(frozen=True)
class PeerRun:
    """`value` is in the SDPA file's convention, and NaN if the peer printed none."""

    seconds: float
    value: float


def _program(peer: str) -> str:
    command, package = _PROGRAMS[peer]
    if (path := shutil.which(command)) is None:
        raise Unavailable(f"{peer} is not installed: apt install {package} libopenblas0-pthread")
    return path


def _find(label: str, output: str, default: float) -> float:
    found = re.search(label + _NUMBER, output, re.IGNORECASE)
    return float(found[1]) if found else default


def run_sdp_peer(peer: str, path: Path, tol: float = 1e-7) -> PeerRun:
    """Solve an SDPA file. The time is the process's, less the reading time if the peer reports one."""
    program, problem = _program(peer), str(Path(path).resolve())
    with tempfile.TemporaryDirectory() as folder:
        if peer == "CSDP":
            Path(folder, "param.csdp").write_text(f"axtol={tol}\natytol={tol}\nobjtol={tol}\n")
            command, value_label, sign = [problem], "Dual objective value:", 1
        elif peer == "SDPA":
            settings = [100, tol, 1e2, 2.0, -1e10, 1e10, 0.1, 0.2, 0.9, tol, *["NOPRINT"] * 3, "%+10.16e"]
            Path(folder, "param").write_text("".join(f"{setting}\n" for setting in settings))
            command = ["-ds", problem, "-o", "out", "-p", "param", "-numThreads", str(os.cpu_count())]
            value_label, sign = "objValPrimal =", 1
        else:
            command, value_label, sign = [problem, "-gaptol", str(tol)], "DSDP Solution:", -1
        started = time.perf_counter()
        output = subprocess.run([program, *command], cwd=folder, capture_output=True, text=True).stdout
        seconds = time.perf_counter() - started
    reading = _find(r"(?:file\s+read\s+time =|Read Data File into Buffer:)", output, 0.0)
    return PeerRun(seconds - reading, sign * _find(value_label, output, float("nan")))


def run_r(package: str, code: str, matrices: Mapping[str, Any], repeats: int = 1) -> tuple[float, np.ndarray]:
    """Evaluate R code with these matrices defined. Returns the least time inside R, and the numbers."""
    program = _program("R")
    with tempfile.TemporaryDirectory() as folder:
        lines = [f"if (!suppressMessages(require({package}))) quit(status = 3)"]
        for name, matrix in matrices.items():
            values = np.asarray(matrix, dtype=float)
            values.T.tofile(Path(folder, name))
            lines.append(f'{name} <- matrix(readBin("{name}", "double", {values.size}), {len(values)})')
        lines += [
            f"least <- Inf; for (i in 1:{repeats}) {{ set.seed(1); started <- Sys.time()",
            f"answer <- {{ {code} }}",
            'least <- min(least, as.numeric(Sys.time() - started, units = "secs")) }',
            'writeBin(c(least, as.double(answer)), "answer.bin")',
        ]
        Path(folder, "peer.R").write_text("\n".join(lines))
        ended = subprocess.run([program, "peer.R"], cwd=folder, capture_output=True, text=True)
        if ended.returncode == 3:
            raise Unavailable(f"R's {package} is not installed: apt install r-cran-{package.lower()}")
        if ended.returncode:
            raise RuntimeError(f"R failed: {ended.stderr}")
        numbers = np.fromfile(Path(folder, "answer.bin"))
    return float(numbers[0]), numbers[1:]


def versions() -> dict[str, str]:
    """The peers' versions, where Debian's package manager knows them."""
    if shutil.which("dpkg-query") is None:
        return {}
    packages = [package for _, package in _PROGRAMS.values()]
    packages += ["r-cran-matrix", "r-cran-cluster", "r-cran-mass", "r-cran-rrcov", "libopenblas0-pthread"]
    listed = subprocess.run(["dpkg-query", "--show", *packages], capture_output=True, text=True).stdout
    pairs = (line.split() for line in listed.splitlines())
    return {pair[0].partition(":")[0]: pair[1] for pair in pairs if len(pair) == 2}
