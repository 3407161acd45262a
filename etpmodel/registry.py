"""The backend table as users see it: the built-in algorithms, `scs`, and backends of their own."""

import dataclasses
from collections.abc import Callable
from typing import Any

from backends import table
from backends.monitor import Monitor
from etpmodel.formulations import CONVEX_FORMS, cvxpy_backend


def names(kind: str) -> list[str]:
    return table.names(kind) + (["scs"] if kind in CONVEX_FORMS else [])


def find(kind: str, name: str) -> table.Backend:
    if name not in names(kind):
        raise ValueError(
            f"unknown backend {name!r} for the {kind} form; choose from {', '.join(names(kind))}"
        )
    return cvxpy_backend(kind, "SCS") if name == "scs" else table.find(kind, name)


def register_backend(
    name: str,
    form: str,
    solve: Callable[[Any, Any, Monitor], Any],
    *,
    accepts: Callable[[Any], str | None] | None = None,
    options: type = table.NoOptions,
    summary: str = "",
    max_iter: int = 1000,
    replace: bool = False,
) -> None:
    """Add an algorithm of your own. `solve`, `explain` and `compare` then treat it like a built-in one.

    `form` is "design", "diagonal", "conic" or "subset". `solve(form, options, monitor)` returns the
    weights; d or (d, X); (x, y, s); or the indices of the subset. It should call
    `monitor.done(value, bound, gap)` once per iteration and stop when that is true. `accepts(form)`
    returns None, or the reason why the algorithm cannot take a problem. `options` is a dataclass whose
    fields become keywords of `solve`. The answer is certified like any other.
    """
    if not isinstance(name, str) or not name or name == "scs":
        raise ValueError(f"a backend needs a name of its own, not {name!r}")
    if not callable(solve):
        raise TypeError(f"solve must be a function of (form, options, monitor), not {solve!r}")
    if not dataclasses.is_dataclass(options):
        raise TypeError(f"options must be a dataclass, not {options!r}")
    backend = table.Backend(
        name=name, form=form, solve=solve, options=options, summary=summary, max_iter=max_iter
    )
    table.register(
        backend if accepts is None else dataclasses.replace(backend, accepts=accepts), replace=replace
    )


def unregister_backend(name: str) -> None:
    """Remove a backend that `register_backend` added."""
    table.unregister(name)
