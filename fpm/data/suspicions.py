"""Columns that can be read, but are probably not what their keyword says."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fpm.arrays import Bools, Floats
from fpm.errors import counted, listing, name_rows, warn

_OLDEST_CODE = 25
_FEWEST_FOR_A_PATTERN = 10
# A tenth of the lowest national rates at age 60, and far above any daily rate at that age.
_LOWEST_RATE_FROM_60 = 4e-4


def ages_apart(column: pd.Series, from_birth: Floats) -> Bools:
    """Mark the stated ages that rounding cannot explain."""
    stated = pd.to_numeric(column, errors="coerce").astype(np.float64).to_numpy()
    return np.abs(stated - from_birth) > 1.05


def about_age_beside_birth(column: pd.Series, from_birth: Floats) -> None:
    """Warn where formulas and the life table would see different ages."""
    if (apart := ages_apart(column, from_birth)).any():
        warn(
            f"Column 'age' is more than a year from the age that birth= gives in "
            f"{name_rows(column.index, apart)}. The life table and standards go by birth=, but "
            "formulas read the column: drop it, or correct it."
        )


def about_ages(name: str, age: Floats, labels: Mapping[Any, str]) -> None:
    """Warn of the codes of age groups."""
    if labels and age.max() <= _OLDEST_CODE and set(np.unique(age)) <= set(labels):
        warn(
            f"Column {name!r} is taken as ages of {age.min():g} to {age.max():g} years, but holds "
            f"codes with the labels {listing(labels.values(), most=4)}. Give age= the age in years."
        )


def about_expected_rates(name: str, rates: Floats, age: Floats | None) -> None:
    """Warn of rates in another unit. All zeros are deliberate."""
    old = rates[:0] if age is None else rates[age >= 60]
    likely = ""
    if (middle := np.median(rates)) > 0.7:
        likely = "survival probabilities" if rates.max() <= 1 else "rates per 1,000 or more"
    elif len(old) and 0 < np.median(old) < _LOWEST_RATE_FROM_60:
        likely = "daily rates"
    if likely:
        warn(
            f"Column {name!r} has a median of {middle:.3g}, like {likely}. expected_rate= needs "
            "deaths per person-year: convert it."
        )


def about_missing_exits(exit: pd.Series, event: pd.Series) -> None:
    """Warn if follow-up is missing for one vital status only, as with a date of death."""
    statuses = event[exit.isna().to_numpy()].dropna()
    if len(statuses) >= _FEWEST_FOR_A_PATTERN and statuses.nunique() == 1:
        warn(
            f"All {counted(len(statuses), 'row')} without {exit.name!r} have {event.name!r} "
            f"{listing(statuses[:1])}, so dropping them biases survival. If they are alive, fill "
            "in the end of their follow-up."
        )
