"""Every use of CVXPY's internals."""

from collections.abc import Iterator, Mapping
from typing import Any

import cvxpy as cp


def nodes(problem: cp.Problem) -> Iterator[Any]:
    """Each distinct expression of a problem, found without recursion."""
    stack, seen = (
        [*problem.objective.args, *(arg for each in problem.constraints for arg in each.args)],
        set(),
    )
    while stack:
        node = stack.pop()
        if id(node) not in seen:
            seen.add(id(node))
            stack.extend(node.args)
            yield node


def largest_expression(problem: cp.Problem) -> int:
    return max(node.size for node in nodes(problem))


def ask_scs(problem: cp.Problem, settings: Mapping[str, Any]) -> tuple[str, float]:
    """SCS's status and optimal value, leaving the problem and its variables as they are."""
    copy = cp.Problem(problem.objective, problem.constraints)
    data, chain, inverse = copy.get_problem_data(cp.SCS)
    solution = chain.invert(chain.solve_via_data(copy, data, solver_opts=dict(settings)), inverse)
    return solution.status, float("nan") if solution.opt_val is None else float(solution.opt_val)
