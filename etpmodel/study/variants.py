"""Who takes part in a study: backends and CVXPY solvers, each with its options and a name."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from backends import table
from backends.settings import Settings
from etpmodel import registry
from etpmodel.formulations import CONVEX_FORMS, cvxpy_backend
from etpmodel.models.base import Model

_OWN_SETTINGS = ("max_iter", "seed")
_KINDS = (*table.FORMS, "ball", "design.exact")


class Variant:
    """A backend, or an installed CVXPY solver, with options.

    The options are the backend's own, `max_iter` and `seed`; a CVXPY solver takes `solver_options={...}`.
    `name` is what tables and plots show, by default the backend with its options.
    """

    def __init__(self, backend: str, name: str | None = None, **options: Any) -> None:
        if not isinstance(backend, str):
            raise TypeError(f"expected the name of a backend or a Variant, not {backend!r}")
        if shared := {"tol", "time_limit"} & set(options):
            raise ValueError(f"{min(shared)} is the same for every variant; give it to compare")
        listed = ", ".join(f"{key}={choice}" for key, choice in options.items())
        self.backend, self.options = backend, options
        self.name = str(name) if name is not None else f"{backend} ({listed})" if options else backend

    def __repr__(self) -> str:
        options = "".join(f", {key}={choice!r}" for key, choice in self.options.items())
        return f"Variant({self.backend!r}, name={self.name!r}{options})"

    def _split(self, shared: Settings) -> tuple[Settings, dict[str, Any]]:
        """The study's settings with this variant's changes, and the backend's own options."""
        changes = {key: choice for key, choice in self.options.items() if key in _OWN_SETTINGS}
        return replace(shared, **changes), {k: v for k, v in self.options.items() if k not in changes}


def as_variants(backends: Any) -> list[Variant]:
    """From a name, a variant, a list of them, or a dict of them by the names to show."""
    if isinstance(backends, Mapping):
        given = zip(backends, map(_as_variant, backends.values()), strict=True)
        variants = [Variant(variant.backend, name, **variant.options) for name, variant in given]
    else:
        variants = list(map(_as_variant, [backends] if isinstance(backends, str | Variant) else backends))
    if not variants:
        raise ValueError("there are no backends to compare")
    names, own = [variant.name for variant in variants], _backend_names()
    for variant in variants:
        if names.count(variant.name) > 1:
            raise ValueError(f"two variants are named {variant.name!r}; give each its own name")
        if variant.backend not in own and variant.backend.upper() not in _cvxpy_solvers():
            raise ValueError(
                f"unknown backend {variant.backend!r}; choose from {', '.join(own)}, or the installed CVXPY "
                f"solvers {', '.join(_cvxpy_solvers()).lower()}"
            )
    return variants


def applicable(model: Model[Any]) -> list[Variant]:
    return [Variant(name) for name, obstacle in model._backends().items() if obstacle is None]


def resolve(variant: Variant, model: Model[Any]) -> table.Backend | str:
    """The variant's entry in the backend table, or the reason why it cannot take this problem."""
    kind = model.form.kind
    if kind is None:
        return (
            cvxpy_backend("conic", "SCS") if variant.backend.lower() == "scs" else "only scs takes its cones"
        )
    if variant.backend in registry.names(kind):
        entry = registry.find(kind, variant.backend)
    elif kind in CONVEX_FORMS and variant.backend not in _backend_names():
        entry = cvxpy_backend(kind, variant.backend.upper())
    else:
        return f"it does not take the {kind} form"
    prepared = table.prepare(model.form, entry)
    return prepared if isinstance(prepared, str) else entry


def _as_variant(backend: Any) -> Variant:
    return backend if isinstance(backend, Variant) else Variant(backend)


def _backend_names() -> list[str]:
    return list(dict.fromkeys(name for kind in _KINDS for name in registry.names(kind)))


def _cvxpy_solvers() -> list[str]:
    import cvxpy as cp

    return cp.installed_solvers()
