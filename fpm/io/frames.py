"""Frames of any library as pandas frames, and the value labels that travel with them."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fpm.errors import FpmError, listing, show

# The key in ``frame.attrs`` that holds {column: {code: label}}.
VALUE_LABELS = "value_labels"

Labels = dict[str, dict[Any, str]]


def as_frame(data: Any, keyword: str = "data") -> pd.DataFrame:
    """Return `data` as a pandas frame, without copying one that already is."""
    if not isinstance(data, pd.DataFrame):
        library, kind = type(data).__module__.partition(".")[0], type(data).__name__
        if library == "polars" and kind in ("DataFrame", "LazyFrame"):
            data = pd.DataFrame({c.name: _from_polars(c) for c in data.lazy().collect()})
        elif library == "pyarrow" and kind in ("Table", "RecordBatch"):
            data = data.to_pandas(date_as_object=False)
        elif hasattr(data, "to_pandas"):
            data = data.to_pandas()
        if not isinstance(data, pd.DataFrame):
            raise FpmError(
                f"{keyword} must be a pandas, polars or Arrow data frame, not {kind}. "
                "To read a file, use fpm.read_data(path)."
            )
    if data.columns.has_duplicates:
        repeated = data.columns[data.columns.duplicated()].unique()
        raise FpmError(f"{keyword} has more than one column named {listing(repeated)}: rename one.")
    return data


def value_labels(frame: pd.DataFrame) -> Labels:
    """Return the labels that the frame's file gave to coded columns."""
    labels = frame.attrs.get(VALUE_LABELS, {})
    return {column: dict(codes) for column, codes in labels.items() if column in frame.columns}


def codes_by_label(labels: Mapping[Any, str] | None) -> dict[str, Any]:
    """Return the code that each of a column's labels stands for, if it has any."""
    return {label: code for code, label in (labels or {}).items()}


def codes_of(labels: Mapping[Any, str] | None, label: str) -> list[Any]:
    """Return every code that has a label. Files let several codes share one."""
    return [code for code, own in (labels or {}).items() if own == label]


def one_code(labels: Mapping[Any, str] | None, value: Any, column: str) -> Any:
    """Return the code that a label stands for, or the value itself if it is no label."""
    codes = codes_of(labels, value) if isinstance(value, str) else []
    if len(codes) > 1:
        raise FpmError(
            f"In column {column!r}, the codes {listing(codes)} share the label {value!r}, and one "
            "value is needed here. Give the code, or merge those codes in the data."
        )
    return codes[0] if codes else value


def labels_for_display(labels: Mapping[Any, str]) -> dict[Any, str]:
    """Return the labels, with the code added to any that several codes share."""
    uses = Counter(labels.values())
    return {
        code: label if uses[label] == 1 else f"{label} ({plain_code(code)})"
        for code, label in labels.items()
    }


def label_of(labels: Mapping[Any, str] | None, value: Any) -> str:
    """Write a value as the user's file calls it."""
    if label := labels_for_display(labels or {}).get(value):
        return label
    return value if isinstance(value, str) else show(value)


def plain_code(code: Any) -> Any:
    """Return a code as a plain Python value, and a whole number as an int."""
    code = code.item() if isinstance(code, np.generic) else code
    return int(code) if isinstance(code, float) and code.is_integer() else code


def _from_polars(column: Any) -> Any:
    """Convert through NumPy, since polars' own conversion needs pyarrow."""
    kind = column.dtype.base_type().__name__
    if kind == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list())
    if kind == "Categorical":
        return pd.Categorical(column.to_list())
    if kind == "Datetime":
        column = column.dt.replace_time_zone(None)
    if kind == "Decimal":
        column = column.cast(float)
    if column.dtype.is_nested():
        return pd.Series(column.to_list(), dtype=object)
    if column.dtype.is_integer() and column.null_count() and (column.abs().max() or 0) >= 2**53:
        return pd.array(column.to_list())
    return column.to_numpy()
