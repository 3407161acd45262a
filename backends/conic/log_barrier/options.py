"""The options of `log-barrier`, under the paper's names."""

import math
from dataclasses import dataclass
from numbers import Real

from backends.conic.log_barrier.steps import Rule


@dataclass(frozen=True)
class Options:
    """`r` is the first barrier parameter, chosen from the start by default.

    r is multiplied by `sigma` after a step that moves the objective by at most `rho` n r. Once n r is down
    to `epsilon`, which by default is from the outset, that also waits for a feasible primal point.
    """

    step: Rule = "S0"
    r: float | None = None
    rho: float = 1.0
    sigma: float = 0.125
    epsilon: float | None = None

    def __post_init__(self) -> None:
        for name in ("r", "rho", "epsilon"):
            number = getattr(self, name)
            if (number is not None or name == "rho") and not _between(number, math.inf):
                raise ValueError(f"{name} must be a positive number, not {number!r}")
        if not _between(self.sigma, 1.0):
            raise ValueError(f"sigma must lie strictly between 0 and 1, not {self.sigma!r}")


def _between(number: object, limit: float) -> bool:
    return isinstance(number, Real) and 0 < float(number) < limit
