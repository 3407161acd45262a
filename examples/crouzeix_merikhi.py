# %% [markdown]
# # A barrier method without a line search
#
# After J.-P. Crouzeix and B. Merikhi, *A logarithm barrier method for semi-definite programming* (2008).
#
# Their "Example Cube" minimises 2 Σ y subject to Σ y[k] A[k] + 2I being PSD. That is the dual of an SDP in
# standard form, with the signs of A and b reversed.

# %%
import matplotlib.pyplot as plt
import numpy as np

import etpmodel as em

m, n, a = 10, 20, 2.0
v = np.eye(n) - a * np.eye(n, k=1)
A = np.array([np.outer(v[k], v[k]) + np.outer(v[k + m], v[k + m]) for k in range(m)])
b = np.full(m, 2.0)
cube = em.SDP(2 * np.eye(n), list(-A), -b)
print(cube.solve("log-barrier", cross_check=True))

# %% [markdown]
# ## How far to step
#
# Newton's method minimises b'y - r log det B, where B is the matrix above. Along its direction that function
# changes by r θ(t), and θ depends on the eigenvalues λ of E, the change in B relative to B. Eigenvalues are
# dear, but their mean and deviation cost only the traces of E and E². Those two numbers give three bounds
# θ ≤ θ0 ≤ θ1 ≤ θ2, and each has its minimum in closed form. Here is the first step from y = 0, where B = 2I.

# %%
r, scaled = 0.3, A / 2
d = np.linalg.solve(np.einsum("ipq,jpq->ij", scaled, scaled), np.einsum("ipp->i", scaled) - b / r)
lam = np.linalg.eigvalsh(np.tensordot(d, scaled, 1))
alpha, beta = lam.mean() + lam.std() / np.sqrt(n - 1), lam.mean() - lam.std() * np.sqrt(n - 1)
square, t = lam @ lam, np.linspace(0, 1, 2001)


def omega(u):
    """u - log(1 + u), which is infinite outside the cone."""
    return np.where(u > -1, u - np.log(np.maximum(1 + u, 1e-300)), np.inf)


curves = {
    "θ": omega(np.outer(t, lam)).sum(axis=1) - square * t,
    "θ0": (n - 1) * omega(alpha * t) + omega(beta * t) - square * t,
    "θ1": square / beta**2 * omega(beta * t) - square * t,
    "θ2": omega(-np.sqrt(square) * t) - square * t,
}

# %% The backend's first step lands on the minimum of each bound; Armijo's rule halves from 1 instead.
start = (np.eye(n), np.zeros(m), 2 * np.eye(n))
runs = {
    step: cube.solve("log-barrier", step=step, r=r, warm_start=start) for step in ("S0", "S1", "S2", "armijo")
}
print("step    first length  iterations")
for step, run in runs.items():
    print(f"{step:6}  {run.history[1].step_length:12.3f}  {run.iterations:10d}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for (name, curve), colour in zip(curves.items(), ("black", "C0", "C1", "C2"), strict=True):
    left.plot(t, curve, color=colour, label=name, marker="o", markevery=[int(curve.argmin())])
lowest = curves["θ"].min()
left.set(
    title="Three bounds and their minima", xlabel="step length t", ylabel="change in the barrier function / r"
)
left.set(xlim=(0, 1.3 * t[curves["θ"].argmin()]), ylim=(1.1 * lowest, -0.3 * lowest))
left.legend()
for step, run in runs.items():
    proven = [record for record in run.history if record.gap is not None]
    right.semilogy([record.iteration for record in proven], [record.gap for record in proven], label=step)
right.set(title="The proven gap", xlabel="Newton step", ylabel="gap")
right.legend()
plt.show()
