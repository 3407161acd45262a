"""The settings that every backend shares."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

DEFAULT_TOL = 1e-7


@dataclass(frozen=True, kw_only=True)
class Settings:
    """`warm_start` is a point of the form being solved; the rest are the keywords of `etpmodel.solve`."""

    tol: float = DEFAULT_TOL
    max_iter: int | None = None
    time_limit: float | None = None
    verbose: bool | None = None
    callback: Callable[[Any], object] | None = None
    warm_start: Any = None
    seed: int | None = 0

    def __post_init__(self) -> None:
        if not (isinstance(self.tol, Real) and 0 < self.tol < math.inf):
            raise ValueError(f"tol must be a positive number, not {self.tol!r}")
        for name in ("max_iter", "seed"):
            count = getattr(self, name)
            if count is not None and not (isinstance(count, Integral) and int(count) >= 0):
                raise ValueError(f"{name} must be a whole number, zero or more, not {count!r}")
        if self.time_limit is not None and not (isinstance(self.time_limit, Real) and self.time_limit >= 0):
            raise ValueError(f"time_limit must be a number of seconds, zero or more, not {self.time_limit!r}")
        if self.callback is not None and not callable(self.callback):
            raise ValueError(f"callback must be callable, not {self.callback!r}")

    def since(self, started: float) -> "Settings":
        """The settings for a further run, with what is left of a time limit that began at `started`."""
        if self.time_limit is None:
            return self
        return replace(self, time_limit=max(self.time_limit - (time.perf_counter() - started), 0.0))
