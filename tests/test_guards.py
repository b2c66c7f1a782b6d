"""The guards that keep the other tests from passing on nothing."""

import numpy as np
import pandas as pd
import pytest

from tests.comparing import assert_allclose, assert_array_equal, assert_frame_equal, assert_same_tables
from tests.samples import cohort, run


@pytest.mark.parametrize("values", [[], [np.nan, np.nan]])
def test_nothing_does_not_equal_nothing(values):
    table = pd.DataFrame({"estimate": values}, dtype=float)
    for compare in (assert_allclose, assert_array_equal, assert_frame_equal):
        with pytest.raises(AssertionError, match="empty, or holds only nulls"):
            compare(table, table)
    with pytest.raises(AssertionError):
        assert_same_tables(*[{"curves": table, "coefficients": table}] * 2)


def test_a_fit_that_fails_unexpectedly_fails_its_test():
    frame = cohort(0)
    with pytest.raises(pytest.fail.Exception, match="reproduce the response exactly"):
        run(frame.assign(y=frame["x"]))
