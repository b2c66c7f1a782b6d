"""Columns as moments in time. The order of day and month is taken from the dates only if just one fits them all."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lvcm_steps.data.names import folded
from lvcm_steps.data.table.dataset import STAMPS, Dataset
from lvcm_steps.data.table.date_text import ORDERS, looks_like_date, read_date
from lvcm_steps.errors import Notice, quoted
from lvcm_steps.numerics.arrays import Floats

_DAY = pd.Timedelta(days=1)
_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?"
_LONGEST_ZONE = 16
_EPOCH_SECONDS = (1e8, 5e9)
"""From 1973 to 2128. Counts of milli-, micro- and nanoseconds lie in ranges of their own."""


@dataclass(frozen=True)
class Moments:
    """Days since 1970 by the local clock, and by how many days that is ahead of UTC; NaN if no zone is given."""

    local: Floats
    ahead: Floats

    @property
    def universal(self) -> Floats:
        return self.local - np.nan_to_num(self.ahead)

    @property
    def has_zones(self) -> bool:
        return not np.isnan(self.ahead).all()

    def as_clock_times(self, index: pd.Index) -> pd.Series:
        return pd.Series(pd.to_datetime(np.round(self.local * 86_400_000), unit="ms"), index)


def holds_dates(dataset: Dataset, name: str, role: str, is_used_as_date: bool, is_matched_as_text: bool) -> bool:
    """Whether an expression is to get a column as dates."""
    column = dataset.column(name, role)
    if is_used_as_date or column.dtype.kind == "M":
        return True
    first = column.loc[column.notna().to_numpy()].head(5) if column.dtype.kind == "O" else ()
    return (
        not is_matched_as_text
        and len(first) > 0
        and all(looks_like_date(cell) and not cell.isdecimal() for cell in first)
    )


def clock_times(dataset: Dataset, name: str, role: str) -> pd.Series:
    """As the clock showed them, with no zone."""
    if STAMPS in dataset.frame and folded(name) == folded(dataset.origin.time):
        return dataset.frame[STAMPS]
    column = dataset.column(name, role)
    return read_moments(dataset, {name: column}, dataset.origin.date_order)[0][name].as_clock_times(column.index)


def read_moments(
    dataset: Dataset, columns: Mapping[str, pd.Series], asked: str | None
) -> tuple[dict[str, Moments], tuple[Notice, ...]]:
    """The columns that are text share one order of day and month: that `asked`, or the one that fits."""
    quick = {name: _typed(column) or counts_since_1970(column) or _iso(column) for name, column in columns.items()}
    text = {name: column.astype("string").str.removesuffix(".0") for name, column in columns.items() if not quick[name]}
    readings = {cell: read_date(cell) for column in text.values() for cell in column.dropna().unique()}

    def fault(name: str, cell: str, problem: str) -> Exception:
        row = text[name].index[(text[name] == cell).to_numpy(dtype=bool, na_value=False)][0]
        return dataset.origin.fault(row, f'"{name}" is "{cell}", {problem}')

    cells = [(name, cell) for name, column in text.items() for cell in column.dropna().unique()]
    orders = [asked] if asked else list(ORDERS)
    for name, cell in cells:
        if not (left := [order for order in orders if order in readings[cell].days]):
            fits = (
                f" in the order {' or '.join(orders)}, as the others are"
                if readings[cell].days
                else ", such as 2020-01-31"
            )
            raise fault(name, cell, f"which is not a date{fits}. Correct it.")
        orders = left
    for name, cell in cells:
        if len({readings[cell].days[order] for order in orders}) > 1:
            raise fault(
                name, cell, f'and the dates fit the orders {quoted(orders)} alike. Set "data.dates.order" to one.'
            )

    local = {cell: reading.days[orders[0]] for cell, reading in readings.items()}
    ahead = {cell: reading.ahead for cell, reading in readings.items()}
    found = {name: moments for name, moments in quick.items() if moments}
    for name, column in text.items():
        found[name] = Moments(
            *(column.astype(object).map(by_cell).to_numpy(dtype=float, na_value=np.nan) for by_cell in (local, ahead))
        )
    if not any(reading.short_year for reading in readings.values()):
        return found, ()
    message = "Years of two digits were taken to be in the last hundred years. Write all four if they are not."
    return found, (Notice("short_years", message),)


def _days(clock: pd.Series) -> Floats:
    return ((clock - pd.Timestamp(0).as_unit("s")) / _DAY).to_numpy(dtype=float, na_value=np.nan)


def _typed(column: pd.Series) -> Moments | None:
    if column.dtype.kind != "M":
        return None
    if column.dt.tz is None:
        return Moments(_days(column), np.full(len(column), np.nan))
    local = _days(column.dt.tz_localize(None))
    return Moments(local, local - _days(column.dt.tz_convert(None)))


def counts_since_1970(column: pd.Series) -> Moments | None:
    if column.dtype.kind not in "iuf":
        return None
    for per_second in (1, 1e3, 1e6, 1e9):
        seconds = column.to_numpy(dtype=float, na_value=np.nan) / per_second
        if column.notna().any() and _EPOCH_SECONDS[0] < np.nanmin(seconds) and np.nanmax(seconds) < _EPOCH_SECONDS[1]:
            return Moments(seconds / 86_400, np.zeros(len(column)))
    return None


def _iso(column: pd.Series) -> Moments | None:
    """Many distinct stamps would be slow to read one by one. Their zones are few."""
    if column.dtype.kind != "O":
        return None
    text = column.astype("string")
    if not text.dropna().str.fullmatch(rf"{_ISO}[^.:\d]?.{{0,{_LONGEST_ZONE}}}").all():
        return None
    zones = text.str.replace(f"^{_ISO}", "", regex=True)
    ahead = {zone: read_date(f"2000-01-01 00:00{zone}") for zone in zones.dropna().unique()}
    clock = pd.to_datetime(text.str.replace(f"^({_ISO}).*", r"\1", regex=True), format="ISO8601", errors="coerce")
    is_zone = all(reading.ahead is not None or not zone for zone, reading in ahead.items())
    if not is_zone or (clock.isna() & text.notna()).any():
        return None
    by_zone = {zone: reading.ahead for zone, reading in ahead.items()}
    return Moments(_days(clock), zones.astype(object).map(by_zone).to_numpy(dtype=float, na_value=np.nan))
