"""A column of dates or time stamps as the time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lvcm_steps.data.table.dataset import ELAPSED, STAMPS, Dataset
from lvcm_steps.data.table.date_text import looks_like_date, read_date
from lvcm_steps.data.table.moments import Moments, read_moments
from lvcm_steps.errors import StudyError
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.study.data_keys import FIRST_VISIT, Dates

_DAYS = {"minutes": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7, "months": 365.25 / 12, "years": 365.25}
_FIRST_MIDNIGHT, _MIDNIGHT = "first_midnight", "midnight"


def with_dates_as_time(dataset: Dataset, settings: Dates) -> Dataset:
    origin, start = dataset.origin, settings.origin
    if origin.time is None:
        raise StudyError('data.dates needs "data.time" to name the column of dates.')
    is_word = start == FIRST_VISIT or (start in (_FIRST_MIDNIGHT, _MIDNIGHT) and not dataset.has(start))
    columns = {origin.time: dataset.column(origin.time, "data.time")}
    if not is_word and not looks_like_date(start):
        columns[start] = dataset.column(start, "data.dates.from")
    moments, notices = read_moments(dataset, columns, settings.order)
    now, hidden = moments[origin.time], {}

    def since_first(days: Floats, first: Floats) -> Floats:
        return days - pd.Series(first).groupby(pd.factorize(dataset.subject_ids())[0]).transform("min").to_numpy()

    def in_units(days: Floats) -> Floats:
        # To the millisecond, so that the same clock time on two days is the same number.
        return np.round(days * 86_400_000) / 86_400_000 / _DAYS[settings.unit]

    days: Floats
    if not is_word:
        then = moments[start] if start in moments else _fixed(start)
        # A date with no zone is one of the local calendar.
        days = now.universal - then.universal if now.has_zones and then.has_zones else now.local - then.local
    elif start == FIRST_VISIT:
        days = since_first(now.universal, now.universal)
    elif start == _FIRST_MIDNIGHT:
        days = since_first(now.local, np.floor(now.local))
    else:
        days, hidden = now.local % 1, {ELAPSED: in_units(since_first(now.universal, now.universal))}
    name = str(columns[origin.time].name)
    frame = dataset.frame.assign(
        **{name: in_units(days), STAMPS: now.as_clock_times(dataset.frame.index).array}, **hidden
    )
    others = {other: facts for other, facts in origin.columns.items() if other != name}
    return Dataset(frame, replace(origin, notices=origin.notices + notices, columns=others, date_order=settings.order))


def _fixed(date: str) -> Moments:
    reading = read_date(date)
    if len(days := set(reading.days.values())) > 1:
        raise StudyError(f'data.dates.from: "{date}" can be read in two ways. Write it as year-month-day.')
    return Moments(np.array(list(days)), np.array([reading.ahead], dtype=float))
