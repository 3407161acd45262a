"""The reference data, which is found through ETPMODEL_DATA. Tests that need it are skipped without it."""

import csv
import os
from pathlib import Path

import pytest

MISSING = "set ETPMODEL_DATA to the folder of reference data"


def folder():
    path = os.environ.get("ETPMODEL_DATA")
    return Path(path) if path and Path(path).is_dir() else None


def rows(name):
    """The rows of a CSV file as dictionaries, for `parametrize`; each is named by its first cell."""
    if folder() is None:
        return [pytest.param(None, marks=pytest.mark.skip(reason=MISSING), id="no-data")]
    with open(folder() / name, newline="", encoding="utf-8") as file:
        return [pytest.param(row, id=next(iter(row.values()))) for row in csv.DictReader(file)]
