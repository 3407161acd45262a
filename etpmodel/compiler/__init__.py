"""From a CVXPY problem to a form, and from the answer back to CVXPY's variables and duals.

    statement -> normalise -> program -> epigraphs -> families -> (backend) -> recovery -> feasibility

What no family reads takes CVXPY's own reduction instead: see `general.py` and `sides.py`.
"""

import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager

import cvxpy as cp

from etpmodel.compiler.compiled import Compiled
from etpmodel.compiler.general import compile_general
from etpmodel.compiler.recognised import recognise
from etpmodel.compiler.statement import Statement


@contextmanager
def _collector_paused() -> Iterator[None]:
    """The compiler makes many small objects and no cycles; scanning a large model for those is not linear."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def compile_problem(problem: cp.Problem) -> Compiled:
    started = time.perf_counter()
    with _collector_paused():
        statement = Statement.of(problem)
        outcome = recognise(statement)
    model = compile_general(statement, outcome) if isinstance(outcome, list) else outcome
    model.compile_time = time.perf_counter() - started
    return model
