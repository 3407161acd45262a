"""Each convex named model, written out by `to_cvxpy()`, compiles back to the same form."""

import pickle

import numpy as np
import pytest

import etpmodel as em
from backends.linalg import dense
from etpmodel.compiler import compile_problem

S = em.generators.factor_covariance(6)
F = em.generators.clusters(30, 3)
G = em.generators.invalid_correlation(5)
PLANTED = em.generators.planted_qsdp(4, 3)

MODELS = {
    "etp": lambda: em.ETP(S),
    "etp with bounds": lambda: em.ETP(S, weights=np.arange(1, 7), lower=0.01, upper=0.6),
    "max-min eigenvalue": lambda: em.MaxMinEigenvalue(S),
    "max-cut": lambda: em.MaxCut(em.generators.random_graph(8, degree=3)),
    "mvee": lambda: em.MVEE(F),
    "centred mvee": lambda: em.MVEE(F, centered=True),
    "trace ellipsoid": lambda: em.MVEE(F, criterion="trace"),
    "centred trace ellipsoid": lambda: em.MVEE(F, centered=True, criterion="trace"),
    "interval": lambda: em.MVEE(F[:, :1]),
    "cylinder": lambda: em.EnclosingCylinder(F, [2, 0]),
    "centred cylinder": lambda: em.EnclosingCylinder(F, [0, 1], centered=True),
    "slab": lambda: em.EnclosingCylinder(F, [1]),
    "trace cylinder": lambda: em.EnclosingCylinder(F, [0, 1], criterion="trace"),
    "ball": lambda: em.EnclosingBall(F),
    **{name: lambda name=name: em.OptimalDesign(F, name) for name in ("D", "A", "E", "I")},
    **{name: lambda name=name: em.OptimalDesign(F, name, subset=[0, 2]) for name in ("Dk", "Ak")},
    "c": lambda: em.OptimalDesign(F, "c", c=[1, 2, 0]),
    "real design": lambda: em.OptimalDesign(
        F, "A", prior=np.eye(3), total=5, upper=1, constraints=(np.arange(30)[None], [40])
    ),
    "sdp": lambda: em.SDP(np.eye(4), PLANTED.A, PLANTED.b),
    "qsdp": lambda: em.QSDP(PLANTED.C, PLANTED.A, PLANTED.b, PLANTED.Q),
    "qsdp with weights": lambda: em.QSDP(PLANTED.C, PLANTED.A, PLANTED.b, 1 + np.eye(4)),
    "correlation": lambda: em.NearestCorrelation(G),
    "weighted correlation": lambda: em.NearestCorrelation(G, weights=1 + np.abs(G), min_eigenvalue=0.01),
    "correlation with row weights": lambda: em.NearestCorrelation(G, weights=np.arange(1, 6), fixed=[(0, 1)]),
}


@pytest.mark.parametrize("name", MODELS)
def test_to_cvxpy_compiles_back_to_the_same_form(name):
    model = MODELS[name]()
    problem = model.to_cvxpy()
    ours, again = em.explain(model), em.explain(problem)
    assert (again.form, again.mathematics, again.sizes) == (ours.form, ours.mathematics, ours.sizes)
    assert again.backend == ours.backend
    assert em.solve(problem).value == pytest.approx(model.solve().value, rel=1e-6)


def test_the_arrays_come_back_too():
    for model, fields in (
        (MODELS["etp with bounds"](), ("S", "c", "lower", "upper")),
        (em.MVEE(F), ("rows",)),
    ):
        form = compile_problem(model.to_cvxpy()).form
        for field in fields:
            np.testing.assert_array_equal(dense(getattr(form, field)), getattr(model.form, field))


@pytest.mark.parametrize("name", ["etp", "mvee", "Dk", "qsdp"])
def test_a_compiled_problem_can_be_sent_to_another_process(name):
    model = MODELS[name]()
    sent = pickle.loads(pickle.dumps(compile_problem(model.to_cvxpy())))
    assert em.solve(sent).value == pytest.approx(model.solve().value, rel=1e-6)
