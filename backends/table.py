"""The backend table: which algorithms exist, which forms they take, and which one is the default."""

import dataclasses
import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Protocol, get_args, get_origin, get_type_hints

from backends.certificate import Certificate
from backends.monitor import Monitor, Units

FORMS = ("design", "diagonal", "conic", "subset")


class Form(Protocol):
    """A problem as a frozen dataclass of arrays. `kind` is the name of its package."""

    kind: ClassVar[str]

    def describe(self) -> str:
        """The problem in a line of mathematics."""

    def sizes(self) -> dict[str, int]:
        """The dimensions that decide the cost."""


@dataclass(frozen=True)
class NoOptions:
    """The options of a backend that has none."""


def _accept_all(form: Any) -> str | None:
    return None


@dataclass(frozen=True, kw_only=True)
class Backend:
    """One algorithm for one form.

    `solve(form, options, monitor)` returns a point of the form. `accepts(form)` returns None, or the
    reason why the algorithm cannot take this problem. `options` is a dataclass with a default for each
    field. A `heuristic` seeks no bound, so its answers are `feasible` rather than inaccurate.
    """

    name: str
    form: str
    solve: Callable[[Any, Any, Monitor], Any]
    summary: str = ""
    accepts: Callable[[Any], str | None] = _accept_all
    options: type = NoOptions
    max_iter: int = 1000
    heuristic: bool = False

    def read_options(self, given: Mapping[str, Any]) -> Any:
        """Build the options, checking the names and every field that is typed as a `Literal`."""
        valid = [option.name for option in dataclasses.fields(self.options)]
        for name, choice in given.items():
            if name not in valid:
                raise ValueError(
                    f"unknown option {name!r}. Backend {self.name!r} takes: "
                    f"{', '.join(valid) or 'no options'}. Every backend takes: backend, tol, max_iter, "
                    "time_limit, verbose, callback, warm_start, cross_check, seed"
                )
            hint = get_type_hints(self.options)[name]
            if get_origin(hint) is Literal and choice not in get_args(hint):
                raise ValueError(
                    f"{name} must be one of {', '.join(map(repr, get_args(hint)))}, not {choice!r}"
                )
        return self.options(**given)


@dataclass(frozen=True)
class Lowered:
    """A problem restated in a more general form. `lift` and `units` carry its point and objective back.

    `swapped` says that the problem is the dual of the new form.
    """

    form: Form
    lift: Callable[[Any], Any]
    units: Units = float
    swapped: bool = False


@dataclass(frozen=True, kw_only=True)
class Family:
    """Everything that belongs to one form.

    `backends` names the modules, each with a `BACKEND`; they are imported when first needed.
    `default(form)` gives a backend's name and the reason. `as_point(form, answer)` turns what a user
    supplies, as a warm start or from a backend of their own, into a point, or raises DataError.
    `lowerings` maps another form's name to a function that gives a `Lowered` or the reason it cannot.
    """

    backends: Mapping[str, str]
    default: Callable[[Any], tuple[str, str]]
    certify: Callable[[Any, Any, float], Certificate[Any]]
    as_point: Callable[[Any, Any], Any]
    lowerings: Mapping[str, Callable[[Any], Lowered | str]] = field(default_factory=dict)


_registered: dict[tuple[str, str], Backend] = {}


def family(kind: str) -> Family:
    return importlib.import_module(f"backends.{kind}.family").FAMILY


def register(backend: Backend, *, replace: bool = False) -> None:
    if backend.form not in FORMS:
        raise ValueError(f"unknown form {backend.form!r}; the forms are {', '.join(FORMS)}")
    if backend.name in family(backend.form).backends:
        raise ValueError(
            f"{backend.name!r} is a built-in backend of the {backend.form} form; pick another name"
        )
    if (backend.form, backend.name) in _registered and not replace:
        raise ValueError(f"backend {backend.name!r} is already registered; pass replace=True to replace it")
    _registered[backend.form, backend.name] = backend


def unregister(name: str) -> None:
    for kind in FORMS:
        _registered.pop((kind, name), None)


def _own_names(kind: str) -> list[str]:
    return [*family(kind).backends, *(name for form, name in _registered if form == kind)]


def names(kind: str) -> list[str]:
    """The backends for a form: its own, then those of the forms it lowers to."""
    return list(dict.fromkeys(name for each in (kind, *family(kind).lowerings) for name in _own_names(each)))


def find(kind: str, name: str) -> Backend:
    for each in (kind, *family(kind).lowerings):
        if (each, name) in _registered:
            return _registered[each, name]
        if name in family(each).backends:
            return importlib.import_module(family(each).backends[name]).BACKEND
    raise ValueError(f"unknown backend {name!r} for the {kind} form; choose from {', '.join(names(kind))}")


def prepare(form: Form, backend: Backend) -> Lowered | str:
    """The problem as this backend takes it, or the reason why it does not."""
    if backend.form == form.kind:
        lowered: Lowered | str = Lowered(form, lambda point: point)
    else:
        lowered = family(form.kind).lowerings[backend.form](form)
    if isinstance(lowered, str):
        return lowered
    return backend.accepts(lowered.form) or lowered
