"""NumPy's and pandas' comparisons, but for one thing: nothing does not equal nothing."""

import numpy as np
import pandas as pd
from numpy import testing  # noqa: TID251


def assert_allclose(actual, desired, **tolerances):
    _require_values(actual, desired)
    testing.assert_allclose(actual, desired, **tolerances)


def assert_array_equal(actual, desired):
    _require_values(actual, desired)
    testing.assert_array_equal(actual, desired)


def assert_frame_equal(actual, desired, **tolerances):
    _require_values(actual, desired)
    pd.testing.assert_frame_equal(actual, desired, **tolerances)  # noqa: TID251


def assert_same_tables(actual, desired, **tolerances):
    """For tables by name. A model leaves some tables empty, but never both of those with its estimates."""
    assert len(desired["curves"]) or len(desired["coefficients"]), "there are no estimates to compare"
    for name, table in desired.items():
        assert len(actual[name]) == len(table), name
        if len(table):
            assert_frame_equal(actual[name], table, obj=name, **tolerances)


def _require_values(*sides):
    for side in sides:
        assert pd.notna(np.asarray(side)).any(), "one side of the comparison is empty, or holds only nulls"
