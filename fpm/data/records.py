"""Validated follow-up: what a `Cohort` holds, and what every route takes."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import SAME_TIME, Bools, Floats, Ints, by_blocks, frozen
from fpm.data.calendar import decimal_years
from fpm.data.mortality import Mortality
from fpm.data.patients import Patients
from fpm.data.windows import Window
from fpm.errors import FpmError, counted, warn

_LATE_ROWS_TO_JUDGE_BY = 2_000

SEEMS_SPLIT = advice(
    "Many rows begin where another row of the same age ends, as if follow-up had been split, yet "
    "each row counts as a patient. That biases life tables, counts and robust standard errors. "
    "Name the column that identifies a patient with {id}."
)


def nobody_from_diagnosis(where: str) -> str:
    """Say that a population had to fall back on late entrants."""
    return (
        f"No patient is followed from diagnosis in {where}, so each patient there counts once "
        "instead. They are survivors, whose mix of ages and stages is more favourable than at "
        "diagnosis. Include newly diagnosed patients, as with a wider or a hybrid window."
    )


class Records(Patients):
    """Spans of follow-up. A patient has one row, or several if the schema has an `id`.

    Attributes
    ----------
    entry, time : ndarray, shape (n,)
        Years from diagnosis to the start and the end of each span.
    died : ndarray, shape (n,)
    same_day : ndarray, shape (n,)
        Marks the rows whose zero follow-up became one day.
    expected_rate : ndarray or None
        The population's death rate at each exit.
    rate_is_ready : bool
        Whether `expected_rate` came from a column, and not from `table`.
    stratum : ndarray or None
        Each row's stratum in `table`.
    in_window : ndarray or None
        Under a `window`, marks the rows of the patients diagnosed within it.
    cut_by_window : ndarray or None
        Under a `window`, marks the rows that its end censored.
    at_first : DataFrame or None
        Once a window has removed early spans: each patient's first values of the columns that
        change, in the row that `first_of` gives.
    removed_spans : tuple of DataFrame
        The rows of these patients that were left out. They may record what no other row does.
    queries : tuple of str
        The queries that selected these rows.
    status : str
        Says which values of vital status were taken as deaths.
    time_unit : str
        The unit in which follow-up was recorded, such as "completed_years".
    """

    entry: Floats
    time: Floats
    died: Bools
    same_day: Bools
    expected_rate: Floats | None = None
    rate_is_ready: bool = False
    table: Mortality | None = None
    stratum: Ints | None = None
    max_time: float | None = None
    window: Window | None = None
    in_window: Bools | None = None
    cut_by_window: Bools | None = None
    at_first: pd.DataFrame | None = None
    first_of: Ints | None = None
    removed_spans: tuple[pd.DataFrame, ...] = ()
    queries: tuple[str, ...] = ()
    status: str = ""
    time_unit: str = "years"

    def first_rows(self) -> Bools:
        """Mark each patient's earliest row."""
        if self.patient is None:
            return super().first_rows()
        order, same_patient = self.in_sequence()
        first = np.empty(len(self), dtype=bool)
        first[order] = ~same_patient
        return first

    def population(self, group: Ints | None = None) -> tuple[Bools, Bools]:
        """Mark the rows that averages, standards and counts refer to: one for each patient.

        They are the patients followed from diagnosis, since late entrants are selected
        survivors. Under a window, these are the patients diagnosed within it. A `group` that has
        none falls back on those diagnosed in the window, and then on all its patients.

        Returns
        -------
        counted : ndarray, shape (n,)
        stand_ins : ndarray, shape (groups,)
            Marks the groups that had to fall back.
        """
        chosen = self.entry == 0
        size = 1 if group is None else int(group.max()) + 1
        if chosen.all():
            return chosen, np.zeros(size, dtype=bool)
        group = np.zeros(len(self), dtype=np.intp) if group is None else group
        stand_ins, first = np.bincount(group[chosen], minlength=size) == 0, self.first_rows()
        for others in (first if self.in_window is None else first & self.in_window, first):
            chosen |= others & (np.bincount(group[chosen], minlength=size) == 0)[group]
        return chosen, stand_ins

    def qualifiers(self) -> list[str]:
        """Say, in the words of a title, how these rows were selected."""
        window = [] if self.window is None else [str(self.window)]
        return [*(f"where {query}" for query in self.queries), *window]

    def imputable(self, columns: Sequence[str]) -> list[str]:
        """Keep the covariates: the columns that define neither follow-up nor expected rates."""
        if not self.status:  # The cohort is still being read.
            return []
        schema = self.schema
        roles = [schema.age, schema.birth, schema.diagnosis, schema.year, schema.weights, schema.id]
        roles += self.table.columns_in(self.data) if self.table else []
        return [name for name in columns if name not in roles and not self.is_status(name)]

    def is_status(self, column: str) -> bool:
        """Tell whether vital status was read from a column."""
        return self.status.startswith(f"Status in {column!r}:")

    def only(self, keep: Bools, note: str) -> "Records":
        """Take some rows for a cohort, and remember the other spans of their patients."""
        kept = self.take(keep, note)
        return kept if self.schema.id is None else kept.remembering(self.data[~keep])

    def where(self, query: str, keep: Bools) -> "Records":
        """Take the rows that satisfy a query."""
        kept = self.only(keep, f"Kept {counted(keep.sum(), 'row')} where {query}.")
        return kept.changed(queries=(*self.queries, query))

    def remembering(self, removed: pd.DataFrame) -> "Records":
        """Add to the `removed_spans`, and forget those of patients who have no row left."""
        name = self.schema.id
        own = (rows[rows[name].isin(self.data[name])] for rows in (*self.removed_spans, removed))
        return self.changed(removed_spans=tuple(rows for rows in own if len(rows)))

    def in_sequence(self) -> tuple[Ints, Bools]:
        """Order the rows by patient and entry, and mark those that follow one of their patient."""
        assert self.patient is not None
        order = np.lexsort((self.entry, self.patient))
        return order, np.diff(self.patient[order], prepend=-1) == 0

    def joined(self, columns: Sequence[str] = ()) -> "Records":
        """Join each patient's adjoining spans, unless one of `columns` changes between them.

        A joined span has the data of its first row. So a result cannot depend on where
        follow-up was split. If no patient is left with two rows, `patient` becomes None.
        """
        if self.patient is None:
            return self
        order, continues = self.in_sequence()
        this, before = order[1:], order[:-1]
        continues[1:] &= self.entry[this] <= self.time[before] + SAME_TIME
        alike: list[np.ndarray] = [pd.factorize(self.data[name])[0] for name in columns]
        for values in (*alike, self.weights, *([] if self.stratum is None else [self.stratum])):
            continues[1:] &= values[this] == values[before]
        first, last = order[~continues], order[~np.append(continues[1:], False)]
        joined = self.take(first).changed(time=self.time[last], died=self.died[last])
        if self.expected_rate is not None:
            joined.expected_rate = frozen(self.expected_rate[last])
        if np.diff(self.patient[first]).all():
            joined.patient = None
        return joined

    def as_at_first_row(self, columns: Sequence[str]) -> "Records":
        """Give every row the values that its patient's first row has in `columns`."""
        first = {}
        if self.at_first is not None:
            kept = self.at_first.filter(list(columns))
            first = {name: column.array.take(self.first_of) for name, column in kept.items()}
        elif self.patient is not None:
            source = self._first_row_of_each()
            first = {name: self.data[name].array.take(source) for name in columns}
        if not first:
            return self
        data = self.data.copy(deep=False)
        for name, values in first.items():
            data[name] = values
        return self.changed(data=data)

    def changing(self, columns: Sequence[str]) -> list[str]:
        """Name those of `columns` that change within a patient."""
        if self.patient is None and self.at_first is None:
            return []
        first = self.as_at_first_row(columns).data
        return [name for name in dict.fromkeys(columns) if not first[name].equals(self.data[name])]

    def share_of_patient(self) -> Floats:
        """Return each row's share of its patient's time at risk."""
        if self.patient is None:
            return np.ones(len(self))
        spans = self.time - self.entry
        return spans / np.bincount(self.patient, spans)[self.patient]

    @cached_property
    def seems_split(self) -> bool:
        """Whether rows continue each other, though no `id` says whose they are."""
        late = np.flatnonzero(self.entry > 0)
        if self.schema.id is not None or not len(late):
            return False
        traits = [self.age] if self.schema.age else []
        traits += [self.year] if self.schema.year or self.schema.diagnosis else []

        def keys(rows: Ints, moments: Floats) -> pd.Series:
            columns = [moments[rows].round(5), *(trait[rows] for trait in traits)]
            return pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(columns))), index=False)

        starts = keys(late[:: 1 + len(late) // _LATE_ROWS_TO_JUDGE_BY], self.entry)
        return bool(starts.isin(keys(np.flatnonzero(~self.died), self.time)).mean() > 0.5)

    def strata_in(self, table: Mortality) -> Ints:
        """Return each row's stratum in a life table."""
        if table is self.table and self.stratum is not None:
            return self.stratum
        return super().strata_in(table)

    def rates_at_exit(self) -> Floats:
        """Look up the expected rate at each exit. The table must cover the time at risk."""
        assert self.table is not None
        placed = self.place(self.table, "exact", since=self.entry)
        year = placed.year + self.time
        if self.schema.year is None and self.table.years is not None:
            # The margin keeps an exit on 1 January from rounding back into the year before.
            days = self.diagnosis_days + self.time * self.schema.days_per_year + 1e-7
            year = decimal_years(days)
        return frozen(by_blocks(self.table.look_up, placed.stratum, placed.age + self.time, year))

    def within(self, window: Window) -> "Records":
        """Keep the follow-up that falls within a calendar window."""
        if self.window is not None:
            raise FpmError("This cohort already has a window. Start from the whole cohort.")
        entry, end, in_window = window.limits(self)
        entry = self._with_first_day(window, entry)
        entry, time = np.maximum(self.entry, entry), np.minimum(self.time, end)
        keep, cut = time > entry, self.time > end
        if not keep.any():
            raise FpmError(f"No follow-up falls within the {window}. Check its dates.")
        kept = self.changed(
            entry=entry, time=time, died=self.died & ~cut, in_window=in_window, cut_by_window=cut,
            window=window,
        )  # fmt: skip
        if changing := self.changing(list(self.data.columns)):
            kept = kept.changed(at_first=self.data[changing], first_of=self._first_row_of_each())
        kept = kept.only(keep, f"Kept {counted(keep.sum(), 'row')} with follow-up in the {window}.")
        if self.table is not None and not self.rate_is_ready:
            kept.expected_rate = kept.rates_at_exit()
        return kept

    def _first_row_of_each(self) -> Ints:
        order, same_patient = self.in_sequence()
        source = np.empty(len(self), dtype=np.intp)
        source[order] = order[~same_patient][np.cumsum(~same_patient) - 1]
        return source

    def _with_first_day(self, window: Window, entry: Floats) -> Floats:
        """Keep the deaths of a window's first day where they stand for a whole month's.

        A window opens as its first day ends, which loses a day's deaths and a day's time at risk
        alike. Dates that were all put on the first of the month lose a month's deaths instead.
        """
        if not window.dated:
            return entry
        day, days = 1 / self.schema.days_per_year, window.end - window.start
        since_start = (self.time - entry)[self.died & (entry > 0)] / day
        on_first_day = int((np.abs(since_start) < 0.25).sum())
        daily = np.count_nonzero((since_start > 0.25) & (since_start < min(days, 365))) / min(
            days, 365
        )
        if on_first_day < max(5, 10 * daily):
            return entry
        if window.whole_years:
            return np.maximum(entry - day / 2, 0)
        warn(
            f"The window leaves out {counted(on_first_day, 'death')} on its first day, far more "
            "than on other days, as if dates were only known to the month. That overstates "
            "survival. Start the window a day earlier, or give whole " + advice("{years}.")
        )
        return entry
