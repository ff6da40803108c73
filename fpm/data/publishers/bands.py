"""Age bands and windows of years in a life table, and the single years that they stand for."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from fpm.arrays import Bools, Ints
from fpm.data.calendar import FIRST_YEAR, LAST_YEAR
from fpm.data.columns import refuse_rows
from fpm.data.rate_grid import OLDEST_AGE
from fpm.errors import FpmError
from fpm.io.numerals import plain

MOST_ROWS = 10_000_000

_DASH = r"\s*(?:[-\u2010-\u2014/]|to)\s*"
_RANGE = re.compile(rf"(\d{{1,4}})(?:\.0*)?(?:{_DASH}(\d{{1,4}}))?", re.ASCII)
_OPEN = re.compile(r"(?:>=|≥)\s*(\d{1,3})|(\d{1,3})\s*(?:\+|-|(?:and|or|&) (?:over|older|above))")
_UNDER = re.compile(r"(?:<|under|less than)\s*(\d{1,3})")
_YEAR = r"(?<!\d)((?:1[7-9]|2[01])\d\d)(?!\d)"
_WINDOW = re.compile(rf"{_YEAR}(?:{_DASH}{_YEAR})?")


class Bands(NamedTuple):
    """The first and last whole year of each row. An `open` band has no last year of its own."""

    first: Ints
    last: Ints
    open: Bools

    @property
    def width(self) -> Ints:
        """How many single years each row stands for."""
        return self.last - self.first + 1


def age_bands(column: pd.Series) -> Bands:
    """Read ages such as 70, '1-4', '<1' and '110+', or the lower ends 0, 1, 5, 10 and so on."""
    bands = _bands(column, 0, OLDEST_AGE, "age in years")
    starts = np.unique(bands.first)
    # In 0-1, 1-5, 5-10 each band ends where the next starts, so its upper end is not in it.
    ranges = bands.width > 1
    upper = np.unique(bands.last[ranges])
    if len(upper) > 1 and np.isin(upper[:-1], starts).all():
        return bands._replace(last=bands.last - ranges)
    steps = set(np.diff(starts[starts >= 5]))
    abridged = steps in ({5}, {10}) and not (starts[starts > 1] % 5).any()
    if not abridged or (bands.width > 1).any():
        return bands
    ends = np.append(starts[1:] - 1, starts[-1])
    return Bands(bands.first, ends[np.searchsorted(starts, bands.first)], bands.first == starts[-1])


def year_bands(column: pd.Series) -> Bands:
    """Read years such as 2019 and '2018-2020'."""
    return _bands(column, FIRST_YEAR, LAST_YEAR, "calendar year")


def window_named_in(text: str, *, ranges_only: bool) -> str | None:
    """Return the one year or range of years that a title or a sheet's name gives."""
    found = {(a, b) for a, b in _WINDOW.findall(text) if b or not ranges_only}
    return "-".join(filter(None, found.pop())) if len(found) == 1 else None


def overlap(bands: Bands) -> bool:
    """Tell whether different windows share a year, as rolling averages do."""
    several = bands.width > 1
    windows = np.unique(np.column_stack([bands.first[several], bands.last[several]]), axis=0)
    return bool((windows[1:, 0] <= windows[:-1, 1]).any())


def single_years(frame: pd.DataFrame, spans: dict[str, tuple[Ints, Ints]]) -> pd.DataFrame:
    """Repeat each row for every year from first to last, in each of the columns in `spans`."""
    repeats = np.prod([last - first + 1 for first, last in spans.values()], axis=0)
    if repeats.sum() > max(MOST_ROWS, len(frame)):
        raise FpmError(
            f"The life table's bands stand for {repeats.sum():,} single ages and years; the limit "
            f"is {MOST_ROWS:,}. Check them for a typo."
        )
    rows = np.repeat(np.arange(len(frame)), repeats)
    step = np.arange(len(rows)) - (np.cumsum(repeats) - repeats)[rows]
    singles = frame.take(rows)
    for name, (first, last) in spans.items():
        step, within = np.divmod(step, (last - first + 1)[rows])
        singles[name] = first[rows] + within
    return singles


def _bands(column: pd.Series, lowest: int, highest: int, meaning: str) -> Bands:
    codes, cells = pd.factorize(column, use_na_sentinel=False)
    first, last, is_open = np.array([_band(str(cell)) for cell in cells], dtype=np.intp)[codes].T
    # 1980-82
    last = np.where((last < 100) & (first > 1000), first + (last - first) % 100, last)
    refuse_rows(
        column,
        (first < lowest) | (last > highest) | (last < first),
        f"of the life table is not a whole {meaning}, or a range of them,",
        f"Use whole numbers from {lowest} to {highest}, not days or dates.",
    )
    return Bands(first, last, is_open.astype(bool))


def _band(text: str) -> tuple[int, int, bool]:
    text = re.sub(r"\s*(?:years?|yrs?)\b", "", plain(text).lower()).strip()
    if found := _RANGE.fullmatch(text):
        return int(found[1]), int(found[2] or found[1]), False
    if found := _OPEN.fullmatch(text):
        return int(found[1] or found[2]), int(found[1] or found[2]), True
    if found := _UNDER.fullmatch(text):
        return 0, int(found[1]) - 1, False
    return -1, -1, False
