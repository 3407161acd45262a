"""A change of variables X = R Z R', which maps the cone onto itself.

R scales rows and columns. On a fixed block that is nearly singular it also turns to the block's
eigenvectors and stretches the short ones. Without that, the multiplier of an eigenvalue λ grows as
λ^(-1/2) along a direction that a diagonal preconditioner cannot see.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from backends.arrays import Array
from backends.conic.correlation_problem import Entries
from backends.conic.semismooth.spectrum import Spectrum, congruent_within

_ILL_CONDITIONED = 30.0
_SINGULAR = 1e14
_LARGEST_CROSSING_TURN = 5000


def disjoint_blocks(entries: Entries) -> list[Array]:
    """Fixed blocks to turn, largest first. Crossing limits get dense rows, so their blocks must be small."""
    blocks, taken, size = list(entries.blocks), np.zeros(entries.n, dtype=bool), entries.n
    for block in blocks:
        taken[block], size = True, size + len(block) ** 2
    for clique in [] if entries.only_blocks else sorted(entries.cliques(), key=len, reverse=True):
        if not taken[clique].any() and size + len(clique) ** 2 <= _LARGEST_CROSSING_TURN:
            blocks.append(clique)
            taken[clique], size = True, size + len(clique) ** 2
    return blocks


class Frame:
    """R = Diag(scale) B, where B is the identity but for `turn` on the rows and columns `index`.

    It turns those of the disjoint fixed `blocks` that need it; an eigenvalue λ becomes λ^(1 - stretch).
    `entries` are the limits on Z, but those marked `crossing`, which lead out of a turned block, limit BZB'.
    """

    def __init__(self, entries: Entries, scale: Array, blocks: list[Array], stretch: float) -> None:
        self._scale, self._pairs = scale, np.outer(scale, scale)
        lower, upper = (limit / entries.of(self._pairs) for limit in (entries.lower, entries.upper))
        given, owner = entries.matrix(lower), np.zeros(entries.n, dtype=int)
        indices, turns = [np.empty(0, dtype=int)], [np.empty((0, 0))]
        for block in blocks:
            place = np.ix_(block, block)
            spectrum, root = Spectrum.of(given[place]), np.sqrt(np.abs(given[place].diagonal()))
            if (
                root.all()
                and Spectrum.of(given[place] / np.outer(root, root)).values[0] * _ILL_CONDITIONED < 1
            ):
                shares = spectrum.values / np.median(root**2)
                lengths = np.where(shares * _SINGULAR > shares[-1], np.minimum(shares, 1.0), 1.0) ** stretch
                given[place], owner[block] = np.diag(spectrum.values / lengths), len(indices)
                indices.append(block)
                turns.append(spectrum.vectors * np.sqrt(lengths))
        self.index, self._turn = np.concatenate(indices), linalg.block_diag(*turns)
        self._back = self._turn.T / (self._turn**2).sum(axis=0)[:, None]
        self.crossing = owner[entries.rows] != owner[entries.columns]
        lower = entries.of(given)
        self.entries = replace(entries, lower=lower, upper=np.where(entries.fixed, lower, upper))

    def rows(self) -> sparse.csr_array:
        """The rows that read from Z what `entries` limit."""
        plain, n = self.entries.selection(), self.entries.n
        if not self.crossing.any():
            return plain
        B = np.eye(n)
        B[np.ix_(self.index, self.index)] = self._turn
        marks, both_sides = (
            sparse.diags_array(1.0 * self.crossing),
            sparse.kron(*[sparse.csr_array(B)] * 2, "csr"),
        )
        return sparse.csr_array(plain - marks @ plain + marks @ plain @ both_sides)

    def multipliers(self, framed: Array) -> Array:
        """The entries' multipliers for X, from those for Z."""
        entries = self.entries
        turned = entries.of(self.dual(entries.matrix(np.where(self.crossing, 0.0, framed))))
        return np.where(self.crossing, framed / entries.of(self._pairs), turned)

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
