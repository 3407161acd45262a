"""The problem that an SDPA file states.

    minimise c'x  subject to  Σ x[i] F[i] - F0 PSD

is the dual of the conic form with C = -F0, A[i] = -F[i] and b = -c, and x is that form's y.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from backends.arrays import Array
from backends.conic.certificate import as_conic
from backends.conic.form import ConicForm
from backends.run import Run
from backends.status import Status
from etpmodel.models.sdp import SDP, SDPResult
from etpmodel.models.sdp_data import Blocks

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SDPAResult(SDPResult):
    """`value`, `bound` and `status` refer to the file's problem: minimise c'x, `S = Σ x[i] F[i] - F0` PSD.

    X is the matrix of its dual. `ray` is X if the file's problem is infeasible, and x if it is unbounded.
    """

    @property
    def x(self) -> Array:
        """The file's name for y."""
        return self.y


class SDPAProblem(SDP):
    """What `read_sdpa` returns: minimise c'x subject to Σ x[i] F[i] - F0 PSD."""

    _on_dual_side = True

    def __init__(self, form: ConicForm, blocks: Blocks) -> None:
        self.form, self._blocks = form, blocks

    def to_cvxpy(self) -> "cp.Problem":
        import cvxpy as cp

        form, blocks, constraints = self.form, self._blocks, []
        x, columns = cp.Variable(form.m, name="x"), form.A.T.tocsr()
        for start, n, constant in zip(blocks.starts, blocks.sizes, blocks.split(form.c), strict=True):
            image = columns[start : start + constant.size] @ x
            constraints.append(
                constant - cp.reshape(image, (n, n), order="C") >> 0 if n > 0 else constant >= image
            )
        return cp.Problem(cp.Minimize(-form.b @ x), constraints)

    def _units(self, form_value: float) -> float:
        return -float(form_value)

    def _remarks(self) -> list[str]:
        return ["the file's problem, minimise c'x subject to Σ x_i F_i - F_0 PSD, is the dual of this form"]

    def _result(self, run: Run) -> SDPAResult:
        proof = as_conic(self.form, run.certificate, run.tol)
        point, status, ray = proof.point, run.status, None
        X, S = self._blocks.shaped(point.x), self._blocks.shaped(point.s)
        if proof.verdict is not None:
            status, ray = (Status.INFEASIBLE, X) if proof.dual_infeasible else (Status.UNBOUNDED, point.y)
        return SDPAResult.from_run(
            run,
            status=status,
            value=-proof.dual_value,
            bound=-proof.dual_bound,
            X=X,
            y=point.y,
            S=S,
            dimacs=proof.errors,
            ray=ray,
        )
