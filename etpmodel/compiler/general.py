"""Problems of no special family: the conic form if their cones allow, and otherwise SCS."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np

from backends import memory, table
from backends.certificate import Certificate
from backends.conic.certificate import as_conic
from backends.errors import DataError
from backends.monitor import Monitor
from backends.run import Run
from backends.settings import Settings
from backends.status import Status, StopReason
from etpmodel.cautions import FallbackWarning, warn
from etpmodel.compiler import internals
from etpmodel.compiler.compiled import Compiled, ProblemResult
from etpmodel.compiler.internals import ConeProgram
from etpmodel.compiler.sides import smaller_side
from etpmodel.compiler.statement import Statement
from etpmodel.formulations import cvxpy_backend
from etpmodel.reference import solver_settings

_FLOATS_PER_COEFFICIENT = 4


def compile_general(statement: Statement, remarks: Sequence[str]) -> Compiled:
    what = "; ".join([*remarks, "as a general problem, its reduction by CVXPY"])
    memory.require(_FLOATS_PER_COEFFICIENT * internals.reduction_size(statement.problem), what)
    program = ConeProgram.of(statement.problem)
    if (program.b == -np.inf).any():
        raise DataError("a constraint has an infinite bound that no number can meet")
    return (Unrecognised if program.other_cones else Conic)(statement, remarks, program)


class Conic(Compiled):
    """Any problem that CVXPY reduces to linear, second-order and PSD cones."""

    def __init__(self, statement: Statement, remarks: Sequence[str], program: ConeProgram) -> None:
        super().__init__(statement, remarks)
        loose = program.loose
        self._program, self._kept = program, ~loose
        self._side = smaller_side(program.without_rows(loose) if loose.any() else program)
        self.form, self._on_dual_side = self._side.form, self._side.swapped

    def _name(self) -> str:
        cone = self.form.cone
        kind = "SDP" if cone.psd else "SOCP" if cone.second_order else "LP"
        kind = kind if self.form.Q is None else "QP" if kind == "LP" else f"quadratic {kind}"
        return f"general {kind}, on the {self._side.name} side, where its linear system is smaller"

    def _units(self, form_value: float) -> float:
        return self.statement.sense * self._side.units(form_value)

    def _result(self, run: Run) -> ProblemResult:
        proof = as_conic(self.form, run.certificate, run.tol)
        status = self._side.verdict(proof) if proof.primal_infeasible or proof.dual_infeasible else run.status
        y = np.zeros(len(self._kept))
        x, y[self._kept] = self._side.point(proof)
        usable = np.isfinite(y if status is Status.INFEASIBLE else x).all() and status is not Status.UNBOUNDED
        point = self._program.invert(status, x, y) if usable else None
        return self._in_user_terms(run, status, point, *self._side.value_and_bound(proof))


@dataclass(frozen=True)
class _NoForm:
    kind: ClassVar[None] = None

    program: ConeProgram

    def describe(self) -> str:
        return f"a conic problem with {' and '.join(self.program.other_cones)} cones"

    def sizes(self) -> dict[str, int]:
        return {"variables": len(self.program.c), "constraints": len(self.program.b)}


class Unrecognised(Compiled):
    """A convex problem with cones that no backend has. SCS solves it, and nothing certifies the answer."""

    def __init__(self, statement: Statement, remarks: Sequence[str], program: ConeProgram) -> None:
        super().__init__(statement, remarks)
        self.form = _NoForm(program)
        self._last_point = None

    def _name(self) -> str:
        return "a convex problem of no family that etpmodel has"

    def _default_backend(self) -> tuple[str, str]:
        return "scs", f"no other backend has {' or '.join(self.form.program.other_cones)} cones"

    def _backends(self) -> dict[str, str | None]:
        return {"scs": None}

    def _cross_check_problem(self) -> cp.Problem:
        raise NotImplementedError("SCS itself solved the problem")

    def _run(self, backend: str | table.Backend, settings: Settings, options: Mapping[str, Any]) -> Run:
        name = backend if isinstance(backend, str) else backend.name
        why = "; ".join([self._default_backend()[1], *self.remarks])
        if name != "scs":
            raise ValueError(f"backend {name!r} cannot solve this problem, only 'scs' can: {why}")
        entry = cvxpy_backend("conic", "SCS")
        overrides = entry.read_options(options).solver_options
        warn(f"the problem goes to SCS, and its answer has no certificate: {why}", FallbackWarning)
        monitor = Monitor(settings, title="scs", max_iter=entry.max_iter)
        limits = solver_settings("SCS", settings.tol / 10, monitor.max_iter, monitor.seconds_left)
        word, value, output = self.form.program.ask_scs(limits | overrides, bool(settings.verbose))
        iterations = output["info"]["iter"]
        if word in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED):
            status = Status(word)
        else:
            if not monitor.must_stop():
                monitor.stop_reason = (
                    StopReason.MAX_ITER if iterations >= monitor.max_iter else StopReason.STALLED
                )
            limited = monitor.stop_reason is StopReason.TIME_LIMIT or settings.max_iter is not None
            status = Status.USER_LIMIT if limited else Status.OPTIMAL_INACCURATE
            if status is Status.OPTIMAL_INACCURATE and word != cp.OPTIMAL_INACCURATE:
                raise cp.SolverError(f"SCS could not solve the problem: it ended as {word}")
        return Run(
            certificate=Certificate(point=output, value=value, bound=np.nan, gap=np.nan),
            status=status,
            stop_reason=monitor.stop_reason,
            backend="scs",
            tol=settings.tol,
            iterations=iterations,
            history=[],
            notes=(f"SCS's own status is {word}; there is no certificate, so no bound or gap",),
        )

    def _result(self, run: Run) -> ProblemResult:
        x, y = run.certificate.point["x"], run.certificate.point["y"]
        usable = run.status is Status.INFEASIBLE or (
            run.status is not Status.UNBOUNDED and np.isfinite(x).all()
        )
        point = self.form.program.invert(run.status, x, y) if usable else None
        cost = self.statement.sense * run.certificate.value
        return replace(self._in_user_terms(run, run.status, point, cost), point=None)
