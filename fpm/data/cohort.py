"""Patients with their follow-up and their life table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fpm.arrays import Bools, Floats, Ints, by_blocks, frozen
from fpm.data import suspicions, windows
from fpm.data.calendar import decimal_years
from fpm.data.cohort_summary import summarise
from fpm.data.columns import as_floats, refuse_rows, require_column, spelt_as
from fpm.data.follow_up import (
    LONGEST_FOLLOW_UP,
    TIME_UNITS,
    check_plausible,
    read_deaths,
    read_durations,
)
from fpm.data.life_table import LifeTable
from fpm.data.patients import Patients, Schema
from fpm.data.query import rows_where
from fpm.errors import (
    FpmError,
    calling_frame,
    choose,
    counted,
    number_between,
    suggests_keywords,
)
from fpm.io import as_frame, parse_date_columns, value_labels


class Cohort(Patients):
    """Patients, their follow-up and their life table, validated once for every analysis.

    Parameters
    ----------
    data : DataFrame
        One row for each patient. It is copied, never changed.
    table : LifeTable, optional
        Mortality of the general population. With neither it nor `expected_rate`, a model is an
        ordinary Royston-Parmar model.
    event : str
        Column of vital status at exit.
    died : scalar or sequence, optional
        The values of `event`, or their labels, that are deaths. Optional for booleans or 0/1.
    time : str, optional
        Column of time from diagnosis to exit. Give this, or `diagnosis` and `exit`.
    time_unit : {"years", "months", "days", "completed_years", "completed_months"}
        Unit of `time` and `entry`. An exit in completed units is placed in the middle of the
        unit that follows.
    diagnosis, exit : str, optional
        Columns of dates.
    year : str, optional
        Column of the (decimal) year of diagnosis. It takes precedence over `diagnosis` in the
        life table.
    age, birth : str, optional
        Column of age at diagnosis, or of the date of birth. With `birth`, a column ``age`` is
        added unless the data have one. Formulas read that column.
    entry : str, optional
        Column of the time, or the date, at which the patient came under observation.
    weights : str, optional
        Column of case weights. A weight of 2 counts as two identical rows.
    expected_rate : str, optional
        Column of ready expected rates at exit, per person-year (Stata's ``bhazard``).
    max_time : float, optional
        Follow-up is censored at this many years. A death at exactly that time stays a death.
    days_per_year : float
        Turns days into years, for follow-up and for ages.
    rate_steps : {"exact", "yearly"}
        The expected rate changes at birthdays and new years, or at whole years of follow-up as
        in Stata's predictions. The rate at exit, used in fitting, is the same under both.
    missing : {"drop", "raise"}
        Whether rows with a missing value in a column in use are dropped, with a warning.
    date_origin : str, optional
        Day 0 of dates that are stored as counts of days, such as ``"1960-01-01"``.
    dayfirst : bool, optional
        Settles text dates such as 01/02/2003, where the column itself cannot.

    Attributes
    ----------
    table : LifeTable or None
    max_time : float or None
    """

    @suggests_keywords
    def __init__(
        self,
        data: Any,
        table: LifeTable | None = None,
        *,
        event: str,
        died: Any = None,
        time: str | None = None,
        time_unit: str = "years",
        diagnosis: str | None = None,
        exit: str | None = None,
        year: str | None = None,
        age: str | None = None,
        birth: str | None = None,
        entry: str | None = None,
        weights: str | None = None,
        expected_rate: str | None = None,
        max_time: float | None = None,
        days_per_year: float = 365.24,
        rate_steps: str = "exact",
        missing: str = "drop",
        date_origin: str | None = None,
        dayfirst: bool | None = None,
    ) -> None:
        frame = as_frame(data)
        named = {
            "event": event, "time": time, "diagnosis": diagnosis, "exit": exit, "year": year,
            "age": age, "birth": birth, "entry": entry, "weights": weights,
            "expected_rate": expected_rate,
        }  # fmt: skip
        columns = {keyword: name for keyword, name in named.items() if name is not None}
        frame = spelt_as(frame, columns.values())
        _check_keywords(frame, table, columns)
        choose("time_unit", time_unit, TIME_UNITS)
        if max_time is not None:
            max_time = number_between("max_time", max_time, 0, LONGEST_FOLLOW_UP, "it is in years")
        schema = Schema(
            age=age or ("age" if birth else None),
            birth=birth,
            diagnosis=diagnosis,
            year=year,
            weights=weights,
            days_per_year=number_between("days_per_year", days_per_year, 359, 367, "try 365.24"),
            rate_steps=choose("rate_steps", rate_steps, ("exact", "yearly")),
            missing=choose("missing", missing, ("drop", "raise")),
            date_origin=None if date_origin is None else str(date_origin),
            dayfirst=dayfirst,
            labels=value_labels(frame),
        )
        super().__init__(frame.copy(), schema)
        self.table = table
        self.max_time = max_time
        self._window: windows.Window | None = None
        self._matched: LifeTable | None = None

        dates = [name for name in (diagnosis, exit, birth) if name is not None]
        if entry is not None and _holds_dates(frame[entry]):
            dates.append(entry)
        written = [frame[name] for name in dates]
        for column in parse_date_columns(written, origin=schema.date_origin, dayfirst=dayfirst):
            self._data[column.name] = column.array
        strata = [table._column_for(name, frame) for name in table.by] if table else []
        exits = self._data[exit or time]
        self._become(self._complete([*columns.values(), *strata]))
        suspicions.about_missing_exits(exits, frame[event])
        if birth is not None and "age" in frame.columns:
            suspicions.about_age_beside_birth(self._data["age"], self.age)
        elif birth is not None:
            self._data = self._data.assign(age=self.age.copy())
        elif age is not None:
            suspicions.about_ages(age, self.age, schema.labels.get(age, {}))
        self._read_follow_up(columns, died, time_unit)
        self._read_expected_rate(expected_rate)

    @property
    def data(self) -> pd.DataFrame:
        """The rows kept, as a copy."""
        return self._data.copy()

    @property
    def time(self) -> Floats:
        """Years from diagnosis to exit."""
        return self._arrays["time"]

    @property
    def entry(self) -> Floats:
        """Years from diagnosis to entry."""
        return self._arrays["entry"]

    @property
    def died(self) -> Bools:
        """Whether follow-up ended in death."""
        return self._arrays["died"]

    @property
    def expected_rate(self) -> Floats | None:
        """The population's death rate at each patient's exit, if there is one."""
        return self._arrays.get("expected_rate")

    def query(self, expression: str) -> "Cohort":
        """Return the cohort of the rows that satisfy a pandas query, such as ``"stage == 1"``.

        In ``==``, ``!=`` and ``in``, a value label stands for its code.
        """
        caller = calling_frame()[0]
        scope = {**caller.f_globals, **caller.f_locals}
        keep = rows_where(self._data, self._schema.labels, expression, scope)
        if not keep.any():
            raise FpmError(f"No patient satisfies {expression!r}. Check the values in the query.")
        return self._take(keep, f"Kept {counted(keep.sum(), 'row')} where {expression}.")

    def period(self, start: Any, end: Any) -> "Cohort":
        """Keep the follow-up that falls within a calendar window.

        Parameters
        ----------
        start, end : date or str
            Patients enter on the date `start` at the earliest, and are censored on the date
            `end`. A cohort without dates of diagnosis takes decimal years too.

        Returns
        -------
        Cohort
            Averages and standard weights refer to its patients diagnosed within the window.
        """
        return self._within(windows.period(self, start, end))

    @suggests_keywords
    def hybrid(self, start: Any, end: Any, *, diagnosed_from: Any = None) -> "Cohort":
        """Keep a calendar window, and all follow-up of the most recently diagnosed.

        Use it where deaths are known for later years than diagnoses, so that a period analysis
        would have too little early follow-up.

        Parameters
        ----------
        start, end : date or str
            The window, as for `period`.
        diagnosed_from : date or str, optional
            Patients diagnosed from this date count from diagnosis. The default is `start`, moved
            back by the calendar years between the last diagnosis and `end`.

        Returns
        -------
        Cohort
        """
        return self._within(windows.hybrid(self, start, end, diagnosed_from))

    def summary(self) -> str:
        """Describe the cohort, and everything that was dropped or changed in making it."""
        return summarise(self)

    def __repr__(self) -> str:
        return self.summary()

    def _newly_diagnosed(self) -> Bools:
        """Mark the patients that estimates refer to: all, or those diagnosed in the window."""
        marked = self._arrays.get("in_window", np.ones(len(self), dtype=bool))
        if not marked.any():
            raise FpmError(
                "No patient was diagnosed within the window, so there is no mix of patients to "
                "average over. Use cohort.hybrid(), a wider window, or over=."
            )
        return marked

    def _strata_in(self, table: LifeTable) -> Ints:
        if table is self._matched:
            return self._arrays["stratum"]
        return super()._strata_in(table)

    def _become(self, other: "Cohort") -> None:
        self.__dict__.update(other.__dict__)

    def _read_follow_up(self, columns: dict[str, str], died: Any, time_unit: str) -> None:
        data, days_per_year = self._data, self._schema.days_per_year
        event = data[columns["event"]]
        labels = self._schema.labels.get(event.name, {})
        relative = self.table is not None or "expected_rate" in columns
        dead, self._status = read_deaths(event, died, labels, needs_every_death=relative)
        if "diagnosis" in columns:
            self._diagnosis_days()
        if "year" in columns:
            self.year  # noqa: B018  (read now, so that a bad column is refused here)

        def years_to(keyword: str) -> Floats:
            column = data[columns[keyword]]
            if keyword == "time" or column.dtype.kind != "M":
                return read_durations(column, time_unit, days_per_year, is_exit=keyword == "time")
            days = self._schema.days(data, columns[keyword], keyword) - self._diagnosis_days()
            return days / days_per_year

        exit_keyword = "time" if "time" in columns else "exit"
        exit_column, time = data[columns[exit_keyword]], years_to(exit_keyword)
        refuse_rows(exit_column, time < 0, "is before the diagnosis", "Correct or remove them.")
        ages = self.age if self._schema.age else None
        check_plausible(exit_column, time, ages, self.table is not None and self.max_time is None)
        self._arrays["same_day"] = frozen(time == 0)
        time[time == 0] = 1 / days_per_year
        entry = np.zeros(len(self))
        if "entry" in columns:
            entry = np.maximum(years_to("entry"), 0)
            refuse_rows(
                data[columns["entry"]],
                entry >= time,
                "is not before the exit",
                "Those patients were never at risk: correct or remove them.",
            )
        if self.max_time is not None:
            dead = dead & (time <= self.max_time)
            time = np.minimum(time, self.max_time)
        self._arrays.update(time=frozen(time), entry=frozen(entry), died=frozen(dead))
        self._drop(entry >= time, "that enter after max_time")
        self._drop(self.weights == 0, "of weight zero")

    def _drop(self, rows: Bools, reason: str) -> None:
        if rows.all():
            raise FpmError(f"The cohort has only rows {reason}, so there is nothing to analyse.")
        if rows.any():
            self._become(self._take(~rows, f"Left out {counted(rows.sum(), 'row')} {reason}."))

    def _read_expected_rate(self, ready_column: str | None) -> None:
        self._rate_is_ready = ready_column is not None
        if self.table is not None:
            self._arrays["stratum"] = frozen(self._strata_in(self.table))
            self._matched = self.table
            rates, last_year = self._rates_at_exit(self.table)
            self._arrays["expected_rate"] = rates
            self._notes += tuple(self.table._note_late_years(last_year, warned=True))
        if ready_column is not None:
            column = self._data[ready_column]
            rates = as_floats(column)
            refuse_rows(column, rates < 0, "is a negative rate", "Correct them.")
            suspicions.about_expected_rates(
                ready_column, rates, self.age if self._schema.age else None
            )
            self._arrays["expected_rate"] = frozen(rates)

    def _rates_at_exit(self, table: LifeTable) -> tuple[Floats, Floats]:
        """Return the expected rate at exit, and the calendar year it falls in."""
        placed = self._place(table, "exact")
        year = placed.year + self.time
        if self._schema.year is None and table.years is not None:
            # The margin keeps an exit on 1 January from rounding back into the year before.
            days = self._diagnosis_days() + self.time * self._schema.days_per_year + 1e-7
            year = decimal_years(days)
        rates = by_blocks(table._look_up, placed.stratum, placed.age + self.time, year)
        return frozen(rates), year

    def _within(self, window: windows.Window) -> "Cohort":
        if self._window is not None:
            raise FpmError("This cohort already has a window. Start from the whole cohort.")
        entry, end, in_window = window.limits(self)
        entry, time = np.maximum(self.entry, entry), np.minimum(self.time, end)
        keep = time > entry
        if not keep.any():
            raise FpmError(f"No follow-up falls within the {window}. Check its dates.")
        cohort = self._with_arrays(
            entry=entry, time=time, died=self.died & (self.time <= end), in_window=in_window
        )._take(keep, f"Kept {counted(keep.sum(), 'row')} with follow-up in the {window}.")
        cohort._window = window
        if self.table is not None and not self._rate_is_ready:
            cohort._arrays["expected_rate"] = cohort._rates_at_exit(self.table)[0]
        return cohort


def _holds_dates(column: pd.Series) -> bool:
    if column.dtype.kind in "mM":
        return column.dtype.kind == "M"
    return bool(
        pd.to_numeric(column.dropna().head(100).astype(object), errors="coerce").isna().all()
    )


def _check_keywords(frame: pd.DataFrame, table: Any, columns: dict[str, str]) -> None:
    if table is not None and not isinstance(table, LifeTable):
        raise FpmError(
            f"table must be a LifeTable, not {type(table).__name__}. Make one with "
            "fpm.LifeTable(frame, ...) or fpm.LifeTable.read(path)."
        )
    for keyword, name in columns.items():
        require_column(frame, name, f"{keyword}= names")
    if frame.empty:
        raise FpmError("The data have no rows.")
    rules: Sequence[tuple[bool, str]] = (
        ("event" not in columns, "Name the column of vital status with event=."),
        (
            ("time" in columns) == ("exit" in columns),
            "Give the follow-up in one way: time=, or the dates diagnosis= and exit=.",
        ),
        ({"age", "birth"} <= set(columns), "Give age= or birth=, not both."),
        (
            "diagnosis" not in columns
            and (
                bool({"exit", "birth"} & set(columns))
                or ("entry" in columns and _holds_dates(frame[columns["entry"]]))
            ),
            "A date of exit, birth or entry needs the date of diagnosis too: give diagnosis=.",
        ),
    )
    for broken, remedy in rules:
        if broken:
            raise FpmError(remedy)
