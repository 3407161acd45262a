"""The first method of Rendl, Vanderbei and Wolkowicz, (4.9). `rvw.py` derives it."""

import numpy as np

from backends.diagonal import rvw
from backends.diagonal.form import DiagonalForm
from backends.diagonal.presolve import presolved
from backends.diagonal.tracker import Tracker
from backends.linalg import dense
from backends.table import Backend, NoOptions


@presolved
def solve(form: DiagonalForm, options: NoOptions, tracker: Tracker) -> None:
    densest = int(np.count_nonzero(dense(form.S), axis=1).argmax()) if form.n > 1 else None
    rvw.follow_path(rvw.Split(form, densest), tracker, one_step_length=True)


BACKEND = Backend(
    name="rvw-trust-region",
    form="diagonal",
    solve=solve,
    summary="Rendl, Vanderbei and Wolkowicz's method on the trust region form, without the densest row",
    accepts=rvw.accepts,
)
