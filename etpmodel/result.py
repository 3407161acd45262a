"""What every solve returns."""

from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from backends.arrays import Array
from backends.monitor import Iteration
from backends.run import Run
from backends.status import Status, StopReason
from etpmodel.data import Labels

if TYPE_CHECKING:
    from etpmodel.crosscheck import CrossCheck

_SHOWN_ENTRIES = 8


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """An answer, as checked against the data.

    `value` is the objective at the returned point and `bound` a proven bound on the optimum; `gap` is
    their scale-free distance, and the status is `optimal` when it is at most `tol`. `stop_reason` says why
    the backend returned. `solve_time` counts seconds from the call to the checked answer. `point` is the
    answer in the backend's own terms, which is what `warm_start=result` uses.
    """

    title: ClassVar[str] = "Result"
    value_name: ClassVar[str] = "value"

    status: Status
    value: float
    bound: float
    gap: float
    tol: float
    backend: str
    iterations: int
    stop_reason: StopReason
    solve_time: float = 0.0
    history: list[Iteration] = field(default_factory=list)
    notes: tuple[str, ...] = ()
    cross_check: "CrossCheck | None" = None
    point: Any = None

    @classmethod
    def from_run(cls, run: Run, **fields: Any) -> Self:
        """Build the result of a run; `fields` are the subclass's own, and any that differ from the form's."""
        proof = run.certificate
        shared: dict[str, Any] = {
            "status": run.status,
            "value": proof.value,
            "bound": proof.bound,
            "gap": proof.gap,
            "tol": run.tol,
            "backend": run.backend,
            "iterations": run.iterations,
            "stop_reason": run.stop_reason,
            "history": run.history,
            "notes": run.notes,
            "point": proof.point,
        } | fields
        shared.update((name, float(shared[name])) for name in ("value", "bound", "gap"))
        return cls(**shared)

    @property
    def has_point(self) -> bool:
        return self.status not in (Status.INFEASIBLE, Status.UNBOUNDED)

    def _details(self) -> list[tuple[str, str]]:
        """The subclass's own lines of the summary, as (name, text)."""
        return []

    def _lines(self) -> list[tuple[str, str]]:
        lines = []
        if self.has_point:
            lines += [(self.value_name, f"{self.value:.10g}"), ("bound", f"{self.bound:.10g}")]
            lines += [("gap", f"{self.gap:.1e} (tolerance {self.tol:g})"), *self._details()]
        ending = "" if self.stop_reason is StopReason.CONVERGED else f", stopped: {self.stop_reason}"
        count = f"{self.iterations} iteration{'' if self.iterations == 1 else 's'}"
        lines.append(("backend", f"{self.backend}, {count}, {self.solve_time:.3g} s{ending}"))
        if self.cross_check is not None:
            lines.append(("cross-check", self.cross_check.message))
        return lines + [("note", note) for note in self.notes]

    def summary(self) -> str:
        """The answer in a few lines, for a person to read."""
        lines = self._lines()
        width = max(len(name) for name, _ in lines)
        return "\n".join(
            [f"{self.title}: {self.status}", *(f"  {name:<{width}}  {text}" for name, text in lines)]
        )

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        facts = f"{self.status}, value={self.value:.10g}, gap={self.gap:.1e}, backend={self.backend!r}"
        return f"<{type(self).__name__} {facts}>"

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align:left">{1}</{0}>'.format
        rows = "".join(
            f"<tr>{cell('th', escape(name))}{cell('td', escape(text))}</tr>" for name, text in self._lines()
        )
        return f"<table><caption><b>{escape(self.title)}: {self.status}</b></caption>{rows}</table>"


def show_vector(values: Any, labels: Labels | Array = None) -> str:
    """The first few entries, with their labels, for a summary line."""
    entries = np.asarray(values).ravel()
    texts = [f"{entry:.6g}" for entry in entries[:_SHOWN_ENTRIES]]
    if labels is not None:
        texts = [f"{label}: {text}" for label, text in zip(labels, texts, strict=False)]
    return ", ".join(texts) + (f", ... ({len(entries):,} in all)" if len(entries) > _SHOWN_ENTRIES else "")
