"""The logarithmic barrier method for linear SDP, with closed-form step lengths."""

from backends.conic.log_barrier.method import BACKEND

__all__ = ["BACKEND"]
