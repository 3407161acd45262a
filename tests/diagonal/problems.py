"""Problems and checks that the tests of the diagonal form share."""

import csv
from functools import cache

import cvxpy as cp
import numpy as np

import etpmodel as em

TWO_BY_TWO = np.array([[4, np.sqrt(3)], [np.sqrt(3), 2]])


def symmetric(n, seed=0):
    A = np.random.default_rng(seed).standard_normal((n, n))
    return A + A.T


def correlation(n, seed=0):
    S = em.generators.factor_covariance(n, factors=2, seed=seed)
    return S / np.sqrt(np.outer(S.diagonal(), S.diagonal()))


def least_eigenvalue(S, d):
    """Of S - Diag(d), with S scaled to a unit diagonal so that small items count too."""
    scale = np.sqrt(np.where(np.diagonal(S) > 0, np.diagonal(S), 1.0))
    return np.linalg.eigvalsh((S - np.diag(d)) / np.outer(scale, scale))[0]


def reference_value(model, solver=cp.CLARABEL):
    settings = {"eps": 1e-9} if solver == cp.SCS else {}
    return model.to_cvxpy().solve(solver=solver, **settings)


def numbers(cell):
    return np.array(cell.split(), dtype=float)


@cache
def _table(path):
    return np.genfromtxt(path, delimiter=",", skip_header=1)


def reliability_case(data, row):
    """The model for a row of reliability/expected.csv. Its bounds are on diag(S) - d."""
    table, preparation = _table(data / "reliability" / row["file"]), row["preparation"]
    if row["file"] == "bfi.csv":
        if preparation.startswith("items of scale"):
            with open(data / "reliability" / "bfi_keys.csv", newline="") as file:
                keys = list(csv.DictReader(file))
            signs = np.array([int(key["sign"]) * (key["scale"] == preparation.split()[3]) for key in keys])
            table = (table * signs)[:, signs != 0]
        return em.ETP.from_scores(table, "pairwise" if "pairwise" in preparation else "listwise")
    scale = np.ones(len(table))
    if preparation == "scale to unit diagonal":
        scale = table.diagonal() ** -0.5
    elif preparation.startswith("W S W"):
        scale = np.array([1.0, 2, 2, 1])
    S = table * np.outer(scale, scale)
    lower = np.maximum(S.diagonal() - numbers(row["up_bounds"]), 0) if row["up_bounds"] else None
    upper = (
        np.maximum(S.diagonal() - numbers(row["lo_bounds"]), 0 if lower is None else lower)
        if row["lo_bounds"]
        else None
    )
    return em.ETP(S, lower=lower, upper=upper)
