"""Run benchmark suites and print the report as Markdown."""

import argparse
import importlib
import pkgutil
import sys
import time
from pathlib import Path

from benchmarks import suites
from benchmarks.harness import Section, Unavailable
from benchmarks.page import page


def run_suite(name: str) -> list[Section]:
    started, sections = time.perf_counter(), []
    try:
        for section in importlib.import_module(f"benchmarks.suites.{name}").run():
            sections.append(section)
            print(section.markdown(), end="\n\n", flush=True)
            for goal in section.goals:
                verdict = "met" if goal.met else "MISSED"
                print(f"{verdict}: {goal.work}: {goal.measured} (target: {goal.target})\n", flush=True)
    except Unavailable as reason:
        sections.append(Section(name, f"Skipped: {reason}.", ()))
        print(sections[-1].markdown(), end="\n\n", flush=True)
    print(f"{name}: {time.perf_counter() - started:.0f} s", file=sys.stderr)
    return sections


def main() -> None:
    names = [module.name for module in pkgutil.iter_modules(suites.__path__)]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(names)}; default: all")
    parser.add_argument("--output", type=Path, help="also write the performance page to this file")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.suites if name not in names]:
        parser.error(f"unknown suite {unknown[0]!r}; choose from {', '.join(names)}")
    sections = [section for name in arguments.suites or names for section in run_suite(name)]
    if arguments.output:
        arguments.output.write_text(page(sections), encoding="utf-8")


if __name__ == "__main__":
    main()
