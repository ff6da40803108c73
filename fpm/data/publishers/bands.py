"""Age bands and windows of years in a life table, and the single years that they stand for."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Bools, Ints
from fpm.data.calendar import FIRST_YEAR, LAST_YEAR
from fpm.data.columns import refuse_rows
from fpm.data.rate_grid import OLDEST_AGE
from fpm.data.sexes import unaccented
from fpm.errors import FpmError
from fpm.io.numerals import is_number, plain

MOST_ROWS = 10_000_000

_DASH = r"\s*(?:[-\u2010-\u2014/]|to)\s*"
_RANGE = re.compile(rf"(\d{{1,4}})(?:\.0*)?(?:{_DASH}(\d{{1,4}}))?", re.ASCII)
# The words of age labels, without accents.
_LEAD = re.compile(r"^(?:[a-z_]*[\d_-]*: ?)?(?:y_?|age[ds]?|years|alter|von|de|da|van|od|from)? ?")
_OVER = re.compile(
    r"[+>≥]|\d ?-$|(?<![a-z])(?:ge|over|older|above|more|plus|up|mehr|alter$|uber|mas|piu|oltre|"
    r"mais|ouder|meer|eller|derover|yli|wiecej|vice|vec)(?![a-z])"
)
_UNDER = re.compile(
    r"<|(?<![a-z])(?:lt|under|less|below|unter|moins|menos|menor(?:es)?|meno|jonger|onder|alle|"
    r"mindre|ponizej)(?![a-z])"
)
_NOT_YEARS = re.compile(r"\b(?:month|week|day|monat|woche|tag|mois|semaine|jour|mes[ei]|dia|giorn)")
_AGE_LABEL = re.compile(r"(\D*?)(\d{1,3})(?:[.,]0+)?(?:([^\d.,:]+)(\d{1,3}))?(\D*)", re.ASCII)
_BETWEEN = re.compile(r"[-/_\u2010-\u2014]|\b(?:to|bis|a|tot|til|till|do|ate)\b|^t$")
_YEAR = r"(?<!\d)((?:1[7-9]|2[01])\d\d)(?!\d)"
_WINDOW = re.compile(rf"{_YEAR}(?:{_DASH}{_YEAR})?")
_PERIOD = re.compile(rf"{_YEAR}(?:(?:{_DASH}|[._])({_YEAR}|\d\d(?!\d)))?")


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
    bands = _bands(column, _age_band, 0, OLDEST_AGE, "age in years")
    starts = np.unique(bands.first)
    # In 0-1, 1-5, 5-10 each band ends where the next starts, so its upper end is not in it.
    ranges = bands.width > 1
    upper = np.unique(bands.last[ranges])
    if len(upper) > 1 and np.isin(upper[:-1], starts).all():
        return bands._replace(last=bands.last - ranges)
    steps = set(np.diff(starts[starts >= 5]))
    abridged = steps in ({5}, {10}) and not (starts[starts > 1] % 5).any()
    if not abridged or (bands.width > 1).any():
        return bands._replace(open=bands.open | _wordier_at_the_top(column, bands))
    ends = np.append(starts[1:] - 1, starts[-1])
    return Bands(bands.first, ends[np.searchsorted(starts, bands.first)], bands.first == starts[-1])


def _wordier_at_the_top(column: pd.Series, bands: Bands) -> Bools:
    """In any language, '85 and over' has more words than '84' or '80-84'."""
    top = (bands.first == bands.first.max()) & (bands.width == 1)
    if column.dtype.kind != "O" or not top.any() or top.all():
        return np.zeros_like(top)
    labels = column.iloc[[int(top.argmax()), int(np.where(top, -1, bands.first).argmax())]]
    last, before = (len(re.findall(r"[^\W\d_]+", str(label))) for label in labels)
    return top & (last > max(before, 1))


def share_of_ages(column: pd.Series, *, in_words: bool = False) -> float:
    """Return the share of a column's distinct cells that are ages; or ages `in_words`."""
    cells = [str(cell) for cell in column.dropna().unique()[:500]]
    ages = [cell for cell in cells if 0 <= _age_band(cell)[0] <= OLDEST_AGE]
    return sum(not (in_words and is_number(cell)) for cell in ages) / max(len(cells), 1)


def first_age(label: str) -> int | None:
    """Return the age at which a label such as '70-74' starts; None if it is no age."""
    first = _age_band(label)[0]
    return first if 0 <= first <= OLDEST_AGE else None


def holds_years(column: pd.Series) -> bool:
    """Tell whether every cell is a calendar year, or a range of them."""
    cells = column.dropna().unique()
    return bool(len(cells)) and all(FIRST_YEAR <= _year_band(str(c))[0] <= LAST_YEAR for c in cells)


def split_period(name: str) -> tuple[str, str | None]:
    """Split a name such as 'qx_2019' or 'X2015.2020' into the rest and the one period in it."""
    found = list(_PERIOD.finditer(name))
    if len(found) != 1:
        return name, None
    rest = f"{name[: found[0].start()]} {name[found[0].end() :]}".replace("( )", "")
    period = "-".join(filter(None, found[0].group(1, 2)))
    return " ".join(rest.split()).strip(" _.,:-"), period


def year_bands(column: pd.Series) -> Bands:
    """Read years such as 2019 and '2018-2020'."""
    bands = _bands(column, _year_band, FIRST_YEAR, LAST_YEAR, "calendar year")
    # In 2010-2015, 2015-2020 each period ends where the next starts.
    ends = np.unique(bands.last)
    touching = len(ends) > 1 and (bands.width > 1).all() and np.isin(ends[:-1], bands.first).all()
    shortened = bands._replace(last=bands.last - 1)
    return shortened if touching and not overlap(shortened) else bands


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
            f"is {MOST_ROWS:,}. "
            + advice("Check them for a typo, or keep fewer rows with {where}.")
        )
    rows = np.repeat(np.arange(len(frame)), repeats)
    step = np.arange(len(rows)) - (np.cumsum(repeats) - repeats)[rows]
    singles = frame.take(rows)
    for name, (first, last) in spans.items():
        step, within = np.divmod(step, (last - first + 1)[rows])
        singles[name] = first[rows] + within
    return singles


def _bands(
    column: pd.Series,
    read: Callable[[str], tuple[int, int, bool]],
    lowest: int,
    highest: int,
    meaning: str,
) -> Bands:
    codes, cells = pd.factorize(column, use_na_sentinel=False)
    first, last, is_open = np.array([read(str(cell)) for cell in cells], dtype=np.intp)[codes].T
    # 1980-82
    last = np.where((last < 100) & (first > 1000), first + (last - first) % 100, last)
    refuse_rows(
        column,
        (first < lowest) | (last > highest) | (last < first),
        f"of the life table is not a whole {meaning}, or a range of them,",
        f"Use whole numbers from {lowest} to {highest}, not days or dates.",
    )
    return Bands(first, last, is_open.astype(bool))


def _year_band(text: str) -> tuple[int, int, bool]:
    text = re.sub(r"^y(?=\d)|\s*(?:years?|yrs?)\b|jj00$", "", plain(text).lower()).strip()
    if found := _RANGE.fullmatch(text):
        return int(found[1]), int(found[2] or found[1]), False
    return -1, -1, False


def _age_band(text: str) -> tuple[int, int, bool]:
    """Read a label by its one or two numbers, whatever the language of the words after them."""
    text = _LEAD.sub("", unaccented(plain(text)).strip(), count=1)
    found = _AGE_LABEL.fullmatch(text)
    if not found or _NOT_YEARS.search(text):
        return -1, -1, False
    lead, first, between, last, tail = found.groups()
    if last is not None:
        if lead or not (_BETWEEN.search(between) or _UNDER.search(between)):
            return -1, -1, False
        oldest = int(last) - 1 if _UNDER.search(between) else int(last)
        return int(first), oldest, False
    if _UNDER.search(lead):
        oldest = int(first) if "=" in lead else int(first) - 1
        return 0, oldest, False
    if _UNDER.search(tail):
        return 0, int(first), False
    if _OVER.search(text):
        return int(first), int(first), True
    return (-1, -1, False) if lead else (int(first), int(first), False)
