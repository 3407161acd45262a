"""The numerics behind etpmodel. Internal: nothing here is public API, and nothing here imports CVXPY."""
