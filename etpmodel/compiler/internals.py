"""Every use of CVXPY's internals: its trees, its conic data, and the fields that hold a solution."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NoReturn, TypeAlias

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom
from cvxpy.expressions.leaf import Leaf
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution
from scipy import sparse

from backends.arrays import Array

ById: TypeAlias = tuple[dict[int, Any], dict[int, Any]]
"""The values of variables and the duals of constraints, by their ids."""

_NO_LIMIT = 1e20
_SYNONYMS = {"PnormApprox": "Pnorm", "PowerApprox": "power", "Power": "power", "Trace": "trace"}


@cache
def _kind_of_class(cls: type) -> str:
    for base, kind in ((cp.Variable, "Variable"), (cp.Parameter, "Parameter"), (cp.Constant, "Constant")):
        if issubclass(cls, base):
            return kind
    if not cls.__module__.startswith("cvxpy."):
        return f"{cls.__module__}.{cls.__name__}"
    return "wrap" if cls.__name__.endswith("_wrap") else _SYNONYMS.get(cls.__name__, cls.__name__)


def kind(node: Any) -> str:
    """The name of an atom's or a constraint's class, the same in every supported version of CVXPY."""
    return _kind_of_class(type(node))  # type: ignore[arg-type]


def is_ordinary(node: Any) -> bool:
    """Whether a node's value follows from those of its arguments; a nested problem's does not."""
    return isinstance(node, Atom | Leaf) and kind(node) not in ("perspective", "SuppFuncAtom")


def nodes(*roots: Any) -> Iterator[Any]:
    """Each distinct expression under these objectives, constraints or expressions, without recursion."""
    stack, seen = [arg for root in reversed(roots) for arg in root.args], set()
    while stack:
        node = stack.pop()
        if id(node) not in seen:
            seen.add(id(node))
            if node.args and is_ordinary(node):
                stack.extend(node.args)
            yield node


def summands(expression: Any) -> list[tuple[float, Any]]:
    """The terms that an expression adds up, each with its sign."""
    stack, terms = [(1.0, expression)], []
    while stack:
        sign, node = stack.pop()
        if kind(node) == "AddExpression":
            stack += [(sign, arg) for arg in reversed(node.args)]
        elif kind(node) == "NegExpression":
            stack.append((-sign, node.args[0]))
        else:
            terms.append((sign, node))
    return terms


def fold(
    root: Any, known: dict[int, Any], children: Callable[[Any], Sequence[Any]], combine: Callable[..., Any]
) -> Any:
    """`combine(node, results of its children)` from the leaves up, without recursion and once per node."""
    stack: list[tuple[Any, Sequence[Any] | None]] = [(root, None)]
    while stack:
        node, below = stack.pop()
        if below is not None:
            known[id(node)] = combine(node, [known[id(child)] for child in below])
        elif id(node) not in known:
            below = children(node)
            stack.append((node, below))
            stack.extend([(child, None) for child in reversed(below)])
    return known[id(root)]


def reduction_size(problem: cp.Problem) -> int:
    """The most coefficients that CVXPY's own reduction builds for one expression."""
    return max(map(_coefficients, nodes(problem.objective, *problem.constraints)))


def _coefficients(node: Any) -> int:
    if kind(node) != "MulExpression" or len(node.shape) != 2:
        return node.size
    # A product with a constant becomes a Kronecker product, however sparse the other side is.
    for constant, copies in zip(node.args, node.shape[::-1], strict=True):
        if kind(constant) == "Constant":
            return max(constant.value.size * copies, node.size)
    return node.size


def raise_dcp_error(problem: cp.Problem) -> NoReturn:
    """Let CVXPY say, in its own words, which part of a problem breaks its rules."""
    problem.get_problem_data(cp.SCS)
    raise cp.DCPError("Problem does not follow DCP rules.")


def is_square_power(node: Any) -> bool:
    return kind(node) == "power" and isinstance(node.p, cp.Constant) and node.p.value == 2


def is_euclidean_norm(node: Any) -> bool:
    return kind(node) == "Pnorm" and node.p == 2


def slices_of(index: Any) -> tuple[slice, ...]:
    """The key of an `index` atom, as one slice per axis of its argument."""
    return tuple(index.key)


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """CVXPY's own reduction: minimise x'Px/2 + c'x + offset with b - Ax in a product of cones.

    The cones come in the order zero, nonnegative, second-order, PSD; a PSD one is its lower triangle by
    columns, scaled by √2 off the diagonal. `other_cones` names any beyond those.
    """

    P: sparse.csr_array | None
    c: Array
    offset: float
    A: sparse.csr_array
    b: Array
    zero: int
    linear: int
    second_order: tuple[int, ...]
    psd: tuple[int, ...]
    other_cones: tuple[str, ...]
    _problem: cp.Problem
    _data: Any
    _chain: Any
    _inverse: Any

    @classmethod
    def of(cls, problem: cp.Problem) -> "ConeProgram":
        # SCS insists on a variable and a constraint.
        if not problem.constraints or not problem.variables():
            problem = cp.Problem(problem.objective, [*problem.constraints, cp.Variable() == 0])
        data, chain, inverse = problem.get_problem_data(cp.SCS)
        cones = data["dims"]
        others = {"exponential": cones.exp, "power": cones.p3d or getattr(cones, "pnd", None)}
        P = sparse.csr_array(data["P"]) if data.get("P") is not None and data["P"].count_nonzero() else None
        return cls(
            *(P, data["c"], float(np.sum(inverse[-1]["offset"])), sparse.csr_array(data["A"]), data["b"]),
            *(cones.zero, cones.nonneg, tuple(cones.soc), tuple(cones.psd)),
            tuple(name for name, present in others.items() if present),
            *(problem, data, chain, inverse),
        )

    @property
    def loose(self) -> Array:
        """Flags the inequalities whose limit is infinite, or the number that solvers take for infinity."""
        flags, linear = np.zeros(len(self.b), dtype=bool), slice(self.zero, self.zero + self.linear)
        flags[linear] = self.b[linear] >= _NO_LIMIT
        return flags

    def without_rows(self, flagged: Array) -> "ConeProgram":
        """The program less some of its nonnegative rows."""
        return replace(self, A=self.A[~flagged], b=self.b[~flagged], linear=self.linear - int(flagged.sum()))

    def ask_scs(
        self, settings: Mapping[str, Any], verbose: bool = False
    ) -> tuple[str, float, Mapping[str, Any]]:
        """SCS's status, the problem's optimal value, and SCS's own output. The problem is left as it is."""
        data = self._data
        if (loose := self.loose).any():
            A = sparse.diags_array(1.0 - loose) @ self.A
            data = data | {"A": sparse.csc_matrix(A), "b": np.where(loose, 1.0, self.b)}
        output = self._chain.solve_via_data(self._problem, data, verbose=verbose, solver_opts=dict(settings))
        solution = self._chain.invert(output, self._inverse)
        return solution.status, float("nan") if solution.opt_val is None else float(solution.opt_val), output

    def invert(self, status: str, x: Array, y: Array) -> ById:
        """The user's variables and duals. For an infeasible problem y is its ray."""
        code = {cp.INFEASIBLE: -2, cp.UNBOUNDED: -1}.get(status, 1)
        info = {"status_val": code, "pobj": 0.0, "solve_time": 0.0, "setup_time": 0.0, "iter": 0}
        solution = self._chain.invert({"x": x, "y": y, "s": self.b - self.A @ x, "info": info}, self._inverse)
        return solution.primal_vars or {}, solution.dual_vars or {}


def store_solution(
    problem: cp.Problem,
    variables: Sequence[cp.Variable],
    status: str,
    value: float,
    values: Mapping[int, Any],
    duals: Mapping[int, Any],
    stats: Mapping[str, Any],
) -> None:
    """What `Problem.unpack` does, but without evaluating the objective, which can cost any amount."""
    for variable in variables:
        variable.save_value(values.get(variable.id))
    for constraint in problem.constraints:
        if constraint.id in duals:
            constraint.save_dual_value(duals[constraint.id])
        else:
            for dual in constraint.dual_variables:
                dual.save_value(None)
    problem._solution = Solution(status, value, dict(values), dict(duals), {})
    problem._status, problem._value = status, value
    problem._solver_stats = SolverStats(**stats)
    problem._compilation_time = stats["setup_time"]
