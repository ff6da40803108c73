"""Files to data frames.

A path and its `Options` go in, and frames with typed columns and value labels come out. Start with
`read.read_data`.
"""

from fpm.io.cells import COLUMN_NOTES
from fpm.io.dates import parse_date_columns, parse_dates
from fpm.io.frames import VALUE_LABELS, as_frame, value_labels
from fpm.io.read import read_data

__all__ = [
    "COLUMN_NOTES",
    "VALUE_LABELS",
    "as_frame",
    "parse_date_columns",
    "parse_dates",
    "read_data",
    "value_labels",
]
