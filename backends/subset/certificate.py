"""The check of a subset, from the data alone.

The value is that of the subset's enclosing ellipsoid, solved afresh and certified as a design problem. No
short proof bounds the other subsets, so the bound is the one that an exact search reports, and it is
dropped if the ellipsoid found here refutes it. Two cases need no search: h = m, and an exact fit.
"""

from dataclasses import dataclass

import numpy as np

from backends import table
from backends.arrays import Array
from backends.certificate import Certificate
from backends.design.certificate import DesignCertificate
from backends.design.form import DesignForm
from backends.errors import DataError
from backends.run import run_backend
from backends.settings import Settings
from backends.subset.flat import Flat, flat_of
from backends.subset.form import SubsetForm, SubsetPoint

_ELLIPSOID_TOL = 1e-9
_ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True)
class SubsetCertificate(Certificate[SubsetPoint]):
    """`enclosure` holds the subset's ellipsoid and its dual weights; an exact fit has a `flat` instead."""

    enclosure: DesignCertificate | None = None
    flat: Flat | None = None


def enclose(points: Array, tol: float) -> DesignCertificate:
    """The certified smallest ellipsoid around points that fill their space."""
    backend = table.find("design", "working-set")
    return run_backend(
        DesignForm(points, lifted=True), backend, Settings(tol=tol, verbose=False), {}
    ).certificate


def certify(form: SubsetForm, point: SubsetPoint, tol: float) -> SubsetCertificate:
    if len(point.indices) < form.h:
        raise DataError(f"the subset has {len(point.indices)} points, but {form.h} must be covered")
    chosen, checked = form.points[point.indices], SubsetPoint(point.indices)
    if (flat := flat_of(chosen)) is not None:
        return SubsetCertificate(point=checked, value=-np.inf, bound=-np.inf, gap=0.0, flat=flat)

    enclosure = enclose(chosen, min(_ELLIPSOID_TOL, tol / 4))
    if enclosure.body is None:
        row = point.indices[np.abs(chosen - np.median(chosen, axis=0)).max(axis=1).argmax()]
        raise DataError(
            f"row {row} is too far from the rest of the subset for double precision to hold their "
            "ellipsoid; remove it, or lower h"
        )
    value = -enclosure.body.log_det / 2
    subset_bound = (form.n * np.log(form.n) + enclosure.value) / 2
    notes = []
    bound = point.bound if point.searched is form else -np.inf
    if form.h == form.m:
        bound = subset_bound
    elif not bound <= value + _ROUNDING:
        bound = -np.inf
        notes.append("the search's bound was above the volume of its own subset, and has been dropped")
    if enclosure.gap <= tol < form.gap(value, subset_bound):
        notes.append("the ellipsoid is too thin for double precision to hold its matrix to the tolerance")
    return SubsetCertificate(
        point=checked,
        value=value,
        bound=min(bound, value),
        gap=form.gap(value, bound),
        notes=tuple(notes),
        enclosure=enclosure,
    )
