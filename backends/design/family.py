"""The design form's entry in the backend table."""

from backends.design.certificate import certify
from backends.design.form import DesignForm, as_point
from backends.table import Family


def _default(form: DesignForm) -> tuple[str, str]:
    return "working-set", "few candidates carry weight, so it solves on a few and only scores the rest"


FAMILY = Family(
    backends={
        "working-set": "backends.design.working_set",
        "wolfe-atwood": "backends.design.thesis.wolfe_atwood",
        "frank-wolfe": "backends.design.thesis.frank_wolfe",
    },
    default=_default,
    certify=certify,
    as_point=as_point,
)
