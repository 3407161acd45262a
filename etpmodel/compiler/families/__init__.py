"""Each module reads one family's form off a `Program`.

Its `read` gives None if the objective is not of that family, raises `Mismatch` if it is but something
else stands in the way, and otherwise gives a `Reading`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from backends.arrays import Array
from backends.status import Status
from etpmodel.compiler.atoms import Atom
from etpmodel.compiler.program import Program

_OTHER_SIDE = {Status.INFEASIBLE: Status.UNBOUNDED, Status.UNBOUNDED: Status.INFEASIBLE}


@dataclass
class Answer:
    """A point of a program with its multipliers. Those of bounds are left out, as stationarity gives them.

    `x` has the variables and the values of the objective's atoms. `gradients` pairs atoms with the
    derivative of the Lagrangian in their arguments; "squares" and "norm" atoms need one only at a kink.
    """

    x: Array
    multipliers: Array
    psd: dict[int, Array] = field(default_factory=dict)
    gradients: list[tuple[Atom, Array]] = field(default_factory=list)

    @classmethod
    def blank(cls, program: Program) -> "Answer":
        x = np.zeros(program.width)
        x[0] = 1.0
        return cls(x, np.zeros(len(program.owner)))


class Reading(ABC):
    """A form that is the same problem as a program, and the way back."""

    name: str
    form: Any
    program: Program
    swapped = False
    """Whether the program is the form's dual."""
    assumed_slack: tuple[int, ...] = ()
    """The matrix inequalities that were left out; `answer` raises `Mismatch` if one turns out to bind."""

    @abstractmethod
    def units(self, form_value: float) -> float:
        """The program's cost for a value of the form's objective."""

    @abstractmethod
    def answer(self, certificate: Any) -> Answer:
        """The certified point in the program's terms."""

    def value_and_bound(self, certificate: Any) -> tuple[float, float]:
        """The program's cost at the answer, and a lower bound on it."""
        value, bound = self.units(certificate.value), self.units(certificate.bound)
        return (bound, value) if self.swapped else (value, bound)

    def gap(self, certificate: Any) -> float:
        """The certified gap, as it is in the program's own objective."""
        return float(certificate.gap)

    def verdict(self, certificate: Any) -> Status:
        """What the form's infeasibility or unboundedness means for the program."""
        return _OTHER_SIDE[certificate.verdict] if self.swapped else certificate.verdict
