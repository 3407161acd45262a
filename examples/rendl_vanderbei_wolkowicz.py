# %% [markdown]
# # Max-min eigenvalues and max-cut
#
# After F. Rendl, R. J. Vanderbei and H. Wolkowicz, *Max-min eigenvalue problems, primal-dual interior point
# algorithms, and trust region subproblems* (1993).
#
# Shift the diagonal of C by a vector that sums to zero, so that its least eigenvalue is as large as it can
# be. This C was built so that 8 eigenvalues meet at the optimum.

# %%
import matplotlib.pyplot as plt
import numpy as np

import etpmodel as em
from etpmodel import plots

planted = em.generators.planted_eigenvalue(24, 8)
model = em.MaxMinEigenvalue(planted.C)
print(model.solve("rvw-primal-dual", cross_check=True))
print(f"planted optimum {planted.value:.10g}")

# %% [markdown]
# ## Eigenvalues meet, and interior-point methods do not mind
#
# Raising the least eigenvalue pushes it into the next ones. Where they meet it has no derivative, which slows
# subgradient methods. The paper's two methods never look at a single eigenvalue: they keep the whole matrix
# positive definite. The first also takes the densest row out of the matrix, at the price of a nonlinear
# objective. The third method, `hadamard`, is their descendant.

# %%
methods = ("rvw-trust-region", "rvw-primal-dual", "hadamard")
runs = {name: model.solve(name) for name in methods}
shifts = [record.d - record.d.mean() for record in runs["rvw-primal-dual"].history]

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
left.plot([np.linalg.eigvalsh(planted.C - np.diag(v))[:12] for v in shifts], color="C0", linewidth=0.8)
left.set(xlabel="iteration", ylabel="the 12 least eigenvalues of C - Diag(v)", title="Eight eigenvalues meet")
left.locator_params(axis="x", integer=True)
plots.plot_convergence(runs, right).set_title("The gap falls steadily all the same")

# %% [markdown]
# The paper reports that neither the order nor the multiplicity has much effect on the number of iterations.

# %%
print("order  multiplicity  " + "  ".join(methods))
for n, multiplicity in ((20, 1), (20, 15), (80, 1), (80, 20), (80, 60)):
    model = em.MaxMinEigenvalue(em.generators.planted_eigenvalue(n, multiplicity).C)
    counts = (f"{model.solve(name).iterations:{len(name)}}" for name in methods)
    print(f"{n:5}  {multiplicity:12}  " + "  ".join(counts))

# %% [markdown]
# ## The same problem bounds the cuts of a graph
#
# With L the Laplacian of a graph of n nodes, no cut weighs more than n/4 times the largest eigenvalue of
# L + Diag(v), for any v that sums to zero. The best v gives the semidefinite relaxation of max-cut, whose
# matrix then suggests a cut.

# %%
W = em.generators.random_graph(60, degree=6).toarray()
laplacian = np.diag(W.sum(axis=1)) - W
print(em.MaxCut(W).solve())
print(f"bound from the eigenvalue: {-len(W) / 4 * em.MaxMinEigenvalue(-laplacian).solve().value:.7g}")
plt.show()
