"""The conic form's entry in the backend table."""

from backends.certificate import Certificate
from backends.conic.form import ConicForm, ConicPoint, as_point
from backends.conic.unit_diagonal import to_diagonal
from backends.table import Family, family


def _default(form: ConicForm) -> tuple[str, str]:
    from backends.conic.semismooth_newton import preferred

    if reason := preferred(form):
        return "semismooth-newton", reason
    lowered = to_diagonal(form)
    if not isinstance(lowered, str) and family("diagonal").default(lowered.form)[0] == "low-rank":
        return "low-rank", "the constraints only fix the diagonal, and C is large and sparse, as in max-cut"
    return "primal-dual", "it takes any conic form, and reaches high accuracy in few iterations"


def _certify(form: ConicForm, point: ConicPoint, tol: float) -> Certificate[ConicPoint]:
    from backends.conic import certificate, correlation_certificate

    return correlation_certificate.certify(form, point, tol) or certificate.certify(form, point, tol)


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
    lowerings={"diagonal": to_diagonal},
)
