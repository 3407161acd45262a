"""Compiled enclosing ellipsoids of small subsets, and the bounds of the thesis's Section 5.1.

Rows xᵢ are lifted to d = n + 1 entries. Weights u that sum to 1 give M = Σ uᵢxᵢxᵢ' and the scores
ξᵢⱼ = xᵢ'M⁻¹xⱼ, with ξᵢ = ξᵢᵢ. The *value* of a subset is the greatest log det M over weights on it, so any
weights bound it from below, and log det M + d log(max ξ / d) bounds it from above.

The kernels are plain loops, because array expressions take Numba several times as long to compile.
`work` counts multiplications roughly; it lets callers slice a search without reading a clock.
"""

import math

import numpy as np

from backends.arrays import Array
from backends.jit import kernel

FLAT = 1e-12
"""In a whitened frame, rows that are this close to a subspace lie in it."""

_ROUNDS = 100
_STEPS_PER_DIMENSION = 60
# A step towards a row with a larger score cancels too many digits for rank-one updates to go on.
_FAR = 1e4


@kernel
def factor(rows: Array, members: Array, weights: Array, root: Array) -> float:
    """Return log det M, or -inf if M is singular, and set `root` so that ξᵢ = |root xᵢ|².

    The weights are scaled to sum to 1. Gram-Schmidt on the weighted rows keeps the digits that forming M
    would lose.
    """
    d, total, size = rows.shape[1], 0.0, 0
    columns = np.empty((d, len(members)))
    for i in range(len(members)):
        total += weights[i]
    for i in range(len(members)):
        if weights[i] > 0:
            weights[i] /= total
            scale = math.sqrt(weights[i])
            for a in range(d):
                columns[a, size] = scale * rows[members[i], a]
            size += 1
    log_det = 0.0
    for a in range(d):
        for c in range(d):
            root[a, c] = c == a
        for b in range(a + 1):
            dot = 0.0
            for i in range(size):
                dot += columns[a, i] * columns[b, i]
            if b == a:
                if size < d or not dot > FLAT * FLAT:
                    return -np.inf
                log_det += math.log(dot)
                scale = 1 / math.sqrt(dot)
                for i in range(size):
                    columns[a, i] *= scale
                for c in range(d):
                    root[a, c] *= scale
            else:
                for i in range(size):
                    columns[a, i] -= dot * columns[b, i]
                for c in range(d):
                    root[a, c] -= dot * root[b, c]
    return log_det


@kernel
def score(rows: Array, members: Array, root: Array, scores: Array) -> float:
    """Set `scores` to |root x|² for each member, and return the highest."""
    d, highest = rows.shape[1], 0.0
    for i in range(len(members)):
        row, total = members[i], 0.0
        for a in range(d):
            dot = 0.0
            for b in range(d):
                dot += root[a, b] * rows[row, b]
            total += dot * dot
        scores[i] = total
        if total > highest:
            highest = total
    return highest


@kernel
def fit(
    rows: Array, members: Array, weights: Array, root: Array, tol: float, finest: float, cutoff: float
) -> tuple[float, float]:
    """Improve the weights in place by Wolfe-Atwood steps. Returns log det M, and the work done.

    Stops as soon as log det M reaches `cutoff`; else at a gap of `tol`, or, while the subset's value may
    lie on either side of `cutoff`, at a gap of `finest`. The value and `root` that it leaves are always
    computed afresh from the weights. A value of -inf means that the members are flat.
    """
    count, d = len(members), rows.shape[1]
    scores, shares, image = np.empty(count), np.empty(count), np.empty(d)
    active, dots = np.empty(count), np.empty(count)
    images, inverse = np.empty((d, count)), np.empty((d, d))
    value, work = -np.inf, 0.0
    for round_ in range(_ROUNDS + 1):
        value = factor(rows, members, weights, root)
        work += (count + 4 * d) * d * d + 200
        if value == -np.inf and round_ == 0:
            for i in range(count):
                weights[i] = 1.0
            continue
        if value == -np.inf or value >= cutoff or round_ == _ROUNDS:
            break
        gap = score(rows, members, root, scores) / d - 1
        room = math.exp(cutoff - value)
        target = max(finest, min(tol, math.exp((cutoff - value) / d) - 1))
        if gap <= target:
            break

        # Only the rows near the boundary take part in this round, in coordinates where M = I.
        size, level = 0, d * (1 - min(2 * gap, 0.1))
        for i in range(count):
            if weights[i] > 0 or scores[i] > level:
                active[size], shares[size], scores[size] = i, weights[i], scores[i]
                for a in range(d):
                    dot = 0.0
                    for b in range(d):
                        dot += root[a, b] * rows[members[i], b]
                    images[a, size] = dot
                size += 1
        for a in range(d):
            for b in range(d):
                inverse[a, b] = a == b
        total = 1.0
        for _ in range(_STEPS_PER_DIMENSION * d):
            up, down, highest, lowest = 0, 0, -np.inf, np.inf
            for i in range(size):
                if scores[i] > highest:
                    up, highest = i, scores[i]
                if scores[i] < lowest and shares[i] > 0:
                    down, lowest = i, scores[i]
            excess = highest * total / d - 1
            if excess <= 0.5 * target:
                break
            j = up if excess > 1 - lowest * total / d else down
            step = max((scores[j] * total - d) / ((d - 1) * scores[j]), -shares[j])
            growth = 1 + step * scores[j]
            shares[j] += step
            shrink = total / (total + step)
            total += step
            room /= growth
            for _ in range(d):
                room /= shrink
            if room < 1 or highest > _FAR:
                break
            for i in range(size):
                dots[i] = 0.0
            for a in range(d):
                dot = 0.0
                for b in range(d):
                    dot += inverse[a, b] * images[b, j]
                image[a] = dot
                for i in range(size):
                    dots[i] += dot * images[a, i]
            step /= growth
            for i in range(size):
                scores[i] -= step * dots[i] * dots[i]
            for a in range(d):
                for b in range(d):
                    inverse[a, b] -= step * image[a] * image[b]
            work += (size + 2 * d) * (d + 4) + 50
        for i in range(size):
            weights[int(active[i])] = shares[i]
    return value, work


@kernel
def exchange_bound(
    weight: float, leaving: float, entering: float, cross: float, d: int
) -> tuple[float, float]:
    """Lemma 5.1.3: the factor on det M when row k gives up its weight and row j gets the best weight τ.

    Takes uₖ, ξₖ, ξⱼ and ξₖⱼ, and returns the factor and τ. With uₖ = 0 this is Lemma 5.1.1, which adds a
    row, and with ξⱼ = ξₖⱼ = 0 it is Lemma 5.1.2, which removes one. The factor is
    ((1 - τ) / (1 - uₖ))^(d - 1) ((1 - τ) a + τ b) / (1 - uₖ), with a and b as below.
    """
    a = max(1 - weight * leaving, 0.0)
    b = (1 - weight) * (a * entering + weight * cross * cross)
    tau = (b - d * a) / (d * (b - a)) if b > d * a else 0.0
    ratio, shrink = (a + tau * (b - a)) / (1 - weight), (1 - tau) / (1 - weight)
    for _ in range(d - 1):
        ratio *= shrink
    return ratio, tau
