"""Say what would be done with a problem, without solving it."""

from dataclasses import dataclass
from html import escape
from typing import Any

from etpmodel.solving import as_model


@dataclass(frozen=True, repr=False)
class Explanation:
    """What was recognised, the backend chosen and why, and what else could run. Print it.

    `form` is None for a problem that only SCS takes. `refusals` maps the backends that cannot run to
    their reasons, and `remarks` say what stood in the way of a more special form.
    """

    problem: str
    form: str | None
    mathematics: str
    sizes: dict[str, int]
    backend: str
    reason: str
    alternatives: tuple[str, ...]
    refusals: dict[str, str]
    remarks: tuple[str, ...]

    def __str__(self) -> str:
        lines = [
            ("problem", self.problem + (f" ({self.form} form)" if self.form else "")),
            ("", self.mathematics),
            ("sizes", ", ".join(f"{name} {size:,}" for name, size in self.sizes.items())),
            ("backend", f"{self.backend}: {self.reason}"),
            ("can also run", ", ".join(self.alternatives)),
            *(("cannot run", f"{name}: {reason}") for name, reason in self.refusals.items()),
            *(("note", remark) for remark in self.remarks),
        ]
        return "\n".join(f"{name:<14}{text}" for name, text in lines if text)

    __repr__ = __str__

    def __contains__(self, text: str) -> bool:
        return text in str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(str(self))}</pre>"


def explain(problem: Any) -> Explanation:
    """Explain how a named model or a CVXPY problem would be solved."""
    model = as_model(problem)
    backend, reason = model._default_backend()
    backends = model._backends()
    return Explanation(
        problem=model._name(),
        form=model.form.kind,
        mathematics=model.form.describe(),
        sizes=model.form.sizes(),
        backend=backend,
        reason=reason,
        alternatives=tuple(name for name, refusal in backends.items() if refusal is None and name != backend),
        refusals={name: refusal for name, refusal in backends.items() if refusal is not None},
        remarks=tuple(model._remarks()),
    )
