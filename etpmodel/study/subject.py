"""A problem as trials receive it. Each compiles its own copy of a CVXPY problem, wherever it runs."""

import pickle
from collections.abc import Callable
from functools import partial
from typing import Any

from etpmodel.models.base import Model
from etpmodel.solving import as_model

Subject = Callable[[], Model[Any]]


def as_subject(problem: Any) -> Subject:
    """A function that gives the model, and that can be sent to another process."""
    if isinstance(problem, Model):
        return partial(as_model, problem)
    import cvxpy as cp

    # The ids that `copy.deepcopy` gives overflow CVXPY's C++ code. A solved Problem may not pickle.
    try:
        frozen = pickle.dumps(cp.Problem(problem.objective, problem.constraints))
    except (pickle.PicklingError, AttributeError, TypeError, RecursionError):
        return partial(as_model, problem)
    return partial(_thaw, frozen, cp.Variable().id)


def _thaw(frozen: bytes, last_id: int) -> Model[Any]:
    import cvxpy as cp

    # A new process numbers its variables from the start, and would confuse them with the problem's.
    while cp.Variable().id < last_id:
        pass
    return as_model(pickle.loads(frozen))
