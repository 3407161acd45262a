"""Grids, formulas and tables of runs."""

from itertools import product
from math import comb

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import etpmodel as em


def test_a_factorial_grid_has_every_combination_in_order():
    grid = em.factorial_grid({"dose (mg)": [5, 1]}, drug=["z", "a"], x=3)
    assert list(grid.columns) == ["dose (mg)", "drug", "x"]
    assert list(grid.itertuples(index=False)) == list(product([5, 1], ["z", "a"], [-1, 0, 1]))
    assert list(grid["drug"].cat.categories) == ["z", "a"]
    assert em.factorial_grid(4, levels=2).shape == (16, 4)


@given(q=st.integers(1, 5), steps=st.integers(1, 6))
def test_a_simplex_grid_has_every_mixture(q, steps):
    grid = em.simplex_grid(q, steps)
    expected = {shares for shares in product(range(steps + 1), repeat=q) if sum(shares) == steps}
    assert len(grid) == comb(steps + q - 1, steps)
    assert set(map(tuple, np.round(grid.to_numpy() * steps, 9))) == expected


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: em.factorial_grid(), "at least one factor"),
        (lambda: em.factorial_grid(a=[]), "'a'"),
        (lambda: em.factorial_grid(a=[[1, 2], [3, 4]]), "flat"),
        (lambda: em.factorial_grid(a="xy"), "'a'"),
        (lambda: em.factorial_grid(a=[1, 1]), "distinct"),
        (lambda: em.factorial_grid(a=[1, np.nan]), "missing"),
        (lambda: em.factorial_grid({"a": 2}, a=3), "twice"),
        (lambda: em.factorial_grid(40), "limit"),
        (lambda: em.factorial_grid(10**12), "limit"),
        (lambda: em.factorial_grid(a=10**12), "limit"),
        (lambda: em.factorial_grid(a=range(10**12)), "limit"),
        (lambda: em.simplex_grid(5000, 10**9), "limit"),
        (lambda: em.simplex_grid(["a", "a"], 2), "distinct"),
        (lambda: em.simplex_grid(3, 0), "steps"),
    ],
)
def test_bad_grids_are_refused(make, message):
    with pytest.raises(em.DataError, match=message):
        make()


def test_scheffes_quadratic_has_its_design_on_the_half_lattice():
    result = em.OptimalDesign.from_formula("0 + (x1 + x2 + x3)**2", em.simplex_grid(3, 6)).solve()
    table = result.table()
    assert set(map(tuple, table[["x1", "x2", "x3"]].to_numpy())) == set(
        map(tuple, em.simplex_grid(3, 2).to_numpy())
    )
    np.testing.assert_allclose(table["weight"], 1 / 6, atol=1e-6)


def test_runs_come_back_in_the_users_factors():
    candidates = em.factorial_grid(dose=[0, 5, 10], drug=["b", "a", "c"]).set_axis(list("rstuvwxyz"))
    model = em.ExactDesign.from_formula("y ~ dose * drug", candidates, 12)
    candidates["dose"] = -1
    result = model.solve()
    table, sheet = result.table(), result.run_sheet(seed=1)
    assert list(table.itertuples(index=False)) == list(product([0, 10], ["b", "a", "c"], [2]))
    assert list(table.index) == list(result.counts.index[result.counts > 0]) == list("rstxyz")
    assert "dose:drug[T.a]" in result.information.columns
    assert list(sheet["run"]) == list(range(1, 13))
    assert sorted(sheet.index) == sorted(2 * "rstxyz") != list(sheet.index)


def test_a_table_without_a_formula_shows_the_regressors_and_keeps_their_names():
    table = em.ExactDesign(pd.DataFrame({"one": 1, "count": [0, 1, 2]}), 4).solve().table()
    assert table.to_dict("list") == {"one": [1, 1], "count": [0, 2], "count_": [2, 2]}


def test_a_dot_stands_for_every_factor():
    result = em.ExactDesign.from_formula("~ .", em.factorial_grid(3, levels=2), 4).solve()
    assert list(result.information.columns) == ["Intercept", "x1", "x2", "x3"]
    assert result.status == "optimal"


def test_levels_and_columns_that_are_not_used_do_no_harm():
    grid = em.factorial_grid(x=3, drug=["a", "b", "c"]).assign(remark=None)
    result = em.ExactDesign.from_formula("x + drug", grid[grid["drug"] != "a"], 4).solve()
    assert (result.status, result.information.shape) == ("optimal", (3, 3))


@pytest.mark.parametrize(
    ("formula", "candidates", "message"),
    [
        ("x + z", {"x": [1, 2, 3]}, "on columns x"),
        ("x +* (", {"x": [1, 2, 3]}, "cannot use the formula"),
        ("x | x", {"x": [1, 2, 3]}, "several parts"),
        (None, {"x": [1, 2, 3]}, "formula"),
        ("x", {"x": [1, np.nan, 3]}, "row 1, column 'x'"),
        ("x", {"x": ["a", "b", None]}, "row 2, column 'x'"),
        ("C(x)", {"x": ["a", "b", None]}, "row 2, column 'x'"),
        ("np.log(x)", {"x": [1, 0, 3]}, "infinite value at row 1"),
        ("x + I(x**2)", {"x": [-1, 1]}, "Intercept.*linearly dependent"),
        ("x", {"x": []}, "empty"),
        ("x", {"x": [1, 2], "y": [1]}, "DataFrame"),
    ],
)
def test_bad_formulas_and_candidates_are_refused(formula, candidates, message):
    with pytest.raises(em.DataError, match=message):
        em.ExactDesign.from_formula(formula, candidates, 5)
