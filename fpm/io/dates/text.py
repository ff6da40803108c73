"""Take one written date apart."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fpm.io.numerals import plain

_NAMES = "january february march april may june july august september october november december"
MONTHS = {
    spelling: number
    for number, name in enumerate(_NAMES.split(), start=1)
    for spelling in (name, name[:3], name[:4])
}
_TIME = re.compile(
    r"(?:t|,? |:)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)? ?([ap]m)?"
    r" ?(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$",
    re.ASCII,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_GAP, _DAY, _YEAR = r"(?:[-/.] ?| )", r"(?P<day>\d{1,2})", r"(?P<year>\d{4}|\d\d)"
_NAME, _NTH = r"(?P<month>[a-z]{3,9})", "(?:st|nd|rd|th)?"
_ORDER_OPEN = re.compile(rf"{_DAY}{_GAP}(?P<month>\d{{1,2}}){_GAP}{_YEAR}\.?", re.ASCII)
_SPELLINGS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        rf"(?P<year>\d{{4}}){_GAP}(?P<month>\d{{1,2}}|[a-z]{{3,9}}){_GAP}{_DAY}\.?",
        r"(?P<year>(?:18|19|20|21)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        rf"{_DAY}{_NTH}{_GAP}?{_NAME},?{_GAP}?{_YEAR}",
        rf"{_NAME}{_GAP}{_DAY}{_NTH}(?:, ?|{_GAP}){_YEAR}",
        r"(?P<year>\d{4})[年년] ?(?P<month>\d{1,2})[月월] ?(?P<day>\d{1,2})[日일]",
    )
]


class Written(NamedTuple):
    """The parts of a date. Where `order_open`, `day` is just the number that comes first."""

    year: int
    month: int
    day: int
    time: datetime.time
    order_open: bool = False
    short_year: bool = False

    def moment(self, dayfirst: bool, latest_year: int) -> datetime.datetime | None:
        """Put the parts together; None if the calendar has no such day."""
        year = latest_year - (latest_year - self.year) % 100 if self.short_year else self.year
        swapped = self.order_open and not dayfirst
        month, day = (self.day, self.month) if swapped else (self.month, self.day)
        try:
            return datetime.datetime.combine(datetime.date(year, month, day), self.time)
        except ValueError:
            return None


def take_apart(cell: Any) -> Written | None:
    """Return the parts of a cell, or None if it is not shaped like a date."""
    if isinstance(cell, np.datetime64):
        cell = pd.Timestamp(cell)
    if isinstance(cell, datetime.date) and cell is not pd.NaT:
        time = cell.time() if isinstance(cell, datetime.datetime) else datetime.time()
        return Written(cell.year, cell.month, cell.day, time)
    if not isinstance(cell, str) or len(cell) > 60:
        return None
    text, time = _WEEKDAY.sub("", " ".join(plain(cell).lower().split())), datetime.time()
    if ":" in text and (clock := _TIME.search(text)):
        hour, minute, second = (int(part or 0) for part in clock.groups()[:3])
        if hour > (12 if clock[5] else 23) or minute > 59 or second > 59:
            return None
        if clock[5]:
            hour = hour % 12 + (12 if clock[5] == "pm" else 0)
        time = datetime.time(hour, minute, second, int((clock[4] or "").ljust(6, "0")[:6]))
        text = text[: clock.start()]
    for spelling in (_ORDER_OPEN, *_SPELLINGS):
        if found := spelling.fullmatch(text):
            month = int(found["month"]) if found["month"].isdigit() else MONTHS.get(found["month"])
            if month is None:
                return None
            year, day = found["year"], int(found["day"])
            return Written(int(year), month, day, time, spelling is _ORDER_OPEN, len(year) == 2)
    return None


def whole_date(cell: Any) -> datetime.datetime | None:
    """Return the date in a cell, if it leaves neither the order nor the century open."""
    parts = take_apart(cell)
    if parts is None or parts.short_year:
        return None
    readings = {parts.moment(dayfirst, 0) for dayfirst in (True, False)} - {None}
    return readings.pop() if len(readings) == 1 else None
