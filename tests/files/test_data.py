import numpy as np
import pytest

import etpmodel as em


@pytest.mark.parametrize("model", [em.MVEE, em.OptimalDesign])
def test_an_entry_too_large_to_square_is_named(model):
    rows = np.random.default_rng(0).normal(size=(9000, 3))
    rows[8500, 1] = 1e200
    with pytest.raises(em.DataError, match="row 8500, column 1; rescale"):
        model(rows)


@pytest.mark.parametrize("kind", [np.float32, np.int8])
def test_a_large_array_is_not_copied_and_gives_the_same_answer(kind):
    rows = np.random.default_rng(0).integers(-100, 100, (2**20 + 1, 2)).astype(kind)
    model = em.MVEE(rows)
    assert np.shares_memory(model.form.rows, rows)
    # The ellipse through the corners of a square of side 199.
    assert model.solve().value == pytest.approx(np.log(np.pi * 199**2 / 2))


def test_a_dask_dataframe_gets_its_remedy():
    class Frame:
        def to_dask_array(self):
            pytest.fail("the conversion is the caller's choice")

    with pytest.raises(em.DataError, match="to_dask_array"):
        em.MVEE(Frame())
