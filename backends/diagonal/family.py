"""The diagonal form's entry in the backend table."""

import numpy as np
from scipy import sparse

from backends.diagonal.certificate import certify
from backends.diagonal.form import DiagonalForm, as_point
from backends.diagonal.lowering import to_conic
from backends.diagonal.presolve import fits_densely
from backends.table import Family

# Below this order hadamard is done before Numba has loaded.
_LOW_RANK_ORDER = 500
_LOW_RANK_DENSITY = 0.2


def _default(form: DiagonalForm) -> tuple[str, str]:
    if form.n >= _LOW_RANK_ORDER and not form.restrained.any():
        entries = form.S.nnz if sparse.issparse(form.S) else np.count_nonzero(form.S)
        if entries <= _LOW_RANK_DENSITY * form.n**2:
            return "low-rank", "S is large and sparse and d has no bounds, so X has a thin factor"
        if fits_densely(form) is not None:
            return "low-rank", "d has no bounds, and the matrices of hadamard would not fit in memory"
    return (
        "hadamard",
        "its Newton system has one row per entry of d and costs one elementwise product to form",
    )


FAMILY = Family(
    backends={
        "hadamard": "backends.diagonal.hadamard",
        "low-rank": "backends.diagonal.low_rank",
        "dikin": "backends.diagonal.dikin",
        "ellipsoid": "backends.diagonal.ellipsoid",
        "rvw-trust-region": "backends.diagonal.rvw_trust_region",
        "rvw-primal-dual": "backends.diagonal.rvw_primal_dual",
    },
    default=_default,
    certify=certify,
    as_point=as_point,
    lowerings={"conic": to_conic},
)
