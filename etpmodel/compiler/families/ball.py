"""The enclosing ball: the least r with |x - c| <= r, or with |x - c|² <= r, at each point."""

from typing import Any

import numpy as np

from backends.arrays import Array
from backends.ball.form import BallForm
from etpmodel.compiler.affine import stack
from etpmodel.compiler.entries import ONE
from etpmodel.compiler.families import Answer, Reading
from etpmodel.compiler.mismatch import Mismatch
from etpmodel.compiler.program import Program
from etpmodel.compiler.shapes import is_close

FAMILY = "an enclosing ball"


def read(program: Program) -> Reading | None:
    costly, names = np.flatnonzero(program.cost[ONE + 1 :]) + 1, {atom.name for atom in program.atoms}
    if program.psd or names not in ({"norm"}, {"squares"}) or len(costly) != 1:
        return None
    if not program.live[costly[0]] or program.cost[costly[0]] < 0:
        return None
    # Any cone program may have such an objective. It resembles a ball if a norm is of a point less a centre.
    entries = program.atoms[0].argument.entries().linear()
    if costly[0] in entries.column or (np.diff(entries.position) == 0).any():
        return None
    return BallReading(program, int(costly[0]))


class BallReading(Reading):
    """Row `rows[i]` is `slopes[i] * (size * |xᵢ - c| ** degree - r) <= 0`, for the columns `center` and r."""

    name = "smallest enclosing ball"

    def __init__(self, program: Program, r: int) -> None:
        self.program, self.r, self.rows = program, r, np.flatnonzero(program.general)
        self.degree = 1 if program.atoms[0].name == "norm" else 2
        stored = program.rows[self.rows]
        self.slopes = -stored[:, [r]].toarray()[:, 0]
        plain = (np.diff(stored.indptr) == 2) & (program.constants[self.rows] == 0) & (self.slopes > 0)
        self._refuse(~plain | program.is_equality[self.rows])
        norms, factors = (part[stored.indices != r] for part in (stored.indices, stored.data))
        self._refuse(program.live[norms])
        centers, scales, points = self._read_differences(norms)
        sizes = factors / self.slopes * scales[:, 0] ** self.degree
        self.center, self.size = centers[0], float(sizes[0])
        same = (centers == self.center) & is_close(scales, scales[:, :1])
        self._refuse(~(same.all(axis=1) & is_close(sizes, self.size) & (sizes > 0)))
        if len(np.unique(columns := np.append(self.center, r))) != len(columns):
            raise Mismatch("the entries of the centre are not variables of their own")
        signed = np.array([r]) if program.lower[r] <= 0 and program.upper[r] == np.inf else None
        program.require_only(columns, atoms=program.atoms, rows=self.rows, bounded=signed)
        self.form = BallForm(points)

    def _refuse(self, faulty: Array) -> None:
        if not len(faulty):
            raise Mismatch("there are no points to enclose")
        if faulty.any():
            row = self.program.name_row(self.rows[faulty.argmax()])
            raise Mismatch(f"{row} does not say that a point is within the radius of the centre")

    def _read_differences(self, norms: Array) -> tuple[Array, Array, Array]:
        """Each of these norms' entries as `±scale * (x[center] - point)`, with a row for each norm."""
        program = self.program
        entries = stack([atom.argument for atom in program.atoms]).tidy()
        values = np.arange(program.width)
        owner = np.concatenate([atom.spread(values[atom.columns]).ravel() for atom in program.atoms])
        linear, counts = entries.linear(), np.bincount(owner, minlength=program.width)
        strays = np.bincount(linear.position, minlength=len(owner)) != 1
        strays[linear.position[~program.live[linear.column]]] = True
        self._refuse(program.flags(owner[strays])[norms] | (counts[norms] != counts[norms[0]]))
        if strays.any():
            raise Mismatch("a norm is not of a point less the centre")
        first = (counts.cumsum() - counts)[norms]
        places = np.argsort(owner, kind="stable")[first[:, None] + np.arange(counts[norms[0]])]
        constant = entries.where(entries.column == ONE)
        points = -np.bincount(constant.position, constant.value, len(owner)) / linear.value
        return linear.column[places], np.abs(linear.value[places]), points[places]

    def units(self, form_value: float) -> float:
        return self.program.cost[ONE] + self.program.cost[self.r] * self.size * form_value**self.degree

    def gap(self, certificate: Any) -> float:
        return self.degree * float(certificate.gap)

    def answer(self, certificate: Any) -> Answer:
        answer = Answer.blank(self.program)
        answer.x[self.center] = certificate.center
        answer.x[self.r] = self.size * certificate.value**self.degree
        weights = certificate.point.dense(len(self.rows))
        answer.multipliers[self.rows] = self.program.cost[self.r] * weights / self.slopes
        return answer
