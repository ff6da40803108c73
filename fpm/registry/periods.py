"""The calendar periods of a table, and the design of each at each time."""

import numbers
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from fpm.advice import advice
from fpm.arrays import Bools, Floats
from fpm.data import windows
from fpm.data.calendar import FIRST_YEAR, LAST_YEAR, date_text, decimal_years
from fpm.data.records import Records
from fpm.errors import FpmError, counted, whole_number

# The last exit can fall a little before the closing date, as when times are in whole months.
_SLACK = 1 / 12 + 0.005
_FEWEST_TO_FIND_STRAYS = 20


class YearSpan(NamedTuple):
    """Calendar years, the last included."""

    first: int
    last: int

    def __str__(self) -> str:
        return f"{self.first}-{self.last}" if self.first else "All years"


@dataclass(frozen=True)
class Calendar:
    """The periods, and how far follow-up reaches.

    Attributes
    ----------
    whole : bool
        Whether the one period stands for the cohort as it was given.
    last_diagnosis, closing : float
        Decimal years.
    """

    spans: tuple[YearSpan, ...]
    whole: bool
    last_diagnosis: float = 0.0
    closing: float = np.inf
    window: str = ""

    @property
    def overlaps(self) -> bool:
        """Whether a year is in two periods."""
        return any(a.first <= b.last and b.first <= a.last for a, b in combinations(self.spans, 2))

    def design(self, span: YearSpan, time: float) -> str:
        """Name the design: a cohort if all its patients could be followed for that time."""
        if self.window:
            return self.window
        if min(span.last + 1, self.last_diagnosis) + time <= self.closing + _SLACK:
            return "cohort"
        return "complete" if self.whole else "period"

    def diagnosed_in(self, span: YearSpan, records: Records) -> Bools:
        """Mark the rows of the patients who were diagnosed in a period."""
        if self.whole:
            return np.ones(len(records), dtype=bool)
        year = years_of_diagnosis(records)
        return (year >= span.first) & (year < span.last + 1)

    def select(self, span: YearSpan, design: str, records: Records, until: float) -> Records | None:
        """Return the follow-up that a cell rests on, or None if nobody was diagnosed in it."""
        diagnosed = self.diagnosed_in(span, records)
        if self.whole or not diagnosed.any():
            return records if self.whole else None
        if design == "cohort":
            return records.take(diagnosed)
        window = windows.period(records, windows.LEFT_OUT, windows.LEFT_OUT, tuple(span))
        entry, end, _ = window.limits(records)
        followed = np.minimum(records.time, end) > np.maximum(records.entry, entry)
        if not (followed & diagnosed).any():
            return None
        # Those who enter after the last time change no estimate, and can be most of the rows.
        return records.take(followed & (entry <= until)).within(window)


def years_of_diagnosis(records: Records) -> Floats:
    """Return decimal years, from the dates if there are any, as a window does."""
    if records.schema.diagnosis and records.schema.year:
        return decimal_years(records.diagnosis_days)
    return records.year


def read_calendar(records: Records, periods: Any, closing: Any) -> tuple[Calendar, list[str]]:
    """Read `periods` and `closing`, and say what was made of them."""
    kind = "" if records.window is None else records.window.kind
    if periods is not None and kind:
        raise FpmError(advice("This cohort already has a window. Give {periods} the whole cohort."))
    if periods is None and not (records.schema.year or records.schema.diagnosis):
        return Calendar((YearSpan(0, 0),), True), []
    year = years_of_diagnosis(records)
    if periods is None:
        own = year[records.population()[0]]
        spans: tuple[YearSpan, ...] = (YearSpan(int(own.min()), int(own.max())),)
    else:
        spans = _read_spans(periods, int(year.min()), int(year.max()))
    end, said = _closing(records, closing)
    # A whole year of diagnosis, or its middle, stands for any day up to the year's end.
    latest = year.max() if (year % 0.5).any() else np.floor(year.max()) + 1
    calendar = Calendar(spans, periods is None, float(latest), end, kind)
    notes = [] if kind else [said]
    inside = np.logical_or.reduce([calendar.diagnosed_in(span, records) for span in spans])
    if not inside.any():
        raise FpmError(
            advice("Nobody was diagnosed in {periods}. ")
            + f"The years of diagnosis are {int(year.min())} to {int(year.max())}."
        )
    if outside := records.heads[~inside & records.first_rows()].sum():
        notes.append(
            f"Diagnosed outside the periods: {counted(outside, 'patient')}, whose follow-up "
            "counts only in a period analysis."
        )
    return calendar, notes


def _read_spans(periods: Any, first: int, last: int) -> tuple[YearSpan, ...]:
    if isinstance(periods, numbers.Real):
        width = whole_number("The width of periods", periods, 1, 200)
        ends = range(last, first - 1, -width)
        return tuple(YearSpan(max(end - width + 1, first), end) for end in reversed(ends))
    try:
        pairs = np.array(list(periods), dtype=np.float64)
    except (TypeError, ValueError):
        pairs = np.empty(0)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise FpmError(
            advice("Give a width in years, as in {periods}, ", periods=5)
            + advice("or first and last years: {periods}.", periods=[(2010, 2014), (2015, 2019)])
        )
    spans = set()
    for start, end in pairs:
        opens = whole_number("A period's first year", start, FIRST_YEAR, LAST_YEAR - 1)
        closes = whole_number("A period's last year", end, opens, LAST_YEAR - 1)
        spans.add(YearSpan(opens, closes))
    return tuple(sorted(spans, key=lambda span: span[::-1]))


def _closing(records: Records, closing: Any) -> tuple[float, str]:
    dated, strays = records.schema.diagnosis is not None, 0
    if closing is not None:
        end = windows.moment("closing", closing, dated)
    else:
        # Deaths are often known beyond the date to which the living have been traced.
        rows = ~records.died & _last_rows(records)
        start = records.diagnosis_days if dated else records.year
        exits = start + records.time * (records.schema.days_per_year if dated else 1)
        exits = np.sort(exits[rows] if rows.any() else exits)
        strays = _strays(exits, records.schema.days_per_year if dated else 1)
        end = float(exits[-1 - strays]) + 1e-6
    said = f"Follow-up is taken as complete to {date_text(end) if dated else f'{end:.2f}'}"
    said += "." if closing is not None else ", the last exit of a living patient."
    if strays:
        said += f" That passes over {counted(strays, 'row')} with an exit over a year later. "
        said += advice("Check those exits, or give {closing}.")
    return float(decimal_years(np.array([end]))[0]) if dated else end, said


def _strays(exits: Floats, year: float) -> int:
    """Count the few of the ordered exits that lie over a year beyond the pile at the closing date.

    One mistyped year would otherwise make a cohort of every period.
    """
    if len(exits) < _FEWEST_TO_FIND_STRAYS:
        return 0
    bulk = exits[-1 - max(len(exits) // 100, 1)]
    piled = np.mean((exits > bulk - year) & (exits <= bulk)) >= 0.25
    return int(piled * (exits > bulk + year).sum())


def _last_rows(records: Records) -> Bools:
    last = np.ones(len(records), dtype=bool)
    if records.patient is not None:
        order, same_patient = records.in_sequence()
        last[order[:-1]] = ~same_patient[1:]
    return last
