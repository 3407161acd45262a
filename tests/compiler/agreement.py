"""Compare an answer through etpmodel with Clarabel's."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import etpmodel as em


def _flat(value):
    if isinstance(value, list):
        return np.concatenate([_flat(part) for part in value])
    return np.ravel(value.toarray() if sparse.issparse(value) else value).astype(float)


def solve_with_clarabel(problem):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        except cp.SolverError:
            # On some processors Clarabel breaks down beyond its default accuracy.
            problem.solve(cp.CLARABEL, warm_start=False)
    return problem.value


def assert_agrees(problem, *, variables=True, duals=True, loose_duals=(), tol=1e-9, accuracy=2e-3):
    """Solve both ways. An error of ε in the objective allows about √ε in variables and duals."""
    expected = solve_with_clarabel(problem)
    status = problem.status.removesuffix("_inaccurate")
    loose = set(map(id, loose_duals))
    checked = [each for each in problem.constraints if duals and id(each) not in loose]
    values = {variable: variable.value for variable in problem.variables() if variables}
    multipliers = [each.dual_value for each in checked]

    result = em.solve(problem, tol=tol)

    assert result.status == problem.status == status
    assert result.value == problem.value == pytest.approx(expected, rel=1e-6, abs=1e-6)
    if status == "optimal":
        for variable, value in values.items():
            assert np.shape(variable.value) == np.shape(value)
            _assert_close(variable.value, value, accuracy, variable)
        for constraint, multiplier in zip(checked, multipliers, strict=True):
            ours = constraint.dual_value
            if (
                isinstance(constraint, cp.constraints.Equality)
                and constraint.ndim == 2
                and constraint.shape == constraint.shape[::-1]
            ):
                # An equality of symmetric matrices says each thing twice, so only this part is unique.
                ours, multiplier = ours + ours.T, multiplier + multiplier.T
            _assert_close(ours, multiplier, accuracy, constraint, multipliers)
    return result


def _assert_close(ours, theirs, accuracy, what, peers=()):
    scale = max(np.abs(_flat(each)).max() for each in (1.0, theirs, *peers))
    np.testing.assert_allclose(_flat(ours), _flat(theirs), rtol=0, atol=accuracy * scale, err_msg=str(what))
