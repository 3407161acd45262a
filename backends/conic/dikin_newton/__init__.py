"""The Dikin-Newton potential reduction method for quadratic SDP."""

from backends.conic.dikin_newton.method import BACKEND

__all__ = ["BACKEND"]
