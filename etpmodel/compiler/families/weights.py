"""Read the constraints on a design's weights: their signs, bounds, total, and further linear rows."""

from dataclasses import dataclass

import numpy as np

from backends.arrays import Array
from backends.design.form import LinearConstraints
from etpmodel.compiler.mismatch import Mismatch
from etpmodel.compiler.program import Program

MOST_CONSTRAINTS = 200


@dataclass(frozen=True, eq=False)
class Weights:
    """The form's weights are `costs * x[columns]`, which turns a budget into a plain total.

    `budget` is the row that gives the total, and `budget_slope * costs` are its coefficients.
    """

    columns: Array
    costs: Array
    total: float | None
    lower: Array | None
    upper: Array | None
    constraints: LinearConstraints | None
    budget: int | None
    budget_slope: float
    other_rows: Array


def read_weights(program: Program, columns: Array) -> Weights:
    lower, upper = program.lower[columns], program.upper[columns]
    if (lower < 0).any():
        raise Mismatch(
            f"{program.name_column(columns[(lower < 0).argmax()])} has weights that may be negative"
        )
    rows = np.flatnonzero(program.general)
    if len(rows) > MOST_CONSTRAINTS:
        raise Mismatch(
            f"with {program.name_row(rows[-1])} there are more than {MOST_CONSTRAINTS} linear constraints"
        )
    stored = program.rows[rows]
    G, limits, equal = stored[:, columns].toarray(), -program.constants[rows], program.is_equality[rows]
    if (foreign := np.count_nonzero(G, axis=1) != np.diff(stored.indptr)).any():
        raise Mismatch(f"{program.name_row(rows[foreign.argmax()])} is not linear in the weights alone")

    costs, total, budget, slope = np.ones(len(columns)), None, None, 1.0
    if (k := _find_budget(G, limits, equal, upper)) is not None:
        budget, slope = int(rows[k]), float(G[k, np.abs(G[k]).argmax()])
        costs, total = G[k] / slope, float(limits[k] / slope)
        rows, G, limits, equal = (np.delete(each, k, axis=0) for each in (rows, G, limits, equal))
    constraints = (
        LinearConstraints(G / costs, np.where(equal, limits, -np.inf), limits) if len(rows) else None
    )
    upper = upper * costs
    # A cap that the total implies would only keep the problem off the fastest path.
    capped = (upper < (np.inf if total is None else total)).any()
    return Weights(
        *(columns, costs, total, lower * costs if lower.any() else None, upper if capped else None),
        *(constraints, budget, slope, rows),
    )


def _find_budget(G: Array, limits: Array, equal: Array, upper: Array) -> int | None:
    """A row with coefficients of one sign that is tight at some optimum; a plain sum if there is one."""
    one_sign = (G * limits[:, None]).min(axis=1) > 0
    if len(G) == 1 and one_sign[0] and limits[0] > 0:
        # More weight never harms a criterion, so a lone budget is spent if the bounds allow.
        return 0 if equal[0] or G[0] @ upper >= limits[0] else None
    budgets = np.flatnonzero(one_sign & equal)
    return int(min(budgets, key=lambda k: np.ptp(G[k]) > 0)) if len(budgets) else None
