"""The check of an exact design: its value from the data, and the certified bound of the approximate one."""

from dataclasses import dataclass

import numpy as np

from backends.arrays import Array
from backends.certificate import Certificate
from backends.design import certificate as approximate
from backends.design.exact.form import ExactForm, ExactPoint
from backends.design.form import DesignPoint
from backends.design.rows import take
from backends.design.span import span_of
from backends.linalg import symmetric_part
from backends.threads import single_threaded


@dataclass(frozen=True, kw_only=True)
class ExactCertificate(Certificate[ExactPoint]):
    """No design, exact or not, is better than this one by more than the factor 1 / `efficiency`."""

    information: Array
    efficiency: float


def efficiency(form: ExactForm, value: float, bound: float) -> float:
    """The share of the runs with which a design that reached the bound would do as well."""
    ratio = np.exp((value - bound) / form.rows.shape[1]) if form.criterion.kind == "D" else bound / value
    return min(float(ratio), 1.0)


def gap(efficiency: float) -> float:
    return 1 / efficiency - 1 if efficiency > 0 else np.inf


def certify(form: ExactForm, point: ExactPoint, tol: float) -> ExactCertificate:
    rows, weights = take(form.rows, point.support), point.counts / form.runs
    maximised, K = form.criterion.kind == "D", form.criterion.K
    with single_threaded():
        if span_of(point.support, rows, False).null.size:
            value = -np.inf if maximised else np.inf
        else:
            scoring, value = approximate.d_scoring(rows, weights, False)
            if not maximised:
                value = float(np.square(scoring.root if K is None else K.T @ scoring.root).sum())
    relaxed = point.relaxed or DesignPoint(point.support, weights)
    bound = approximate.certify(form.relaxed, relaxed, tol).bound
    share = efficiency(form, value, bound)
    return ExactCertificate(
        point=point,
        value=value,
        bound=max(bound, value) if maximised else min(bound, value),
        gap=gap(share),
        information=symmetric_part((rows.T * weights) @ rows),
        efficiency=share,
    )
