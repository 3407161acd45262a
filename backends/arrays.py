"""Array type aliases."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""A NumPy array; float64 unless its docstring says otherwise."""

Matrix: TypeAlias = Any
"""A two-dimensional NumPy array or SciPy sparse array."""
