# %% [markdown]
# # Knockoffs
#
# Knockoffs, an idea of Barber and Candès, select variables at a chosen false discovery rate.
#
# A knockoff of a regression's design X has the same Gram matrix G, and the same correlations with the other
# columns, but correlation only 1 - s[j] with its own column j. It exists when 2G - Diag(s) is positive
# semidefinite. The larger s is, the easier a true variable is to tell from its knockoff, so the best s
# solves an educational testing problem with s <= 1.

# %%
import matplotlib.pyplot as plt
import numpy as np

import etpmodel as em

rng = np.random.default_rng(0)
m, n = 400, 40
X = rng.standard_normal((m, n))
X[:, 1:6] += 2 * X[:, :1]  # a few closely related variables
X /= np.linalg.norm(X, axis=0)
G = X.T @ X

result = em.ETP(2 * G, upper=1).solve(cross_check=True)
s = result.d
print(f"{result.status}: mean s {s.mean():.3f}; {result.cross_check.message}")

# %% [markdown]
# ## Build them
#
# The knockoffs are X (I - G⁻¹ Diag(s)) + U C, where U is orthonormal and orthogonal to X, and
# C'C = 2 Diag(s) - Diag(s) G⁻¹ Diag(s). That root exists only if s is feasible. A general solver's s is often
# slightly outside and must be shrunk first; this one is feasible as it stands.

# %%
pull = np.linalg.solve(G, np.diag(s))
C = np.linalg.cholesky(2 * np.diag(s) - s[:, None] * pull).T
U = np.linalg.qr(np.hstack([X, rng.standard_normal((m, n))]))[0][:, n:]
knockoffs = X - X @ pull + U @ C
assert np.allclose(knockoffs.T @ knockoffs, G)
assert np.allclose(X.T @ knockoffs, G - np.diag(s))

# %% [markdown]
# ## Select variables
#
# A variable that does not matter is as likely to beat its knockoff as to lose to it. So the losers estimate
# how many of the winners are false, and the threshold is the lowest that keeps that share under 20%.

# %%
true = np.arange(10, 22)
y = X[:, true].sum(axis=1) * 6 + rng.standard_normal(m)
lead = np.abs(X.T @ y) - np.abs(knockoffs.T @ y)
safe = [t for t in np.abs(lead) if 1 + np.sum(lead <= -t) <= 0.2 * np.sum(lead >= t)]
chosen = np.flatnonzero(lead >= min(safe, default=np.inf))
print(f"{len(chosen)} chosen;  {np.isin(chosen, true).sum()} are among the {len(true)} true ones")

# %% [markdown]
# One s for all variables, twice the least eigenvalue of G, needs no solver. But then a few related variables
# hold back all the others.

# %%
figure, ax = plt.subplots(figsize=(8, 3.5), layout="constrained")
ax.bar(range(n), s, label="from the ETP")
ax.axhline(min(1, 2 * np.linalg.eigvalsh(G)[0]), color="C1", label="one s for all")
ax.set(xlabel="variable", ylabel="s", ylim=(0, 1.2), title="How far each knockoff is from its variable")
ax.legend(ncols=2, loc="upper left")
plt.show()
