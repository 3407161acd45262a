# %% [markdown]
# # The nearest correlation matrix
# Correlations that are estimated pair by pair, or set for a stress test, need not form a PSD matrix.
# The nearest one that does minimises ‖X - G‖ over PSD X with a unit diagonal.

# %%
import matplotlib.pyplot as plt
import numpy as np

import etpmodel as em

G = em.generators.invalid_correlation(30, noise=0.4)
result = em.NearestCorrelation(G).solve(cross_check=True)
print(result)

# %% [markdown]
# The answer is the positive part of G + Diag(y), for the y that gives it a unit diagonal. Qi and Sun find y
# by Newton's method, so the error in the diagonal is about squared at each step. Elementwise weights spoil
# that formula, and the same steps then run inside an augmented Lagrangian.

# %%
trust = np.ones_like(G)
trust[:10, :10] = 5.0
weighted = em.NearestCorrelation(G, weights=trust, min_eigenvalue=1e-3).solve(cross_check=True)
print(weighted)

figure, (spectra, steps) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
spectra.plot(np.linalg.eigvalsh(G), "o", label="given")
spectra.plot(np.linalg.eigvalsh(result.matrix), ".", label="nearest")
spectra.set(xlabel="index", ylabel="eigenvalue")
spectra.legend()
for name, run in (("dual Newton", result), ("augmented Lagrangian", weighted)):
    steps.semilogy([record.residual for record in run.history], ".-", label=name)
steps.set(xlabel="Newton step", ylabel="residual")
steps.locator_params(axis="x", integer=True)
steps.legend()
plt.show()
