# %% [markdown]
# # A tour from plain CVXPY
# etpmodel reads an ordinary CVXPY problem, recognises its structure, and runs an algorithm made for it.
# We start with the educational testing problem: how large can a diagonal D be, if S - D must stay PSD?

# %%
import cvxpy as cp
import numpy as np

import etpmodel as em

S = em.datasets.load("harman74")
d = cp.Variable(len(S), nonneg=True, name="d")
problem = cp.Problem(cp.Maximize(cp.sum(d)), [S - cp.diag(d) >> 0])
print(em.explain(problem))

# %% [markdown]
# A general solver's answer is slightly infeasible: S - D has a negative eigenvalue. Ours has none.

# %%
for name, how in [("SCS", {"solver": cp.SCS}), ("etpmodel", {"method": "etpmodel"})]:
    problem.solve(**how)
    least = np.linalg.eigvalsh(S - np.diag(d.value))[0]
    print(f"{name:9} value {problem.value:.8f}, least eigenvalue {least: .1e}")

# %% [markdown]
# The dual matrix X proves the answer. It is PSD with a diagonal of at least 1, so no feasible d has a sum
# above <S, X>. `em.solve` returns that bound, and can ask SCS for a second opinion.

# %%
X = problem.constraints[0].dual_value
print(f"sum(d) = {d.value.sum():.8f} <= <S, X> = {np.vdot(S, X):.8f}")
print(em.solve(problem, cross_check=True))

# %% [markdown]
# The spelling does not matter, but the meaning does. One more constraint makes it a general SDP, and
# `explain` says which one stood in the way.

# %%
t = cp.Variable()
respelt = cp.Problem(cp.Minimize(-2 * t), [t <= cp.trace(cp.diag(d)), cp.diag(d) << S])
print(em.explain(respelt).backend)
print(em.explain(cp.Problem(problem.objective, [*problem.constraints, d[0] + d[1] <= 0.5])))

# %% [markdown]
# A Parameter can change between solves, and each solve starts from the last answer.

# %%
ridge = cp.Parameter(nonneg=True)
family = cp.Problem(cp.Maximize(cp.sum(d)), [S + ridge * np.eye(len(S)) - cp.diag(d) >> 0])
for ridge.value in (0.0, 0.001, 0.002):
    family.solve(method="etpmodel")
    print(f"ridge {ridge.value:.3f}: {family.value:.6f} in {family.solver_stats.num_iters} iterations")

# %% [markdown]
# Finally, several algorithms side by side, all judged by the same certificate.

# %%
print(em.compare(problem, backends=["hadamard", "dikin", "primal-dual", "scs"], repeats=1))
