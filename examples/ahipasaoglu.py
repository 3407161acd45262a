# %% [markdown]
# # Ellipsoids and designs
#
# After S. D. Ahipaşaoğlu, *Solving Ellipsoidal Inclusion and Optimal Experimental Design Problems* (2009).
#
# Which is the smallest ellipsoid around some points? And how should measurements be shared among them to
# fit a plane most precisely? The two questions are dual: the D-optimal weights sit on the points that touch
# the ellipsoid, and the ellipsoid is a level set of the variance of the fitted plane.

# %%
import matplotlib.pyplot as plt
import numpy as np

import etpmodel as em

points = em.generators.clusters(200, 2, seed=3)
smallest = em.MVEE(points).solve("wolfe-atwood", cross_check=True)
print(smallest)

# %% The design for the plane a + b'x has the same weights. Its variance reaches 3 only on their support.
F = np.column_stack([np.ones(len(points)), points])
design = em.OptimalDesign(F, "D").solve()
variance = np.sum(F @ np.linalg.inv(design.information) * F, axis=1)
print("point  ellipsoid's weight  design's weight  variance")
for i in np.argsort(-variance)[: len(design.support) + 2]:
    print(f"{i:5d}  {smallest.weights[i]:18.4f}  {design.weights[i]:15.4f}  {variance[i]:8.4f}")

# %% [markdown]
# ## Away steps
#
# Frank-Wolfe moves weight to the point that is furthest outside the current ellipsoid. Weight on a point
# that turns out to be inside can only be diluted, so the gap falls like 1 / steps. Wolfe and Atwood also
# take weight *away* from the point furthest inside, or drop it altogether, and the gap falls geometrically.

# %%
cloud = em.MVEE(em.generators.clusters(5000, 5))
runs = {
    name: cloud.solve(name, max_iter=1000, eliminate_every=20) for name in ("frank-wolfe", "wolfe-atwood")
}
for name, run in runs.items():
    counts = ", ".join(f"{run.history[-1][kind]} {kind}" for kind in ("add", "increase", "decrease", "drop"))
    print(f"{name}: gap {run.gap:.1e} after {counts} steps")

# %% [markdown]
# ## Elimination
#
# A point well inside a nearly optimal ellipsoid cannot touch the optimal one (Harman and Pronzato), so it
# need not be scored again. The steps stay the same, and each costs less.

# %%
early = runs["wolfe-atwood"].history[:-1]  # The last record checks all the points once more.

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
smallest.ellipsoid.plot(points, left, highlight=smallest.support)
left.set_title("The points with weight touch the ellipsoid")
for name, run in runs.items():
    middle.semilogy([r.iteration for r in run.history], [r.gap for r in run.history], label=name)
middle.set(title="Away steps", xlabel="step", ylabel="gap")
middle.legend()
right.semilogy([r.iteration for r in early], [r.candidates for r in early], drawstyle="steps-post")
right.set(title="Elimination", xlabel="step", ylabel="points still scored")
plt.show()
