"""Four small published tables, for examples and first steps.

- `thurstone`: correlations of 9 ability tests (Thurstone and Thurstone, 1941), from R's psych package.
- `harman74`: correlations of 24 psychological tests (Harman, 1976), from R's datasets package.
- `starsCYG`: log temperature and log light of 47 stars (Rousseeuw and Leroy, 1987), from R's robustbase.
- `stackloss`: 3 operating conditions of a plant on 21 days (Brownlee, 1960), from R's datasets package.
"""

from pathlib import Path

import numpy as np

from backends.arrays import Array

__all__ = ["NAMES", "load", "path"]

NAMES = ("thurstone", "harman74", "starsCYG", "stackloss")


def path(name: str) -> Path:
    """The table's CSV file, which has one header row."""
    if name not in NAMES:
        raise ValueError(f"unknown data set {name!r}; choose from {', '.join(NAMES)}")
    return Path(__file__).with_name(f"{name}.csv")


def load(name: str) -> Array:
    """The table's numbers."""
    return np.loadtxt(path(name), delimiter=",", skiprows=1)
