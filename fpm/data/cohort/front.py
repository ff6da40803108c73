"""The public front of a cohort."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fpm.arrays import Bools, Floats
from fpm.data import windows
from fpm.data.cohort.dating import Named, check_partial_dates, find_columns
from fpm.data.cohort.follow_up import LONGEST_FOLLOW_UP, TIME_UNITS
from fpm.data.cohort.query import rows_where, with_values
from fpm.data.cohort.reading import read_records
from fpm.data.cohort.summary import summarise
from fpm.data.life_table import LifeTable, mortality_of
from fpm.data.patients import Schema
from fpm.data.records import Records
from fpm.data.windows import LEFT_OUT
from fpm.errors import (
    FpmError,
    calling_frame,
    choose,
    counted,
    number_between,
    suggests_keywords,
    warn,
)
from fpm.io.frames import as_frame, independent_copy, sharing_labels, value_labels
from fpm.io.unreadable import within_memory


class Cohort:
    """Patients, their follow-up and their life table, validated once for every analysis.

    Parameters
    ----------
    data : DataFrame
        One row for each patient, or with `id` for each span. It is copied, never changed.
    table : LifeTable, optional
        Mortality of the general population. With neither it nor `expected_rate`, a model is an
        ordinary Royston-Parmar model.
    event : str
        Column of vital status at exit.
    died : scalar or sequence, optional
        The values of `event`, or their labels, that are deaths. Left out, 1 or True is a death,
        unless the column's labels, its name or the dates say otherwise; that is an error.
    time : str, optional
        Column of time from diagnosis to exit. Give this, or `diagnosis` and `exit`.
    time_unit : {"years", "months", "days", "completed_years", "completed_months"}
        Unit of `time` and `entry`. An exit in completed units is placed in the middle of the
        unit that follows.
    diagnosis, exit : str or tuple of str, optional
        Columns of dates. These, `birth` and `entry` may each be columns of the year, the month
        and, if known, the day, as in ``("YoI", "MoI")``. The date is then added to the data under
        the name of its keyword, with ``_date`` after it if that name is taken.
    year : str, optional
        Column of the (decimal) year of diagnosis. It takes precedence over `diagnosis` in the
        life table.
    age, birth : str, optional
        Column of age at diagnosis, or of the date of birth. With `birth`, a column ``age`` is
        added unless the data have one. Formulas read that column.
    entry : str, optional
        Column of the time, or the date, at which the patient came under observation.
    weights : str, optional
        Column of case weights. `weight_type` says what they mean.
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
    id : str, optional
        Column that identifies a patient. Rows with one id are successive spans, each from
        `entry` to its exit. They must not overlap, and only the last can end in death.
        Covariates may change between them; averages and groups take each patient's first row.
        Patients are the units of counts, robust variances and the bootstrap.
    weight_type : {"frequency", "sampling"}, optional
        A frequency weight of 2 is two identical patients. A sampling weight of 2 is one patient
        who stands for two, as in inverse-probability weighting, and makes every variance robust.
        Left out, weights are frequencies, except under ``cov="robust"`` and in a bootstrap of
        fractional weights. Both of those then warn.
    add_half : sequence of str, optional
        ``["age"]``, ``["year"]`` or both add half a year to completed ages and whole years of
        diagnosis, in the life table and in formulas. Other columns can be named too. Whole ages
        give a warning unless this is given; ``[]`` takes them as they are.
    partial_dates : {"middle"}, optional
        Puts a date without its day or month, such as 201212 or 20100299, in the middle of what the
        patient's other dates allow. The summary counts them. A date without a year is missing.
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
        diagnosis: Named | None = None,
        exit: Named | None = None,
        year: str | None = None,
        age: str | None = None,
        birth: Named | None = None,
        entry: Named | None = None,
        weights: str | None = None,
        expected_rate: str | None = None,
        max_time: float | None = None,
        days_per_year: float = 365.24,
        rate_steps: str = "exact",
        missing: str = "drop",
        date_origin: str | None = None,
        dayfirst: bool | None = None,
        id: str | None = None,
        weight_type: str | None = None,
        add_half: str | Sequence[str] | None = None,
        partial_dates: str | None = None,
    ) -> None:
        frame = sharing_labels(as_frame(data))
        if table is not None and not isinstance(table, LifeTable):
            raise FpmError(
                f"table must be a LifeTable, not {type(table).__name__}. Make one with "
                "fpm.LifeTable(frame, ...) or fpm.LifeTable.read(path)."
            )
        named = {
            "event": event, "time": time, "diagnosis": diagnosis, "exit": exit, "year": year,
            "age": age, "birth": birth, "entry": entry, "weights": weights,
            "expected_rate": expected_rate, "id": id,
        }  # fmt: skip
        frame, columns, sources = find_columns(frame, named)
        completes = partial_dates is not None or any(source.parts for source in sources)
        if max_time is not None:
            max_time = number_between("max_time", max_time, 0, LONGEST_FOLLOW_UP, "it is in years")
        if weight_type is not None:
            choose("weight_type", weight_type, ("frequency", "sampling"))
        schema = Schema(
            age=age or ("age" if birth else None),
            birth=columns.get("birth"),
            diagnosis=columns.get("diagnosis"),
            year=year,
            weights=weights,
            days_per_year=number_between("days_per_year", days_per_year, 359, 367, "try 365.24"),
            rate_steps=choose("rate_steps", rate_steps, ("exact", "yearly")),
            missing=choose("missing", missing, ("drop", "raise")),
            date_origin=None if date_origin is None else str(date_origin),
            dayfirst=dayfirst,
            labels=value_labels(frame),
            id=id,
            weight_type=weight_type,
            partial_dates=check_partial_dates(partial_dates),
            date_columns=tuple((s.keyword, s.name, *s.parts) for s in sources if completes),
        )
        self._table = table
        with within_memory(f"a cohort of {counted(len(frame), 'row')}"):
            self._records = read_records(
                frame, None if table is None else mortality_of(table), columns, sources, schema,
                died=died, time_unit=choose("time_unit", time_unit, TIME_UNITS),
                max_time=max_time, add_half=add_half,
            )  # fmt: skip

    def __len__(self) -> int:
        return len(self._records)

    @property
    def data(self) -> pd.DataFrame:
        """The rows kept, as a copy."""
        return independent_copy(self._records.data)

    @property
    def table(self) -> LifeTable | None:
        """The life table."""
        return self._table

    @property
    def max_time(self) -> float | None:
        """The time at which follow-up is censored."""
        return self._records.max_time

    @property
    def age(self) -> Floats:
        """Age at diagnosis in years."""
        return self._records.age

    @property
    def year(self) -> Floats:
        """Decimal year of diagnosis."""
        return self._records.year

    @property
    def weights(self) -> Floats:
        """Case weights: how many patients each row stands for."""
        return self._records.weights

    @property
    def time(self) -> Floats:
        """Years from diagnosis to exit."""
        return self._records.time

    @property
    def entry(self) -> Floats:
        """Years from diagnosis to entry."""
        return self._records.entry

    @property
    def died(self) -> Bools:
        """Whether follow-up ended in death."""
        return self._records.died

    @property
    def expected_rate(self) -> Floats | None:
        """The population's death rate at each patient's exit, if there is one."""
        return self._records.expected_rate

    def query(self, expression: str) -> "Cohort":
        """Return the cohort of the rows that satisfy a pandas query, such as ``"stage == 1"``.

        In ``==``, ``!=`` and ``in``, a value label stands for its code. The columns of `add_half`
        are compared as they were written, so ``"year <= 1984"`` keeps all of 1984.
        """
        caller = calling_frame()[0]
        scope = {**caller.f_globals, **caller.f_locals}
        records = self._records
        as_written = {name: records.data[name] - 0.5 for name in records.schema.add_half}
        data = records.data.assign(**as_written) if as_written else records.data
        keep = rows_where(data, records.schema.labels, expression, scope)
        expression = with_values(expression, scope)
        if not keep.any():
            raise FpmError(f"No patient satisfies {expression!r}. Check the values in the query.")
        kept = records.where(expression, keep)
        if records.patient is not None and (
            parted := len(np.intersect1d(records.patient[keep], records.patient[~keep]))
        ):
            note = (
                f"The query keeps only some spans of {counted(parted, 'patient')}, who are "
                "censored or enter late where the column changes. That biases survival if the "
                "change is related to prognosis. To select whole patients, query a column that "
                "holds the value at diagnosis."
            )
            warn(note)
            kept = kept.changed(notes=(*kept.notes, note))
        return cohort_of(kept, self._table)

    @suggests_keywords
    def period(self, start: Any = LEFT_OUT, end: Any = LEFT_OUT, *, years: Any = None) -> "Cohort":
        """Keep the follow-up that falls within a calendar window.

        Parameters
        ----------
        start, end : date or str
            Patients enter on the date `start` at the earliest, and are censored on the date
            `end`. A cohort without dates of diagnosis takes decimal years too.
        years : (int, int), optional
            The first and the last of whole calendar years, both included, in place of the dates.

        Returns
        -------
        Cohort
            Averages and standard weights refer to its patients diagnosed within the window.
        """
        return self._within(windows.period(self._records, start, end, years))

    @suggests_keywords
    def hybrid(
        self,
        start: Any = LEFT_OUT,
        end: Any = LEFT_OUT,
        *,
        diagnosed_from: Any = None,
        years: Any = None,
    ) -> "Cohort":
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
        years : (int, int), optional
            Whole calendar years, as for `period`. `diagnosed_from` may then be a year too.

        Returns
        -------
        Cohort
        """
        return self._within(windows.hybrid(self._records, start, end, years, diagnosed_from))

    def summary(self) -> str:
        """Describe the cohort, and everything that was dropped or changed in making it."""
        return summarise(self._records, None if self._table is None else repr(self._table))

    def __repr__(self) -> str:
        return self.summary()

    def _within(self, window: windows.Window) -> "Cohort":
        return cohort_of(self._records.within(window), self._table)


def records_of(cohort: Cohort) -> Records:
    """Return what a cohort holds."""
    return cohort._records  # noqa: SLF001


def require_cohort(caller: str, cohort: object) -> Records:
    """Return the records of a first argument, and refuse a frame or anything else."""
    if not isinstance(cohort, Cohort):
        raise FpmError(
            f"{caller} takes a Cohort, not {type(cohort).__name__}. Make one with "
            "fpm.Cohort(data, table, event=..., ...)."
        )
    return records_of(cohort)


def cohort_of(records: Records, table: LifeTable | None) -> Cohort:
    """Put the public front on records, and on the life table that they were read with."""
    cohort = Cohort.__new__(Cohort)
    vars(cohort).update(_records=records, _table=table)
    return cohort
