"""The step lengths of Crouzeix and Merikhi (2008), sections 5 and 6.

Along the Newton direction the barrier function, divided by r, changes by

    θ(t) = -|λ|² t + Σ ω(λᵢ t),    ω(u) = u - log(1 + u),

where λ holds the n eigenvalues of E = L⁻¹ dS L⁻ᵀ and S = LL'. Their mean and standard deviation σ follow
from trace(E) and trace(E²) alone, and give three functions θ ≤ θ0 ≤ θ1 ≤ θ2 whose minima have closed forms:

    θ0(t) = -|λ|² t + (n - 1) ω(αt) + ω(βt),    α = mean + σ / √(n - 1),   β = mean - σ √(n - 1)
    θ1(t) = -|λ|² t + |λ|² ω(βt) / β²
    θ2(t) = -|λ|² t + ω(-|λ| t)

The formulas below are arranged to need no division by α, β or σ, any of which can be zero.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from backends.arrays import Array

Rule: TypeAlias = Literal["S0", "S1", "S2", "armijo"]

_SUFFICIENT_DECREASE = 0.25


@dataclass(frozen=True)
class Moments:
    """What two traces tell about λ: `trace` is Σλᵢ and `square` is Σλᵢ² = |λ|²."""

    n: int
    trace: float
    square: float

    @property
    def norm(self) -> float:
        return math.sqrt(self.square)

    @property
    def extremes(self) -> tuple[float, float]:
        """α and β: the sample with these moments whose least member is lowest has n - 1 at α and one at β."""
        mean = self.trace / self.n
        if self.n == 1:
            return mean, mean
        deviation = math.sqrt(max(self.square / self.n - mean * mean, 0.0))
        root = math.sqrt(self.n - 1)
        return mean + deviation / root, mean - deviation * root


def theta(eigenvalues: Array, t: float) -> float:
    """The true change θ(t), which is infinite outside the cone."""
    u = t * eigenvalues
    if u.min() <= -1:
        return math.inf
    return float((u - np.log1p(u)).sum() - t * (eigenvalues @ eigenvalues))


def step_length(rule: Rule, moments: Moments, eigenvalues: Callable[[], Array]) -> float:
    """The rule's step; infinite where its bound on θ falls for ever. Only Armijo asks for the eigenvalues."""
    alpha, beta = moments.extremes
    match rule:
        case "S0":
            # θ0'(t) = 0 is the paper's t² - 2bt + c = 0, here as leading t² + middle t - 1 = 0.
            leading = alpha * beta * (moments.trace / moments.square - 1) if moments.square else 0.0
            middle = 1 - alpha - beta
            return _reciprocal((middle + math.sqrt(max(middle * middle + 4 * leading, 0.0))) / 2)
        case "S1":
            return _reciprocal(1 - beta)
        case "S2":
            return 1 / (1 + moments.norm)
        case "armijo":
            return _backtrack(eigenvalues())


def _reciprocal(number: float) -> float:
    return 1 / number if number > 0 else math.inf


def _backtrack(eigenvalues: Array) -> float:
    slope, t = -float(eigenvalues @ eigenvalues), 1.0
    while theta(eigenvalues, t) > _SUFFICIENT_DECREASE * slope * t:
        t /= 2
    return t
