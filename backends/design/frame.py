"""The coordinates in which the working-set method runs: whitened, and reduced to what the candidates span."""

from dataclasses import dataclass

import numpy as np

from backends.arrays import Array
from backends.design.form import DesignForm, DesignPoint
from backends.design.information import Coordinates, Range, compress, leading
from backends.design.inner.subproblem import Subproblem
from backends.design.polytope.region import Region
from backends.design.rows import Scoring
from backends.design.span import even_sample, union

_SAMPLE_FLOATS = 2**20


@dataclass(frozen=True, eq=False)
class Frame:
    """A row becomes its `coordinates` times `basis`, and K becomes [0; R]. `prior` is a root, moved too."""

    coordinates: Coordinates
    basis: Array
    R: Array
    prior: Array

    def subproblem(self, region: Region, candidates: Array, weights: Array | None) -> Subproblem:
        """The problem in these candidates, with the others held at `weights`, or at zero."""
        rows, groups = self.coordinates.rows(candidates)
        prior, p = self.prior, self.coordinates.form.criterion.order
        if weights is not None:
            others = weights > 0
            others[candidates] = False
            fixed = self.coordinates.root(DesignPoint(np.flatnonzero(others), weights[others]))
            prior = compress(np.vstack([prior, fixed @ self.basis]))
        offset = -2 * self.basis.shape[1] * np.log(np.abs(self.R.diagonal())).mean() if p == 0 else 0.0
        return Subproblem(
            rows @ self.basis, groups, prior, region.restrict(candidates, weights), p, self.R, offset
        )

    def scoring(self, root: Array) -> Scoring:
        return self.coordinates.scoring(self.basis @ root)

    def lifted(self, root: Array) -> Array:
        """A root of H in the form's own coordinates."""
        return self.coordinates.dual_moved(self.basis @ root, -1.0)


def find_frame(
    form: DesignForm, region: Region, start: Array, unit: float, mass: float
) -> tuple[Frame, Array] | None:
    """A frame for weights in multiples of `unit`, and candidates that span it: `start`, and more if need be.

    The frame whitens even weights on them that sum to about `mass`.
    None if no design can estimate the parameters of interest.
    """
    coordinates = Coordinates.near(form, start)
    prior, rank = coordinates.prior_root(), -1
    allowed = None if form.on_simplex else region.upper > 0

    def range_of(candidates: Array) -> Range:
        weights = np.minimum(region.restrict(candidates).ceiling, (mass or 1.0) / len(candidates)) * unit
        root = np.vstack([coordinates.root(DesignPoint(candidates, weights)), prior])
        return Range.of(root, coordinates.sizes(root))

    seen = range_of(
        start[even_sample(len(start), max(min(20 * form.n, _SAMPLE_FLOATS // form.n), 4 * form.n))]
    )
    if seen.null.size or seen.is_fragile:
        seen = range_of(start)
    while seen.null.size and seen.rank > rank:
        start = union(start, leading(form, coordinates.scoring(seen.null), 4 * form.n, allowed))
        rank, seen = seen.rank, range_of(start)
    K = coordinates.spanned(seen) if form.criterion.order > 0 and seen.null.size else coordinates.interest()
    if not seen.rank or not seen.estimates(K):
        return None
    k = K.shape[1]
    turn, R = np.linalg.qr(seen.whitener.T @ K, mode="complete")
    basis = seen.whitener @ np.roll(turn, -k, axis=1)
    return Frame(coordinates, basis * np.sqrt(unit), R[:k], prior @ basis), start
