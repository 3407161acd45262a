import importlib
import sys

import numpy as np
import pytest

import etpmodel as em
from tests.subset.enumeration import gaussian

estimator_checks = pytest.importorskip("sklearn.utils.estimator_checks")


@estimator_checks.parametrize_with_checks([em.MVEEstimator(trials=3)])
def test_passes_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


def test_matches_the_model_and_scores_new_points():
    points, new = em.datasets.load("starsCYG"), np.array([[4.4, 5.0], [3.5, 6.0]])
    fitted, result = em.MVEEstimator().fit(points), em.MVE(points).solve()
    np.testing.assert_array_equal(fitted.predict(points) == -1, result.outliers)
    np.testing.assert_allclose(fitted.precision_, np.linalg.inv(result.covariance))
    offsets = new - result.location
    np.testing.assert_allclose(fitted.mahalanobis(new), np.diag(offsets @ fitted.precision_ @ offsets.T))
    assert list(fitted.predict(new)) == [1, -1]


def test_passes_its_parameters_on():
    estimator = em.MVEEstimator(h=15, backend="branch-and-bound", random_state=np.random.RandomState(1))
    assert estimator.fit(gaussian(20, 2)).result_.status == "optimal"
    assert estimator.raw_support_.sum() == 15


def test_a_missing_extra_gives_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    monkeypatch.delitem(sys.modules, "etpmodel.estimator")
    with pytest.raises(ImportError, match="pip install scikit-learn"):
        importlib.import_module("etpmodel.estimator")
