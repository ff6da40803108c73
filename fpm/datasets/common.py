"""What the simulated registries share: their dates, and the making of their life tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fpm.arrays import Floats
from fpm.data.life_table import LifeTable
from fpm.simulation.mortality import OLDEST_AGE, western_rates

DAYS_PER_YEAR = 365.24
END_OF_FOLLOW_UP = "2020-12-31"
_LAST_DIAGNOSIS = "2019-12-31"


def draw_dates(age: Floats, first_day: str, random: np.random.Generator) -> dict[str, np.ndarray]:
    """Draw dates of diagnosis. Return `birth`, `diagnosis`, and the `age` that agrees with them."""
    first, last = np.datetime64(first_day), np.datetime64(_LAST_DIAGNOSIS)
    diagnosis = first + random.integers((last - first).astype(int), size=len(age), endpoint=True)
    days_lived = np.ceil(age * DAYS_PER_YEAR)
    return {
        "birth": (diagnosis - days_lived.astype("timedelta64[D]")).astype("datetime64[ns]"),
        "diagnosis": diagnosis.astype("datetime64[ns]"),
        "age": days_lived / DAYS_PER_YEAR,
    }


def exit_dates(diagnosis: pd.Series, years: Floats) -> np.ndarray:
    """Return the day on which follow-up ends, at least one day after diagnosis."""
    days = np.maximum(np.rint(years * DAYS_PER_YEAR), 1).astype("timedelta64[D]")
    return diagnosis.to_numpy() + days


def population_rates(strata: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    """Return the rates of each sex, year and age, repeated for each of the further `strata`."""
    keys = {
        "sex": ["female", "male"],
        **strata,
        "year": range(2000, 2036),
        "age": range(OLDEST_AGE + 1),
    }
    frame = pd.MultiIndex.from_product(keys.values(), names=list(keys)).to_frame(index=False)
    frame["rate"] = western_rates(frame["age"], frame["year"], frame["sex"] == "male")
    return frame


def simulated_table(rates: pd.DataFrame) -> LifeTable:
    """Make a life table of `population_rates` that says that it is simulated."""
    by = [name for name in rates.columns if name not in ("year", "age", "rate")]
    table = LifeTable(rates, age="age", year="year", by=by, rate="rate")
    table.source = "a simulated population"
    return table
