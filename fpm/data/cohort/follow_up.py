"""Read for how long each patient was followed."""

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Floats
from fpm.data.columns import as_floats, refuse_rows
from fpm.data.patients import OLDEST_PATIENT
from fpm.errors import name_rows, warn

TIME_UNITS = ("years", "months", "days", "completed_years", "completed_months")
LONGEST_FOLLOW_UP = 120

# No registry has followed anyone this long, so a time such as 999 months is a code.
_LONGEST_RECORDED = 80

# Above this share of impossible times the unit is wrong; below it, some rows are.
_SHARE_THAT_MEANS_A_WRONG_UNIT = 0.05


def units_per_year(unit: str, days_per_year: float) -> float:
    """Return how many of a `time_unit` make a year."""
    return {"years": 1, "months": 12, "days": days_per_year}[unit.removeprefix("completed_")]


def longest_time(times: Floats, unit: str, days_per_year: float) -> float:
    """Return the time, in `unit`, above which a run of nines can only be a code for unknown."""
    limit = _LONGEST_RECORDED * units_per_year(unit, days_per_year)
    # If many other times are as long, the unit is at fault, and a longest time of 999 may be real.
    return max(limit, 999) if len(np.unique(times[times > limit])) > 3 else limit


def read_durations(
    column: pd.Series, unit: str, days_per_year: float, *, is_exit: bool = True
) -> Floats:
    """Return a column of durations in years. An exit in completed units moves to mid-unit."""
    if column.dtype.kind == "m":
        values, unit = column.to_numpy() / np.timedelta64(1, "D"), "days"
    else:
        values = as_floats(column)
    refuse_rows(column, values < 0, "is a negative time", "Correct or remove them.")
    if unit.startswith("completed_") and is_exit:
        refuse_rows(
            column,
            values != np.floor(values),
            f"is not a whole number of {unit.replace('_', ' ')}",
            advice("Give {time_unit}.", time_unit=unit.removeprefix("completed_")),
        )
        values += 0.5
    return values / units_per_year(unit, days_per_year)


def check_plausible(
    column: pd.Series, time: Floats, age: Floats | None, unit: str, must_be_possible: bool
) -> None:
    """Catch follow-up that no one could have lived through."""
    impossible = time > LONGEST_FOLLOW_UP
    suspect = impossible if age is None else impossible | (age + time > OLDEST_PATIENT)
    if not suspect.any():
        return
    many = suspect.mean() > _SHARE_THAT_MEANS_A_WRONG_UNIT
    remedy = "Correct the dates."
    if column.dtype.kind != "M":
        remedy = advice("Correct them, or list any code for unknown in {missing_values}.")
    if many and column.dtype.kind not in "mM" and unit != "days":
        in_years = unit.endswith("years")
        likely = "months" if in_years and np.quantile(time, 0.95) <= 600 else "days"
        # Short follow-up in days looks like long follow-up in months, so the user must say.
        remedy = f"Times are read as {unit.replace('_', ' ')}; these look like {likely}. " + advice(
            "State their unit with {time_unit}."
        )
    fault = "gives more follow-up than a human life allows"
    if many or (must_be_possible and impossible.any()):
        refuse_rows(column, suspect, fault, remedy)
    warn(
        f"Column {column.name!r} {fault} in {name_rows(column.index, suspect)}. Check them for a "
        "missed death or a code for unknown."
    )
