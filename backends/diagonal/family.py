"""The diagonal form's entry in the backend table."""

from backends.diagonal.certificate import certify
from backends.diagonal.form import DiagonalForm, as_point
from backends.table import Family


def _default(form: DiagonalForm) -> tuple[str, str]:
    return (
        "hadamard",
        "its Newton system has one row per entry of d and costs one elementwise product to form",
    )


FAMILY = Family(
    backends={"hadamard": "backends.diagonal.hadamard"},
    default=_default,
    certify=certify,
    as_point=as_point,
)
