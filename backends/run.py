"""Run one backend on one form and check its answer."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from backends import table
from backends.monitor import Iteration, Monitor, Units
from backends.settings import Settings
from backends.status import Status, StopReason


@dataclass(frozen=True, kw_only=True)
class Run:
    """A certified answer and how it was reached."""

    certificate: Any
    status: Status
    stop_reason: StopReason
    backend: str
    tol: float
    iterations: int
    history: list[Iteration]
    notes: tuple[str, ...]


def run_backend(
    form: table.Form,
    backend: table.Backend,
    settings: Settings,
    options: Mapping[str, Any],
    units: Units = float,
    swapped: bool = False,
) -> Run:
    family = table.family(form.kind)
    typed_options = backend.read_options(options)
    lowered = table.prepare(form, backend)
    if isinstance(lowered, str):
        raise ValueError(f"backend {backend.name!r} cannot solve this problem: {lowered}")
    if settings.warm_start is not None:
        start = family.as_point(form, settings.warm_start)
        settings = replace(settings, warm_start=start if lowered.form is form else None)

    def certify(answer: Any) -> Any:
        point = lowered.lift(table.family(backend.form).as_point(lowered.form, answer))
        return family.certify(form, point, settings.tol)

    monitor = Monitor(
        settings,
        title=backend.name,
        max_iter=backend.max_iter,
        units=lambda value: units(lowered.units(value)),
        swapped=swapped != lowered.swapped,
        certified_gap=lambda answer: certify(answer).gap,
    )
    with monitor.watching():
        certificate = certify(backend.solve(lowered.form, typed_options, monitor))
    return Run(
        certificate=certificate,
        status=decide_status(
            certificate.verdict, certificate.gap, settings.tol, monitor.stop_reason, backend.heuristic
        ),
        stop_reason=monitor.stop_reason,
        backend=backend.name,
        tol=settings.tol,
        iterations=monitor.iterations,
        history=monitor.history,
        notes=tuple(dict.fromkeys((*monitor.notes, *certificate.notes))),
    )


def decide_status(
    verdict: Status | None, gap: float, tol: float, stop_reason: StopReason, heuristic: bool = False
) -> Status:
    if verdict is not None:
        return verdict
    if gap <= tol and not heuristic:
        return Status.OPTIMAL
    if stop_reason.is_limit:
        return Status.USER_LIMIT
    return Status.FEASIBLE if heuristic else Status.OPTIMAL_INACCURATE
