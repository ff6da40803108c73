"""Join columns of year, month and day into one written date."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fpm.errors import FpmError, show
from fpm.io.frames import plain_code

_UNKNOWN_YEAR = re.compile(r"0+|9999|999[78]|8888|-\d+|\D*", re.ASCII)
_UNKNOWN_PART = re.compile(r"0+|99|9[78]|88|-\d+|unknown|not known|missing|none|\W*", re.ASCII)


def joined_parts(parts: Sequence[pd.Series]) -> pd.Series:
    """Write year, month and any day as 2011-09-23, with 99 for a part that is not known.

    A row whose year is not known is missing.
    """
    rows, words = np.zeros(len(parts[0]), dtype=np.int64), []
    for part in parts:
        codes, found = pd.factorize(part)
        rows = pd.factorize(rows * (len(found) + 1) + codes + 1)[0]
        words.append((codes, [*map(_word, found), ""]))
    years = [word for word in words[0][1] if not _UNKNOWN_YEAR.fullmatch(word)]
    if years and not any(re.fullmatch(r"\d{4}", word) for word in years):
        raise FpmError(
            f"Column {parts[0].name!r} should hold four-digit years, not {show(years[0])}. Name "
            "the columns of a date in the order year, month, day."
        )
    if len(years) >= 3 and len(parts[1]) >= 100:
        _refuse_other_months(parts[1].name, set(words[1][1]) - {"", "99"})
    dates = []
    for row in np.unique(rows, return_index=True)[1]:
        year, *rest = (texts[codes[row]] for codes, texts in words)
        known = ["99" if _UNKNOWN_PART.fullmatch(word) else word.zfill(2) for word in rest]
        dates.append(None if _UNKNOWN_YEAR.fullmatch(year) else "-".join([year.zfill(4), *known]))
    name = "/".join(str(part.name) for part in parts)
    return pd.Series(np.array(dates, dtype=object)[rows], parts[0].index, object, name)


def _refuse_other_months(name: Any, found: set[str]) -> None:
    """Catch numbers that would pass for months, in a column long enough to have all twelve."""
    numbers = {int(word) for word in found if word.isdecimal()}
    if numbers == {1, 2, 3, 4}:
        raise FpmError(
            f"Column {name!r} should hold months but has only 1 to 4, like quarters. Write the "
            "dates in one column, as 2020Q1 or 2020-01."
        )
    if numbers == set(range(12)):
        raise FpmError(
            f"Column {name!r} should hold the months 1 to 12 but has 0 to 11. Add 1 to them."
        )


def _word(cell: Any) -> str:
    return str(plain_code(cell)).strip().lower().removesuffix(".0")
