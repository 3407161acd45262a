import numpy as np
import pytest

import etpmodel as em


@pytest.mark.parametrize("model", [em.MVEE, em.OptimalDesign])
def test_an_entry_too_large_to_square_is_named(model):
    rows = np.random.default_rng(0).normal(size=(9000, 3))
    rows[8500, 1] = 1e200
    with pytest.raises(em.DataError, match="row 8500, column 1; rescale"):
        model(rows)


def test_a_dask_dataframe_gets_its_remedy():
    class Frame:
        def to_dask_array(self):
            pytest.fail("the conversion is the caller's choice")

    with pytest.raises(em.DataError, match="to_dask_array"):
        em.MVEE(Frame())
