"""The exact design form and its points."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from backends.arrays import Array
from backends.design.form import Criterion, DesignForm, DesignPoint
from backends.errors import DataError


@dataclass(frozen=True, eq=False)
class ExactForm:
    """Share out `runs` among the rows to optimise the criterion at the weights counts / runs.

    The criterion is D for all the parameters, or of kind A. Without `replicate`, no count is above 1.
    """

    kind: ClassVar[str] = "design.exact"

    rows: Any
    criterion: Criterion
    runs: int
    replicate: bool = True

    @cached_property
    def relaxed(self) -> DesignForm:
        """The approximate design, whose optimum no exact design can beat."""
        form = DesignForm(self.rows, self.criterion)
        return form if self.replicate else replace(form, upper=np.full(form.m, 1 / self.runs))

    def describe(self) -> str:
        counts = "whole numbers" if self.replicate else "0 or 1"
        return f"{self.criterion.describe()}, M = Σ cᵢ xᵢxᵢ' / N, the cᵢ {counts} with sum N = {self.runs}"

    def sizes(self) -> dict[str, int]:
        return {"candidates": self.rows.shape[0], "parameters": self.rows.shape[1], "runs": self.runs}


@dataclass(frozen=True, eq=False)
class ExactPoint:
    """`counts[j]` runs at candidate `support[j]`, increasing. The bound comes from the `relaxed` design."""

    support: Array
    counts: Array
    relaxed: DesignPoint | None = None


def as_point(form: ExactForm, answer: Any) -> ExactPoint:
    """Accept a point, or a vector with one count per candidate, if it is a design for this form."""
    m = form.rows.shape[0]
    if not isinstance(answer, ExactPoint):
        try:
            counts = np.asarray(answer, dtype=float)
        except (TypeError, ValueError):
            raise DataError(f"expected counts of runs, not {type(answer).__name__}") from None
        if counts.shape != (m,):
            raise DataError(f"there must be {m} counts, but their shape is {counts.shape}")
        answer = ExactPoint(np.flatnonzero(counts), counts[counts != 0])
    support, counts = answer.support, answer.counts
    if not np.all((counts > 0) & (counts == np.round(counts))) or counts.sum() != form.runs:
        raise DataError(f"the counts must be whole numbers, none negative, that sum to {form.runs}")
    if support[0] < 0 or support[-1] >= m or np.any(np.diff(support) <= 0):
        raise DataError(f"the counts must name distinct candidates among the {m} of this problem")
    if not form.replicate and counts.max() > 1:
        raise DataError(f"candidate {support[counts.argmax()]} is repeated, but replicate is False")
    return replace(answer, counts=counts.astype(np.int64))
