"""Dates as time. The order of day and month is taken from the dates only if just one order fits them all."""

import calendar
import datetime
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lvcm_steps.data.table.dataset import Dataset
from lvcm_steps.errors import Notice, StudyError, quoted
from lvcm_steps.study.data_keys import FIRST_VISIT, Dates

_DAYS = {"days": 1, "weeks": 7, "months": 365.25 / 12, "years": 365.25}
_ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = {
    name: number
    for names in ("jan feb mar apr may jun jul aug sep oct nov dec", "ene feb mar abr may jun jul ago sep oct nov dic")
    for number, name in enumerate(names.split(), start=1)
}
_CLOCK = re.compile(
    r"[t ,:]\s*(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*(?:([ap])\.? ?m\.?)?\s*(?:z|([-+])(\d\d):?(\d\d))?$"
)
_EPOCH = datetime.date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class _Reading:
    """Days since 1970 under each order that fits."""

    days: dict[str, float]
    short_year: bool = False


def looks_like_date(cell: object) -> bool:
    return isinstance(cell, str) and bool(_read(cell).days)


def with_dates_as_time(dataset: Dataset, settings: Dates) -> Dataset:
    origin = dataset.origin
    if origin.time is None:
        raise StudyError('data.dates needs "data.time" to name the column of dates.')
    from_column = settings.origin != FIRST_VISIT and not looks_like_date(settings.origin)
    columns = {origin.time: dataset.column(origin.time, "data.time")}
    if from_column:
        columns[settings.origin] = dataset.column(settings.origin, "data.dates.from")
    days, notices = _days(dataset, columns, settings.order)
    if from_column:
        start = days[settings.origin]
    elif settings.origin == FIRST_VISIT:
        start = days[origin.time].groupby(dataset.subject_ids().array).transform("min")
    elif len(set((fixed := _read(settings.origin)).days.values())) > 1:
        raise StudyError(f'data.dates.from: "{settings.origin}" can be read in two ways. Write it as year-month-day.')
    else:
        start = next(iter(fixed.days.values()))
    time = (days[origin.time].to_numpy() - np.asarray(start)) / _DAYS[settings.unit]
    others = {name: facts for name, facts in origin.columns.items() if name != columns[origin.time].name}
    frame = dataset.frame.assign(**{str(columns[origin.time].name): time})
    return Dataset(frame, replace(origin, notices=origin.notices + notices, columns=others))


def _days(
    dataset: Dataset, columns: dict[str, pd.Series], asked: str | None
) -> tuple[dict[str, pd.Series], tuple[Notice, ...]]:
    typed = {name: column for name, column in columns.items() if column.dtype.kind == "M"}
    text = {
        name: column.astype("string").str.removesuffix(".0") for name, column in columns.items() if name not in typed
    }
    readings = {cell: _read(cell) for column in text.values() for cell in column.dropna().unique()}
    orders = [asked] if asked else list(_ORDERS)
    for name, column in text.items():
        for cell in column.dropna().unique():
            if not (left := [order for order in orders if order in readings[cell].days]):
                fits = (
                    f" in the order {' or '.join(orders)}, as the others are"
                    if readings[cell].days
                    else ", such as 2020-01-31"
                )
                raise dataset.origin.fault(
                    column.index[column == cell][0], f'"{name}" is "{cell}", which is not a date{fits}. Correct it.'
                )
            orders = left
    for name, column in text.items():
        for cell in column.dropna().unique():
            if len({readings[cell].days[order] for order in orders}) > 1:
                problem = (
                    f'"{name}" is "{cell}", and the dates fit the orders {quoted(orders)} alike. '
                    f'Set "data.dates.order" to one.'
                )
                raise dataset.origin.fault(column.index[column == cell][0], problem)
    days = {
        name: (pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1)
        for name, column in typed.items()
    }
    lookup = {cell: reading.days[orders[0]] for cell, reading in readings.items()}
    days |= {name: column.astype(object).map(lookup).astype(float) for name, column in text.items()}
    if not any(reading.short_year for reading in readings.values()):
        return days, ()
    message = "Years of two digits were taken to be in the last hundred years. Write all four if they are not."
    return days, (Notice("short_years", message),)


def _read(cell: str) -> _Reading:
    text, part = cell.strip().lower(), 0.0
    if clock := _CLOCK.search(text):
        hour, minute, second, half, sign, zone_hours, zone_minutes = clock.groups()
        hours: float = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
        hours -= int(f"{sign}1") * (int(zone_hours) + int(zone_minutes) / 60) if sign else 0
        text = text[: clock.start()]
        part = (hours + int(minute) / 60 + float(second or 0) / 3600) / 24
    compact = re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)", text)
    fields = (
        list(compact.groups()) if compact else [field for field in re.findall(r"[0-9]+|[a-z]+", text) if field != "de"]
    )
    days, short = {}, False
    for order in _ORDERS if len(fields) == 3 else ():
        day, month, year = (fields[order.index(letter)] for letter in "dmy")
        number = int(month) if month.isdecimal() and len(month) < 3 else _MONTHS.get(month[:3], 0)
        if day.isdecimal() and len(day) < 3 and year.isdecimal() and len(year) in (2, 4) and 1 <= number <= 12:
            latest, short = datetime.date.today().year + 1, short or len(year) == 2
            full = int(year) if len(year) == 4 else latest - (latest - int(year)) % 100
            if full and 1 <= int(day) <= calendar.monthrange(full, number)[1]:
                days[order] = datetime.date(full, number, int(day)).toordinal() - _EPOCH + part
    # A four-digit year in front, or a month's name, leaves one reading whatever the order of the other dates.
    if len(days) == 1 and (len(fields[0]) == 4 or not "".join(fields).isdecimal()):
        days = dict.fromkeys(_ORDERS, *days.values())
    return _Reading(days, short and bool(days))
