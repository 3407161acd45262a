"""The minimum-volume ellipsoid as a scikit-learn outlier detector."""

from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from backends.arrays import Array
from etpmodel.extras import require
from etpmodel.models.mve import MVE

if TYPE_CHECKING:
    from sklearn import base
    from sklearn.utils import validation
else:
    base = require("sklearn.base", "MVEEstimator")
    validation = require("sklearn.utils.validation", "MVEEstimator")


class MVEEstimator(base.OutlierMixin, base.BaseEstimator):
    """Robust location and covariance, and outlier detection, by the minimum-volume ellipsoid.

    Args:
        h: how many samples the ellipsoid covers; by default (n_samples + n_features + 1) // 2.
        backend: "two-exchange", or "branch-and-bound" for a proven optimum on a small table.
        trials: how many random starts of each kind "two-exchange" makes.
        time_limit: the seconds after which the best subset so far is used.
        random_state: a seed, a `RandomState`, or None for NumPy's global one.

    Attributes:
        location_, covariance_, precision_: the reweighted estimates, and the inverse covariance.
        support_: flags of the samples that they were computed from.
        raw_location_, raw_covariance_, raw_support_: the same for the ellipsoid itself.
        dist_: the squared Mahalanobis distances of the training samples.
        offset_: minus the squared distance beyond which a sample is an outlier.
        result_: the whole `MVEResult`.
    """

    def __init__(
        self,
        *,
        h: int | None = None,
        backend: str = "two-exchange",
        trials: int = 100,
        time_limit: float | None = None,
        random_state: Any = 0,
    ) -> None:
        self.h = h
        self.backend = backend
        self.trials = trials
        self.time_limit = time_limit
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate from the rows of X; y is ignored."""
        points = validation.validate_data(self, X, dtype=float, ensure_min_samples=2)
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = validation.check_random_state(seed).randint(2**31 - 1)
        options = {"trials": self.trials} if self.backend == "two-exchange" else {}
        result = MVE(points, self.h).solve(self.backend, time_limit=self.time_limit, seed=seed, **options)
        self.result_ = result
        self.location_, self.covariance_, self.support_ = result.location, result.covariance, result.kept
        self.precision_ = result._scatter.precision
        self.raw_location_, self.raw_covariance_ = result.raw_location, result.raw_covariance
        self.raw_support_ = np.isin(np.arange(len(points)), result.subset)
        self.dist_, self.offset_ = result.distances**2, -(result.cutoff**2)
        return self

    def mahalanobis(self, X: Any) -> Array:
        """The squared robust distances, as in scikit-learn. Infinite off the flat of an exact fit."""
        validation.check_is_fitted(self)
        points = validation.validate_data(self, X, dtype=float, reset=False)
        return self.result_._scatter.distances(points) ** 2

    def score_samples(self, X: Any) -> Array:
        """Minus the squared distances: the lower, the more unusual."""
        return -self.mahalanobis(X)

    def decision_function(self, X: Any) -> Array:
        """Negative for outliers."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> Array:
        """1 for an inlier and -1 for an outlier."""
        return np.where(self.decision_function(X) >= 0, 1, -1)
