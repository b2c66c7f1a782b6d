"""One cell as a date, with any clock time and zone."""

import calendar
import datetime
import re
from dataclasses import dataclass

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = {
    name: number
    for names in ("jan feb mar apr may jun jul aug sep oct nov dec", "ene feb mar abr may jun jul ago sep oct nov dic")
    for number, name in enumerate(names.split(), start=1)
}
_ZONES = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0.0),
    **{"bst": 1, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "ist": 5.5, "jst": 9, "aest": 10, "aedt": 11},
    **{"edt": -4, "est": -5, "cdt": -5, "cst": -6, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8, "nzst": 12, "nzdt": 13},
}
_CLOCK = re.compile(
    r"[t ,:]\s*(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*(?:([ap])\.? ?m\.?)?"
    rf"\s*({'|'.join(_ZONES)})?\s*(?:([-+])(\d\d?)(?::?(\d\d))?)?$"
)
_EPOCH = datetime.date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Reading:
    """Days since 1970 by the clock, under each order that fits; and by how many days that clock is ahead of UTC."""

    days: dict[str, float]
    ahead: float | None = None
    short_year: bool = False


def looks_like_date(cell: object) -> bool:
    return isinstance(cell, str) and bool(read_date(cell).days)


def read_date(cell: str) -> Reading:
    text, part, ahead = cell.strip().lower(), 0.0, None
    if clock := _CLOCK.search(text):
        hour, minute, second, half, zone, sign, zone_hours, zone_minutes = clock.groups()
        hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
        if zone or sign:
            offset = int(f"{sign}1") * (int(zone_hours) + int(zone_minutes or 0) / 60) if sign else 0
            ahead = (_ZONES.get(zone, 0) + offset) / 24
        text = text[: clock.start()]
        part = (hours + int(minute) / 60 + float(second or 0) / 3600) / 24
    compact = re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)", text)
    fields = (
        list(compact.groups()) if compact else [field for field in re.findall(r"[0-9]+|[a-z]+", text) if field != "de"]
    )
    days, short = {}, False
    for order in ORDERS if len(fields) == 3 else ():
        day, month, year = (fields[order.index(letter)] for letter in "dmy")
        number = int(month) if month.isdecimal() and len(month) < 3 else _MONTHS.get(month[:3], 0)
        if day.isdecimal() and len(day) < 3 and year.isdecimal() and len(year) in (2, 4) and 1 <= number <= 12:
            latest, short = datetime.date.today().year + 1, short or len(year) == 2
            full = int(year) if len(year) == 4 else latest - (latest - int(year)) % 100
            if full and 1 <= int(day) <= calendar.monthrange(full, number)[1]:
                days[order] = datetime.date(full, number, int(day)).toordinal() - _EPOCH + part
    # A four-digit year in front, or a month's name, leaves one reading whatever the order of the other dates.
    if len(days) == 1 and (len(fields[0]) == 4 or not "".join(fields).isdecimal()):
        days = dict.fromkeys(ORDERS, *days.values())
    return Reading(days, ahead, short and bool(days))
