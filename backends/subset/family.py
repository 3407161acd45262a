"""The subset form's entry in the backend table."""

from backends.subset.certificate import certify
from backends.subset.form import SubsetForm, as_point
from backends.table import Family


def _default(form: SubsetForm) -> tuple[str, str]:
    return "two-exchange", "it is quick at any size, while the time of a proof grows exponentially"


FAMILY = Family(
    backends={
        "two-exchange": "backends.subset.two_exchange",
        "branch-and-bound": "backends.subset.branch_and_bound",
    },
    default=_default,
    certify=certify,
    as_point=as_point,
)
