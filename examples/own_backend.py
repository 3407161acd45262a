# %% [markdown]
# # A backend of your own
# The multiplicative algorithm for D-optimal design scales each weight by its variance x'M⁻¹x over n.
# Once registered, it is certified and compared like a built-in backend.

# %%
import numpy as np

import etpmodel as em


def accepts(form):
    return None if form.is_ellipsoid and not form.lifted else "it takes only plain D-optimal designs"


def multiplicative(form, options, monitor):
    X, weights = form.rows, np.full(form.m, 1 / form.m)
    while True:
        variances = np.sum(X @ np.linalg.inv(X.T * weights @ X) * X, axis=1)
        if monitor.done(gap=variances.max() / form.n - 1):  # History, limits and Ctrl-C.
            return form.total * weights
        weights *= variances / form.n


# %%
em.register_backend("multiplicative", "design", multiplicative, accepts=accepts, max_iter=50_000)
design = em.OptimalDesign(em.generators.polynomial_candidates(41, degree=3))
study = em.compare(design, ["multiplicative", "working-set", "scs"], tol=1e-6)
print(study)
study.plot_convergence()
