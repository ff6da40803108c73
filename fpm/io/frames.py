"""Frames of any library as pandas frames, and the value labels that travel with them."""

from collections import Counter
from collections.abc import Mapping
from copy import deepcopy
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from fpm.errors import FpmError, listing, show

# The key in ``frame.attrs`` that holds {column: {code: label}}.
VALUE_LABELS = "value_labels"

Labels = dict[str, dict[Any, str]]

# From here up, a float cannot hold every whole number.
LARGEST_EXACT = 2**53
_OBJECT, _INTEGER = np.dtype(object), np.dtype(np.int64)


class _SharedLabels(Labels):
    """Value labels that nobody changes, so that a frame's columns can share them."""

    def __deepcopy__(self, memo: Any) -> "_SharedLabels":
        return self


def sharing_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a view for fpm's own use, whose labels pandas does not copy with each column taken."""
    view = frame.copy(deep=False)
    if VALUE_LABELS in frame.attrs:
        view.attrs[VALUE_LABELS] = _SharedLabels(deepcopy(dict(frame.attrs[VALUE_LABELS])))
    return view


def independent_copy(frame: pd.DataFrame) -> pd.DataFrame:
    """Copy a frame for the user, with labels of its own."""
    copied = frame.copy()
    if VALUE_LABELS in frame.attrs:
        copied.attrs[VALUE_LABELS] = deepcopy(dict(frame.attrs[VALUE_LABELS]))
    return copied


def as_frame(data: Any, keyword: str = "data") -> pd.DataFrame:
    """Return `data` as a pandas frame, without copying one that already is."""
    if not isinstance(data, pd.DataFrame):
        library, kind = type(data).__module__.partition(".")[0], type(data).__name__
        if library == "polars" and kind in ("DataFrame", "LazyFrame"):
            data = pd.DataFrame({c.name: _from_polars(c) for c in data.lazy().collect()})
        elif library == "pyarrow" and kind in ("Table", "RecordBatch"):
            decimals = [part.name for part in data.schema if str(part.type).startswith("decimal")]
            data = data.to_pandas(date_as_object=False)
            for name in data.columns.drop_duplicates(keep=False).intersection(decimals):
                data[name] = plain_column(data[name])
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


def plain_column(column: pd.Series) -> pd.Series:
    """Return a column in which numbers and truths have NumPy's types, however they were held.

    Whole numbers become int64, so that arithmetic cannot overflow a narrow type, or floats if
    some are missing. Text, dates and categories stay what they are.
    """
    dtype, values = column.dtype, None
    if isinstance(dtype, pd.CategoricalDtype) or dtype == _INTEGER:
        return column
    if getattr(getattr(dtype, "pyarrow_dtype", None), "ordered", False):
        import pyarrow

        values = pyarrow.array(column).to_pandas().array
    elif dtype.kind in "iub":
        values = _whole_numbers(column, dtype.kind == "b")
    elif dtype.kind == "f" and not isinstance(dtype, np.dtype):
        values = column.to_numpy(getattr(dtype, "numpy_dtype", np.float64), na_value=np.nan)
    elif dtype.kind == "O" and not isinstance(dtype, pd.StringDtype):
        values = _numbers_among_objects(column)
    return (
        column if values is None else pd.Series(values, column.index, name=column.name, copy=False)
    )


def numbers_in(column: pd.Series, in_any_order: bool = False) -> pd.Series:
    """Return categories that are numbers as numbers, unless they have an order of their own."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column
    numbers = plain_column(pd.Series(column.dtype.categories))
    own_order = column.dtype.ordered and not in_any_order and not numbers.is_monotonic_increasing
    if numbers.dtype.kind not in "ifb" or own_order:
        return column
    values = pd.api.extensions.take(numbers.to_numpy(), column.array.codes, allow_fill=True)
    return plain_column(pd.Series(values, column.index, name=column.name, copy=False))


def value_labels(frame: pd.DataFrame) -> Labels:
    """Return the labels that the frame's file gave to coded columns."""
    labels = frame.attrs.get(VALUE_LABELS, {})
    # The types come first, since pandas copies all the labels with each column taken.
    kinds = {name: dtype.kind for name, dtype in frame.dtypes.items()} if labels else {}
    return {
        name: dict(codes)
        for name, codes in labels.items()
        if name in kinds and not (kinds[name] in "OU" and _holds_labels(frame, name, codes))
    }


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


def _holds_labels(frame: pd.DataFrame, name: str, labels: Mapping[Any, str]) -> bool:
    """Tell whether codes were replaced by their labels, which pandas leaves on the frame."""
    column = frame[name]
    if isinstance(column, pd.DataFrame) or any(isinstance(code, str) for code in labels):
        return False
    found = column.dropna().unique()
    return all(isinstance(value, str) for value in found) and any(
        v in labels.values() for v in found
    )


def _whole_numbers(column: pd.Series, truths: bool) -> Any:
    if not column.hasnans:
        if column.dtype.kind == "u" and len(column) and column.max() > np.iinfo(np.int64).max:
            return None
        return column.to_numpy(np.dtype(bool) if truths else _INTEGER)
    if truths:
        return pd.array(column.to_numpy(_OBJECT, na_value=None), pd.BooleanDtype())
    floats = column.to_numpy(np.dtype(np.float64), na_value=np.nan)
    # Long identifiers would lose their last digits.
    return None if (np.abs(floats) >= LARGEST_EXACT).any() else floats


def _numbers_among_objects(column: pd.Series) -> Any:
    if len(column) and isinstance(column.iloc[0], str):
        return None
    objects = column.to_numpy(_OBJECT)
    known = ~pd.isna(objects)
    types = set(map(type, objects[known]))
    if not types or not all(issubclass(each, Real | Decimal | np.bool_) for each in types):
        return None
    if types <= {bool, np.bool_}:
        return _whole_numbers(column, truths=True)
    floats = np.full(len(objects), np.nan)
    floats[known] = objects[known]
    if any(issubclass(each, float | np.floating) for each in types) or np.isinf(floats).any():
        return floats
    if (floats[known] % 1).any():
        return floats
    if (np.abs(floats) >= LARGEST_EXACT).any():
        return pd.array([int(v) if ok else None for v, ok in zip(objects, known, strict=True)])
    return floats.astype(_INTEGER) if known.all() else floats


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
    if (
        column.dtype.is_integer()
        and column.null_count()
        and (column.abs().max() or 0) >= LARGEST_EXACT
    ):
        return pd.array(column.to_list())
    return column.to_numpy()
