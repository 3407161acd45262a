"""The second method of Rendl, Vanderbei and Wolkowicz, (4.12). `rvw.py` derives it."""

from backends.diagonal import rvw
from backends.diagonal.form import DiagonalForm
from backends.diagonal.presolve import presolved
from backends.diagonal.tracker import Tracker
from backends.table import Backend, NoOptions


@presolved
def solve(form: DiagonalForm, options: NoOptions, tracker: Tracker) -> None:
    rvw.follow_path(rvw.Split(form, None), tracker, one_step_length=False)


BACKEND = Backend(
    name="rvw-primal-dual",
    form="diagonal",
    solve=solve,
    summary="Rendl, Vanderbei and Wolkowicz's primal-dual method on the whole matrix",
    accepts=rvw.accepts,
)
