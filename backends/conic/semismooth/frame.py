"""A change of variables X = R Z R' that keeps the cone and the pattern of constrained entries.

R scales rows and columns. On a fixed block that is nearly singular it also turns to the block's
eigenvectors and stretches the short ones. Without that, the multiplier of an eigenvalue λ grows as
λ^(-1/2) along a direction that a diagonal preconditioner cannot see.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from backends.arrays import Array
from backends.conic.correlation_problem import Entries
from backends.conic.semismooth.spectrum import Spectrum, congruent_within

_ILL_CONDITIONED = 30.0
_SINGULAR = 1e14


class Frame:
    """R = Diag(scale) B, where B is the identity but for `turn` on the rows and columns `index`.

    A block's eigenvalue λ becomes λ^(1 - stretch). `entries` are the limits on Z.
    """

    def __init__(self, entries: Entries, scale: Array, stretch: float) -> None:
        self._scale, self._pairs = scale, np.outer(scale, scale)
        lower, upper = (limit / entries.of(self._pairs) for limit in (entries.lower, entries.upper))
        given = entries.matrix(lower) if entries.blocks else np.empty((0, 0))
        indices, turns = [np.empty(0, dtype=int)], [np.empty((0, 0))]
        for block in entries.blocks:
            place = np.ix_(block, block)
            spectrum, root = Spectrum.of(given[place]), np.sqrt(np.abs(given[place].diagonal()))
            if Spectrum.of(given[place] / np.outer(root, root)).values[0] * _ILL_CONDITIONED < 1:
                shares = spectrum.values / np.median(root**2)
                lengths = np.where(shares * _SINGULAR > shares[-1], np.minimum(shares, 1.0), 1.0) ** stretch
                given[place] = np.diag(spectrum.values / lengths)
                indices.append(block)
                turns.append(spectrum.vectors * np.sqrt(lengths))
        self.index, self._turn = np.concatenate(indices), linalg.block_diag(*turns)
        self._back = self._turn.T / (self._turn**2).sum(axis=0)[:, None]
        if self.index.size:
            lower = entries.of(given)
            upper = np.where(entries.fixed, lower, upper)
        self.entries = replace(entries, lower=lower, upper=upper)

    def primal(self, Z: Array) -> Array:
        """X for Z."""
        return congruent_within(Z, self.index, self._turn) * self._pairs

    def framed_primal(self, X: Array) -> Array:
        return congruent_within(X / self._pairs, self.index, self._back)

    def dual(self, S: Array) -> Array:
        """A gradient or multiplier for X, from the one for Z."""
        return congruent_within(S, self.index, self._back.T) / self._pairs

    def framed_dual(self, S: Array) -> Array:
        return congruent_within(S * self._pairs, self.index, self._turn.T)

    def framed_weights(self, weights: Array) -> Array:
        """About the diagonal, in Z, of elementwise weights on X."""
        return congruent_within(weights * self._pairs**2, self.index, self._turn.T**2)

    def framed_face(self, face: Array | None) -> Array | None:
        if face is None:
            return None
        basis = face / self._scale[:, None]
        basis[self.index] = self._back @ basis[self.index]
        return np.linalg.qr(basis)[0]
