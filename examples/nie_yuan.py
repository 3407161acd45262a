# %% [markdown]
# # Dikin steps and Newton steps
#
# After J.-W. Nie and Y.-X. Yuan, *A predictor-corrector algorithm for QSDP combining Dikin-type and Newton
# centering steps* (2001).
#
# A quadratic SDP minimises <C, X> + <Q(X), X> / 2 subject to <A[i], X> = b[i] and X PSD. This one has
# Q(X) = H X H and was built round a known optimum.

# %%
import matplotlib.pyplot as plt
import numpy as np

import etpmodel as em

planted = em.generators.planted_qsdp(12, 15, seed=0)
result = em.QSDP(planted.C, planted.A, planted.b, planted.Q).solve("dikin-newton", cross_check=True)
print(result)
print(f"planted optimum {planted.value:.10g}")

# %% [markdown]
# ## One function, two ways down
#
# At the optimum XS = 0, where S is the dual slack. On the central path XS is a multiple of the identity,
# so its condition number tells how far off centre a point is. The potential (n + ρ) log <X, S> - log det XS
# adds up both concerns: the logarithm of the gap, and a penalty for being off centre.
#
# Near the path, a Dikin-type step cuts the gap and drifts off centre. Once the condition number passes
# K0 = (7 + 3√5) / 2, a Newton step returns to the path and leaves the gap much as it was. Either way the
# potential falls.

# %%
# Phase 1 finds the feasible start. The history's gap is relative; here it is the absolute one, <X, S>.
records = [em.Iteration(each, gap=each.value - each.bound) for each in result.history if each.phase == 2]
print("step    length  potential  cond(XS)      gap")
for record in records:
    print(
        f"{record.step:6}  {record.step_length:6.2f}  {record.potential:9.2f}  {record.condition:8.2f}"
        f"  {record.gap:7.1e}"
    )

# %%
figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
titles = {
    "potential": "The potential falls at every step",
    "condition": "Above the line, the next step is Newton's",
}
for ax, (field, title) in zip(axes, (titles | {"gap": "Dikin steps close the gap"}).items(), strict=True):
    ax.plot([record.iteration for record in records], [record[field] for record in records], color="0.75")
    for step, marker in (("dikin", "o"), ("newton", "s")):
        taken = [record for record in records if record.step == step]
        points = [record.iteration for record in taken], [record[field] for record in taken]
        ax.plot(*points, marker, label=f"after a {step.title()} step")
    ax.set(title=title, xlabel="iteration", ylabel=field, yscale="linear" if field == "potential" else "log")
    ax.xaxis.get_major_locator().set_params(integer=True)
axes[1].axhline((7 + 3 * np.sqrt(5)) / 2, color="black", linestyle="--")
axes[0].legend()
plt.show()
