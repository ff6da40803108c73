"""Catch life-table values that are not in the units they are taken for."""

from typing import Any

import numpy as np
import pandas as pd

from fpm.arrays import Bools, Floats, Ints
from fpm.errors import FpmError, number_between

DAYS_PER_YEAR = 365.25

# National tables since 1846 lie within 0.3 to 3 times the curve in `check_level` at old ages. So a
# table at 100 times the usual stays below the highest level, and one per 1,000 goes above it.
HIGHEST_LEVEL = 280.0
HIGHEST_PUBLISHED_LEVEL = 25.0
_LOWEST_LEVEL = 1 / 40


def divisor(per: Any, kind: str = "rate") -> float:
    """Read per=: what the values must be divided by to be per person and year."""
    if per is None:
        return 1.0
    if isinstance(per, str) and per == "day":
        if kind != "rate":
            raise FpmError(f"per='day' is for rates. {kind}= names probabilities over a year.")
        return 1 / DAYS_PER_YEAR
    return number_between("per", per, 0, 1e7, "use 1000 for rates per 1,000, or 'day'")


def check_level(rates: Floats, ages: Ints, column: str, kind: str, highest: float) -> None:
    """Refuse rates that are orders of magnitude from any human population's."""
    positive = np.isfinite(rates) & (rates > 0)
    rates, ages = rates[positive], ages[positive]
    if not len(rates):
        return
    looks_like_survival = kind == "rate" and rates.max() <= 1 and np.median(rates) > 0.6
    if looks_like_survival or (kind != "rate" and np.median(rates) > 1):
        young, old = ages < np.median(ages), ages > np.median(ages)
        if young.any() and old.any() and np.median(rates[young]) > np.median(rates[old]):
            other = "death" if kind == "survival" else "survival"
            raise FpmError(
                f"With {kind}={column!r}, most people die within a year, and the young soonest. "
                f"Name the column with {other}=, or set per=1 if that is intended."
            )
    # One rate for all ages is a worked example, not a population.
    if rates.min() == rates.max() and 1e-4 <= rates[0] <= 5:
        return
    old = (ages >= 75) & (ages <= 95)
    used = old if old.any() else np.ones(len(ages), dtype=bool)
    level = float(np.median(rates[used] / (2.5e-5 * np.exp(0.097 * ages[used]) + 2e-4)))
    if level < _LOWEST_LEVEL:
        likely = "daily rates: set per='day'"
    elif level > highest:
        base = 100 if level < HIGHEST_LEVEL else 1000 if level < 20_000 else 100_000
        likely = f"rates per {base:,}: set per={base}"
    else:
        return
    raise FpmError(
        f"Column {column!r} of the life table is about {level:,.{4 if level < 1 else 0}f} times "
        f"the usual annual death rates. It may hold {likely}. If these really are deaths per "
        "person-year, set per=1."
    )


def disagreement(rate: Floats, death: Floats, first_age: Ints, width: Ints) -> Bools:
    """Mark the rows where no usual formula, and no rounding, leads from the rate to qx."""
    usable = (death >= 0) & (death < 0.99) & np.isfinite(rate)
    death, slack = np.where(usable, death, 0), _last_digit(death)
    low, high = np.maximum(death - slack, 0), np.minimum(death + slack, 0.999)
    # Deaths may come evenly through the year or at a constant rate; infants' come at its start.
    least = low / (1 - low / 2)
    most = np.where((first_age == 0) | (width > 1), high / (1 - high), -np.log1p(-high))
    margin, slack = np.where(width > 1, 0.05, 0.02), _last_digit(rate)
    return usable & (
        ((rate + slack) * width < least * (1 - margin))
        | ((rate - slack) * width > most * (1 + margin))
    )


def _last_digit(values: Floats) -> float:
    """Return the step that a column was rounded to, allowing for single precision."""
    values = pd.unique(values[np.abs(values) < 1e6])
    for decimals in range(2, 7):
        if (np.abs(values - values.round(decimals)) < 1e-7).all():
            return 10.0**-decimals
    return 2e-7
