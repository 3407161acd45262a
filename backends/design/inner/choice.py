"""Which inner solver to use: first by size, then by the progress it makes."""

import importlib
from typing import Literal

from backends.arrays import Array
from backends.design.inner.objective import evaluate
from backends.monitor import Monitor

InnerName = Literal["auto", "newton", "wolfe-atwood", "gradient"]

_MODULES = {"newton": "newton", "wolfe-atwood": "exchange", "gradient": "gradient"}
_NEWTON_PARAMETERS = 16
_EXCHANGE_PARAMETERS = 40
# With fewer entries than this in the data, a solve is over before Numba would have loaded.
_WORTH_COMPILING = 500_000
_NEWTON_ROWS = 6000


class InnerSolver:
    """Solves one working set after another. With "auto", Newton takes over from a solver that crawls."""

    def __init__(self, name: InnerName, m: int, n: int) -> None:
        self._adapt = name == "auto"
        if name != "auto":
            self.name: str = name
        elif n <= _NEWTON_PARAMETERS:
            self.name = "newton"
        elif n <= _EXCHANGE_PARAMETERS and m * n >= _WORTH_COMPILING:
            self.name = "wolfe-atwood"
        else:
            self.name = "gradient"

    def solve(self, rows: Array, weights: Array, tol: float, monitor: Monitor) -> Array:
        module = importlib.import_module(f"backends.design.inner.{_MODULES[self.name]}")
        weights = module.solve(rows, weights, tol, monitor)
        if self._adapt and self.name != "newton" and len(rows) <= _NEWTON_ROWS and not monitor.must_stop():
            at = evaluate(rows, weights)
            if at is not None and at.gap(weights) > tol:
                self.name = "newton"
                return self.solve(rows, weights, tol, monitor)
        return weights
