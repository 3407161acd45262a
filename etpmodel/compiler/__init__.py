"""From a CVXPY problem to a form, and from the answer back to CVXPY's variables and duals."""
