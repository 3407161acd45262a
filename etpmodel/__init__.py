"""Fast, certified solvers for structured semidefinite and optimal design problems.

State a named model, such as `ETP(S).solve()`, or any CVXPY problem, with `problem.solve(method="etpmodel")`.
Names are imported on first use, so that a program pays only for what it calls.
"""

import importlib
from typing import TYPE_CHECKING, Any

from etpmodel.plugin import register_with_cvxpy

if TYPE_CHECKING:
    from backends.conic.form import ConicPoint as ConicPoint
    from backends.design.form import DesignPoint as DesignPoint
    from backends.diagonal.form import DiagonalPoint as DiagonalPoint
    from backends.errors import DataError as DataError
    from backends.errors import TooLargeError as TooLargeError
    from backends.monitor import Iteration as Iteration
    from backends.status import Status as Status
    from backends.status import StopReason as StopReason
    from etpmodel import datasets as datasets
    from etpmodel import generators as generators
    from etpmodel.bodies import Ball as Ball
    from etpmodel.bodies import Cylinder as Cylinder
    from etpmodel.candidates import factorial_grid as factorial_grid
    from etpmodel.candidates import simplex_grid as simplex_grid
    from etpmodel.cautions import AccuracyWarning as AccuracyWarning
    from etpmodel.cautions import CrossCheckWarning as CrossCheckWarning
    from etpmodel.cautions import FallbackWarning as FallbackWarning
    from etpmodel.crosscheck import CrossCheck as CrossCheck
    from etpmodel.ellipsoid import Ellipsoid as Ellipsoid
    from etpmodel.estimator import MVEEstimator as MVEEstimator
    from etpmodel.explaining import Explanation as Explanation
    from etpmodel.explaining import explain as explain
    from etpmodel.expressions import dk_criterion as dk_criterion
    from etpmodel.expressions import encloses as encloses
    from etpmodel.expressions import information_matrix as information_matrix
    from etpmodel.files.rudy import read_rudy as read_rudy
    from etpmodel.files.sdpa import read_sdpa as read_sdpa
    from etpmodel.files.sdpa import write_sdpa as write_sdpa
    from etpmodel.files.tables import read_table as read_table
    from etpmodel.models.correlation import NearestCorrelation as NearestCorrelation
    from etpmodel.models.correlation import NearestCorrelationResult as NearestCorrelationResult
    from etpmodel.models.design import DesignResult as DesignResult
    from etpmodel.models.design import OptimalDesign as OptimalDesign
    from etpmodel.models.eigenvalue import MaxMinEigenvalue as MaxMinEigenvalue
    from etpmodel.models.eigenvalue import MaxMinEigenvalueResult as MaxMinEigenvalueResult
    from etpmodel.models.enclosing import BallResult as BallResult
    from etpmodel.models.enclosing import CylinderResult as CylinderResult
    from etpmodel.models.enclosing import EnclosingBall as EnclosingBall
    from etpmodel.models.enclosing import EnclosingCylinder as EnclosingCylinder
    from etpmodel.models.etp import ETP as ETP
    from etpmodel.models.etp import ETPResult as ETPResult
    from etpmodel.models.exact_design import ExactDesign as ExactDesign
    from etpmodel.models.exact_design import ExactDesignResult as ExactDesignResult
    from etpmodel.models.maxcut import MaxCut as MaxCut
    from etpmodel.models.maxcut import MaxCutResult as MaxCutResult
    from etpmodel.models.mve import MVE as MVE
    from etpmodel.models.mve import MVEResult as MVEResult
    from etpmodel.models.mvee import MVEE as MVEE
    from etpmodel.models.mvee import MVEEResult as MVEEResult
    from etpmodel.models.sdp import QSDP as QSDP
    from etpmodel.models.sdp import SDP as SDP
    from etpmodel.models.sdp import SDPResult as SDPResult
    from etpmodel.registry import register_backend as register_backend
    from etpmodel.registry import unregister_backend as unregister_backend
    from etpmodel.result import Result as Result
    from etpmodel.solving import solve as solve
    from etpmodel.study import Comparison as Comparison
    from etpmodel.study import Variant as Variant
    from etpmodel.study import compare as compare

__version__ = "0.1.0"

_NAMES = {
    "backends.conic.form": ("ConicPoint",),
    "backends.design.form": ("DesignPoint",),
    "backends.diagonal.form": ("DiagonalPoint",),
    "backends.errors": ("DataError", "TooLargeError"),
    "backends.monitor": ("Iteration",),
    "backends.status": ("Status", "StopReason"),
    "etpmodel.bodies": ("Ball", "Cylinder"),
    "etpmodel.candidates": ("factorial_grid", "simplex_grid"),
    "etpmodel.cautions": ("AccuracyWarning", "CrossCheckWarning", "FallbackWarning"),
    "etpmodel.crosscheck": ("CrossCheck",),
    "etpmodel.ellipsoid": ("Ellipsoid",),
    "etpmodel.estimator": ("MVEEstimator",),
    "etpmodel.explaining": ("Explanation", "explain"),
    "etpmodel.expressions": ("dk_criterion", "encloses", "information_matrix"),
    "etpmodel.files.rudy": ("read_rudy",),
    "etpmodel.files.sdpa": ("read_sdpa", "write_sdpa"),
    "etpmodel.files.tables": ("read_table",),
    "etpmodel.models.correlation": ("NearestCorrelation", "NearestCorrelationResult"),
    "etpmodel.models.design": ("DesignResult", "OptimalDesign"),
    "etpmodel.models.eigenvalue": ("MaxMinEigenvalue", "MaxMinEigenvalueResult"),
    "etpmodel.models.enclosing": ("BallResult", "CylinderResult", "EnclosingBall", "EnclosingCylinder"),
    "etpmodel.models.etp": ("ETP", "ETPResult"),
    "etpmodel.models.exact_design": ("ExactDesign", "ExactDesignResult"),
    "etpmodel.models.maxcut": ("MaxCut", "MaxCutResult"),
    "etpmodel.models.mve": ("MVE", "MVEResult"),
    "etpmodel.models.mvee": ("MVEE", "MVEEResult"),
    "etpmodel.models.sdp": ("QSDP", "SDP", "SDPResult"),
    "etpmodel.registry": ("register_backend", "unregister_backend"),
    "etpmodel.result": ("Result",),
    "etpmodel.solving": ("solve",),
    "etpmodel.study": ("Comparison", "Variant", "compare"),
}
_HOME = {name: module for module, names in _NAMES.items() for name in names}
_SUBMODULES = ("datasets", "generators")
# A star import must not need an optional extra.
_NEEDS_EXTRA = ("MVEEstimator",)

__all__ = sorted({*_HOME, *_SUBMODULES} - {*_NEEDS_EXTRA})


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"etpmodel.{name}")
    if name not in _HOME:
        raise AttributeError(f"module 'etpmodel' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(_HOME[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)


register_with_cvxpy()
