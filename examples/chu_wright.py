# %% [markdown]
# # The educational testing problem, three ways
#
# After M. T. Chu and J. W. Wright, *The educational testing problem revisited* (1995).
#
# How much can be taken from the diagonal of a covariance matrix S before it stops being positive
# semidefinite? The answer bounds the error variance of a test, and so its reliability. The paper's own score
# table is not available, so Harman's 24 psychological tests stand in for it.

# %%
import matplotlib.pyplot as plt
import numpy as np

import etpmodel as em
from etpmodel import plots

S = em.datasets.load("harman74")
model = em.ETP(S)
print(model.solve(cross_check=True))

# %% [markdown]
# ## Dikin's method against the ellipsoid method
#
# Dikin's method moves inside ellipsoids that lie within the feasible set. It takes tens of iterations, and
# every one is feasible. The ellipsoid method encloses the optimum and cuts the enclosure in half. It takes
# thousands, and its centres keep falling outside.

# %%
runs = {
    "dikin, 2/3 step": model.solve("dikin"),
    "dikin, basic step": model.solve("dikin", step="basic"),
    "ellipsoid": model.solve("ellipsoid", formulation="direct"),
}
print("method             iterations     sum of d  infeasible iterates")
for name, result in runs.items():
    # The ellipsoid method records whether a centre was feasible; Dikin's iterates are tested here.
    feasible = [
        record.feasible if "feasible" in record else np.linalg.eigvalsh(S - np.diag(record.d))[0] > 0
        for record in result.history
    ]
    print(f"{name:18} {result.iterations:10,}  {result.value:11.7f}  {feasible.count(False):19,}")

# %% [markdown]
# ## The zero eigenvalue is multiple
#
# At the optimum several eigenvalues of S - Diag(d) meet at zero. The least eigenvalue has no derivative
# there, which is what makes the problem hard for smooth methods.

# %%
dikin = runs["dikin, 2/3 step"]
eigenvalues = np.array([np.linalg.eigvalsh(S - np.diag(record.d)) for record in dikin.history])
print(
    f"multiplicity {dikin.multiplicity}; the least eigenvalues are",
    *(f"{x:.1e}" for x in eigenvalues[-1, :6]),
)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
plots.plot_convergence(runs, left).set_title("Tens of iterations against thousands")
right.semilogy(eigenvalues, color="C0", linewidth=0.8)
right.set(xlabel="iteration of Dikin's method", ylabel="eigenvalues of S - Diag(d)")
right.set_title(f"{dikin.multiplicity} eigenvalues fall to zero together")

# %% [markdown]
# ## The paper's Figure 1
#
# For a 2 x 2 matrix the feasible set lies under a hyperbola. The level curves of the barrier
# -log det(S - Diag(d)) - Σ log d follow its boundary, and damped Newton steps find the lowest point, the
# analytic centre. From there Dikin's method goes to the optimum, 6 - 2√3.

# %%
S = np.array([[4, np.sqrt(3)], [np.sqrt(3), 2]])
newton = []
centre = em.ETP(S).analytic_center(start=0.9 * np.linalg.eigvalsh(S)[0], callback=newton.append)
result = em.ETP(S).solve("dikin")
print(f"centre {centre.round(4)}, optimum {result.value:.7f}, closed form {6 - 2 * np.sqrt(3):.7f}")

ax = plots.plot_path(S, {"Newton's method to the centre": np.array(newton), "Dikin's method": result})
d0, d1 = np.meshgrid(np.linspace(0, 2.5, 400), np.linspace(0, 1.25, 400))
barrier = -np.ma.log(((4 - d0) * (2 - d1) - 3) * d0 * d1)
ax.contour(
    d0, d1, barrier, barrier.min() + np.array([0.05, 0.25, 0.6, 1.2, 2, 3]), colors="0.5", linewidths=0.6
)
ax.set_title("Feasible set, level curves of the barrier, and analytic centre")
plt.show()
