"""The conic form's entry in the backend table."""

import importlib
from typing import Any

from backends.certificate import Certificate
from backends.conic.form import ConicForm, ConicPoint, as_point
from backends.table import Family


def _optional(name: str) -> Any:
    try:
        return importlib.import_module(f"backends.conic.{name}")
    except ModuleNotFoundError:
        return None


def _default(form: ConicForm) -> tuple[str, str]:
    if (module := _optional("semismooth_newton")) and (reason := module.preferred(form)):
        return "semismooth-newton", reason
    return "primal-dual", "it takes any conic form, and reaches high accuracy in few iterations"


def _certify(form: ConicForm, point: ConicPoint, tol: float) -> Certificate[ConicPoint]:
    module = _optional("correlation_certificate")
    return (module and module.certify(form, point, tol)) or _optional("certificate").certify(form, point, tol)


FAMILY = Family(
    backends={
        "primal-dual": "backends.conic.primal_dual",
        "semismooth-newton": "backends.conic.semismooth_newton",
        "log-barrier": "backends.conic.log_barrier",
        "dikin-newton": "backends.conic.dikin_newton",
    },
    default=_default,
    certify=_certify,
    as_point=as_point,
)
