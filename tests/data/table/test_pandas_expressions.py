import numpy as np
import pandas as pd
import pytest

from tests.comparing import assert_allclose

# The rows are out of order, and "earlier" must still mean earlier in time.
TABLE = pd.DataFrame(
    {
        "id": [1, 2, 1, 2, 1],
        "t": [2, 1, 0, 0, 1],
        "y": [7, 20, 1, 10, np.nan],
        "answer": ["no", "yes", "yes", None, "no"],
    }
)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ('answer.map({"no": 0, "yes": 3})', [0, 3, 3, np.nan, 0]),
        ("(t > 0).astype(int)", [1, 1, 0, 0, 1]),
        ("(y > 5).astype(int)", [1, 1, 0, 1, np.nan]),
        ("y.fillna(0)", [7, 20, 1, 10, 0]),
        ("y.isna()", [0, 0, 0, 0, 1]),
        ("y.groupby(id).shift()", [np.nan, 10, np.nan, np.nan, 1]),
        ('y.groupby(id).transform("first")', [1, 10, 1, 10, 1]),
        ('y - y.groupby(id).transform("first")', [6, 10, 0, 0, np.nan]),
    ],
)
def test_ordinary_pandas_in_derive(read, expression, expected):
    assert_allclose(read(TABLE.to_csv(index=False), derive={"new": expression}).numbers("new", "test"), expected)


def test_ordinary_pandas_in_keep(read):
    assert read(TABLE.to_csv(index=False), keep='y.groupby(id).transform("first") > 5').frame["y"].tolist() == [20, 10]
