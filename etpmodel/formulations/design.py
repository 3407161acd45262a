"""The design form in CVXPY."""

import cvxpy as cp
import numpy as np

from backends.arrays import Array
from backends.design.form import Criterion, DesignForm, DesignPoint, as_point
from backends.design.information import per_row
from etpmodel.expressions import dk_criterion, information_matrix
from etpmodel.formulations import Formulation, why_no_mean


def formulate(form: DesignForm) -> Formulation:
    rows, prior, criterion = np.asarray(form.rows, dtype=float), form.prior, form.criterion
    if form.lifted:
        # Centring spares the solver points far from the origin. It changes no determinant, and leaves
        # K'M⁻K alone if K ignores the intercept.
        unmoved = criterion.kind == "D" if criterion.K is None else not criterion.K[-1].any()
        center = rows.mean(axis=0) if unmoved and prior is None else 0.0
        rows = np.column_stack([rows - center, np.ones(len(rows))])
    w = cp.Variable(form.m, nonneg=True, name="w")
    M = information_matrix(rows, w if form.groups is None else w[per_row(form.groups, np.arange(form.m))])
    objective, constraints = _objective(criterion, M if prior is None else M + prior)

    def point() -> DesignPoint:
        return as_point(form, np.zeros(form.m) if w.value is None else w.value)

    return Formulation(cp.Problem(objective, _limits(form, w) + constraints), point)


def _objective(
    criterion: Criterion, M: cp.Expression
) -> tuple[cp.Maximize | cp.Minimize, list[cp.Constraint]]:
    K, p = criterion.K, criterion.order
    if criterion.kind == "A":
        # CVXPY turns tr_inv into n matrix inequalities, and matrix_frac into one.
        K = np.eye(M.shape[0]) if K is None else K
        return cp.Minimize(cp.matrix_frac(K[:, 0] if K.shape[1] == 1 else K, M)), []
    if criterion.kind == "E":
        return cp.Maximize(cp.lambda_min(M)), []
    if criterion.kind == "mean":
        return _matrix_mean(M, p)
    if K is None:
        return cp.Maximize(cp.log_det(M)), []
    if np.array_equal(K, np.eye(len(K))[:, subset := K.argmax(axis=0)]):
        value, constraints = dk_criterion(M, subset)
        return cp.Maximize(value), constraints
    C = cp.Variable((K.shape[1],) * 2, symmetric=True, name="C")
    return cp.Maximize(cp.log_det(C)), [M - K @ C @ K.T >> 0]


def _matrix_mean(M: cp.Expression, p: float) -> tuple[cp.Maximize, list[cp.Constraint]]:
    """The orders that take only one or two matrix inequalities."""
    n, t = M.shape[0], cp.Variable(name="t")
    X, unit = cp.Variable((n, n), symmetric=True, name="X"), t * np.eye(n)

    def below_mean(middle: cp.Expression, first: cp.Expression, second: cp.Expression) -> cp.Constraint:
        """Holds `middle` below the geometric mean of the other two."""
        return cp.bmat([[first, middle], [middle, second]]) >> 0

    if p == 0.5:
        return cp.Maximize(t), [below_mean(X, M, unit), cp.trace(X) >= n * t]
    if p == 0:
        triangle = cp.multiply(np.tri(n), cp.Variable((n, n), name="L"))
        pivots = cp.reshape(cp.diag(triangle), (n,), order="F")
        return cp.Maximize(cp.geo_mean(pivots)), [
            cp.bmat([[M, triangle], [triangle.T, cp.diag(pivots)]]) >> 0
        ]
    if p == -1:
        return cp.Maximize(t), [below_mean(unit, M, X), cp.trace(X) <= n * t]
    if p in (-0.5, -2):
        Y = cp.Variable((n, n), symmetric=True, name="Y")
        if p == -2:
            return cp.Maximize(t), [below_mean(unit, M, X), cp.norm(X, "fro") <= np.sqrt(n) * t]
        return cp.Maximize(t), [below_mean(Y, M, unit), below_mean(unit, Y, X), cp.trace(X) <= n * t]
    raise NotImplementedError(why_no_mean(p))


def _limits(form: DesignForm, w: cp.Variable) -> list[cp.Constraint]:
    limits = [] if form.total is None else [cp.sum(w) == form.total]
    if form.lower is not None:
        limits.append(w >= form.lower)
    if form.upper is not None and (capped := np.isfinite(form.upper)).any():
        limits.append(w <= form.upper if capped.all() else w[np.flatnonzero(capped)] <= form.upper[capped])
    if (rows := form.constraints) is not None:
        equal: Array = rows.low == rows.high
        if equal.any():
            limits.append(rows.G[equal] @ w == rows.low[equal])
        if (above := np.isfinite(rows.high) & ~equal).any():
            limits.append(rows.G[above] @ w <= rows.high[above])
        if (below := np.isfinite(rows.low) & ~equal).any():
            limits.append(rows.G[below] @ w >= rows.low[below])
    return limits
