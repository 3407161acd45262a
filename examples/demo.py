# %% [markdown]
# # Three problems on published data
# Each answer is certified, and cross-checked by SCS.

# %%
import cvxpy as cp
import numpy as np

import etpmodel as em

# %% How reliable is the total score of Harman's 24 psychological tests?
print(em.ETP(em.datasets.load("harman74")).solve(cross_check=True), end="\n\n")

# %% The smallest ellipse around the 47 stars of the cluster CYG OB1.
print(em.MVEE(em.datasets.load("starsCYG")).solve(cross_check=True), end="\n\n")

# %% Which of a plant's 21 operating conditions tell most about a linear model? Written in plain CVXPY.
X = np.column_stack([np.ones(21), em.datasets.load("stackloss")])
w = cp.Variable(len(X), nonneg=True)
problem = cp.Problem(cp.Maximize(cp.log_det(X.T @ cp.diag(w) @ X)), [cp.sum(w) == 1])
print(em.explain(problem), end="\n\n")
problem.solve(method="etpmodel")
print(f"{problem.status}: log det M = {problem.value:.6f}, with weight on days {np.flatnonzero(w.value)}")
