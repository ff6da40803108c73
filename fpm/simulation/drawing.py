"""Draw follow-up for a frame of patients: two competing causes of death, and censoring."""

import numbers
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fpm.arrays import Floats
from fpm.data.calendar import FIRST_YEAR, LAST_YEAR, day_count
from fpm.data.cohort import Cohort
from fpm.data.cohort.dating import with_dates
from fpm.data.cohort.follow_up import LONGEST_FOLLOW_UP
from fpm.data.columns import as_floats, refuse_rows, require_column
from fpm.data.life_table import LifeTable, life_table_of, mortality_of
from fpm.data.patients import Patients, Schema
from fpm.errors import FpmError, listing, name_rows, number_between, suggests_keywords
from fpm.fitting.fit import Fit
from fpm.fitting.inference import parts_of
from fpm.io import as_frame, value_labels
from fpm.postestimation.new_patients import read_patients
from fpm.running import seeds_from
from fpm.simulation.inversion import other_cause_times
from fpm.simulation.net_hazards import NetHazard, times_from_fit, times_from_function

_OUTCOMES = ("disease", "other", "censored")
_DRAWN_COLUMNS = ("time", "dead", "outcome")


@suggests_keywords
def draw_cohort(
    patients: Any,
    net: NetHazard | Fit,
    table: LifeTable | None = None,
    *,
    max_time: float,
    seed: int | np.random.Generator,
    age: str | None = None,
    birth: str | None = None,
    diagnosis: str | None = None,
    year: str | None = None,
    end: Any = None,
    loss_rate: float = 0,
    censoring: str | None = None,
) -> Cohort:
    """Simulate the follow-up of patients whose net survival is known.

    Each patient dies at the earlier of two independent times, one from the net cumulative hazard
    and one from the life table, unless censoring comes first.

    Parameters
    ----------
    patients : DataFrame
        One row for each patient, with the columns that `net` and `table` read.
    net : callable or Fit
        ``net(time, patients)`` takes one time in years for each row of the frame, and returns
        each row's net cumulative hazard H. It may level off, as under cure. A `Fit` supplies
        its fitted curves, and the defaults of `table`, `age`, `birth`, `diagnosis` and `year`.
    table : LifeTable, optional
        The source of deaths from other causes. Without one there are none.
    max_time : float
        Everyone still alive is censored at this many years.
    seed : int or numpy.random.Generator
        Within a study, pass on the generator that the replicate is given.
    age, birth, diagnosis, year : str, optional
        The columns that place patients in the life table, as for `Cohort`.
    end : date, str or float, optional
        Follow-up closes on this date (with `diagnosis`) or at this decimal year.
    loss_rate : float
        Patients are lost to follow-up at this constant rate per year.
    censoring : str, optional
        Column of each patient's own time of censoring, in years.

    Returns
    -------
    Cohort
        Its `data` are the patients with the columns ``time``, ``dead`` and ``outcome``
        ("disease", "other" or "censored"), which replace any of those names.

    Notes
    -----
    Other-cause times are exact for rates that change at birthdays and new years. Disease times
    are found to about ten digits, or five beside a jump or corner of H.

    Where a fitted net survival rises, times are drawn from its lowest value so far, and a
    `NegativeHazardWarning` gives the size of the gap. A function that does so is refused. Both
    are examined at 41 times, so a dip that falls wholly between two of them goes unseen.
    """
    frame = as_frame(patients, "patients")
    max_time = number_between("max_time", max_time, 0, LONGEST_FOLLOW_UP, "it is in years")
    if isinstance(net, Fit) and table is None and (own := parts_of(net).fitted.table):
        table = life_table_of(own)
    _check_sources(frame, net, table)
    if isinstance(net, Fit):
        frame, _ = with_dates(frame, parts_of(net).fitted.schema)
    placed = _read_patients(frame, net, table, age, birth, diagnosis, year)
    if not isinstance(seed, np.random.Generator):
        seed = np.random.default_rng(seeds_from(seed, 1)[0])
    # All three are always drawn, so that one seed gives the same deaths under any censoring.
    to_disease, to_other, to_loss = seed.standard_exponential((3, len(frame)))
    closing = np.minimum(_censoring_times(placed, end, loss_rate, censoring, to_loss), max_time)
    if isinstance(net, Fit):
        disease = times_from_fit(parts_of(net).fitted, placed, to_disease, max_time)
    else:
        disease = times_from_function(net, placed.data.copy(), to_disease, max_time)
    other = np.full(len(frame), np.inf)
    if table is not None:
        other = other_cause_times(placed.place(mortality_of(table), "exact"), to_other, max_time)
    candidates = np.stack([disease, other, closing])
    outcome = candidates.argmin(axis=0)
    drawn = frame.assign(
        time=candidates.min(axis=0),
        dead=(outcome < 2).astype(np.int64),
        outcome=pd.Categorical.from_codes(outcome, _OUTCOMES),
    )
    schema = placed.schema
    return Cohort(
        drawn, table, time="time", event="dead", age=None if schema.birth else schema.age,
        birth=schema.birth, diagnosis=schema.diagnosis, year=schema.year, max_time=max_time,
        days_per_year=schema.days_per_year, date_origin=schema.date_origin,
        dayfirst=schema.dayfirst, add_half=[],
    )  # fmt: skip


def _check_sources(frame: pd.DataFrame, net: Any, table: Any) -> None:
    if frame.empty:
        raise FpmError("patients has no rows, or no columns.")
    if not (isinstance(net, Fit) or callable(net)):
        raise FpmError(
            f"net must be a Fit, or a function of (time, patients) that returns the net "
            f"cumulative hazard, not {type(net).__name__}."
        )
    if table is not None and not isinstance(table, LifeTable):
        raise FpmError(f"table must be a LifeTable, not {type(table).__name__}.")
    if isinstance(net, Fit) and parts_of(net).fitted.excess and table is None:
        raise FpmError(
            "This fit had expected_rate= but no life table, and deaths from other causes need "
            "one. Pass a LifeTable as table=."
        )


def _read_patients(
    frame: pd.DataFrame,
    net: NetHazard | Fit,
    table: LifeTable | None,
    age: str | None,
    birth: str | None,
    diagnosis: str | None,
    year: str | None,
) -> Patients:
    """Settle the columns, the user's before the fit's, and refuse any gap in them."""
    if age is not None and birth is not None:
        raise FpmError("Give age= or birth=, not both.")
    schema = parts_of(net).fitted.schema if isinstance(net, Fit) else Schema()
    if age is not None or birth is not None:
        schema = replace(schema, age=age or "age", birth=birth)
    elif schema.birth not in frame.columns:
        schema = replace(schema, birth=None)
    if diagnosis is not None or year is not None:
        schema = replace(schema, diagnosis=diagnosis, year=year)
    named = {"age": age, "birth": birth, "diagnosis": diagnosis, "year": year}
    for keyword, name in named.items():
        if name is not None:
            require_column(frame, name, f"{keyword}= names")
    if table is not None:
        _require_place(schema, table)
    else:
        absent = [key for key in named if getattr(schema, key) not in frame.columns]
        unused: dict[str, Any] = dict.fromkeys(absent)
        schema = replace(schema, **unused) if schema.birth is None else schema
    labels = {**schema.labels, **value_labels(frame)}
    schema = replace(schema, missing="raise")
    placed = Patients(frame, replace(schema, labels=labels))
    if isinstance(net, Fit):
        placed = read_patients(frame, "patients", schema, parts_of(net).fitted.variables)
    if (placed.weights != 1).any():
        raise FpmError(
            f"Column {schema.weights!r} holds the fit's case weights, but one outcome is drawn for "
            "each row. Repeat each row as often as its weight says, and drop that column."
        )
    if schema.birth is not None and "age" not in frame.columns:
        placed.complete(placed.age_columns())
        placed.data = frame.assign(age=placed.age.copy())
    in_use = placed.table_columns(mortality_of(table)) if table is not None else []
    if isinstance(net, Fit):
        in_use += parts_of(net).fitted.columns_in_use(placed, None)
    if clashes := [name for name in _DRAWN_COLUMNS if name in in_use]:
        raise FpmError(f"The draw would overwrite {listing(clashes)}, which is in use: rename it.")
    return placed.complete(in_use)


def _require_place(schema: Schema, table: LifeTable) -> None:
    if schema.age is None and schema.birth is None:
        raise FpmError("The life table needs the patients' ages: name them with age= or birth=.")
    if table.years is not None and schema.diagnosis is None and schema.year is None:
        raise FpmError(
            "The life table needs the calendar time of diagnosis: name it with diagnosis= or "
            "year=, or use one year's rates with table.at_year()."
        )


def _censoring_times(
    placed: Patients, end: Any, loss_rate: Any, censoring: str | None, to_loss: Floats
) -> Floats:
    times = np.full(len(placed), np.inf)
    if loss_rate != 0:
        times = to_loss / number_between("loss_rate", loss_rate, 0, np.inf, "it is per year")
    if censoring is not None:
        column = require_column(placed.data, censoring, "censoring= names")
        own = as_floats(column)
        refuse_rows(column, own <= 0, "is not a positive time", "Give years since diagnosis.")
        times = np.minimum(times, own)
    if end is not None:
        times = np.minimum(times, _years_to_end(placed, end))
    return times


def _years_to_end(placed: Patients, end: Any) -> Floats:
    if isinstance(end, numbers.Real):
        years = number_between("end", end, FIRST_YEAR, LAST_YEAR, "it is a year") - placed.year
    elif placed.schema.diagnosis is None:
        raise FpmError("A date as end= needs diagnosis=. With year=, give a decimal year.")
    else:
        years = (day_count("end", end) - placed.diagnosis_days) / placed.schema.days_per_year
    if (late := years <= 0).any():
        raise FpmError(
            f"end={end!r} is not after the diagnosis in {name_rows(placed.data.index, late)}. "
            "Leave those patients out, or close follow-up later."
        )
    return years
