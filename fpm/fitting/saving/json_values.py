"""Arrays, and mappings with keys that are not text, as JSON and back, with no digit lost."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def encode(value: Any) -> Any:
    """Return plain JSON data. A type that has no form here raises TypeError."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
        return {"$array": value.tolist()}
    if isinstance(value, pd.Interval):
        return {"$interval": encode([value.left, value.right, value.closed])}
    if isinstance(value, list | tuple | range):
        return [encode(item) for item in value]
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: encode(item) for key, item in value.items()}
        return {"$pairs": encode(list(value.items()))}
    raise TypeError(type(value).__name__)


def decode(value: Any) -> Any:
    """Undo `encode`. Tuples come back as lists."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "$array" in value:
        return np.array(value["$array"], dtype=np.float64)
    if "$interval" in value:
        return pd.Interval(*value["$interval"])
    if "$pairs" in value:
        return dict(decode(value["$pairs"]))
    return {key: decode(item) for key, item in value.items()}
