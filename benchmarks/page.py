"""The performance page, written from the sections of one run."""

from collections.abc import Sequence

from benchmarks.harness import Section, markdown_table
from benchmarks.peers import versions as peer_versions
from etpmodel.study.machine import describe_machine, versions

_INTRODUCTION = """\
`make benchmark` writes this page; `python -m benchmarks SUITE` prints one part of it. Each figure is a
ratio to a peer in the same run, at equal accuracy: ours is certified to 1e-7 unless a table says
otherwise. A time is the least of a few runs, or a single run if it is slow, and leaves out Numba's
one-off compilation. Every program may use all cores. The tables include the cases that we lose: those
with a ratio below 1.

The peers are Debian's: `apt install coinor-csdp sdpa dsdp r-cran-matrix r-cran-cluster r-cran-mass
r-cran-rrcov libopenblas0-pthread`. A missing one is skipped, and so is reference data unless
`ETPMODEL_DATA` names its folder. CSDP, SDPA and DSDP are timed as processes, less their reading time
where they report it; R is timed inside R. *Clusters* are `em.generators.clusters`."""


def page(sections: Sequence[Section]) -> str:
    goals = [goal for section in sections for goal in section.goals]
    rows = [(goal.work, goal.target, goal.measured, "yes" if goal.met else "**no**") for goal in goals]
    software = ", ".join(f"{name} {version}" for name, version in (versions() | peer_versions()).items())
    parts = [
        "# Performance",
        _INTRODUCTION,
        f"Machine: {describe_machine()}.\nSoftware: {software}.",
        "## Targets",
        markdown_table(("Work", "Target", "Measured", "Met"), rows),
        "## Measurements",
        *(section.markdown() for section in sections),
    ]
    return "\n\n".join(parts) + "\n"
