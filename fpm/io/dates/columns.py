"""Columns of dates."""

import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Floats, Ints
from fpm.errors import FpmError, name_rows, show, whole_number
from fpm.io.dates.partial import days_allowed, is_code_for_unknown, month_comes_first
from fpm.io.dates.ranges import DateRange
from fpm.io.dates.text import Written, take_apart, whole_date
from fpm.io.numerals import possible_marks, to_number
from fpm.io.options import LatestYear, name_key

# Microseconds keep fractions of a day and, unlike nanoseconds, reach the year 9999.
MOMENTS = "datetime64[us]"
_MOST_DAYS = 3_000_000
_UNKNOWN_COUNTS = (99_999, 999_999, 9_999_999, 99_999_999)
_ISO = re.compile(r"(?!0000)\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d:\d\d(?:\.\d{1,6})?)?", re.ASCII)


class DateColumn:
    """The distinct cells of a column, taken apart. `codes` is -1 where a cell is missing."""

    def __init__(self, column: pd.Series, codes: Ints, cells: list[Any]) -> None:
        self.column, self.codes, self.cells = column, codes, cells
        self.ready = _iso_moments(cells)
        self.parts: list[Written | None] = []
        if self.ready is None:
            self.parts = [take_apart(cell) for cell in cells]

    def example(self, place: int) -> str:
        """Name a cell and its column."""
        return f"{show(self.cells[place])} in column {self.column.name!r}"

    def moments(self, dayfirst: bool, latest_year: LatestYear) -> np.ndarray:
        """Return each distinct cell as a datetime, NaT where it is not one."""
        if self.ready is not None:
            return self.ready
        self._refuse_half_converted()
        latest = self._latest_year(latest_year)
        return np.array([p.moment(dayfirst, latest) if p else None for p in self.parts], MOMENTS)

    def spread(self, moments: np.ndarray) -> pd.Series:
        """Return the column, given the datetime of each distinct cell."""
        values = np.append(moments, np.datetime64("NaT", "us"))[self.codes]
        return pd.Series(values, index=self.column.index, name=self.column.name)

    def _latest_year(self, latest_year: LatestYear) -> int:
        short = [
            place
            for place, parts in enumerate(self.parts)
            if parts and parts.short_year and not is_code_for_unknown(self.cells[place])
        ]
        if not short:
            return 0
        if isinstance(latest_year, Mapping):
            by_name = {name_key(name): year for name, year in latest_year.items()}
            latest_year = by_name.get(name_key(self.column.name))
        if latest_year is None:
            raise FpmError(
                f"The date {self.example(short[0])} does not say its century. Write four-digit "
                + advice(
                    "years, or read the file with {latest_year}, the last year that each column "
                    "can hold. If it is no date, name it in {text}."
                )
            )
        return whole_number("latest_year", latest_year, 1800, 2260)

    def _refuse_half_converted(self) -> None:
        """Catch a spreadsheet that swapped day and month where it could, and left the rest."""
        left = [p for p in self.parts if p and p.order_open]
        taken = [
            p for p, c in zip(self.parts, self.cells, strict=True) if p and not isinstance(c, str)
        ]
        if (
            left
            and all(max(parts.day, parts.month) > 12 for parts in left)
            and all(parts.day <= 12 for parts in taken)
            and any(parts.day != parts.month for parts in taken)
        ):
            raise FpmError(
                f"Column {self.column.name!r} holds dates up to the 12th of a month and text for "
                f"later days, such as {show(self.cells[self.parts.index(left[0])])}. A spreadsheet "
                "has probably swapped day and month in the former. Read the original export."
            )


def decide_dayfirst(columns: Sequence[DateColumn], dayfirst: bool | None) -> bool:
    """Decide once, from all the columns, whether 01/02/2003 is in February."""
    if dayfirst not in (None, True, False):
        raise FpmError(f"dayfirst must be True or False, not {show(dayfirst)}.")
    shown: dict[str, str] = {}
    for column in columns:
        for place, parts in enumerate(column.parts):
            if parts and parts.order_open:
                for sign in _signs_of_order(parts):
                    if sign not in shown:
                        shown[sign] = column.example(place)
    if dayfirst is not None:
        if against := shown.get("month first" if dayfirst else "day first"):
            raise FpmError(
                advice("{dayfirst}")
                + f"{dayfirst} does not fit the date {against}. Correct either."
            )
        return bool(dayfirst)
    if "day first" in shown and "month first" in shown:
        raise FpmError(
            f"The dates mix two orders: {shown['day first']} has the day first, and "
            f"{shown['month first']} the month. No one order fits both: write them as 2020-12-31."
        )
    decided = "day first" in shown or "month first" in shown
    if "year first" in shown and "year last" not in shown:
        doubt = f"{shown['year first']} could start with the day, the month or the year"
    elif "either" in shown and not decided:
        doubt = f"{shown['either']} could have the day or the month first, and no other date tells"
    elif decided:
        return "month first" not in shown
    else:
        cells = (cell for column in columns if column.ready is None for cell in column.cells)
        months_first = [month_comes_first(cell) for cell in cells]
        return sum(months_first) <= len(months_first) / 2
    raise FpmError(f"The date {doubt}. " + advice("Say whether the day is first, with {dayfirst}."))


def _signs_of_order(parts: Written) -> list[str]:
    low, high = sorted((parts.day, parts.month))
    if not (1 <= low <= 12 and high <= 31):
        return []
    signs = []
    if high > 12:
        signs.append("day first" if parts.day > 12 else "month first")
    elif low < high:
        signs.append("either")
    if parts.short_year:
        could_be_a_day = 1 <= parts.year <= 31 and parts.month <= 12
        signs.append("year first" if could_be_a_day else "year last")
    return signs


def parse_dates(
    column: pd.Series, *, origin: Any = None, dayfirst: bool | None = None
) -> pd.Series:
    """Return a column as naive datetimes, NaT where it is missing.

    Parameters
    ----------
    column : Series
        Datetimes, written dates, yyyymmdd numbers or counts of days.
    origin : str or date, optional
        Day 0 of counts of days.
    dayfirst : bool, optional
        Whether 01/02/2003 is in February. Needed only where no value in the column tells.
    """
    return parse_date_columns([column], origin=origin, dayfirst=dayfirst)[0]


def parse_date_columns(
    columns: Sequence[pd.Series], *, origin: Any = None, dayfirst: bool | None = None
) -> list[pd.Series]:
    """Parse columns as `parse_dates` does, deciding the order of day and month once for all."""
    ranges = read_date_ranges(columns, origin=origin, dayfirst=dayfirst)
    for dates in ranges:
        dates.refuse_unread()
        dates.refuse_incomplete(dates.longer_than(0))
        dates.refuse_coded()
    return [dates.first for dates in ranges]


def read_date_ranges(
    columns: Sequence[pd.Series], *, origin: Any, dayfirst: bool | None, bare_years: bool = False
) -> list[DateRange]:
    """Read the days that each cell allows. `bare_years` lets a column hold nothing but years."""
    found = [_dates_or_parts(column, origin, bare_years) for column in columns]
    dayfirst = decide_dayfirst([item for item in found if isinstance(item, DateColumn)], dayfirst)
    return [_assemble(item, dayfirst) if isinstance(item, DateColumn) else item for item in found]


def from_counts(counts: Floats, origin: Any, seconds_each: float = 86400.0) -> np.ndarray:
    """Return datetimes from counts of days or other units, keeping their fractions."""
    usable = np.abs(counts) < _MOST_DAYS * 86400.0 / seconds_each
    if not (usable | np.isnan(counts)).all():
        raise OverflowError("a date lies more than 8,000 years from its origin")
    steps = np.rint(np.where(usable, counts, 0) * (seconds_each * 1e6)).astype("timedelta64[us]")
    return np.where(usable, np.datetime64(origin, "us") + steps, np.datetime64("NaT", "us"))


def _dates_or_parts(column: pd.Series, origin: Any, bare_years: bool) -> DateRange | DateColumn:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return DateRange.whole(column, column.dt.tz_localize(None))
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        return DateRange.whole(column, column)
    if column.dtype.kind in "iuf":
        counts = column.to_numpy(dtype=np.float64, na_value=np.nan)
        return _from_numbers(column, counts, origin, bare_years)
    try:
        codes, found = pd.factorize(column)
    except TypeError:
        raise FpmError(f"Column {column.name!r} should hold one date in each row.") from None
    cells = [cell.strip() if isinstance(cell, str) else cell for cell in found.tolist()]
    filled = np.array([cell != "" for cell in cells], dtype=bool)
    codes = np.append(np.where(filled, np.cumsum(filled) - 1, -1), -1)[codes]
    cells = [cell for cell in cells if cell != ""]
    if "." in possible_marks(cells):
        counts = np.array([*(to_number(cell, ".") for cell in cells), np.nan], dtype=np.float64)
        return _from_numbers(column, counts[codes], origin, bare_years)
    cells = [f"{cell:.15g}" if isinstance(cell, numbers.Real) else cell for cell in cells]
    return DateColumn(column, codes, cells)


def _from_numbers(
    column: pd.Series, counts: Floats, origin: Any, bare_years: bool
) -> DateRange | DateColumn:
    if np.isinf(counts).any():
        raise FpmError(
            f"Column {column.name!r} should hold dates but is infinite in "
            f"{name_rows(column.index, np.isinf(counts))}. Correct them, or make them missing."
        )
    coded = np.isin(counts, _UNKNOWN_COUNTS)
    known = counts[~np.isnan(counts) & ~coded]
    # Among years and months, 0 and 9999 are codes. Among counts of days they are days.
    dated = known[(known != 0) & (known != 9999)]
    years = _are_years(dated)
    # A few day counts may fall among the calendar years by chance, but not a whole cohort's.
    only_years = len(dated) > (0 if origin is None else 9) and years.all()
    if only_years and not (bare_years and (dated % 1 == 0).all()):
        raise FpmError(
            f"Column {column.name!r} should hold dates but seems to hold calendar years. "
            + advice(
                "Name a year of diagnosis with {year}, and give the follow-up with {time}. Whole "
                "years with a month elsewhere can be named as a pair of columns. Failing that, "
                "{partial_dates} puts each date in the middle of its year.",
                partial_dates="middle" if (dated % 1 == 0).all() else ...,
            )
        )
    if _end_in_years(dated):
        codes, found = pd.factorize(counts)
        return DateColumn(column, codes, [_with_marks(n, dated.max() > 999_999) for n in found])
    months = _are_years(dated // 100) & ((dated % 100 <= 12) | (dated % 100 == 99))
    in_months = months.any() and (months | years).mean() > 0.9
    # A file's 06.1927 has become the number 6.1927.
    dotted = len(dated) > 0 and ((dated < 13) & _are_years(dated % 1 * 10_000)).all()
    if only_years or in_months or dotted or (np.abs(known) > _MOST_DAYS / 3).any():
        codes, found = pd.factorize(counts)
        return DateColumn(column, codes, [f"{n:.4f}" if dotted else f"{n:.15g}" for n in found])
    _refuse_six_digit_dates(column, known)
    if len(known) and origin is None:
        raise FpmError(
            f"Column {column.name!r} should hold dates but seems to hold counts of days. "
            + advice(
                "State day 0 with {date_origin}: '1960-01-01' for Stata and SAS, '1970-01-01' for "
                "R, '1899-12-30' for Excel's serial numbers."
            )
        )
    day_zero = whole_date("1970-01-01" if origin is None else origin)
    if day_zero is None:
        raise FpmError(
            f"date_origin must be a date such as '1960-01-01', not {show(origin)}. "
            + advice("Correct {date_origin}.")
        )
    dates = from_counts(np.where(coded, np.nan, counts), day_zero)
    return DateRange.whole(column, pd.Series(dates, column.index, name=column.name), coded)


def _are_years(values: Floats) -> np.ndarray:
    return (values >= 1800) & (values <= 2200)


def _end_in_years(values: Floats) -> bool:
    """Tell whether numbers are ddmmyyyy, mmddyyyy or mmyyyy, without any leading zero."""
    lead, year = np.divmod(values, 10_000)
    fits = _are_years(year) & (year % 1 == 0)
    if not fits.any() or lead.max() >= 100:
        return bool(2 * (fits & (lead >= 100)).sum() > len(values))
    # Counts of days may end so too, but not under many different leading numbers.
    return bool(fits.all() and lead.min() >= 1 and len(np.unique(lead)) >= 4)


def _with_marks(number: float, has_day: bool) -> str:
    digits = f"{number:.15g}"
    if number < 0 or number % 1 or not 1800 <= number % 10_000 <= 2200 or len(digits) < 5:
        return digits
    digits = digits.zfill(8 if has_day else 6)
    return "/".join(filter(None, (digits[:-6], digits[-6:-4], digits[-4:])))


def _refuse_six_digit_dates(column: pd.Series, known: Floats) -> None:
    """Refuse yymmdd, ddmmyy and mmddyy, which as counts of days would be dates too."""
    if not len(known) or known.max() < 60_000 or len(distinct := np.unique(known)) < 5:
        return
    left, middle, right = distinct // 10_000, distinct // 100 % 100, distinct % 100
    for month, day in ((middle, right), (middle, left), (left, middle)):
        if ((month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)).all():
            raise FpmError(
                f"Column {column.name!r} seems to hold dates of six digits, such as "
                f"{distinct[-1]:06.0f}, which say neither their century nor their order. Write "
                "them as 2020-12-31."
            )


def _assemble(dates: DateColumn, dayfirst: bool) -> DateRange:
    first = dates.moments(dayfirst, None)
    if not (faulty := np.flatnonzero(np.isnat(first))).size:
        return DateRange.whole(dates.column, dates.spread(first))
    last, coded = first.copy(), np.zeros(len(first) + 1, dtype=bool)
    for place in faulty:
        if allowed := days_allowed(dates.cells[place], dayfirst):
            first[place], last[place] = allowed
        else:
            coded[place] = is_code_for_unknown(dates.cells[place])
    unread = np.append(np.isnat(first), False) & ~coded
    return DateRange(
        dates.column,
        dates.spread(first),
        dates.spread(last),
        coded[dates.codes],
        unread[dates.codes],
    )


def _iso_moments(cells: list[Any]) -> np.ndarray | None:
    """Read the usual spelling in one step."""
    try:
        return np.array(cells, dtype=MOMENTS) if all(map(_ISO.fullmatch, cells)) else None
    except (TypeError, ValueError):
        return None
