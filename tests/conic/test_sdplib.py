"""SDPLIB's published optima and infeasibilities, with each answer rechecked from the file's own lines."""

import re
from decimal import Decimal

import numpy as np
import pytest

import etpmodel as em
from tests import reference
from tests.conic.raw_checks import blocks, least_eigenvalue


class RawFile:
    """A reader for SDPLIB's tidy files that shares nothing with `read_sdpa`."""

    def __init__(self, path):
        lines = [
            re.sub("[{}(),]", " ", line) for line in path.read_text().splitlines() if line[0] not in '"*'
        ]
        self.sizes, self.c = [abs(int(n)) for n in lines[2].split()], np.array(lines[3].split(), dtype=float)
        table = np.loadtxt(lines[4:])
        self.matrix, self.value = table[:, 0].astype(int), table[:, 4]
        self.places = table[:, 1:4].astype(int) - 1

    def combination(self, weights):
        """Σ weights[i] F[i], from F0 on."""
        total = [np.zeros((n, n)) for n in self.sizes]
        for (k, p, q), value in zip(self.places, self.value * weights[self.matrix], strict=True):
            total[k][p, q] += value
            total[k][q, p] = total[k][p, q]
        return total

    def products(self, X):
        """<F[i], X>, from F0 on."""
        X = blocks(X)
        met = [X[k][p, q] * (1 + (p != q)) for k, p, q in self.places]
        return np.bincount(self.matrix, self.value * met, len(self.c) + 1)


@pytest.mark.parametrize("row", reference.rows("sdplib/optimal.csv"))
def test_a_problem_gets_its_published_answer(data, row):
    path = data / "sdplib" / f"{row['name']}.dat-s"
    # These two have no interior. They end within a whisker of 1e-7, on a side that depends on the BLAS.
    tol = 1e-6 if row["name"] in ("hinf1", "qap7") else 1e-7
    result, raw = em.read_sdpa(path).solve(tol=tol), RawFile(path)
    if row["status"] == "primal_infeasible":
        products = raw.products(result.ray)
        assert (result.status, result.value) == ("infeasible", np.inf)
        assert products[0] == pytest.approx(1)
        assert np.abs(products[1:]).max() <= 1e-7
        assert least_eigenvalue(result.ray) >= -1e-12
    elif row["status"] == "dual_infeasible":
        assert (result.status, result.value) == ("unbounded", -np.inf)
        assert raw.c @ result.ray == pytest.approx(-1)
        assert least_eigenvalue(raw.combination(np.append(0.0, result.ray))) >= -1e-7
    else:
        last_digit = 10.0 ** Decimal(row["optimum"]).as_tuple().exponent
        assert result.status == "optimal"
        assert result.value == pytest.approx(float(row["optimum"]), abs=last_digit)
        products, value = raw.products(result.X), raw.c @ result.x
        assert result.value == pytest.approx(value, rel=1e-10)
        assert np.linalg.norm(products[1:] - raw.c) <= tol * (1 + np.abs(raw.c).max())
        assert least_eigenvalue(result.X) >= -tol
        slack = raw.combination(np.append(-1.0, result.x))
        assert least_eigenvalue(slack) >= -tol * (1 + np.abs(raw.value[raw.matrix == 0]).max())
        assert abs(value - products[0]) <= tol * (1 + abs(value) + abs(products[0]))
