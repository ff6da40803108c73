"""Dates as counts of days since 1970, and as decimal years."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import Message, Refused
from fpm.arrays import Floats, by_blocks
from fpm.errors import FpmError, show

FIRST_YEAR, LAST_YEAR = 1700, 2260

_NEW_YEARS = (
    np.arange(str(FIRST_YEAR), str(LAST_YEAR + 2), dtype="datetime64[Y]")
    .astype("datetime64[D]")
    .astype(np.float64)
)
_LENGTHS = np.diff(_NEW_YEARS)


def day_counts(dates: pd.Series | np.ndarray) -> Floats:
    """Count days since 1970, keeping any fraction of a day."""
    moments = np.asarray(dates)
    unit: Any = np.datetime_data(moments.dtype)
    # Several times as fast as arithmetic on the dates themselves.
    days = moments.view(np.int64) / (np.timedelta64(1, "D") / np.timedelta64(1, unit))
    days[np.isnat(moments)] = np.nan
    return days


def decimal_years(days: Floats) -> Floats:
    """Return the calendar year plus the fraction of it that has passed."""
    return by_blocks(_decimal_years, days)


def _decimal_years(days: Floats) -> Floats:
    # The mean year's length finds the year or, a week early, the next: faster than a search.
    year = ((days - (_NEW_YEARS[0] - 7)) / 365.2425).clip(1, len(_LENGTHS) - 1).astype(np.intp)
    year -= days < _NEW_YEARS.take(year, mode="clip")
    passed = (days - _NEW_YEARS.take(year, mode="clip")) / _LENGTHS.take(year, mode="clip")
    return FIRST_YEAR + year + passed


def day_count(keyword: str, value: Any) -> float:
    """Read one date given as a keyword."""
    if isinstance(value, str):
        try:
            value = datetime.datetime.fromisoformat(value.strip())
        except ValueError:
            raise FpmError(
                Message(Refused(keyword, value)) + " is not a full date. Write it as '1994-12-31'."
            ) from None
    if not isinstance(value, datetime.date | np.datetime64) or pd.isna(value):
        raise FpmError(
            f"{keyword} must be a date such as '1994-12-31', not {show(value)}: a bare "
            "calendar year does not say which day is meant."
        )
    return float(day_counts(pd.Series([pd.Timestamp(value).tz_localize(None)]))[0])


def date_text(days: float) -> str:
    """Write a day count as an ISO date."""
    return str(np.datetime64(int(np.floor(days)), "D"))
