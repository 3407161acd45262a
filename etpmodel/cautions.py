"""The warnings that etpmodel gives."""

import sys
import warnings


class AccuracyWarning(UserWarning):
    """The backend stopped by itself, but the certificate could not prove the tolerance."""


class CrossCheckWarning(UserWarning):
    """SCS and etpmodel disagree."""


class FallbackWarning(UserWarning):
    """No backend of etpmodel takes the problem, so it goes to SCS and its answer has no certificate."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, however deep in etpmodel or CVXPY this is called."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("etpmodel", "cvxpy"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
