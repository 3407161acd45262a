"""The models that take data which is not in memory."""

from functools import partial

import numpy as np
import pytest

import etpmodel as em

MODELS = {
    "ellipsoid": em.MVEE,
    "ball": em.EnclosingBall,
    "cylinder": partial(em.EnclosingCylinder, subset=[0, 2]),
    "D": em.OptimalDesign,
    "A": partial(em.OptimalDesign, criterion="A"),
    "Dk": partial(em.OptimalDesign, criterion="Dk", subset=[0, 1]),
}


def assert_same_answer(result, expected):
    assert result.status == expected.status == "optimal"
    assert result.value == pytest.approx(expected.value, rel=1e-6)
    np.testing.assert_allclose(result.weights.toarray(), expected.weights, atol=2e-3)
