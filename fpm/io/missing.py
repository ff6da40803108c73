"""The keyword `missing_values`: what it lists for a column, and what to advise for it."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from fpm.advice import Message, advice
from fpm.io.frames import plain_code
from fpm.io.options import Options, name_key, several


def listed_for(name: Any, options: Options) -> list[Any]:
    """Return the values that mean missing in one column. A mapping lists them by column."""
    listed = []
    for item in options.missing_values:
        if not isinstance(item, Mapping):
            listed.append(item)
            continue
        for column, values in item.items():
            listed += several(values) if name_key(column) == name_key(name) else ()
    return listed


def make_missing(name: Any, codes: Iterable[Any], frame: pd.DataFrame | None) -> Message:
    """Advise how to make a column's codes missing, and no value of the frame's other columns."""
    codes = [plain_code(code) for code in codes]
    spellings = [*codes, *map(str, codes)]
    elsewhere = frame is None or any(
        column.astype(object).isin(spellings).any()
        for other, column in frame.items()
        if other != name and column.dtype.kind not in "mMb"
    )
    return advice(
        "make it a missing value, by reading the file with {missing_values}.",
        missing_values={name: codes} if elsewhere else codes,
    )
