"""What every model provides: its form on the way in, and its result on the way out."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from backends import table
from backends.run import Run, run_backend
from backends.settings import Settings
from etpmodel import registry
from etpmodel.result import Result

if TYPE_CHECKING:
    import cvxpy as cp

ResultT = TypeVar("ResultT", bound=Result)


class Model(ABC, Generic[ResultT]):
    """A problem that can be solved, explained and compared. Subclasses check their data and set `form`."""

    form: Any
    _last_point: Any = None
    _on_dual_side = False
    """Whether the model is its form's dual, so that the form's bound is the model's value."""

    def solve(self, backend: str | None = None, **keywords: Any) -> ResultT:
        """Solve and certify. The keywords are those of `etpmodel.solve`."""
        from etpmodel.solving import solve

        return solve(self, backend, **keywords)

    @abstractmethod
    def to_cvxpy(self) -> "cp.Problem":
        """The same problem in CVXPY, with the same optimal value."""

    @abstractmethod
    def _result(self, run: Run) -> ResultT:
        """The certified answer in the model's own terms."""

    def _units(self, form_value: float) -> float:
        """The model's objective for a value of the form's objective."""
        return float(form_value)

    def _name(self) -> str:
        """What `explain` calls the problem."""
        return type(self).__name__

    def _remarks(self) -> list[str]:
        """Further lines for `explain`."""
        return []

    def _default_backend(self) -> tuple[str, str]:
        """A backend's name, and the reason for choosing it."""
        return table.family(self.form.kind).default(self.form)

    def _backends(self) -> dict[str, str | None]:
        """Every backend for the form, with the reason why it cannot run, or None if it can."""
        kind = self.form.kind
        prepared = {
            name: table.prepare(self.form, registry.find(kind, name)) for name in registry.names(kind)
        }
        return {name: outcome if isinstance(outcome, str) else None for name, outcome in prepared.items()}

    def _solve(self, backend: str | table.Backend, settings: Settings, options: Mapping[str, Any]) -> ResultT:
        return self._result(self._run(backend, settings, options))

    def _run(self, backend: str | table.Backend, settings: Settings, options: Mapping[str, Any]) -> Run:
        entry = registry.find(self.form.kind, backend) if isinstance(backend, str) else backend
        return run_backend(self.form, entry, settings, options, self._units, self._on_dual_side)

    def _deliver(self, result: ResultT) -> None:
        """Keep what a solve leaves behind. A study's runs are not delivered."""
        self._last_point = result.point if result.has_point else None

    def _cross_check_problem(self) -> "cp.Problem":
        """The problem for SCS's second opinion; its optimum should be the result's value."""
        return self.to_cvxpy()

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name} {size:,}" for name, size in self.form.sizes().items())
        return f"<{type(self).__name__}: {sizes}>"
