"""Calendar windows for period and hybrid analysis."""

import inspect
import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Bools, Floats
from fpm.data.calendar import FIRST_YEAR, LAST_YEAR, date_text, day_count, decimal_years
from fpm.data.patients import Patients
from fpm.errors import FpmError, warn, whole_number

# As a default, it shows in the signature as no default at all: the dates or `years` must be given.
LEFT_OUT: Any = inspect.Parameter.empty


@dataclass(frozen=True)
class Window:
    """A calendar window: in days since 1970 if `dated`, otherwise in decimal years."""

    kind: str
    start: float
    end: float
    diagnosed_from: float
    dated: bool
    whole_years: bool = False

    def __post_init__(self) -> None:
        if not self.diagnosed_from <= self.start < self.end:
            raise FpmError(f"The dates of the {self} are out of order. Check start and end.")

    def limits(self, patients: Patients) -> tuple[Floats, Floats, Bools]:
        """Return each patient's years to entry and to the end, and who counts from diagnosis."""
        diagnosis = patients.diagnosis_days if self.dated else patients.year
        per_year = patients.schema.days_per_year if self.dated else 1
        recent = diagnosis >= self.diagnosed_from
        entry = np.where(recent, 0, (self.start - diagnosis) / per_year)
        return entry, (self.end - diagnosis) / per_year, recent

    def __str__(self) -> str:
        write = date_text if self.dated else "{:g}".format
        text = f"{self.kind} window {write(self.start)} to {write(self.end)}"
        if self.whole_years and not self.dated:
            text = f"{self.kind} window {self.start:g}-01-01 to {self.end - 1:g}-12-31"
        if self.kind == "hybrid":
            text += f" (from diagnosis for those diagnosed from {write(self.diagnosed_from)})"
        return text


def period(patients: Patients, start: Any, end: Any, years: Any) -> Window:
    """Read the window of a period analysis. `start` and `end` may be `LEFT_OUT`."""
    dated = patients.schema.diagnosis is not None
    if not (start is LEFT_OUT) == (end is LEFT_OUT) == (years is not None):
        raise FpmError(
            advice("Give the window's start and end, or else {years}.", years=(2016, 2018))
        )
    if years is not None:
        first, last = _first_and_last(years)
        start, end = (f"{first}-01-01", f"{last}-12-31") if dated else (first, last + 1)
    elif _is_bare_year(start) and _is_bare_year(end):
        offer = advice("For whole calendar years, give {years}.", years=(int(start), int(end)))
        if dated:
            raise FpmError(
                f"start and end must be dates such as '1994-12-31', not {start:g} and {end:g}: a "
                "bare calendar year does not say which day is meant. " + offer
            )
        if start < end:
            warn(f"The window ends as {end:g} begins, so that year is left out. " + offer)
    opens = moment("start", start, dated)
    return Window("period", opens, moment("end", end, dated), opens, dated, years is not None)


def hybrid(patients: Patients, start: Any, end: Any, years: Any, diagnosed_from: Any) -> Window:
    """Read the window of a hybrid analysis."""
    window = period(patients, start, end, years)
    if years is not None and _is_bare_year(diagnosed_from):
        diagnosed_from = f"{int(diagnosed_from)}-01-01"
    if diagnosed_from is not None:
        first = moment("diagnosed_from", diagnosed_from, window.dated)
    elif window.dated:
        last_days = np.array([window.end - 1, patients.diagnosis_days.max()])
        last_followed, last_diagnosed = decimal_years(last_days).astype(int)
        lag = pd.DateOffset(years=max(int(last_followed - last_diagnosed), 0))
        first = day_count("start", pd.Timestamp(window.start, unit="D") - lag)
    else:
        first = window.start - max(np.ceil(window.end) - 1 - np.floor(patients.year.max()), 0)
    return replace(window, kind="hybrid", diagnosed_from=first)


def moment(keyword: str, value: Any, dated: bool) -> float:
    """Read a date as days since 1970 if `dated`, and otherwise as a decimal year."""
    if not dated and isinstance(value, numbers.Real):
        return float(value)
    days = day_count(keyword, value)
    return days if dated else float(decimal_years(np.array([days]))[0])


def _is_bare_year(value: Any) -> bool:
    return isinstance(value, numbers.Real) and float(value).is_integer()


def _first_and_last(years: Any) -> tuple[int, int]:
    pair: Any = [years, years] if isinstance(years, numbers.Real) else years
    if np.shape(pair) != (2,):
        raise FpmError(
            advice("Give the first and the last calendar year, as in {years}.", years=(2016, 2018))
        )
    first = whole_number("The first year", pair[0], FIRST_YEAR, LAST_YEAR - 1)
    return first, whole_number("The last year", pair[1], first, LAST_YEAR - 1)
