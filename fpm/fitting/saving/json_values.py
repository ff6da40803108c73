"""Arrays, levels of any type and mappings with any keys, as JSON and back, with no digit lost."""

import datetime
import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

# By its mark in a file: a type, its form as simpler values, and the way back. Subtypes come first.
_FORMS: dict[str, tuple[Any, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "$float": (float, repr, float),
    "$missing": (type(pd.NA) | type(pd.NaT), str, {"<NA>": pd.NA, "NaT": pd.NaT}.__getitem__),
    "$interval": (pd.Interval, lambda v: [v.left, v.right, v.closed], lambda v: pd.Interval(*v)),
    "$period": (
        pd.Period,
        lambda v: [v.ordinal, v.freqstr],
        lambda v: pd.Period(ordinal=v[0], freq=v[1]),
    ),
    "$timestamp": (datetime.datetime, lambda v: v.isoformat(), pd.Timestamp),
    "$date": (datetime.date, str, datetime.date.fromisoformat),
    "$time": (datetime.time, str, datetime.time.fromisoformat),
    "$duration": (datetime.timedelta, lambda v: pd.Timedelta(v).value, pd.Timedelta),
    "$decimal": (Decimal, str, Decimal),
    "$bytes": (bytes, bytes.hex, bytes.fromhex),
}


def encode(value: Any) -> Any:
    """Return plain JSON data. A type that has no form here raises TypeError."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Index([value])[0]
    elif isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
        return {"$array": value.tolist() if np.isfinite(value).all() else encode(value.tolist())}
    if isinstance(value, list | tuple | range):
        return [encode(item) for item in value]
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: encode(item) for key, item in value.items()}
        return {"$pairs": encode(list(value.items()))}
    for mark, (kind, simpler, _) in _FORMS.items():
        if isinstance(value, kind):
            return {mark: encode(simpler(value))}
    raise TypeError(type(value).__name__)


def decode(value: Any) -> Any:
    """Undo `encode`. Tuples come back as lists, unless they are keys."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "$array" in value:
        try:
            return np.array(value["$array"], dtype=np.float64)
        except TypeError:
            return np.array(decode(value["$array"]), dtype=np.float64)
    if "$pairs" in value:
        return {with_tuples(key): item for key, item in decode(value["$pairs"])}
    for mark in value.keys() & _FORMS.keys():
        return _FORMS[mark][2](decode(value[mark]))
    return {key: decode(item) for key, item in value.items()}


def with_tuples(value: Any) -> Any:
    """Turn lists back into tuples, in a decoded value that cannot have been a list."""
    return tuple(map(with_tuples, value)) if isinstance(value, list) else value
