"""Frames of any library as pandas frames, and the value labels that travel with them."""

from typing import Any

import pandas as pd

from fpm.errors import FpmError, listing

# The key in ``frame.attrs`` that holds {column: {code: label}}.
VALUE_LABELS = "value_labels"

Labels = dict[str, dict[Any, str]]


def as_frame(data: Any, keyword: str = "data") -> pd.DataFrame:
    """Return `data` as a pandas frame, without copying one that already is."""
    if not isinstance(data, pd.DataFrame):
        if not hasattr(data, "to_pandas"):
            raise FpmError(
                f"{keyword} must be a pandas, polars or Arrow data frame, not "
                f"{type(data).__name__}. To read a file, use fpm.read_data(path)."
            )
        data = data.to_pandas()
    if data.columns.has_duplicates:
        repeated = data.columns[data.columns.duplicated()].unique()
        raise FpmError(f"{keyword} has more than one column named {listing(repeated)}: rename one.")
    return data


def value_labels(frame: pd.DataFrame) -> Labels:
    """Return the labels that the frame's file gave to coded columns."""
    labels = frame.attrs.get(VALUE_LABELS, {})
    return {column: dict(codes) for column, codes in labels.items() if column in frame.columns}
