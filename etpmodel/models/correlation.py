"""The nearest correlation matrix, with weights, fixed entries, entry bounds and an eigenvalue floor."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from backends import table
from backends.arrays import Array
from backends.conic.form import Cone, ConicForm, ConicPoint
from backends.conic.quadratic import Elementwise
from backends.conic.semismooth_newton import BACKEND, WORK_VECTORS
from backends.linalg import EPS, inner, least_eigenvalue, minus_diagonal
from backends.run import Run
from backends.settings import Settings
from etpmodel.data import (
    as_symmetric,
    as_table,
    labelled,
)
from etpmodel.models.base import Model
from etpmodel.models.correlation_inputs import (
    LARGEST,
    read_fixed,
    read_floor,
    read_limits,
    read_matrix,
    read_squared_weights,
    refuse,
)
from etpmodel.result import Result

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class NearestCorrelationResult(Result):
    """`value` is the weighted Frobenius distance of `matrix` from G. If infeasible, `matrix` is NaN."""

    title = "Nearest correlation matrix"
    value_name = "distance"

    matrix: Any

    def _details(self) -> list[tuple[str, str]]:
        matrix = np.asarray(self.matrix)
        return [("matrix", f"{len(matrix)} x {len(matrix)}, least eigenvalue {least_eigenvalue(matrix):.3g}")]


class NearestCorrelation(Model[NearestCorrelationResult]):
    """Find the matrix X nearest to G that has a unit diagonal and no eigenvalue below `min_eigenvalue`.

    Args:
        G: a symmetric matrix. An entry may be missing (NaN) if its weight is zero.
        weights: a symmetric matrix H, for the distance ‖H ∘ (X - G)‖; or a vector w with a weight per
            variable, for ‖W^(1/2) (X - G) W^(1/2)‖ with W = Diag(w). Zeros are allowed.
        fixed: the entries that keep their value in G: a mask of G's shape, or a list of (row, column)
            pairs. An entry's mirror image is fixed with it. The diagonal is always 1.
        min_eigenvalue: the floor, from 0 to below 1. If it is positive, X has a Cholesky factor.
        lower, upper: bounds on the entries off the diagonal, one number or a symmetric matrix.
    """

    form: ConicForm

    def __init__(
        self,
        G: Any,
        *,
        weights: Any = None,
        fixed: Any = None,
        min_eigenvalue: float = 0.0,
        lower: Any = None,
        upper: Any = None,
    ) -> None:
        given = as_table(G, "G", allow_missing=weights is not None, copies=WORK_VECTORS)
        missing = np.isnan(given.values)
        self._G = as_symmetric(replace(given, values=_filled(given.values, missing)), "G")
        self._rows = self._G.rows if given.rows is None else given.rows
        self._squared_weights = read_squared_weights(weights, self._G)
        mask = read_fixed(fixed, self._G)
        if missing.any():
            refuse(
                missing & (self._squared_weights > 0),
                "G has a missing value (NaN) with a positive weight",
                given,
            )
            refuse(missing & mask, "G has a missing value (NaN) that is fixed", given)
        refuse(np.abs(self._G.values) > LARGEST, "G has an entry too large to square", given)
        self._floor = read_floor(min_eigenvalue, len(mask))
        self._entries = read_limits(self._G, mask, lower, upper)
        self.form = self._conic_form()

    def _conic_form(self) -> ConicForm:
        """Half the squared distance, in Y = X - floor * I, with a slack for each bound."""
        entries, n = self._entries, self._entries.n
        fixed = entries.fixed
        below, above = (
            np.flatnonzero(np.isfinite(limit) & ~fixed) for limit in (entries.lower, entries.upper)
        )
        listed = np.concatenate([np.flatnonzero(fixed), below, above])
        signs = np.concatenate([-np.ones(len(below)), np.ones(len(above))])
        slacks, equations = len(signs), int(fixed.sum())
        terms = signs, (equations + np.arange(slacks), np.arange(slacks))
        A = entries.selection(slacks)[listed] + sparse.csr_array(terms, shape=(len(listed), slacks + n * n))
        b = np.concatenate([entries.lower[fixed], entries.lower[below], entries.upper[above]])
        b[:n] -= self._floor

        cone = Cone(linear=slacks, psd=(n,))
        c, weights = np.zeros(cone.size), np.zeros(cone.size)
        centre = minus_diagonal(self._G.values, self._floor)
        cone.matrices(weights)[0][...] = self._squared_weights
        C = np.multiply(centre, -self._squared_weights, out=cone.matrices(c)[0])
        return ConicForm(cone, c, A, b, Elementwise(weights), -inner(C, centre) / 2)

    def to_cvxpy(self) -> "cp.Problem":
        import cvxpy as cp

        entries, n = self._entries, self._entries.n
        X = cp.Variable((n, n), symmetric=True, name="X")
        constraints = [X - self._floor * np.eye(n) >> 0 if self._floor else X >> 0, cp.diag(X) == 1]
        i, j, fixed = entries.rows, entries.columns, entries.fixed
        if (kept := fixed & (i != j)).any():
            constraints.append(X[i[kept], j[kept]] == entries.lower[kept])
        if (below := np.isfinite(entries.lower) & ~fixed).any():
            constraints.append(X[i[below], j[below]] >= entries.lower[below])
        if (above := np.isfinite(entries.upper) & ~fixed).any():
            constraints.append(X[i[above], j[above]] <= entries.upper[above])
        change = X - self._G.values
        if np.any(self._squared_weights != 1):
            change = cp.multiply(np.sqrt(self._squared_weights), change)
        return cp.Problem(cp.Minimize(cp.norm(change, "fro")), constraints)

    def _name(self) -> str:
        return "nearest correlation matrix"

    def _units(self, form_value: float) -> float:
        return float(np.sqrt(2 * max(form_value, 0.0)))

    def _solve(
        self, backend: str | table.Backend, settings: Settings, options: Mapping[str, Any]
    ) -> NearestCorrelationResult:
        start = settings.warm_start
        if start is None and backend in (BACKEND, BACKEND.name) and not np.all(self._squared_weights):
            # The form has lost the entries of G that have no weight.
            start = self._G.values
        if start is not None and not isinstance(start, ConicPoint | tuple):
            x, y, s = np.zeros(self.form.cone.size), np.zeros(self.form.m), np.zeros(self.form.cone.size)
            X = minus_diagonal(read_matrix(self._G, start, "warm_start"), self._floor)
            self.form.cone.matrices(x)[0][...] = X
            start = ConicPoint(x, y, s)
        return super()._solve(backend, replace(settings, warm_start=start), options)

    def _result(self, run: Run) -> NearestCorrelationResult:
        proof, G = run.certificate, self._G.values
        if proof.verdict is not None:
            matrix, value = np.full_like(G, np.nan), np.inf
        else:
            matrix = self.form.cone.matrices(proof.point.x)[0].copy()
            np.fill_diagonal(matrix, 1.0)
            change = matrix - G
            if max(change.max(), -change.min()) <= 4 * EPS:
                # Only the way through the form's arrays has moved it.
                matrix = self._entries.put(self._entries.clip(self._entries.of(G)), G.copy())
                change = matrix - G
            value = np.sqrt(inner(change, self._squared_weights * change))
        return NearestCorrelationResult.from_run(
            run,
            matrix=labelled(matrix, self._rows, self._G.columns),
            value=value,
            bound=min(self._units(proof.bound), value),
        )


def _filled(values: Array, missing: Array) -> Array:
    return np.where(missing, 0.0, values) if missing.any() else values
