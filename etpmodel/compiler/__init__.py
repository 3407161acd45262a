"""From a CVXPY problem to a form, and from the answer back to CVXPY's variables and duals.

    statement -> normalise -> program -> epigraphs -> families -> (backend) -> recovery -> feasibility

What no family reads takes CVXPY's own reduction instead: see `general.py` and `sides.py`.
"""

import time

import cvxpy as cp

from etpmodel.compiler.compiled import Compiled
from etpmodel.compiler.general import compile_general
from etpmodel.compiler.recognised import recognise
from etpmodel.compiler.statement import Statement


def compile_problem(problem: cp.Problem) -> Compiled:
    started = time.perf_counter()
    statement = Statement.of(problem)
    outcome = recognise(statement)
    model = compile_general(statement, outcome) if isinstance(outcome, list) else outcome
    model.compile_time = time.perf_counter() - started
    return model
