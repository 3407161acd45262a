"""The conic form's entry in the backend table."""

from backends.certificate import Certificate
from backends.conic.form import ConicForm, ConicPoint, as_point
from backends.table import Family


def _default(form: ConicForm) -> tuple[str, str]:
    from backends.conic.semismooth_newton import preferred

    if reason := preferred(form):
        return "semismooth-newton", reason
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
)
