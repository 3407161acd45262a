"""The compiled steps: pick a candidate, search the line towards it, update by rank one.

A step adds λ to the weight of candidate j. The weights are left with the sum σ instead of being rescaled,
so the thesis's τ is λ / (σ + λ). With M = Σ wᵢxᵢxᵢ' and the criterion's gradient H, every candidate has a
variance ξ = x'M⁻¹x and a score s = x'Hx (the thesis's ξ for D, ω for Dk and α for A). The `mass` Σ wᵢsᵢ is
k for D and Dk, and the trace T for A. A design is optimal when no score is above the `level` mass / σ.

Write a = M⁻¹xⱼ, b = Hxⱼ, η = λ / (1 + λξⱼ), and for Dk also ζ = ξⱼ - sⱼ and μ = λ / (1 + λζ). Then

    M⁻¹ ← M⁻¹ - η aa'
    Dk:  H ← H + ημsⱼ aa' - μ (ab' + ba') + μ bb'      log det ← log det + log(1 + μsⱼ)
    A:   H ← H + η²sⱼ aa' - η (ab' + ba')              T ← T - ηsⱼ

and D is Dk with H = M⁻¹. The derivative of the rescaled objective in λ vanishes where

    Dk:  ξⱼζ λ² + (ξⱼ + ζ - sⱼ/k) λ + 1 - sⱼ/level = 0
    A:   ξⱼd λ² + 2d λ + 1 - sⱼ/level = 0,    d = ξⱼ - sⱼ/T.
"""

import math

import numpy as np

from backends.arrays import Array
from backends.design.pool import elimination_level
from backends.jit import kernel

# Why `take_steps` returned.
TAKEN, STALE, SINGULAR, CROSSING = range(4)
# The kinds of step; the last two are taken in `singular.py`.
KINDS = ("add", "increase", "decrease", "drop", "defer", "exchange")
ADD, INCREASE, DECREASE, DROP, DEFER, EXCHANGE = range(len(KINDS))

# A step that scales det M by more than this, up or down, costs the updates too many digits.
_VIOLENT = 1e3
_NEARLY_SINGULAR = 1e-7
_LONGEST = 1e7

_elimination_level = kernel(elimination_level)


@kernel
def line_search(variance: float, score: float, mass: float, total: float, room: float, trace: bool) -> float:
    """The best λ, at least -`room`. It is infinite if the candidate alone is the best design on the line."""
    constant = 1 - score * total / mass
    if trace:
        d = max(variance - score / mass, 0.0)
        quadratic, linear = variance * d, 2 * d
    else:
        zeta = max(variance - score, 0.0)
        quadratic, linear = variance * zeta, 2 * zeta + score * (1 - 1 / mass)
    discriminant = linear * linear - 4 * quadratic * constant
    if linear <= 0 or discriminant < 0:
        return -room if constant >= 0 else np.inf
    return max(-2 * constant / (linear + math.sqrt(discriminant)), -room)


@kernel
def extremes(scores: Array, weights: Array, floors: Array, m: int) -> tuple[int, int]:
    """Among the first m candidates: the highest score, and the lowest whose weight can fall."""
    up, down, highest, lowest = 0, 0, -np.inf, np.inf
    for i in range(m):
        if scores[i] > highest:
            up, highest = i, scores[i]
        if scores[i] < lowest and weights[i] > floors[i]:
            down, lowest = i, scores[i]
    return up, down


@kernel
def dot(matrix: Array, i: int, vector: Array) -> float:
    """Row i of the matrix times the vector."""
    product = 0.0
    for column in range(len(vector)):
        product += matrix[i, column] * vector[column]
    return product


@kernel
def downdate(rows: Array, m: int, a: Array, eta: float, inverse: Array, variances: Array) -> None:
    """M⁻¹ ← M⁻¹ - η aa', and the variances of the first m rows with it."""
    for p in range(len(a)):
        scaled = eta * a[p]
        for q in range(len(a)):
            inverse[p, q] -= scaled * a[q]
    for i in range(m):
        along_a = dot(rows, i, a)
        variances[i] -= eta * along_a * along_a


@kernel
def _update(
    rows: Array,
    m: int,
    a: Array,
    b: Array,
    eta: float,
    aa: float,
    ab: float,
    bb: float,
    inverse: Array,
    gradient: Array,
    variances: Array,
    scores: Array,
) -> None:
    """As `downdate`, and in the same pass H ← H + `aa` aa' + `ab` (ab' + ba') + `bb` bb' with the scores."""
    for p in range(len(a)):
        scaled, of_a, of_b = eta * a[p], aa * a[p] + ab * b[p], ab * a[p] + bb * b[p]
        for q in range(len(a)):
            inverse[p, q] -= scaled * a[q]
            gradient[p, q] += of_a * a[q] + of_b * b[q]
    for i in range(m):
        along_a, along_b = 0.0, 0.0
        for q in range(len(a)):
            along_a += rows[i, q] * a[q]
            along_b += rows[i, q] * b[q]
        variances[i] -= eta * along_a * along_a
        scores[i] += (aa * along_a + 2 * ab * along_b) * along_a + bb * along_b * along_b


@kernel
def _free_level(scores: Array, weights: Array, floors: Array, m: int) -> float:
    """The level of the weight above the floors, which is all that the steps can move."""
    mass, total = 0.0, 0.0
    for i in range(m):
        mass += (weights[i] - floors[i]) * scores[i]
        total += weights[i] - floors[i]
    return mass / total


@kernel
def _best_pivot(
    variances: Array,
    scores: Array,
    weights: Array,
    floors: Array,
    m: int,
    mass: float,
    total: float,
    trace: bool,
    away: bool,
    fallback: int,
) -> int:
    """The candidate whose line search gains most."""
    best, most = fallback, 0.0
    for i in range(m):
        room = weights[i] - floors[i]
        if scores[i] * total > mass or (away and room > 0):
            length = line_search(variances[i], scores[i], mass, total, room, trace)
            length = min(length, _LONGEST * total)
            eta = length / (1 + length * variances[i])
            if trace:
                gain = (1 + length / total) * eta * scores[i] / mass - length / total
            else:
                gain = -math.log1p(-eta * scores[i]) - mass * math.log1p(length / total)
            if gain > most:
                best, most = i, gain
    return best


@kernel
def _eliminate(rows: Array, indices: Array, weights: Array, scores: Array, m: int, total: float) -> int:
    """Move the candidates that could be in a D-optimal support to the front, and count them."""
    n, highest, kept = rows.shape[1], 0.0, 0
    for i in range(m):
        highest = max(highest, scores[i])
    least = _elimination_level(highest * total / n - 1, n) / total
    for i in range(m):
        if scores[i] >= least or weights[i] > 0:
            if kept < i:
                indices[kept], weights[kept], scores[kept] = indices[i], weights[i], scores[i]
                for q in range(n):
                    rows[kept, q] = rows[i, q]
            kept += 1
    return kept


@kernel
def take_steps(
    rows: Array,
    indices: Array,
    weights: Array,
    floors: Array,
    variances: Array,
    scores: Array,
    inverse: Array,
    gradient: Array,
    deferred: Array,
    tally: Array,
    m: int,
    total: float,
    mass: float,
    plain: bool,
    trace: bool,
    away: bool,
    best: bool,
    cautious: bool,
    eliminate_every: int,
    tol: float,
    age: int,
    count: int,
) -> tuple[int, int, float, int, float, float, float]:
    """Up to `count` steps on the first m candidates, in place. `tally` counts them by kind.

    `plain` is the D criterion, for which only `scores` and `inverse` are kept. If `cautious`, a step that
    would make M singular is not taken but reported, as is one that would change the rank of the design.
    Such decisions, and violent steps, wait for figures of `age` 0: no steps since a refactorisation.
    Returns the event, the last candidate and its λ, the new m, σ and mass, and the rise in log det.
    """
    n = rows.shape[1]
    a, b, x = np.empty(n), np.empty(n), np.empty(n)
    event, vertex, length, rise = TAKEN, -1, 0.0, 0.0
    clock = tally[ADD] + tally[INCREASE] + tally[DECREASE] + tally[DROP]
    for taken in range(count):
        level = mass / total if cautious else _free_level(scores, weights, floors, m)
        up, down = extremes(scores, weights, floors, m)
        excess, shortfall = scores[up] / level - 1, 1 - scores[down] / level if away else 0.0
        if taken > 0 and max(excess, shortfall) <= tol:
            break
        j = down if away and shortfall >= excess else up
        if best and cautious:
            j = _best_pivot(variances, scores, weights, floors, m, mass, total, trace, away, j)
        if cautious and shortfall > 1 - 1e-9 and weights[down] * variances[down] > 1 - _NEARLY_SINGULAR:
            j = down

        variance, score, room = variances[j], scores[j], weights[j] - floors[j]
        step = line_search(variance, score, mass, mass / level, room, trace)
        violent = not 1 / _VIOLENT < 1 + step * variance < _VIOLENT
        if cautious and (1 + step * variance < _NEARLY_SINGULAR or step > _LONGEST * total):
            event = SINGULAR
        for p in range(n):
            x[p] = rows[j, p]
        for p in range(n):
            a[p] = dot(inverse, p, x)
        for d in deferred:
            if event == TAKEN and weights[d] * dot(rows, d, a) ** 2 > 1e-20 * variance:
                event = CROSSING
        if (violent or event != TAKEN) and age + taken > 0:
            event = STALE
            break
        vertex, length = indices[j], min(step, _LONGEST * total)
        if event != TAKEN:
            break

        eta = length / (1 + length * variance)
        mu = length / (1 + length * max(variance - score, 0.0))
        if plain:
            downdate(rows, m, a, eta, inverse, scores)
        else:
            aa, ab, bb = (eta * eta * score, -eta, 0.0) if trace else (eta * mu * score, -mu, mu)
            for p in range(n):
                b[p] = dot(gradient, p, x)
            _update(rows, m, a, b, eta, aa, ab, bb, inverse, gradient, variances, scores)
        if trace:
            mass -= eta * score
        else:
            rise += math.log1p(mu * score)

        if length > 0:
            tally[INCREASE if room > 0 else ADD] += 1
        else:
            tally[DECREASE if length > -room else DROP] += 1
        weights[j] = weights[j] + length if length > -room else floors[j]
        total += length

        if violent:
            event = STALE
            break
        if eliminate_every > 0 and (clock + taken + 1) % eliminate_every == 0:
            m = _eliminate(rows, indices, weights, scores, m, total)
    return event, vertex, length, m, total, mass, rise
