"""Files to data frames."""

from fpm.io.dates import parse_date_columns, parse_dates
from fpm.io.frames import VALUE_LABELS, as_frame, value_labels
from fpm.io.read import read_data

__all__ = [
    "VALUE_LABELS",
    "as_frame",
    "parse_date_columns",
    "parse_dates",
    "read_data",
    "value_labels",
]
