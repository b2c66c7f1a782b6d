import re

import numpy as np
import pandas as pd
import pytest

from lvcm_steps import StudyError
from tests.data.clean import assert_holds

LONG = pd.DataFrame({"id": list("12112"), "arm": list("abaab"), "t": [0, 0, 6, 12, 12], "y": [1, 4, 2.5, 3, 6]})
ROWS = "\n1,a,1,2.5,3\n2,b,4,,6\n"


@pytest.mark.parametrize(
    ("header", "wide"),
    [
        ("y0,y6,y12", "y"),
        ("Y_0,Y_6,Y_12", ["y"]),
        ("y-0,y-6,y-12", "y"),
        ("m0 score,m6 score,m12 score", {"y": "m{time} score"}),
        ("before,during,after", {"y": {0: "before", 6: "during", 12: "after"}}),
    ],
)
def test_a_wide_file_equals_the_long_one(read, header, wide):
    dataset = read(f"id,arm,{header}{ROWS}", wide=wide)
    assert_holds(dataset, LONG)
    assert dataset.origin.notices[0].message == "Reshaped 2 rows with 3 visits each; 1 visit had no values."


def test_several_measures_and_a_time_of_each_visits_own(read):
    dataset = read("id,t1,t2,y1,y2,x2\n1,0.1,0.9,5,6,7\n", wide={"t": "t{time}", "y": "y{time}", "x": {2: "x2"}})
    assert_holds(dataset, pd.DataFrame({"id": ["1", "1"], "t": [0.1, 0.9], "y": [5, 6], "x": [np.nan, 7]}))


@pytest.mark.parametrize(
    ("content", "wide", "expected"),
    [
        ("id,y0,y1\n1,2,3\n1,4,5\n", "y", 'row 3: subject "1" has a second row'),
        ("id,ya,yb\n1,2,3\n", "y", "fewer than two columns fit"),
        ("id,y1,y01\n1,2,3\n", "y", "a second column for the time"),
        ("id,y,y0,y1\n1,1,2,3\n", "y", 'already has a column "y"'),
        ("id,a,b\n1,2,3\n", {"y": {"first": "a"}}, '"first" is not a time'),
        ("id,y0,y1\n1,2,3\n2,4,lost\n", "y", 'row 3: "y" is "lost"'),
    ],
)
def test_a_wide_file_that_cannot_be_used(read, content, wide, expected):
    with pytest.raises(StudyError, match=re.escape(expected)):
        read(content, wide=wide).numbers("y", "response")


def test_a_visit_that_the_pattern_misses_is_named(read):
    dataset = read("id,years,y_bl,y_4,y_8\n1,30,1,2,3\n", wide="y")
    assert '"y" leaves out "y_bl", which does not fit' in dataset.origin.notices[1].message
    assert len(read("id,years,y_4,y_8\n1,30,2,3\n", wide="y").origin.notices) == 1
