"""Read a patient's dates together: from one column or several, whole or incomplete."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Floats
from fpm.data.calendar import day_counts
from fpm.data.columns import require_column, spelt_as
from fpm.data.patients import DateSource, Schema
from fpm.errors import FpmError, choose, counted, listing, name_rows, warn
from fpm.io.dates import DateRange, from_counts, joined_parts, read_date_ranges

# In the order in which they happen.
DATE_KEYWORDS = ("birth", "diagnosis", "entry", "exit")
# A column's name or, for a date, the names of its year, month and day.
Named = str | Sequence[str]
# By keyword.
Ranges = dict[str, DateRange]

_WITHIN_A_MONTH = 30
_SHARE_WITHOUT_A_MONTH_THAT_MATTERS = 0.1


def check_partial_dates(partial_dates: Any) -> str | None:
    """Check the keyword of that name."""
    return None if partial_dates is None else choose("partial_dates", partial_dates, ("middle",))


def find_columns(
    frame: pd.DataFrame, named: Mapping[str, Any]
) -> tuple[pd.DataFrame, dict[str, str], tuple[DateSource, ...]]:
    """Find the columns that keywords name.

    Returns
    -------
    frame : DataFrame
        With its columns spelt as named.
    columns : dict
        A column for each keyword given. A date in parts gets a name that the frame does not have.
    sources : tuple of DateSource
    """
    columns = {keyword: name for keyword, name in named.items() if name is not None}
    parts = {
        keyword: tuple(columns[keyword])
        for keyword in DATE_KEYWORDS
        if isinstance(columns.get(keyword), list | tuple)
    }
    written = [(k, name) for k, value in columns.items() for name in parts.get(k, [value])]
    frame = spelt_as(frame, [name for _, name in written])
    for keyword, name in written:
        if not (isinstance(name, str) and name in frame.columns):
            require_column(frame, name, advice(f"{{{keyword}}} names"))
    for keyword, names in parts.items():
        if len(names) not in (2, 3) or len(set(names)) < len(names):
            raise FpmError(
                advice(f"{{{keyword}}} takes a column of dates, or columns of the year, the month ")
                + f"and, if known, the day; not {listing(names) or 'nothing'}."
            )
        columns[keyword] = keyword
        while columns[keyword] in frame.columns:
            columns[keyword] += "_date"
    dated = [keyword for keyword in DATE_KEYWORDS if keyword in columns]
    if "entry" in dated and "entry" not in parts and not _holds_dates(frame[columns["entry"]]):
        dated.remove("entry")
    return frame, columns, tuple(DateSource(k, columns[k], parts.get(k, ())) for k in dated)


def _holds_dates(column: pd.Series) -> bool:
    if column.dtype.kind in "mM":
        return column.dtype.kind == "M"
    numbers = pd.to_numeric(column.dropna().head(100).astype(object), errors="coerce")
    # No duration is as long as a date written 201212 or 20121231.
    return not len(numbers) or bool((numbers.isna() | (numbers > 180_000)).mean() > 0.5)


def date_ranges(frame: pd.DataFrame, sources: Sequence[DateSource], schema: Schema) -> Ranges:
    """Read the days that each date allows."""
    written = [
        joined_parts([frame[name] for name in source.parts]) if source.parts else frame[source.name]
        for source in sources
    ]
    found = read_date_ranges(
        written,
        origin=schema.date_origin,
        dayfirst=schema.dayfirst,
        bare_years=schema.partial_dates is not None,
    )
    return {source.keyword: dates for source, dates in zip(sources, found, strict=True)}


def too_vague(source: DateSource, dates: DateRange, schema: Schema) -> np.ndarray:
    """Mark the incomplete dates that need `partial_dates`. Naming no day is consent to its lack."""
    if schema.partial_dates is not None:
        return np.zeros(len(dates.first), dtype=bool)
    return dates.longer_than(_WITHIN_A_MONTH if len(source.parts) == 2 else 0)


def refuse_faults(
    frame: pd.DataFrame, sources: Sequence[DateSource], ranges: Ranges, schema: Schema
) -> None:
    """Raise at the first column with a date that cannot be used."""
    for source in sources:
        dates = ranges[source.keyword]
        if len(source.parts) == 3 and dates.unread.sum() > dates.first.notna().sum():
            raise FpmError(
                f"Columns {listing(source.parts)} give no date in most rows, such as "
                f"{dates.example(dates.unread)}. Name them in the order year, month, day."
            )
        dates.refuse_unread()
        dates.refuse_incomplete(too_vague(source, dates, schema))
        if schema.partial_dates is None:
            dates.refuse_coded(frame)


def without(dates: DateRange, rows: np.ndarray) -> DateRange:
    """Make some of the dates missing."""
    if not rows.any():
        return dates
    return replace(dates, first=dates.first.mask(rows), last=dates.last.mask(rows))


def placed(ranges: Ranges, patient: pd.Series | None = None) -> dict[str, pd.Series]:
    """Put each incomplete date in the middle of what the patient's other dates allow.

    The dates are placed in the order in which they happen, each after the one before, and by the
    last day that the later ones allow. Dates that contradict each other are left to do so.
    """
    incomplete = {keyword: dates.longer_than(0) for keyword, dates in ranges.items()}
    result = {keyword: dates.first for keyword, dates in ranges.items()}
    if not any(rows.any() for rows in incomplete.values()):
        return result
    first = {keyword: day_counts(dates.first) for keyword, dates in ranges.items()}
    last = {keyword: day_counts(dates.last) for keyword, dates in ranges.items()}
    nothing = np.full(len(next(iter(result.values()))), np.nan)
    end = first_end = last.get("exit", nothing)
    if patient is not None:
        # Every span of a patient must get the same dates of birth and diagnosis.
        first_end = pd.Series(end).groupby(pd.factorize(patient)[0]).transform("min").to_numpy()
    by = {"birth": np.fmin(last.get("diagnosis", nothing), first_end), "diagnosis": first_end}
    days: dict[str, Floats] = {}
    previous = nothing
    for keyword in (keyword for keyword in DATE_KEYWORDS if keyword in ranges):
        middle = _middle(first[keyword], last[keyword], previous, by.get(keyword, end))
        if keyword == "entry" and "diagnosis" in ranges:
            # An entry written just as the diagnosis is, is no delayed entry.
            same = (first["entry"] == first["diagnosis"]) & (last["entry"] == last["diagnosis"])
            middle = np.where(same, days["diagnosis"], middle)
        days[keyword] = np.where(incomplete[keyword], middle, first[keyword])
        previous = np.fmax(previous, days[keyword])
        if (rows := incomplete[keyword]).any():
            filled = from_counts(np.where(rows, middle, np.nan), "1970-01-01")
            result[keyword] = result[keyword].mask(rows, filled)
    return result


def _middle(first: Floats, last: Floats, after: Floats, by: Floats) -> Floats:
    low, high = np.fmax(first, np.floor(after)), np.fmin(last, np.floor(by))
    between = np.fmax(np.floor((low + high) / 2), after)
    return np.where(low <= high, between, np.floor((first + last) / 2))


def note_of_placing(dates: DateRange) -> str:
    """Count the incomplete dates of a column; nothing if it has none."""
    if not (incomplete := dates.longer_than(0).sum()):
        return ""
    vague = dates.longer_than(_WITHIN_A_MONTH).sum()
    kinds = ((incomplete - vague, "the day"), (vague, "the month"))
    return (
        f"Put {counted(incomplete, 'incomplete date')} of {dates.written.name!r} in the middle of "
        "what the patient's other dates allow: "
        f"{', '.join(f'{number:,} without {part}' for number, part in kinds if number)}."
    )


def warn_of_doubts(ranges: Ranges) -> None:
    """Warn of follow-up that is known only to the year, and of dates from another time zone."""
    for keyword, dates in ranges.items():
        name, vague = dates.written.name, dates.longer_than(_WITHIN_A_MONTH).sum()
        if (
            keyword != "birth"
            and vague > _SHARE_WITHOUT_A_MONTH_THAT_MATTERS * len(dates.first) + 2
        ):
            warn(
                f"Column {name!r} has no month in {counted(vague, 'row')}, so their follow-up may "
                "be wrong by half a year or more. Survival in the first years is not reliable: "
                "get fuller dates if you can."
            )
        days = day_counts(dates.first.to_numpy()[:: 1 + len(dates.first) // 1000])
        hours = np.round((days - np.floor(days)) * 24, 4)
        late = np.unique(hours[hours > 0])
        if (
            0 < len(late) <= 3
            and late[0] > 12
            and not (late * 4 % 1).any()
            and len(np.unique(days[~np.isnan(days)])) > 2
        ):
            warn(
                f"The times of day in column {name!r}, such as {int(late[-1])}:"
                f"{late[-1] % 1 * 60:02.0f}, look like midnights of another time zone. If so, each "
                "date is a day early, and 1 January falls in the year before. Export plain dates, "
                "or round these to the nearest day."
            )


def with_dates(frame: pd.DataFrame, schema: Schema) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Give new patients their dates of birth and diagnosis as the fit's cohort got them."""
    sources = [
        source
        for source in schema.date_sources
        if set(source.parts or [source.name]) <= set(frame.columns)
    ]
    needed = [source for source in sources if source.keyword in ("birth", "diagnosis")]
    if not needed:
        return frame, ()
    try:
        ranges = date_ranges(frame, sources, schema)
    except FpmError:
        # Follow-up only narrows an incomplete date, and a prediction can do without it.
        ranges = date_ranges(frame, needed, schema)
    refuse_faults(frame, needed, ranges, schema)
    dates = placed(ranges, frame.get(schema.id))
    columns = {source.name: dates[source.keyword].array for source in needed}
    for source in needed:
        if source.parts and source.name in frame.columns:
            columns[source.name] = _agreeing(frame, source, ranges[source.keyword], schema)
    notes = (note_of_placing(ranges[source.keyword]) for source in needed)
    return frame.assign(**columns), tuple(filter(None, notes))


def _agreeing(frame: pd.DataFrame, source: DateSource, parts: DateRange, schema: Schema) -> Any:
    """Return a date that is given both whole and in parts, as in a cohort's own data."""
    whole = schema.dates(frame[source.name])
    days = np.floor(day_counts(whole))
    if (apart := (days < day_counts(parts.first)) | (days > day_counts(parts.last))).any():
        raise FpmError(
            f"Column {source.name!r} and the columns {listing(source.parts)} give different dates "
            f"in {name_rows(frame.index, apart)}. Drop those that you do not mean."
        )
    return whole.array
