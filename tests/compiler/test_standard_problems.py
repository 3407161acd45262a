"""CVXPY's own standard problems, with CVXPY's own checks of the primal and dual answers."""

import cvxpy as cp
import pytest
from cvxpy.tests import solver_test_helpers as helpers

import etpmodel as em

# Two ask a named solver for its data, and their problems run below. lp_7 is for multiple-precision SDPA.
NEED_A_SOLVER = ("test_lp_bound_attr", "test_qp_bound_attr", "test_lp_7")


def checks(*groups):
    return [
        pytest.param(getattr(getattr(helpers, group), name), id=name)
        for group in groups
        for name in dir(getattr(helpers, group, None))
        if name.startswith("test_") and "_mi_" not in name and name not in NEED_A_SOLVER
    ]


@pytest.mark.filterwarnings("error::etpmodel.FallbackWarning")
@pytest.mark.parametrize(
    "check", checks("StandardTestLPs", "StandardTestQPs", "StandardTestSOCPs", "StandardTestSDPs")
)
def test_conic_problems(check):
    check(solver=None, method="etpmodel")


@pytest.mark.parametrize("name", [n for n in ("lp_bound_attr", "qp_bound_attr") if hasattr(helpers, n)])
def test_bounds_as_attributes(name):
    helper = getattr(helpers, name)()
    helper.solve(None, method="etpmodel")
    helper.verify_objective(4)
    helper.verify_primal_values(4)


@pytest.mark.parametrize("check", checks("StandardTestECPs", "StandardTestPCPs"))
def test_other_cones_go_to_scs_with_a_warning(check):
    with pytest.warns(em.FallbackWarning, match="(exponential|power) cones"):
        check(solver=None, method="etpmodel")


@pytest.mark.filterwarnings("ignore::etpmodel.FallbackWarning")
@pytest.mark.parametrize("check", checks("StandardTestInfeasibleProblems"))
def test_infeasible_problems_get_their_rays_as_duals(check, monkeypatch):
    solve = cp.Problem.solve
    monkeypatch.setattr(cp.Problem, "solve", lambda problem, **_: solve(problem, method="etpmodel"))
    check(cp.SCS)
