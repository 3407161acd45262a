"""The dual ellipsoid of a D-optimal design, widened so that every row is inside it in floating point.

Whoever tests a row sums the terms dⱼ Aⱼₖ dₖ of its offset d in some order. For a thin ellipsoid they cancel,
and the error is that of partial sums as large as aⱼ = |dⱼ| Σₖ |Aⱼₖ dₖ|, each rounded about n times. Its
standard deviation is below ε √n ‖a‖ / 6, so an allowance of ε (√n + 4 / √n) ‖a‖ covers it many times over.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from backends.arrays import Array
from backends.design.rows import Scoring, best_score, in_blocks, squared_norms
from backends.design.span import gram_factor
from backends.linalg import EPS, cholesky, log_det, minus_diagonal, triangular_inverse

# An allowance below this share of the tolerance is not worth a pass to sharpen it.
_NEGLIGIBLE = 0.01


@dataclass(frozen=True, eq=False)
class Body:
    """{x : (x - center)' matrix (x - center) <= 1}, around every row. `log_det` is that of `matrix`."""

    center: Array
    matrix: Array
    log_det: float


def allowance(offsets: Array, matrix: Array) -> Array:
    """What rounding can add to d' matrix d, for each row d."""
    n, sizes = len(matrix), np.abs(offsets)
    return EPS * (n + 4) / np.sqrt(n) * np.sqrt(squared_norms(sizes @ np.abs(matrix) * sizes))


def definite(root: Array) -> Array:
    """The root itself, or if root root' is singular to rounding, its factor with a raised diagonal."""
    sizes = np.sqrt(squared_norms(root))
    floor = 4 * len(root) * EPS
    if cholesky(minus_diagonal(root @ root.T, floor * sizes**2), overwrite=True) is not None:
        return root
    return gram_factor(np.vstack([root.T, np.diag(np.sqrt(floor) * sizes)]))


def safe_level(rows: Any, center: Array, root: Array) -> float:
    """One pass, for the most that anyone could compute as d' (root root') d at the offset d of a row."""
    score = partial(_with_allowance, root, root @ root.T)
    return best_score(rows, partial(in_blocks, score, center=center)) * (1 + 8 * len(root) * EPS)


def _with_allowance(root: Array, matrix: Array, offsets: Array) -> Array:
    return squared_norms(offsets @ root) + allowance(offsets, matrix)


def enclosing_body(rows: Any, scoring: Scoring, reach: float, log_det_m: float, tol: float) -> Body:
    """The level set of a scoring with an upper triangular root; `reach` is its best score, without `base`."""
    root, n = scoring.root, len(scoring.root)
    center, matrix = np.zeros(n) if scoring.center is None else scoring.center, root @ root.T
    # No row needs a larger allowance than the corner of the box around the ellipsoid.
    corner = np.linalg.norm(triangular_inverse(root.T), axis=1)
    share = float(allowance(corner[None], matrix)[0]) + 8 * n * EPS
    if share <= min(_NEGLIGIBLE * tol, 1e-9):
        level = reach * (1 + share)
        return Body(center, matrix / level, -log_det_m - n * np.log(level))
    root = definite(root)
    level = safe_level(rows, center, root)
    return Body(center, root @ root.T / level, log_det(root) - n * np.log(level))
