"""The true values of a study, and which estimate each belongs to."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fpm.arrays import Floats
from fpm.errors import FpmError, listing, show
from fpm.estimates.table import Estimates, tabulation_of


def read_truth(truth: Any) -> pd.DataFrame:
    """Return a frame of the column ``truth`` and the columns that identify each value."""
    if isinstance(truth, Estimates):
        table, _, about = tabulation_of(truth)
        frame = table[about.keys].assign(truth=table["estimate"])
    elif isinstance(truth, Mapping):
        frame = pd.DataFrame({"time": list(truth), "truth": list(truth.values())})
    elif isinstance(truth, numbers.Real):
        frame = pd.DataFrame({"truth": [truth]})
    elif isinstance(truth, pd.DataFrame) and "truth" in truth.columns:
        frame = truth.reset_index(drop=True)
    else:
        raise FpmError(
            "truth must be a number, a mapping from time to value, Estimates, or a DataFrame with "
            "a column 'truth'."
        )
    values = frame["truth"]
    if values.dtype.kind not in "fiu" or not np.isfinite(values.astype(np.float64)).all():
        raise FpmError(
            f"Every true value must be a finite number, but they are {listing(values)}. Give one "
            "number for each estimate."
        )
    keys = frame.drop(columns="truth")
    if len(set(_labels(keys))) < len(frame):
        raise FpmError(
            "truth has several values for one estimate. Give it one row for each, with the "
            "columns that tell them apart."
        )
    return frame


def true_values(truth: pd.DataFrame, method: str, keys: pd.DataFrame) -> Floats:
    """Look up the truth of a method's distinct rows. One value never serves two of them."""
    keys = keys.assign(method=method)
    names = [name for name in truth.columns if name != "truth"]
    if absent := [name for name in names if name not in keys.columns]:
        raise FpmError(
            f"truth is given by {listing(absent)}, which method {method!r} does not return. Its "
            f"rows are identified by {listing(keys.columns)}."
        )
    labels = _labels(keys[names])
    if len(set(labels)) < len(labels):
        varying = [n for n in keys.columns if n not in names and keys[n].nunique(dropna=False) > 1]
        raise FpmError(
            f"The estimates of method {method!r} differ by {listing(varying)}, but truth does "
            "not. Give truth as a DataFrame with those columns too, or do not return them."
        )
    known = dict(zip(_labels(truth[names]), truth["truth"], strict=True))
    for label in labels:
        if label not in known:
            row = ", ".join(f"{n}={show(value)}" for n, value in zip(names, label, strict=True))
            raise FpmError(f"truth has no value for {row}, which method {method!r} gives. Add it.")
    return np.array([known[label] for label in labels], dtype=np.float64)


def _labels(keys: pd.DataFrame) -> list[tuple[Any, ...]]:
    """Write rows as tuples, in which 5 equals 5.0 and a category equals its name."""
    rows = keys.to_numpy(dtype=object)
    return [tuple(None if pd.isna(value) else value for value in row) for row in rows]
