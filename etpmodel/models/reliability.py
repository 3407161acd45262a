"""Reliability coefficients of a test's total score, and the bootstrap of the greatest lower bound."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from numbers import Integral, Real

import numpy as np
from scipy.linalg import blas

from backends.arrays import Array
from backends.errors import DataError
from backends.monitor import Monitor
from etpmodel.data import Labels, name_of


def covariance(scores: Array, labels: Labels = None) -> Array:
    """Each entry from the rows where both columns are present, about the means of those rows."""
    present = ~np.isnan(scores)
    counts = present.T.astype(float) @ present
    if (scarce := np.flatnonzero(counts.diagonal() < 2)).size:
        raise DataError(f"column {name_of(scarce[0], labels)} of the score table has fewer than 2 scores")
    if (counts < 2).any():
        first, second = (name_of(index, labels) for index in np.argwhere(counts < 2)[0])
        raise DataError(f"columns {first} and {second} of the score table share fewer than 2 rows")
    # Subtracting a score, not the mean, leaves a constant item exactly zero.
    shifted = np.where(present, scores - np.nanmedian(scores, axis=0), 0.0)
    sums = shifted.T @ present
    return (shifted.T @ shifted - sums * sums.T / counts) / (counts - 1)


def reliability(S: Array, error_variance: float) -> float:
    """The share of the total score's variance that is not error; NaN if that score does not vary."""
    total = float(S.sum())
    return 1 - error_variance / total if total > 1e-14 * np.abs(S).sum() else np.nan


def cronbach_alpha(S: Array) -> float:
    n = len(S)
    return n / (n - 1) * reliability(S, float(S.trace())) if n > 1 else np.nan


def guttman_lambda2(S: Array) -> float:
    n = len(S)
    if n == 1:
        return np.nan
    covariances = float(blas.dnrm2((S - np.diag(S.diagonal())).ravel()))
    return reliability(S, float(S.trace() - np.sqrt(n / (n - 1)) * covariances))


@dataclass(frozen=True, eq=False)
class BootstrapInterval:
    """The percentile interval of glb over resamples of the people. It unpacks as `low, high`.

    `bias` is the mean of `values` less the sample's own glb. `skipped` resamples had no glb.
    """

    low: float
    high: float
    confidence: float
    bias: float
    skipped: int
    values: Array = field(repr=False)

    def __iter__(self) -> Iterator[float]:
        return iter((self.low, self.high))

    def __str__(self) -> str:
        skipped = f", {self.skipped} more had no glb" if self.skipped else ""
        return (
            f"{self.low:.4f} to {self.high:.4f} ({100 * self.confidence:g}% percentile bootstrap, "
            f"{len(self.values)} resamples{skipped}; estimated bias {self.bias:+.4f})"
        )


@dataclass(frozen=True)
class Bootstrap:
    """A request for an interval from this many resamples of a score table."""

    scores: Array
    resamples: int
    confidence: float

    def __post_init__(self) -> None:
        if not isinstance(self.resamples, Integral) or self.resamples < 2:
            raise ValueError(f"bootstrap must be a number of resamples, such as 1000, not {self.resamples!r}")
        if not (isinstance(self.confidence, Real) and 0 < self.confidence < 1):
            raise ValueError(f"confidence must lie between 0 and 1, not {self.confidence!r}")

    def interval(
        self, glb: float, glb_of: Callable[[Array], float], monitor: Monitor
    ) -> BootstrapInterval | None:
        """None if fewer than two resamples had a glb by the time that the monitor called a halt."""
        rng = monitor.rng()
        drawn: list[float] = []
        while len(drawn) < self.resamples and not monitor.must_stop():
            try:
                drawn.append(glb_of(covariance(rng.choice(self.scores, len(self.scores)))))
            except DataError:
                drawn.append(np.nan)
        values = np.array(drawn)[np.isfinite(drawn)]
        if len(values) < 2:
            return None
        low, high = np.quantile(values, [(1 - self.confidence) / 2, (1 + self.confidence) / 2]).tolist()
        bias = float(values.mean() - glb)
        return BootstrapInterval(low, high, self.confidence, bias, len(drawn) - len(values), values)
