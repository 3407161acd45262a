"""An infeasible-start primal-dual interior-point method for the whole conic form.

`presolve` reshapes and scales the problem, `path` takes the steps, and `search` decides when to stop and what
to do if the path leads nowhere.
"""

from backends import memory
from backends.conic.form import ConicForm, ConicPoint
from backends.conic.primal_dual.search import Search
from backends.monitor import Monitor
from backends.table import Backend, NoOptions

_WORK_VECTORS = 24


def solve(form: ConicForm, options: NoOptions, monitor: Monitor) -> ConicPoint:
    memory.require(_WORK_VECTORS * float(form.cone.size), f"a conic form of {form.cone.size:,} entries")
    return Search(form, monitor).run()


BACKEND = Backend(
    name="primal-dual",
    form="conic",
    solve=solve,
    summary="infeasible-start predictor-corrector interior-point method",
    max_iter=300,
)
