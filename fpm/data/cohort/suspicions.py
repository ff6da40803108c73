"""Columns that can be read, but are probably not what their keyword says."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Bools, Floats
from fpm.data.patients import OLDEST_PATIENT
from fpm.data.records import Records
from fpm.errors import FpmError, counted, listing, name_rows, warn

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
            advice("Column 'age' is more than a year from the age that {birth} gives in ")
            + f"{name_rows(column.index, apart)}. The life table and standards go by the date of "
            "birth, but formulas read the column: drop it, or correct it."
        )


def about_ages(name: str, age: Floats, labels: Mapping[Any, str]) -> None:
    """Warn of the codes of age groups."""
    if labels and age.max() <= _OLDEST_CODE and set(np.unique(age)) <= set(labels):
        warn(
            f"Column {name!r} is taken as ages of {age.min():g} to {age.max():g} years, but holds "
            f"codes with the labels {listing(labels.values(), most=4)}. "
            + advice("Give {age} the age in years.")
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
            f"Column {name!r} has a median of {middle:.3g}, like {likely}. "
            + advice("{expected_rate} needs deaths per person-year: convert it.")
        )


def about_missing_exits(exit: pd.Series, event: pd.Series) -> None:
    """Warn if follow-up is missing for one vital status only, as with a date of death."""
    if not (missing := np.asarray(exit.array.isna())).any():
        return
    statuses = event[missing].dropna()
    if len(statuses) >= _FEWEST_FOR_A_PATTERN and statuses.nunique() == 1:
        warn(
            f"All {counted(len(statuses), 'row')} without {exit.name!r} have {event.name!r} "
            f"{listing(statuses[:1])}, so dropping them biases survival. If they are alive, fill "
            "in the end of their follow-up."
        )


def refuse_attained_age(exit: pd.Series, entry: Floats, time: Floats, age: Floats | None) -> None:
    """Refuse ages at entry and exit in the place of times since diagnosis."""
    if age is None or _share(age < _OLDEST_CODE) > 0.5:
        return
    enters_at_age = _share(np.abs(entry - age) <= 1) > 0.9
    # Times in months are often below the age, and times in days far above any age.
    exits_at_age = _share(time >= age - 1) > 0.99 and np.quantile(time, 0.99) <= OLDEST_PATIENT
    if enters_at_age or (exits_at_age and len(time) >= _FEWEST_FOR_A_PATTERN):
        raise FpmError(
            f"Column {exit.name!r} holds attained ages, but fpm's time scale is the time since "
            "diagnosis. Subtract the age at diagnosis from the times of entry and exit. The life "
            "table follows attained age by itself."
        )


def _share(rows: Bools) -> float:
    return np.count_nonzero(rows) / len(rows)


def about_whole_numbers(records: Records) -> tuple[str, ...]:
    """Warn of ages in completed years, and note whole years of diagnosis."""
    schema, table = records.schema, records.table
    calendar = {"age": records.age} if schema.birth is None else {}
    if schema.year is not None and table is not None and table.years is not None:
        calendar["year"] = records.year
    whole = [name for name, values in calendar.items() if (values == np.floor(values)).all()]
    if not whole:
        return ()
    if "age" in whole and len(records) >= 50 and _are_bands(records.age):
        note = (
            f"The ages in column {schema.age!r} are whole numbers five or more years apart, as if "
            "each stood for a band. The life table needs each patient's own age: "
            + advice("give {age} a column of single years, or give {birth}. ")
            + advice("If they are exact, say so with an empty {add_half}.")
        )
        warn(note)
        return (note,)
    words = " and the ".join({"age": "ages", "year": "years of diagnosis"}[name] for name in whole)
    effect = (
        "If they are completed years, the patients are half a year older on average, and net "
        "survival comes out too low, by up to a percentage point. "
        if "age" in whole
        else "Each patient counts as diagnosed on 1 January. "
    )
    note = (
        f"The {words} are whole numbers, taken as given. "
        + effect
        + advice("Use exact values, or give {add_half}. ", add_half=whole)
        + advice("To take them as they are, give {add_half}.", add_half=[])
    )
    if "age" in whole:
        warn(note)
    return (note,)


def _are_bands(whole_ages: Floats) -> bool:
    distinct = np.flatnonzero(np.bincount(whole_ages.astype(np.intp))[5:])
    return len(distinct) >= 4 and np.diff(distinct).min() >= 5


def about_weights(records: Records) -> tuple[str, ...]:
    """Warn of fractional weights whose meaning was not stated."""
    schema = records.schema
    if schema.weights is None or schema.weight_type or not (records.weights % 1).any():
        return ()
    note = (
        f"Column {schema.weights!r} has fractional weights. Most standard errors take them as "
        "counts of patients, which is wrong for sampling or inverse-probability weights. "
        + advice("Say which they are: {weight_type}", weight_type="sampling")
        + advice(" or {weight_type}.", weight_type="frequency")
    )
    warn(note)
    return (note,)
