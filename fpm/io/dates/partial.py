"""Read one date that lacks its day, or its day and month."""

import calendar
import datetime
import re
from typing import Any

import pandas as pd

from fpm.io.dates.text import MONTHS
from fpm.io.numerals import plain

Days = tuple[datetime.date, datetime.date]

# What registries write for a day or a month that they do not know.
_GAP = r"99|00?|xx?|uu|unk?|uk|nk|na|\?\??|__|##|\*\*"
_PART, _MARK = rf"\d{{1,2}}|[a-z]{{3,9}}|{_GAP}", r"(?:[-/.] ?| )"
_YEAR = r"(?P<year>(?:18|19|20|21)\d\d)"
_SPELLINGS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        rf"{_YEAR}(?:(?P<month>\d\d|{_GAP})(?P<day>\d\d|{_GAP})?)?",
        rf"{_YEAR}(?:{_MARK}|m)(?P<month>{_PART})?(?:{_MARK}(?P<day>{_PART})?)?",
        rf"(?P<month>{_PART}),?{_MARK}{_YEAR}",
        rf"(?:(?P<day>{_GAP}){_MARK}?)?(?P<month>[a-z]{{3,9}}){_MARK}?{_YEAR}",
        rf"{_YEAR}[年년](?: ?(?P<month>\d{{1,2}})[月월])?",
    )
]
_ORDER_OPEN = re.compile(rf"(?P<day>{_PART})?{_MARK}(?P<month>{_PART})?{_MARK}{_YEAR}", re.ASCII)
_SHARE_OF_A_YEAR = re.compile(rf"{_YEAR}[- ]?(?P<unit>[qh])(?P<number>[1-4])", re.ASCII)
_STATA_WEEK = re.compile(rf"{_YEAR}w(?P<number>\d{{1,2}})", re.ASCII)
_IS_GAP = re.compile(_GAP, re.ASCII)
_NO_DATE = re.compile(r"[-/. 9]*9999[-/. 9]*|99[-/.]99[-/.]99|[-/. 0]+|[-/. x?]+", re.ASCII)


def is_code_for_unknown(cell: Any) -> bool:
    """Tell whether a cell says that nothing is known, as 99999999 and 0000-00-00 do."""
    return bool(_NO_DATE.fullmatch(_text(cell)))


def month_comes_first(cell: Any) -> bool:
    """Tell whether a cell is like 02/99/2010: a month is seldom unknown when the day is known."""
    found = _ORDER_OPEN.fullmatch(_text(cell))
    return found is not None and _is_gap(found["month"]) and bool(_month(found["day"]))


def days_allowed(cell: Any, dayfirst: bool) -> Days | None:
    """Return the first and last day that an incomplete date allows; None if it is not one."""
    if isinstance(cell, pd.Period):
        return cell.start_time.date(), cell.end_time.date()
    text = _text(cell)
    if found := _SHARE_OF_A_YEAR.fullmatch(text):
        length = 3 if found["unit"] == "q" else 6
        last = int(found["number"]) * length
        return _months(int(found["year"]), last - length + 1, last) if last <= 12 else None
    if found := _STATA_WEEK.fullmatch(text):
        return _week(int(found["year"]), int(found["number"]))
    for spelling in (*_SPELLINGS, _ORDER_OPEN):
        if found := spelling.fullmatch(text):
            year, month, day = int(found["year"]), found["month"], found.groupdict().get("day")
            if spelling is _ORDER_OPEN and month not in MONTHS and (day in MONTHS or not dayfirst):
                month, day = day, month
            if _is_gap(month) and (_is_gap(day) or (str(day).isdigit() and int(str(day)) <= 31)):
                return _months(year, 1, 12)
            if _is_gap(day) and (number := _month(month)):
                return _months(year, number, number)
    return None


def _text(cell: Any) -> str:
    return " ".join(plain(str(cell)[:60]).lower().split())


def _is_gap(part: str | None) -> bool:
    return not part or bool(_IS_GAP.fullmatch(part))


def _month(part: str | None) -> int | None:
    number = int(part) if part and part.isdigit() else MONTHS.get(part or "", 0)
    return number if 1 <= number <= 12 else None


def _months(year: int, first: int, last: int) -> Days:
    length = calendar.monthrange(year, last)[1]
    return datetime.date(year, first, 1), datetime.date(year, last, length)


def _week(year: int, number: int) -> Days | None:
    """Stata's weeks start on 1 January, and the 52nd runs to the end of the year."""
    if not 1 <= number <= 52:
        return None
    first = datetime.date(year, 1, 1) + datetime.timedelta(weeks=number - 1)
    return first, datetime.date(year, 12, 31) if number == 52 else first + datetime.timedelta(6)
