"""Read who died and when, and for how long each patient was followed."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fpm.arrays import Bools, Floats
from fpm.data.columns import as_floats, refuse_rows
from fpm.data.patients import OLDEST_PATIENT
from fpm.data.strata import spelling
from fpm.errors import FpmError, listing, name_rows, nearest, show, warn

TIME_UNITS = ("years", "months", "days", "completed_years", "completed_months")
LONGEST_FOLLOW_UP = 120

_NO_STATUS = {"", ".", "-", "?", "na", "n/a", "missing", "not known", "unknown", "untraced"}

_DEAD = re.compile(r"['(](dead|died|deceased)\b", re.IGNORECASE)
_ALIVE = re.compile(r"['(]alive\b", re.IGNORECASE)

# Above this share of impossible times the unit is wrong; below it, some rows are.
_SHARE_THAT_MEANS_A_WRONG_UNIT = 0.05


def read_deaths(
    column: pd.Series, died: Any, labels: Mapping[Any, str], needs_every_death: bool
) -> tuple[Bools, str]:
    """Mark the rows whose value, or its label, is one of `died`; and say what was taken as what."""
    codes, found = pd.factorize(column)
    values = [spelling(value) for value in found]
    present = listing(sorted(found, key=str), most=12)
    binary = set(values) <= {0.0, 1.0}
    if died is None:
        if not binary:
            raise FpmError(
                f"Column {column.name!r} holds {present}. Say which of these are deaths, as in "
                "died=[1, 2]."
            )
        return np.array([value == 1 for value in values], dtype=bool)[codes], ""
    listed = list(died) if isinstance(died, Iterable) and not isinstance(died, str) else [died]
    names = [{spelling(value), spelling(labels.get(value, value))} for value in found]
    is_death = np.array([any(spelling(d) in known for d in listed) for known in names], dtype=bool)
    declared = [*found, *labels, *labels.values(), *getattr(column.dtype, "categories", [])]
    known = {spelling(value) for value in declared} | ({0.0, 1.0} if binary else set())
    unknown = [value for value in listed if spelling(value) not in known]
    if unknown or not listed:
        message = (
            f"died= lists {listing(unknown) or 'nothing'}, but column {column.name!r} holds only "
            f"{present}.{nearest(unknown[0], declared) if unknown else ''} Check died=."
        )
        if not is_death.any():
            raise FpmError(message)
        warn(message)
    unsure = ~is_death & np.array([bool(known & _NO_STATUS) for known in names], dtype=bool)
    if unsure.any():
        warn(
            f"Column {column.name!r} is {listing(found[unsure])} in "
            f"{name_rows(column.index, unsure[codes])}. They count as alive at exit. If their "
            "vital status is not known, make it a missing value."
        )
    words = [f"{show(v)} ({labels[v]})" if v in labels else show(v) for v in found]
    dead, alive = (sorted(np.array(words)[side].tolist()) for side in (is_death, ~is_death))
    odd = [word for word in dead if _ALIVE.search(word)]
    odd += [word for word in alive if needs_every_death and _DEAD.search(word)]
    if odd:
        warn(
            f"died= goes against the meaning of {listing(odd, write=str)} in column "
            f"{column.name!r}. Relative survival counts every death, whatever its cause."
        )
    sides = (listing(side, write=str) or "none" for side in (dead, alive))
    return is_death[codes], "Status in {!r}: dead {}; censored {}".format(column.name, *sides)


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
            f"is not a whole number, as time_unit={unit!r} says,",
            f"Use time_unit={unit.removeprefix('completed_')!r}.",
        )
        values += 0.5
    per_year = {"years": 1, "months": 12, "days": days_per_year}
    return values / per_year[unit.removeprefix("completed_")]


def check_plausible(
    column: pd.Series, time: Floats, age: Floats | None, must_be_possible: bool
) -> None:
    """Catch follow-up that no one could have lived through."""
    impossible = time > LONGEST_FOLLOW_UP
    suspect = impossible if age is None else impossible | (age + time > OLDEST_PATIENT)
    if not suspect.any():
        return
    remedy = "Correct the dates."
    if column.dtype.kind != "M":
        likely = "days" if np.quantile(time, 0.95) > 600 else "months"
        remedy = (
            f"Times are read as years; these look like {likely}. Set time_unit='days' or "
            "'months', and make any code for unknown a missing value."
        )
    fault = "gives more follow-up than a human life allows"
    if suspect.mean() > _SHARE_THAT_MEANS_A_WRONG_UNIT or (must_be_possible and impossible.any()):
        refuse_rows(column, suspect, fault, remedy)
    warn(
        f"Column {column.name!r} {fault} in {name_rows(column.index, suspect)}. Check them for a "
        "missed death or a code for unknown."
    )
