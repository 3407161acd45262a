"""Linear and quadratic semidefinite programs in standard form."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from backends.conic.certificate import DimacsErrors, as_conic
from backends.conic.form import ConicForm
from backends.errors import DataError
from backends.run import Run
from etpmodel.data import as_vector
from etpmodel.formulations import formulate
from etpmodel.models.base import Model
from etpmodel.models.sdp_data import Blocks, as_quadratic
from etpmodel.result import Result, show_vector

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SDPResult(Result):
    """X, the multipliers y and the dual slack `S = C + Q(X) - Σ y[i] A[i]`; X and S have the shape of C.

    `dimacs` holds the six DIMACS errors, and `gap` is the largest. Where no X is feasible, y is a ray:
    b'y = 1 and `S = -Σ y[i] A[i]` is PSD. Where no y is feasible, X is a ray: it is PSD with <C, X> = -1,
    <A[i], X> = 0 and Q(X) = 0. `ray` is the one that proves the status, or None. What has no value is NaN.
    """

    title = "Semidefinite program"

    X: Any
    y: Any
    S: Any
    dimacs: DimacsErrors
    ray: Any = None

    def _details(self) -> list[tuple[str, str]]:
        return [
            ("DIMACS errors", " ".join(f"{error:.1e}" for error in self.dimacs)),
            ("y", show_vector(self.y)),
        ]


class SDP(Model[SDPResult]):
    """Minimise <C, X> subject to <A[i], X> = b[i] and X PSD.

    C and each A[i] are symmetric matrices, dense or sparse, or lists of diagonal blocks. In a list, a vector
    is a block of nonnegative variables, and None in A[i] is a block of zeros.
    """

    form: ConicForm

    def __init__(self, C: Any, A: Any, b: Any) -> None:
        self._blocks = Blocks.like(C)
        c, rows = self._blocks.vector(C, "C"), self._blocks.rows(A, "A")
        m = rows.shape[0]
        if hasattr(b, "__len__") and np.ndim(b) == 1 and len(b) != m:
            raise DataError(f"b has {len(b)} entries, but A has {m} matrices")
        self.form = ConicForm(self._blocks.cone, c, rows, as_vector(b, m, "b"))

    def to_cvxpy(self) -> "cp.Problem":
        return formulate(self.form).problem

    def _name(self) -> str:
        return "semidefinite program"

    def _result(self, run: Run) -> SDPResult:
        proof = as_conic(self.form, run.certificate, run.tol)
        point = proof.point
        X, S = self._blocks.shaped(point.x), self._blocks.shaped(point.s)
        ray = {"infeasible": point.y, "unbounded": X}.get(run.status)
        return SDPResult.from_run(run, X=X, y=point.y, S=S, dimacs=proof.errors, ray=ray)


class QSDP(SDP):
    """Minimise <C, X> + <Q(X), X> / 2 subject to <A[i], X> = b[i] and X PSD.

    Q is a function of X, a list of (H1, H2) pairs for Σ H1 X H2, or weights W for W ∘ X (one number will do).
    Only the symmetric part of Q(X) counts. Q is refused unless it is self-adjoint and PSD.
    """

    def __init__(self, C: Any, A: Any, b: Any, Q: Any) -> None:
        super().__init__(C, A, b)
        self.form = replace(self.form, Q=as_quadratic(Q, self._blocks))

    def _name(self) -> str:
        return "quadratic semidefinite program"
