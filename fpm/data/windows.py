"""Calendar windows for period and hybrid analysis."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fpm.arrays import Bools, Floats
from fpm.data.calendar import date_text, day_count, decimal_years
from fpm.data.patients import Patients
from fpm.errors import FpmError


@dataclass(frozen=True)
class Window:
    """A calendar window: in days since 1970 if `dated`, otherwise in decimal years."""

    kind: str
    start: float
    end: float
    diagnosed_from: float
    dated: bool

    def __post_init__(self) -> None:
        if not self.diagnosed_from <= self.start < self.end:
            raise FpmError(f"The dates of the {self} are out of order. Check start and end.")

    def limits(self, patients: Patients) -> tuple[Floats, Floats, Bools]:
        """Return each patient's years to entry and to the end, and who counts from diagnosis."""
        diagnosis = patients._diagnosis_days() if self.dated else patients.year
        per_year = patients._schema.days_per_year if self.dated else 1
        recent = diagnosis >= self.diagnosed_from
        entry = np.where(recent, 0, (self.start - diagnosis) / per_year)
        return entry, (self.end - diagnosis) / per_year, recent

    def __str__(self) -> str:
        write = date_text if self.dated else "{:g}".format
        text = f"{self.kind} window {write(self.start)} to {write(self.end)}"
        if self.kind == "hybrid":
            text += f" (from diagnosis for those diagnosed from {write(self.diagnosed_from)})"
        return text


def period(patients: Patients, start: Any, end: Any) -> Window:
    """Read the window of a period analysis."""
    dated = patients._schema.diagnosis is not None
    opens = _moment("start", start, dated)
    return Window("period", opens, _moment("end", end, dated), opens, dated)


def hybrid(patients: Patients, start: Any, end: Any, diagnosed_from: Any) -> Window:
    """Read the window of a hybrid analysis."""
    window = period(patients, start, end)
    if diagnosed_from is not None:
        first = _moment("diagnosed_from", diagnosed_from, window.dated)
    elif window.dated:
        last_days = np.array([window.end - 1, patients._diagnosis_days().max()])
        last_followed, last_diagnosed = decimal_years(last_days).astype(int)
        lag = pd.DateOffset(years=max(int(last_followed - last_diagnosed), 0))
        first = day_count("start", pd.Timestamp(window.start, unit="D") - lag)
    else:
        first = window.start - max(np.ceil(window.end) - 1 - np.floor(patients.year.max()), 0)
    return Window("hybrid", window.start, window.end, first, window.dated)


def _moment(keyword: str, value: Any, dated: bool) -> float:
    if not dated and isinstance(value, numbers.Real):
        return float(value)
    days = day_count(keyword, value)
    return days if dated else float(decimal_years(np.array([days]))[0])
