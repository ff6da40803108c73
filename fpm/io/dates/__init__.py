"""Dates, however they are written.

Columns of text, numbers or datetimes go in. Datetimes come out, or for incomplete dates the first
and last day that they allow. Start with `columns.read_date_ranges`.
"""

from fpm.io.dates.columns import from_counts, parse_date_columns, parse_dates, read_date_ranges
from fpm.io.dates.parts import joined_parts
from fpm.io.dates.ranges import DateRange

__all__ = [
    "DateRange",
    "from_counts",
    "joined_parts",
    "parse_date_columns",
    "parse_dates",
    "read_date_ranges",
]
