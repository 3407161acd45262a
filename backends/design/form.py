"""The design form and its points.

Choose weights w on candidates xᵢ to optimise a criterion of the information matrix

    M(w) = prior + Σ wᵢ xᵢxᵢ'.

Every criterion has a PSD matrix H, its gradient in M, whose scores xᵢ'Hxᵢ bound the optimum. The set
{x : x'Hx <= the largest score} is the dual body: an ellipsoid or cylinder around all the candidates.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from scipy import sparse

from backends.arrays import Array
from backends.errors import DataError


@dataclass(frozen=True, eq=False)
class Criterion:
    """What is optimised. K (n x k, full column rank) picks the parameters K'θ of interest; None means all.

    | kind   | value                       | sense                      |
    | "D"    | -log det(K'M⁻K)             | maximised; Dk when K is set |
    | "A"    | trace(K'M⁻K)                | minimised; also Ak, c and I |
    | "E"    | the least eigenvalue of M   | maximised                  |
    | "mean" | (trace(M^p) / n) ** (1 / p) | maximised; p < 1, p != 0   |
    """

    kind: Literal["D", "A", "E", "mean"] = "D"
    K: Array | None = None
    p: float = 0.0

    @property
    def order(self) -> float:
        """The criterion orders designs as the power mean of this order of the eigenvalues of (K'M⁻K)⁻¹."""
        return {"D": 0.0, "A": -1.0, "E": -np.inf, "mean": self.p}[self.kind]

    def describe(self) -> str:
        if self.kind == "D":
            return "maximise log det M" if self.K is None else "maximise -log det(K'M⁻K)"
        if self.kind == "A":
            return "minimise trace M⁻¹" if self.K is None else "minimise trace(K'M⁻K)"
        return (
            "maximise λ_min(M)" if self.kind == "E" else f"maximise the matrix mean of order {self.p:g} of M"
        )


@dataclass(frozen=True, eq=False)
class LinearConstraints:
    """low <= G w <= high, with G dense and one column per candidate. An equality has low == high."""

    G: Array
    low: Array
    high: Array


@dataclass(frozen=True, eq=False)
class DesignForm:
    """`rows` is never copied or written to; it may be a memory map or a Dask array (see `rows.py`).

    `lifted` appends a 1 to every row, without storing it; the dual body then has a free centre.
    With `groups`, candidate i is the sum over `rows[groups[i]:groups[i + 1]]`: a multi-response design.
    The weights sum to `total` unless it is None; `lower` (at least 0) and `upper` default to 0 and infinity.
    """

    kind: ClassVar[str] = "design"

    rows: Any
    criterion: Criterion = Criterion()
    lifted: bool = False
    groups: Array | None = None
    prior: Array | None = None
    total: float | None = 1.0
    lower: Array | None = None
    upper: Array | None = None
    constraints: LinearConstraints | None = None

    @property
    def m(self) -> int:
        """The number of candidates."""
        return int(self.rows.shape[0]) if self.groups is None else len(self.groups) - 1

    @property
    def n(self) -> int:
        """The order of M."""
        return int(self.rows.shape[1]) + self.lifted

    @property
    def on_simplex(self) -> bool:
        """Whether the only constraints on the weights are their sign and their sum."""
        return (
            self.total is not None and self.lower is None and self.upper is None and self.constraints is None
        )

    @property
    def is_plain(self) -> bool:
        """Whether this is the textbook case: rank-one candidates on the simplex, with no prior."""
        return self.on_simplex and self.groups is None and self.prior is None

    @property
    def is_ellipsoid(self) -> bool:
        """Whether this is the plain D criterion, whose dual is the smallest enclosing ellipsoid."""
        return self.is_plain and self.criterion.kind == "D" and self.criterion.K is None

    def describe(self) -> str:
        terms = "Σ wᵢ xᵢxᵢ'" if self.groups is None else "Σ wᵢ Aᵢ"
        limits = ["w >= 0" if self.lower is None else "w >= lower"]
        limits += ["w <= upper"] if self.upper is not None else []
        limits += [f"sum(w) = {self.total:g}"] if self.total is not None else []
        limits += ["low <= Gw <= high"] if self.constraints is not None else []
        prior = "" if self.prior is None else "prior + "
        return f"{self.criterion.describe()}, M = {prior}{terms}, subject to {', '.join(limits)}"

    def sizes(self) -> dict[str, int]:
        extra = {} if self.constraints is None else {"linear constraints": len(self.constraints.G)}
        return {"candidates": self.m, "parameters": self.n} | extra


@dataclass(frozen=True, eq=False)
class DesignPoint:
    """Weights held sparsely: `weights[j]` belongs to candidate `support[j]`, and `support` is increasing.

    `dual` is a hint for the certificate where the weights do not determine H: a root R, with H = R R'.
    """

    support: Array
    weights: Array
    dual: Array | None = None

    def dense(self, m: int) -> Array:
        weights = np.zeros(m)
        weights[self.support] = self.weights
        return weights


def as_point(form: DesignForm, answer: Any) -> DesignPoint:
    """Accept a point, or a vector, dense or sparse, with one weight per candidate."""
    if isinstance(answer, DesignPoint):
        if answer.support.size and not 0 <= answer.support.min() <= answer.support.max() < form.m:
            raise DataError(f"the weights name candidates outside the {form.m} of this problem")
        return answer
    if sparse.issparse(answer) and answer.shape == (form.m,):
        entries = answer.tocoo(copy=True)
        entries.sum_duplicates()
        used = entries.data > 0
        return DesignPoint(entries.coords[0][used].astype(np.intp), entries.data[used].astype(float))
    try:
        weights = np.asarray(answer, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"expected weights for the design form, not {type(answer).__name__}") from None
    if weights.shape != (form.m,):
        raise DataError(f"there must be {form.m} weights, but their shape is {weights.shape}")
    support = np.flatnonzero(weights > 0)
    return DesignPoint(support, weights[support])
