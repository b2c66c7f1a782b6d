import re

import numpy as np
import pandas as pd
import pytest

from lvcm_steps import StudyError
from tests.comparing import assert_allclose, assert_array_equal
from tests.data.clean import codes

DATES = pd.to_datetime(["2020-02-01", "2020-01-25", "2021-03-04", "2021-12-31"])
DAYS = np.array([7, 0, 0, 302])


def table(dates, **more):
    return pd.DataFrame({"id": [1, 1, 2, 2], "t": dates, **more}).to_csv(index=False)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%Y%m%d",
        "%d%b%Y",
        "%B %d, %Y",
        "%Y年%m月%d日",
        "%Y-%m-%dT09:30:00Z",
    ],
)
def test_each_spelling_gives_the_days_since_the_first_visit(read, spelling):
    assert_allclose(read(table(DATES.strftime(spelling)), dates={}).numbers("t", "time"), DAYS, atol=1e-9)


@pytest.mark.parametrize(("unit", "days"), [("weeks", 7), ("months", 30.4375), ("years", 365.25)])
def test_units(read, unit, days):
    assert_allclose(read(table(DATES), dates={"unit": unit}).numbers("t", "time"), DAYS / days)


def test_counting_from_a_column_or_a_date(read):
    content = table(DATES, born=["2020-01-01", "2020-01-01", "2021-03-05", None])
    assert_array_equal(read(content, dates={"from": "born"}).numbers("t", "time"), [31, 24, -1, np.nan])
    assert read(content, dates={"from": "2020-01-01"}).numbers("t", "time").tolist() == [31, 24, 428, 730]


def test_the_order_of_day_and_month_is_never_guessed(read):
    content = table(["01/02/2020", "02/02/2020", "03/04/2020", "03/05/2020"])
    with pytest.raises(
        StudyError, match=r'row 2: "t" is "01/02/2020", .* "dmy" and "mdy" alike. Set "data.dates.order"'
    ):
        read(content, dates={})
    assert read(content, dates={"order": "dmy"}).numbers("t", "time").tolist() == [0, 1, 0, 30]
    assert read(content, dates={"order": "mdy"}).numbers("t", "time").tolist() == [0, 31, 0, 1]


def test_two_digit_years_are_flagged(read):
    dataset = read(table(["31/12/99", "01/01/00", "13/01/00", "13/01/00"]), dates={"order": "dmy"})
    assert dataset.numbers("t", "time").tolist() == [0, 1, 0, 0]
    assert codes(dataset) == ["short_years"]


@pytest.mark.parametrize(
    ("dates", "keys", "expected"),
    [
        (
            DATES,
            {},
            '"t" holds dates or durations, but "data.time" needs numbers. For the time, say what it counts from',
        ),
        (
            ["13/01/2020", "01/13/2020", "", ""],
            {"dates": {}},
            'row 3: "t" is "01/13/2020", which is not a date in the order dmy',
        ),
        (["2020-01-01", "2021-02-29", "", ""], {"dates": {}}, 'row 3: "t" is "2021-02-29", which is not a date'),
        ([43831, 43832, 43833, 43834], {"dates": {}}, '"t" is "43831", which is not a date'),
        (DATES, {"dates": {"from": "01/02/2020"}}, "can be read in two ways"),
        (DATES, {"dates": {"from": "birth"}}, 'no column "birth", which "data.dates.from" names'),
        (DATES, {"dates": {}, "time": None}, 'data.dates needs "data.time"'),
    ],
)
def test_dates_that_cannot_be_used(read, dates, keys, expected):
    with pytest.raises(StudyError, match=re.escape(expected)):
        read(table(dates), **keys)


@pytest.mark.parametrize(
    "stamps",
    [
        ["2023-03-11 17:00:00 UTC", "2023-03-12 16:00:00 UTC"],
        ["2023-03-11 12:00:00-05", "2023-03-12 12:00:00-04"],
        ["2023-03-11 12:00:00 EST", "2023-03-12 12:00:00 EDT"],
        ["2023-03-11 12:00 GMT-5", "2023-03-12 12:00 GMT-4"],
        [1_678_554_000, 1_678_636_800],
        [1_678_554_000_000, 1_678_636_800_000],
    ],
)
def test_stamps_with_zones_and_epochs(read, stamps):
    assert_allclose(read(table(stamps * 2), dates={"unit": "hours"}).numbers("t", "time"), [0, 23, 0, 23])


def test_expressions_use_dates(read):
    stamps = ["2022-03-31 23:30-05:00", "2022-04-01 08:00-05:00", "2022-01-01 09:00+01:00", "2022-05-01 10:00+02:00"]
    keys = {"derive": {"hour": "seen.dt.hour"}, "keep": 'seen < "2022-04-01"'}
    assert read(table(range(4), seen=stamps), **keys).frame["hour"].tolist() == [23, 9]
