"""The semidefinite relaxation of max-cut, and a cut rounded from it.

The relaxation is the dual of the diagonal form with S = -L/4 and no bounds. So the form's X is this
model's answer, and the form's d proves its bound.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from backends import memory, table
from backends.arrays import Array
from backends.diagonal.form import DiagonalForm
from backends.diagonal.rounding import round_to_cut
from backends.linalg import gram_factor, shifted
from backends.run import Run
from backends.settings import Settings
from etpmodel.data import Labels, as_symmetric, labelled
from etpmodel.files.rudy import read_rudy
from etpmodel.models.base import Model
from etpmodel.result import Result

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MaxCutResult(Result):
    """`value` is trace(L X) / 4 at `X = factor @ factor.T`, and no cut weighs more than `bound`.

    `cut` has +1 or -1 for each node, and `cut_value` is the weight of the edges between the two sides.
    """

    title = "Max-cut relaxation"
    value_name = "relaxation"

    cut: Any
    cut_value: float
    factor: Array
    _labels: Labels = field(repr=False)

    @property
    def ratio(self) -> float:
        """`cut_value / bound`: the cut weighs at least this share of the best one."""
        optimum_is_zero = self.bound <= 0 or (self.gap <= self.tol and self.bound > 2 * self.value)
        return 1.0 if optimum_is_zero else self.cut_value / self.bound

    @property
    def X(self) -> Any:
        """The relaxation's matrix, which is dense."""
        n = len(self.factor)
        memory.require(n**2, f"X as a dense {n:,} x {n:,} matrix")
        X = self.factor @ self.factor.T
        np.fill_diagonal(X, 1.0)
        return labelled(X, self._labels, self._labels)

    def _details(self) -> list[tuple[str, str]]:
        first = int(np.count_nonzero(np.asarray(self.cut) > 0))
        return [
            ("cut", f"{self.cut_value:.10g}, which is {self.ratio:.4f} of the bound"),
            ("sides", f"{first:,} and {len(self.cut) - first:,} nodes"),
        ]


class MaxCut(Model[MaxCutResult]):
    """Maximise trace(L X) / 4 over PSD matrices X with a unit diagonal; L is the Laplacian of the graph.

    W is the symmetric matrix of edge weights, dense or SciPy sparse, or the path of a rudy edge list.
    Weights may be negative. The diagonal is ignored, since no cut crosses a loop.
    """

    form: DiagonalForm
    _on_dual_side = True

    def __init__(self, W: Any) -> None:
        weights = as_symmetric(read_rudy(W) if isinstance(W, str | os.PathLike) else W, "W", keep_sparse=True)
        self._labels = weights.columns
        self._W = shifted(weights.values, weights.values.diagonal())
        ones = np.ones(self._W.shape[0])
        self.form = DiagonalForm.without_bounds(shifted(self._W, self._W @ ones) / 4, ones)

    def to_cvxpy(self) -> "cp.Problem":
        import cvxpy as cp

        X, L = cp.Variable((self.form.n, self.form.n), PSD=True, name="X"), -4 * self.form.S
        return cp.Problem(cp.Maximize(cp.trace(L @ X) / 4), [cp.diag(X) == 1])

    def _name(self) -> str:
        return "max-cut relaxation"

    def _units(self, form_value: float) -> float:
        return 0.0 - float(form_value)

    def _solve(
        self, backend: str | table.Backend, settings: Settings, options: Mapping[str, Any]
    ) -> MaxCutResult:
        return self._result(self._run(backend, settings, options), settings.seed)

    def _result(self, run: Run, seed: int | None = 0) -> MaxCutResult:
        proof = run.certificate
        factor = gram_factor(proof.point.X) if proof.point.factor is None else proof.point.factor
        cut, weight = round_to_cut(self._W, factor, np.random.default_rng(seed))
        return MaxCutResult.from_run(
            run,
            value=self._units(proof.bound),
            bound=self._units(proof.value),
            cut=labelled(cut, self._labels),
            cut_value=weight,
            factor=factor,
            _labels=self._labels,
        )
