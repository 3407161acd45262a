"""Problems of a special family. They never pass through CVXPY's own reductions."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from backends import table
from backends.run import Run, decide_status
from backends.settings import Settings
from backends.status import Status
from etpmodel.compiler.compiled import Compiled, ProblemResult
from etpmodel.compiler.definitions import find_definitions
from etpmodel.compiler.epigraphs import Epigraphs, eliminate_epigraphs
from etpmodel.compiler.families import Reading, ball, design, diagonal, ellipsoid, matrix
from etpmodel.compiler.general import compile_general
from etpmodel.compiler.mismatch import Mismatch, Unlike
from etpmodel.compiler.program import Program
from etpmodel.compiler.recovery import recover
from etpmodel.compiler.statement import Statement

_FAMILIES = (diagonal, design, ellipsoid, ball, matrix)
_FINEST_TOL = 1e-14
_MOST_COLUMNS_TO_REDO = 3000


def recognise(statement: Statement) -> "Recognised | list[str]":
    """The problem as one of a family, or what stood in the way of each family that it resembles."""
    if not (statement.may_be_special and statement.is_ordinary):
        return []
    try:
        program = Program(statement, find_definitions(statement))
        epigraphs = eliminate_epigraphs(program)
    except Mismatch as obstacle:
        return [f"not a special family: {obstacle}"]
    remarks: list[str] = []
    for family in _FAMILIES:
        try:
            if (reading := family.read(program)) is not None:
                return Recognised(
                    statement, remarks if reading.form.kind == "conic" else [], reading, epigraphs
                )
        except Unlike:
            continue
        except Mismatch as obstacle:
            remarks.append(f"not {family.FAMILY}: {obstacle}")
    return remarks


class Recognised(Compiled):
    def __init__(
        self, statement: Statement, remarks: list[str], reading: Reading, epigraphs: Epigraphs
    ) -> None:
        super().__init__(statement, remarks)
        self._reading, self._epigraphs = reading, epigraphs
        self.form, self._on_dual_side = reading.form, reading.swapped
        program = reading.program
        self._bounded = [
            c
            for c in epigraphs.columns()
            if program.lower[c] > -float("inf") or program.upper[c] < float("inf")
        ]

    def _name(self) -> str:
        return self._reading.name

    def _remarks(self) -> list[str]:
        names = [*map(self.statement.name, self._reading.assumed_slack)]
        names += self._reading.program.name_bounds(self._bounded)
        return self.remarks + [
            f"{name} is taken to be slack, which is checked after the solve" for name in names
        ]

    def _units(self, form_value: float) -> float:
        return self.statement.sense * self._reading.units(form_value)

    def _attempt(
        self, backend: str | table.Backend, settings: Settings, options: Mapping[str, Any]
    ) -> ProblemResult:
        started = time.perf_counter()
        try:
            return super()._attempt(backend, settings, options)
        except Mismatch as obstacle:
            note = f"solved as a general problem, because {obstacle}"
            general = compile_general(self.statement, [str(obstacle)])
        if backend == self._default_backend()[0]:
            backend, options = general._default_backend()[0], {}
        elif general._backends().get(backend if isinstance(backend, str) else backend.name, "") is not None:
            raise ValueError(f"the chosen backend cannot solve this problem: {general.remarks[0]}")
        result = general._attempt(backend, replace(settings.since(started), warm_start=None), options)
        return replace(result, notes=(*result.notes, note), point=None)

    def _run(self, backend: str | table.Backend, settings: Settings, options: Mapping[str, Any]) -> Run:
        """Ask more of the form where its gap understates that of the user's objective."""
        started = time.perf_counter()
        run = super()._run(backend, settings, options)
        if run.status is not Status.OPTIMAL or run.certificate.verdict is not None:
            return run
        if (gap := self._reading.gap(run.certificate)) > settings.tol:
            tol = max(run.certificate.gap * (settings.tol / gap) ** 2 / 10, _FINEST_TOL)
            finer = super()._run(backend, replace(settings.since(started), tol=tol), options)
            if finer.certificate.verdict is None and self._reading.gap(finer.certificate) < gap:
                run, gap = finer, self._reading.gap(finer.certificate)
        status = decide_status(None, gap, settings.tol, run.stop_reason)
        can_redo = self.form.kind == "conic" and self._reading.program.width <= _MOST_COLUMNS_TO_REDO
        if status is Status.OPTIMAL_INACCURATE and can_redo:
            raise Mismatch("the objective is too small beside the data for its expanded square to give it")
        return replace(run, certificate=replace(run.certificate, gap=gap), status=status, tol=settings.tol)

    def _result(self, run: Run) -> ProblemResult:
        proof, reading = run.certificate, self._reading
        if proof.verdict not in (Status.INFEASIBLE, Status.UNBOUNDED):
            point = recover(reading.program, self._epigraphs, reading.answer(proof))
            return self._in_user_terms(run, run.status, point, *reading.value_and_bound(proof))
        status = reading.verdict(proof)
        if status is Status.UNBOUNDED and self._bounded:
            raise Mismatch(f"{reading.program.name_bound(self._bounded[0])} is not slack")
        return self._in_user_terms(run, status)
