"""Whether a diagonal form is feasible, and which entries of d have no room to move.

Lowering d only helps, so everything is decided by B = S - Diag(lower), taken over the entries with a
finite lower bound. If B is indefinite there is no feasible point. If Bv = 0, then v'(S - Diag(d))v >= 0
pins d to its lower bound wherever v is not zero.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from backends.arrays import Array
from backends.diagonal.form import DiagonalForm
from backends.linalg import EPS, cholesky, dense, least_eigenvalue, minus_diagonal

# A null vector's entry whose square is below this changes no eigenvalue by more than rounding does.
_NEGLIGIBLE_LEVERAGE = 1e-16


@dataclass(frozen=True)
class Face:
    """`null` has the null vectors of S - Diag(lower) as columns. `infeasible` says why, if it is."""

    pinned: Array
    null: Array
    infeasible: str | None = None


def unit_diagonal_scale(matrix: Array) -> Array:
    """The vector s for which `matrix * outer(s, s)` has ones on its diagonal, zeros excepted."""
    diagonal = np.abs(matrix.diagonal())
    return 1.0 / np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max(initial=0.0) or 1.0))


def rounding_level(scaled: Array) -> float:
    """How far rounding can move an eigenvalue of a matrix with a unit diagonal."""
    return 8 * EPS * max(len(scaled), float(np.abs(scaled).sum(axis=0).max()))


def find_face(form: DiagonalForm) -> Face:
    pinned, null = np.zeros(form.n, dtype=bool), np.zeros((form.n, 0))
    if (crossed := np.flatnonzero(form.lower > form.upper)).size:
        return Face(pinned, null, f"the lower bound of entry {crossed[0]} is above its upper bound")
    bounded = np.flatnonzero(np.isfinite(form.lower))
    if bounded.size == 0:
        return Face(pinned, null)

    S = dense(form.S)
    room = minus_diagonal(S if bounded.size == form.n else S[np.ix_(bounded, bounded)], form.lower[bounded])
    scale = unit_diagonal_scale(room)
    scaled = room * scale * scale[:, None]
    noise = rounding_level(scaled)
    if cholesky(minus_diagonal(scaled, noise), overwrite=True) is not None:
        return Face(pinned, null)

    name = "S - Diag(lower)" if form.lower.any() else "S"
    values, vectors = scipy.linalg.eigh(scaled)
    if values[0] < -noise:
        reason = f"{name} is not positive semidefinite: its least eigenvalue is {least_eigenvalue(room):.6g}"
        return Face(pinned, null, reason)
    vectors = vectors[:, values <= noise]
    pinned[bounded] = (vectors**2).sum(axis=1) > _NEGLIGIBLE_LEVERAGE
    null = np.zeros((form.n, vectors.shape[1]))
    null[bounded] = vectors * scale[:, None]
    free_rows = S[~np.isfinite(form.lower)]
    if (
        np.abs(free_rows @ null)
        > 10 * np.sqrt(noise) * (np.abs(free_rows) @ np.abs(null).max(axis=1))[:, None]
    ).any():
        return Face(
            pinned, null, f"{name} has a null vector that the rows without a lower bound do not share"
        )
    return Face(pinned, null)
