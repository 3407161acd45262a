"""A pass for the leaders in single precision, with a bound on its error and the best score in double.

Let d be a row less the centre, and z = dR + s its image. Rounding moves z by at most γ(|d||R| + |s|), with
γ = (n + 3)u for the unit roundoff u. If R has full row rank then d = (z - s)R⁺, so the error is at most
γκ(‖z‖ + ‖s‖) + γ‖s‖, where κ is the norm of |R⁺||R|. That bounds the true score by the rough one.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from backends.arrays import Array
from backends.design.rows import Leaders, Scoring, find_leaders, in_blocks, take

_ROUNDOFF = float(np.finfo(np.float32).eps) / 2
_MOST_ERROR = 2e-3
_RANGE = 1e12
# With fewer columns a pass waits for memory, and with fewer rows to a column the bound costs too much.
_LEAST_COLUMNS, _LEAST_ROWS_PER_COLUMN = 16, 400


@dataclass(frozen=True, eq=False)
class _Ceiling:
    """At least the true score: the length of an image is within `share` of the rough one, plus `slack`."""

    rough: Scoring
    share: float
    slack: float

    def __call__(self, rows: Array) -> Array:
        with np.errstate(all="ignore"):
            lengths = np.sqrt(
                in_blocks(self.rough.of_moved, rows, self.rough.center, np.float32), dtype=float
            )
            return ((lengths + self.slack) / (1 - self.share)) ** 2 + self.rough.base


def _ceiling(scoring: Scoring) -> _Ceiling | None:
    """None if single precision would say too little."""
    root, shift = scoring.root, scoring.shift
    n, units = len(root), np.linalg.norm(root, axis=1, keepdims=True)
    if root.shape[1] < n or not 1 / _RANGE < units.min() <= units.max() < _RANGE:
        return None
    left, values, right = np.linalg.svd(root / units, full_matrices=False)
    gamma = (root.shape[1] + 3) * _ROUNDOFF
    if values[-1] < gamma:
        return None
    spread = np.abs((right.T / values) @ left.T) @ np.abs(root / units)
    # The last γ is for the sum of the squares.
    share = gamma * (float(np.linalg.norm(spread, 2)) + 1)
    if share > _MOST_ERROR:
        return None
    single = replace(
        scoring, root=root.astype(np.float32), shift=None if shift is None else shift.astype(np.float32)
    )
    return _Ceiling(single, share, 0.0 if shift is None else share * float(np.linalg.norm(shift)))


def screen(rows: Any, scoring: Scoring, count: int) -> Leaders:
    """As `find_leaders`, but all scores other than the best may be a little too high."""
    m, n = rows.shape
    ceiling = _ceiling(scoring) if n >= _LEAST_COLUMNS and m >= _LEAST_ROWS_PER_COLUMN * n else None
    if ceiling is not None:
        leaders = find_leaders(rows, ceiling, count)
        if np.isfinite(leaders.best):
            scores = leaders.scores.copy()
            reached = scoring(take(rows, leaders.indices[[scores.argmax()]]))[0]
            rivals = np.flatnonzero(scores >= min(reached, leaders.best))
            scores[rivals] = scoring(take(rows, leaders.indices[rivals]))
            if leaders.cut <= scores.max():
                return replace(leaders, scores=scores)
    return find_leaders(rows, scoring, count)
