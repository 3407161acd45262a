"""The exact design form's entry in the backend table."""

from backends.design.exact.certificate import certify
from backends.design.exact.form import ExactForm, as_point
from backends.table import Family


def _default(form: ExactForm) -> tuple[str, str]:
    return "exchange", "it improves on the rounded approximate optimum, which also bounds the loss"


FAMILY = Family(
    backends={"exchange": "backends.design.exact.search"},
    default=_default,
    certify=certify,
    as_point=as_point,
)
