"""The ball form: the least radius r with |xᵢ - c| <= r for every row.

For weights w on the simplex and any centre c,

    Σ wᵢ |xᵢ - x̄|² <= Σ wᵢ |xᵢ - c|² <= max |xᵢ - c|²,    x̄ = Σ wᵢ xᵢ,

so the spread of the weighted points bounds the radius from below. At the optimum the two are equal and
c = x̄. That makes the ball the dual of a design, and its points are a design's weights.
"""

from dataclasses import dataclass
from typing import Any, ClassVar


@dataclass(frozen=True, eq=False)
class BallForm:
    """`rows` is never copied or written to; it may be a memory map or a Dask array."""

    kind: ClassVar[str] = "ball"

    rows: Any

    def describe(self) -> str:
        return "minimise r subject to |xᵢ - c| <= r"

    def sizes(self) -> dict[str, int]:
        return {"points": int(self.rows.shape[0]), "dimensions": int(self.rows.shape[1])}
