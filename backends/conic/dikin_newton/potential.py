"""The potential function of Nie and Yuan (2001), and its line search: steps 4 and 5 of Algorithm 10.

    Ψ(X, S) = (n + ρ) log <X, S> - log det X - log det S

In the scaled space X = S = V. With λ the eigenvalues of V^(-1/2) dX V^(-1/2) and of V^(-1/2) dS V^(-1/2)
together, a step of length α changes Ψ by

    (n + ρ) log(1 + α <V, dX + dS> / |V|² + α² <dX, dS> / |V|²) - Σ log(1 + αλᵢ),

so that once λ is known each trial step costs O(n).
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from backends.arrays import Array

# Trial steps as shares of the longest, crowded towards both ends. The last stays clear of the boundary,
# where Ψ falls without limit if the direction points at a solution.
_SHARES = 1 / (1 + np.logspace(6, -4, 41))
_LONGEST = 1e6


def potential(v: Array, rho: float) -> float:
    """Ψ from the eigenvalues of V, which are the square roots of those of XS."""
    return float((len(v) + rho) * np.log(v @ v) - 2 * np.log(v).sum())


@dataclass(frozen=True)
class Line:
    """Ψ along a direction. `weight` is n + ρ, and <X, S> grows by the factor 1 + linear α + quadratic α²."""

    weight: float
    linear: float
    quadratic: float
    eigenvalues: Array

    def change(self, alpha: float) -> float:
        growth = alpha * (self.linear + alpha * self.quadratic)
        if growth <= -1:
            return np.inf
        return float(self.weight * np.log1p(growth) - np.log1p(alpha * self.eigenvalues).sum())

    def best_step(self) -> float:
        """The step that minimises Ψ inside the cone. Ψ is not convex, so a scan brackets the minimum."""
        trials = _SHARES / max(-float(self.eigenvalues.min()), 1 / _LONGEST)
        best = int(np.argmin([self.change(alpha) for alpha in trials]))
        if best == len(trials) - 1:
            return float(trials[best])
        bracket = (trials[best - 1] if best else 0.0, trials[best + 1])
        accuracy = {"xatol": 1e-4 * (bracket[1] - bracket[0])}
        return float(minimize_scalar(self.change, bounds=bracket, method="bounded", options=accuracy).x)
