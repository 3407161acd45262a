"""The atoms that are not affine. Each stands in the normal form as columns of its own."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from backends.arrays import Array
from etpmodel.compiler.affine import Affine

Axis: TypeAlias = int | Literal["each"] | None


@dataclass(slots=True, eq=False)
class Atom:
    """A function of `argument`, whose `size` values are the columns from `start` on.

    | name                       | value                                                           |
    | "log_det", "lambda_max"    | as in CVXPY                                                     |
    | "matrix_frac"              | trace(K' argument⁻¹ K)                                          |
    | "squares", "norm"          | the sum of squares along `axis` (or of "each" entry), its root  |
    | any other                  | CVXPY's name for an atom that no family has                     |

    `source` is the number of the constraint that it was first met in; None is the objective.
    `symmetrised` says that only the argument's symmetric part counts; otherwise it has to be symmetric.
    """

    name: str
    argument: Affine
    start: int
    size: int
    source: int | None
    axis: Axis = None
    K: Array | None = None
    symmetrised: bool = False

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + self.size)

    def spread(self, per_value: Array) -> Array:
        """Repeat a number per value of a "squares" or "norm" atom over the entries that it sums."""
        shape = self.argument.shape
        if self.axis == "each":
            return per_value.reshape(shape)
        return np.broadcast_to(
            per_value.item() if self.axis is None else np.expand_dims(per_value, self.axis), shape
        )

    def value_and_slope(self, x: Array) -> tuple[Array, Array]:
        """The values of a "squares" or "norm" atom, and each one's derivative in its entries."""
        entries = self.argument.at(x)
        squares = np.ravel(entries**2 if self.axis == "each" else np.sum(entries**2, axis=self.axis))
        if self.name == "squares":
            return squares, 2 * entries
        norms = np.sqrt(squares)
        return norms, entries / self.spread(np.where(norms > 0, norms, 1.0))
