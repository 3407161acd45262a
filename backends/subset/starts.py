"""Subsets to start from (the thesis's Algorithms 5.2.1 to 5.2.6), and concentration steps.

Spherical ordering, Algorithm 5.2.4, needs the points' own coordinates and is in `frame.py`. The notation is
that of `fitting.py`. A start that is told to stop finishes at once, by ordering.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from backends.arrays import Array
from backends.subset.fitting import factor, fit, score
from backends.subset.frame import smallest

ROUGH = 1e-2
_MEAN_STEPS = 30


@dataclass(frozen=True, eq=False)
class Cloud:
    """Lifted rows, of which h are to be covered."""

    rows: Array
    h: int
    must_stop: Callable[[], bool]

    def scores(self, root: Array) -> Array:
        scores = np.empty(len(self.rows))
        score(self.rows, np.arange(len(self.rows)), root, scores)
        return scores

    def moments(self, members: Array) -> tuple[float, Array]:
        """log det M and its root for equal weights, whose scores are 1 + the squared Mahalanobis distance."""
        root = np.zeros((self.rows.shape[1],) * 2)
        return factor(self.rows, members, np.ones(len(members)), root), root

    def first_weights(self, members: Array) -> Array:
        """Equal weights on the outermost members, from which few steps are needed."""
        outermost = 4 * self.rows.shape[1]
        if len(members) <= outermost:
            return np.ones(len(members))
        scores, weights = np.empty(len(members)), np.zeros(len(members))
        score(self.rows, members, self.moments(members)[1], scores)
        weights[smallest(-scores, outermost)] = 1.0
        return weights

    def enclose(
        self, members: Array, weights: Array | None = None, tol: float = ROUGH
    ) -> tuple[float, Array]:
        """The members' value, and the root that gives their ellipsoid. `weights` are updated in place."""
        root = np.zeros((self.rows.shape[1],) * 2)
        weights = self.first_weights(members) if weights is None else weights
        return fit(self.rows, members, weights, root, tol, tol, np.inf)[0], root

    def nearest(self, root: Array) -> Array:
        return smallest(self.scores(root), self.h)


def ellipsoidal_peeling(cloud: Cloud, members: Array | None = None) -> Array:
    """Algorithm 5.2.1: remove the heaviest row, for which Lemma 5.1.2 promises most, until h stay."""
    members = np.arange(len(cloud.rows)) if members is None else members
    weights = cloud.first_weights(members)
    while len(members) > cloud.h:
        value, root = cloud.enclose(members, weights)
        if value == -np.inf:
            break
        if cloud.must_stop():
            return cloud.nearest(root)
        heaviest = smallest(-weights, 1)[0]
        members[heaviest], weights[heaviest] = members[-1], weights[-1]
        members, weights = members[:-1], weights[:-1]
    return members[: cloud.h]


def ellipsoidal_ordering(cloud: Cloud) -> Array:
    """Algorithm 5.2.2: the h rows deepest inside the ellipsoid around all of them."""
    return cloud.nearest(cloud.enclose(np.arange(len(cloud.rows)))[1])


def eid(cloud: Cloud) -> Array:
    """Algorithm 5.2.3: remove the row of greatest leverage until h stay.

    The thesis keeps a row whose removal would leave the rest flat. Here it goes: that is an exact fit.
    """
    members = np.arange(len(cloud.rows))
    while len(members) > cloud.h:
        log_det, root = cloud.moments(members)
        if log_det == -np.inf:
            break
        if cloud.must_stop():
            return cloud.nearest(root)
        members = np.delete(members, smallest(-cloud.scores(root)[members], 1))
    return members[: cloud.h]


def _spanning(cloud: Cloud, shuffled: Array) -> Array:
    """The first n + 1 of the shuffled rows, and more if those are flat; at most h."""
    count = cloud.rows.shape[1]
    while count < cloud.h and cloud.moments(shuffled[:count])[0] == -np.inf:
        count = min(count + 1 + count // 8, cloud.h)
    return shuffled[:count]


def random_peeling(cloud: Cloud, shuffled: Array) -> Array:
    """Algorithm 5.2.5: from the ellipsoid of a random simplex, add the nearest row or peel until h are in."""
    simplex = _spanning(cloud, shuffled)
    members, weights = np.empty(cloud.h, dtype=np.intp), np.zeros(cloud.h)
    count = len(simplex)
    members[:count], weights[:count] = simplex, 1.0
    while count < cloud.h:
        root = cloud.enclose(members[:count], weights[:count])[1]
        if cloud.must_stop():
            return cloud.nearest(root)
        scores = cloud.scores(root)
        scores[members[:count]] = np.inf
        added = np.flatnonzero(scores <= cloud.rows.shape[1] * (1 + ROUGH))
        if count + len(added) > cloud.h:
            return ellipsoidal_peeling(cloud, np.concatenate([members[:count], added]))
        if not len(added):
            others = np.delete(np.arange(len(scores)), members[:count])
            added = others[scores[others].argmin(axis=0, keepdims=True)]
        members[count : count + len(added)] = added
        count += len(added)
    return members


def random_ordering(cloud: Cloud, shuffled: Array) -> Array:
    """Algorithm 5.2.6: the h rows nearest in the metric of a random simplex's ellipsoid."""
    simplex = _spanning(cloud, shuffled)
    value, root = cloud.enclose(simplex)
    return simplex if value == -np.inf and len(simplex) == cloud.h else cloud.nearest(root)


def concentrate(cloud: Cloud, members: Array, steps: int = _MEAN_STEPS) -> Array:
    """Take the h rows nearest in the members' own Mahalanobis distance, again and again.

    Once there are h members, no step raises the determinant of their covariance (the C-step of Rousseeuw
    and Van Driessen). It moves many rows at a time, where an exchange moves one.
    """
    last = np.inf
    for _ in range(steps):
        log_det, root = cloud.moments(members)
        if len(members) == cloud.h:
            if log_det == -np.inf or log_det > last - 1e-4 or cloud.must_stop():
                break
            last = log_det
        members = cloud.nearest(root) if log_det > -np.inf else _nearest_to_span(cloud, members)
    return members


def _nearest_to_span(cloud: Cloud, members: Array) -> Array:
    normal = np.linalg.svd(np.linalg.qr(cloud.rows[members], mode="r"))[2][-1]
    return smallest(np.abs(cloud.rows @ normal), cloud.h)
