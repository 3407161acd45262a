"""One step of the presolve."""

from collections.abc import Callable
from typing import NamedTuple

from backends.conic.form import ConicForm, ConicPoint


class Restated(NamedTuple):
    """An equivalent form, and the map from its points and rays to those of the form it came from."""

    form: ConicForm
    lift: Callable[[ConicPoint], ConicPoint] = lambda point: point
