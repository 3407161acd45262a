"""Import an optional dependency, or say how to install it."""

import importlib
from typing import Any

# For each package: the extra that brings it, and what to give pip.
_EXTRA_OF = {
    "dask": ("dask", '"dask[array,distributed]"'),
    "formulaic": ("formula", "formulaic"),
    "matplotlib": ("plot", "matplotlib"),
    "openpyxl": ("excel", "openpyxl"),
    "pandas": ("pandas", "pandas"),
    "sklearn": ("sklearn", "scikit-learn"),
}


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message has the command that installs it."""


def require(module: str, purpose: str) -> Any:
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != package:
            raise
        extra, requirement = _EXTRA_OF[package]
        message = f"{purpose} needs the extra etpmodel[{extra}]. Install it with: pip install {requirement}"
        raise MissingExtraError(message, name=package) from None
