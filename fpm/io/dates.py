"""Columns of dates."""

from typing import Any

import pandas as pd

from fpm.errors import FpmError, name_rows


def parse_dates(
    column: pd.Series, *, origin: Any = None, dayfirst: bool | None = None
) -> pd.Series:
    """Return a column as naive datetimes, NaT where it is missing."""
    if pd.api.types.is_datetime64_any_dtype(column):
        return column.dt.tz_localize(None)
    if pd.api.types.is_numeric_dtype(column):
        if origin is not None:
            return pd.Timestamp(origin) + pd.to_timedelta(column.astype("float64"), unit="D")
        if column.dropna().between(1800, 2200).all():
            raise FpmError(
                f"Column {column.name!r} should hold dates but seems to hold calendar years. "
                "Name a year of diagnosis with year=, and give the follow-up with time=."
            )
        raise FpmError(
            f"Column {column.name!r} should hold dates but seems to hold counts of days. State "
            "day 0 with date_origin=: '1960-01-01' for Stata and SAS, '1970-01-01' for R."
        )
    dates = pd.to_datetime(column, format="ISO8601", errors="coerce")
    unread = (dates.isna() & column.notna()).to_numpy()
    if unread.any():
        raise FpmError(
            f"Column {column.name!r} is not a date in {name_rows(column.index, unread)}. "
            "Write dates as 2020-12-31."
        )
    return dates
