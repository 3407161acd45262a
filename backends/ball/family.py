"""The ball form's entry in the backend table."""

from typing import Any

from backends.ball.certificate import certify
from backends.ball.form import BallForm
from backends.design import form as design
from backends.table import Family


def _default(form: BallForm) -> tuple[str, str]:
    return "active-set", "at most n + 1 points fix the ball, so it pivots on a few and only measures the rest"


def _as_point(form: BallForm, answer: Any) -> design.DesignPoint:
    return design.as_point(design.DesignForm(form.rows), answer)


FAMILY = Family(
    backends={"active-set": "backends.ball.active_set"}, default=_default, certify=certify, as_point=_as_point
)
