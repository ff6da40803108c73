"""Check the rows of a life table and lay them out as a dense array."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Floats, Ints, frozen
from fpm.data.calendar import FIRST_YEAR, LAST_YEAR
from fpm.data.columns import as_floats, named_by, refuse_rows, require_column
from fpm.data.plausibility import Evidence, divisor
from fpm.errors import FpmError, counted, show, warn

OLDEST_AGE = 150
MOST_CELLS = 50_000_000
# Gaps from this age up are the thin end of a table. Younger ones are faults.
VERY_OLD = 90


class RateGrid(NamedTuple):
    """Rates by (stratum, year, age). `strata` has one row for each stratum."""

    rates: Floats
    strata: pd.DataFrame
    first_age: int
    first_year: int | None


def build_grid(
    frame: pd.DataFrame,
    age: str,
    year: str | None,
    by: tuple[str, ...],
    kind: str,
    value: str,
    max_age: int | None,
    per: Any = None,
    *,
    published: bool = False,
) -> RateGrid:
    """Lay out the `value` column, which is of the `kind` rate, survival or death.

    The rates of a `published` table have been checked, and its years may lie some way apart.
    """
    require_column(frame, value, named_by(kind))
    ages = _whole_numbers(
        require_column(frame, age, named_by("age")), 0, OLDEST_AGE, "age in years"
    )
    if max_age is not None:
        frame, ages = frame[ages <= max_age], ages[ages <= max_age]
    if frame.empty:
        raise FpmError("The life table has no rows" + (" up to max_age." if max_age else "."))
    years = np.zeros_like(ages)
    if year is not None:
        column = require_column(frame, year, named_by("year"))
        years = _whole_numbers(column, FIRST_YEAR, LAST_YEAR, "calendar year")
    stratum, strata = _number_strata(frame, by)
    first_age, first_year = int(ages.min()), int(years.min())
    all_years = np.arange(first_year, years.max() + 1)
    listed = np.unique(years) if published else all_years
    shape = (len(strata), len(all_years), int(ages.max()) - first_age + 1)
    if (size := shape[0] * shape[1] * shape[2]) > MOST_CELLS:
        raise FpmError(
            f"A life table of {shape[0]:,} strata, {shape[1]} years and {shape[2]} ages has "
            f"{size:,} cells; the limit is {MOST_CELLS:,}. "
            + advice("Check {by}, and the years for a typo.")
        )
    shape = (shape[0], len(listed), shape[2])
    size = shape[0] * shape[1] * shape[2]

    def name_keys(marked: Ints, count: int) -> str:
        keys = []
        for s, y, a in zip(*np.unravel_index(marked[:4], shape), strict=True):
            parts = [f"{name}={show(strata[name].iloc[s])}" for name in by]
            parts += [f"{year}={listed[y]}"] if year is not None else []
            keys.append("(" + ", ".join([*parts, f"{age}={a + first_age}"]) + ")")
        return f"{counted(count, 'key')}, such as {', '.join(keys)}"

    cells = np.ravel_multi_index((stratum, listed.searchsorted(years), ages - first_age), shape)
    if len(repeated := np.unique(cells[pd.Index(cells).duplicated()])):
        others = [c for c in frame.columns if c not in (age, year, value, *by)]
        raise FpmError(
            f"The life table has duplicate rows for {name_keys(repeated, len(repeated))}. "
            + advice("Remove them, or name the column that tells them apart with {by} or {year} ")
            + f"(unused columns: {others})."
            + (advice(" Or keep some with {where} or {sheet}.") if published else "")
        )
    present = frame[value].notna().to_numpy()
    if not published:
        written, at = as_floats(frame[value][present]), ages[present]
        Evidence(value, kind, written, at, np.ones_like(at)).check(per)
    values = as_rates(frame[value][present], kind, divisor(per, kind))
    # Counted before the array is made, so that a mistyped year costs no memory.
    if len(values) < size:
        holes = np.setdiff1d(np.arange(min(len(values) + 4, size)), cells[present])
        span = "" if year is None else f" and years {first_year} to {years.max()}"
        raise FpmError(
            f"The life table has holes: {value!r} is missing for "
            f"{name_keys(holes, size - len(values))}. It spans ages {first_age} to {ages.max()}"
            f"{span}. Correct a typo, or fill the holes in."
            + _ways_round(cells[present] % shape[2], shape, first_age, published)
        )
    rates = np.empty(size)
    rates[cells] = values
    rates = frozen(_interpolated(rates.reshape(shape), listed, all_years))
    return RateGrid(rates, strata, first_age, None if year is None else first_year)


def warn_of_no_deaths(rates: Floats, ages: Ints, oldest: int) -> None:
    """Warn of rates of 0 at the oldest age, which serves all older patients. Ages broadcast."""
    zero = rates == 0
    if oldest >= VERY_OLD and not zero.all() and (rows := (zero & (ages == oldest)).sum()):
        warn(
            f"The life table's rate is 0 at its last age, {oldest}, in {counted(rows, 'row')}, so "
            + advice("no one that old is expected to die there. Set a lower {max_age}.")
        )


def _ways_round(ages: Ints, shape: tuple[int, int, int], first_age: int, published: bool) -> str:
    """Advise cutting the table short only where that loses nothing but the oldest ages."""
    complete = np.bincount(ages, minlength=shape[2]) == shape[0] * shape[1]
    if (first_gap := first_age + int(complete.argmin())) >= max(VERY_OLD, first_age + 1):
        return advice(" They are at the oldest ages: set {max_age}.", max_age=first_gap - 1)
    return advice(" Or keep the complete strata and years with {where}.") if published else ""


def _interpolated(rates: Floats, listed: Ints, years: Ints) -> Floats:
    """Fill in the years between those listed: on the log scale, or linearly beside a rate of 0."""
    if len(listed) == len(years):
        return rates
    before = np.minimum(listed.searchsorted(years, side="right") - 1, len(listed) - 2)
    share = ((years - listed[before]) / np.diff(listed)[before])[:, None]
    early, late = rates[:, before], rates[:, before + 1]
    geometric = early ** (1 - share) * late**share
    linear = early * (1 - share) + late * share
    return np.ascontiguousarray(np.where((early > 0) & (late > 0), geometric, linear))


def _whole_numbers(column: pd.Series, lowest: int, highest: int, meaning: str) -> Ints:
    values = as_floats(column)
    refuse_rows(
        column,
        (values < lowest) | (values > highest) | (values != np.floor(values)),
        f"of the life table is not a whole {meaning}",
        f"Use whole numbers from {lowest} to {highest}, not days or dates.",
    )
    return values.astype(np.intp)


def _number_strata(frame: pd.DataFrame, by: tuple[str, ...]) -> tuple[Ints, pd.DataFrame]:
    if not by:
        return np.zeros(len(frame), dtype=np.intp), pd.DataFrame(index=range(1))
    for name in by:
        column = require_column(frame, name, named_by("by"))
        refuse_rows(column, column.isna().to_numpy(), "of the life table is empty", "Fill it in.")
    keys = frame[list(by)].reset_index(drop=True)
    keys.attrs = {}
    stratum = keys.groupby(list(by), sort=False, observed=True).ngroup().to_numpy(dtype=np.intp)
    return stratum, keys.drop_duplicates().reset_index(drop=True)


def as_rates(column: pd.Series, kind: str, base: float = 1.0) -> Floats:
    """Return deaths per person-year from a column of the `kind` rate, survival or death."""
    values = as_floats(column) / base
    if kind == "rate":
        refuse_rows(column, values < 0, "of the life table is negative", "Correct those rates.")
        return values + 0.0
    survival = values if kind == "survival" else 1 - values
    refuse_rows(
        column,
        (survival < 0) | (survival > 1),
        "of the life table is not a probability",
        advice("Set {per} if it is per 100 or 1,000, or name it with {rate} if it is a rate."),
    )
    refuse_rows(
        column,
        survival == 0,
        "of the life table makes death certain, an infinite rate,",
        advice("Set {max_age} below that age, or use a rate column."),
    )
    return -np.log(values) + 0.0 if kind == "survival" else -np.log1p(-values)
