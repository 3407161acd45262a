"""The compiled local search of the thesis's Algorithm 5.2.7, in the notation of `fitting.py`.

Only a member k that carries weight is worth exchanging. Lemma 5.1.3 bounds the value of each exchange of k
for an outsider j, and gives the weights from which to solve it. That bound is loose, so the first time k is
tried the subset without k is solved, and Lemma 5.1.1 from there rules out most of k's exchanges at once.
"""

import math

import numpy as np

from backends.arrays import Array
from backends.jit import kernel
from backends.subset.fitting import exchange_bound, fit, score

RULES = ("best", "first", "best-bound")
_BEST, _FIRST = RULES.index("best"), RULES.index("first")

TOL = 1e-4
_FINEST = 1e-6
LEAST_GAIN = 1e-7


@kernel
def descend(
    rows: Array, members: Array, outside: Array, weights: Array, rule: int, budget: float
) -> tuple[float, float]:
    """Exchange in place until no exchange helps or the work reaches `budget`. Returns the value and work."""
    h, others, d = len(members), len(outside), rows.shape[1]
    root, spare_root = np.empty((d, d)), np.empty((d, d))
    trial, kept, scores = np.empty(h), np.empty(h), np.empty(others)
    image, direction = np.empty(d), np.empty(d)
    work = 0.0
    while True:
        value, spent = fit(rows, members, weights, root, TOL, _FINEST, np.inf)
        work += spent
        if value == -np.inf or work >= budget:
            return value, work

        # Bring the members with weight to the front, and bound each of their exchanges.
        support = 0
        for i in range(h):
            if weights[i] > 0:
                members[support], members[i] = members[i], members[support]
                weights[support], weights[i] = weights[i], weights[support]
                support += 1
        bounds, steps, unscreened = (
            np.empty((support, others)),
            np.empty((support, others)),
            np.empty(support),
        )
        score(rows, outside, root, scores)
        for k in range(support):
            leaving, unscreened[k] = 0.0, 1.0
            for a in range(d):
                image[a], direction[a] = 0.0, 0.0
            for a in range(d):
                for b in range(d):
                    image[a] += root[a, b] * rows[members[k], b]
                leaving += image[a] * image[a]
                for b in range(d):
                    direction[b] += root[a, b] * image[a]
            for j in range(others):
                cross = 0.0
                for a in range(d):
                    cross += direction[a] * rows[outside[j], a]
                bounds[k, j], steps[k, j] = exchange_bound(weights[k], leaving, scores[j], cross, d)
        work += (support + d) * others * 2 * d

        best, best_k, best_j = value, -1, -1
        while work < budget and (best_k < 0 or rule == _BEST):
            cutoff = best - LEAST_GAIN
            k, j, least = -1, -1, math.exp(cutoff - value)
            for row in range(support):
                for column in range(others):
                    if bounds[row, column] < least and (k < 0 or rule != _FIRST):
                        k, j, least = row, column, bounds[row, column]
            if k < 0:
                break

            # To leave k out, a second copy of another member takes its place.
            screening, leaver = unscreened[k] > 0, members[k]
            tau = 0.0 if screening else steps[k, j]
            members[k] = members[k - 1] if screening else outside[j]
            for i in range(h):
                trial[i] = (1 - tau) * weights[i]
            trial[k] = tau * (1 - weights[k])
            tol = 30 * TOL if screening else TOL
            reached, spent = fit(rows, members, trial, spare_root, tol, tol if screening else _FINEST, cutoff)
            members[k] = leaver
            work += spent + support * others
            if screening:
                unscreened[k] = 0.0
                if reached > -np.inf:
                    score(rows, outside, spare_root, scores)
                    room = math.exp(cutoff - reached)
                    for j in range(others):
                        if exchange_bound(0.0, 0.0, scores[j], 0.0, d)[0] >= room:
                            bounds[k, j] = np.inf
            else:
                bounds[k, j] = np.inf
                if reached < cutoff:
                    best, best_k, best_j = reached, k, j
                    trial, kept = kept, trial
        if best_k < 0:
            return value, work
        members[best_k], outside[best_j] = outside[best_j], members[best_k]
        for i in range(h):
            weights[i] = kept[i]
