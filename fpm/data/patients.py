"""Patients without their follow-up: the people that a prediction is for."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Bools, Floats, Ints, Rows, frozen
from fpm.data.calendar import FIRST_YEAR, LAST_YEAR, day_counts, decimal_years
from fpm.data.columns import as_floats, complete_rows, refuse_rows, require_column
from fpm.data.expected import Background
from fpm.data.mortality import Mortality
from fpm.errors import FpmError, listing
from fpm.io import parse_dates
from fpm.io.frames import Labels, label_of

OLDEST_PATIENT = 125

PatientsT = TypeVar("PatientsT", bound="Patients")


class DateSource(NamedTuple):
    """Where the date of a keyword is: in the column `name`, or joined there from its `parts`."""

    keyword: str
    name: str
    parts: tuple[str, ...]


@dataclass(frozen=True)
class Schema:
    """How a cohort's columns are read. A fit keeps it, to read new patients the same way."""

    age: str | None = None
    birth: str | None = None
    diagnosis: str | None = None
    year: str | None = None
    weights: str | None = None
    days_per_year: float = 365.24
    rate_steps: str = "exact"
    missing: str = "drop"
    date_origin: str | None = None
    dayfirst: bool | None = None
    labels: Labels = field(default_factory=dict)
    id: str | None = None
    weight_type: str | None = None
    add_half: tuple[str, ...] = ()
    partial_dates: str | None = None
    # Each `DateSource` as plain text, which can be saved. Kept only if a date had to be completed.
    date_columns: Sequence[Sequence[str]] = ()

    def __post_init__(self) -> None:
        # A saved model gives lists back.
        object.__setattr__(self, "date_columns", tuple(map(tuple, self.date_columns)))

    @property
    def date_sources(self) -> list[DateSource]:
        """Where the dates came from, if they were in parts or could be incomplete."""
        return [
            DateSource(keyword, name, tuple(rest)) for keyword, name, *rest in self.date_columns
        ]

    def dates(self, column: pd.Series) -> pd.Series:
        """Read a column of dates."""
        return parse_dates(column, origin=self.date_origin, dayfirst=self.dayfirst)

    def days(self, frame: pd.DataFrame, name: str | None, keyword: str) -> Floats:
        """Read a column of dates as days since 1970."""
        parts = next((source.parts for source in self.date_sources if source.name == name), ())
        instead = f" unless {listing(parts)} do" if parts else ""
        column = require_column(frame, name, f"holds the date of {keyword}{instead}")
        days = day_counts(self.dates(column))
        years = 1970 + days / 365.2425
        refuse_rows(
            column,
            ~((years >= FIRST_YEAR) & (years < LAST_YEAR)),
            "is not a plausible date",
            "Correct or remove them.",
        )
        return days


class Patients:
    """A frame of patients, with ages, years and weights read from it when first needed.

    Every attribute that is an array has one value for each row, and follows the rows in `take`.

    Attributes
    ----------
    notes : tuple of str
        What was dropped or changed on the way to these rows.
    patient : ndarray or None
        Numbers each row's patient, where a patient can have several rows.
    position : ndarray or None
        Where each row was when the rows were `numbered`.
    """

    notes: tuple[str, ...] = ()
    patient: Ints | None = None
    position: Ints | None = None

    def __init__(self, data: pd.DataFrame, schema: Schema) -> None:
        self.data = data
        self.schema = schema

    def __len__(self) -> int:
        return len(self.data)

    @cached_property
    def age(self) -> Floats:
        """Age at diagnosis in years."""
        return frozen(self._read_age())

    @cached_property
    def year(self) -> Floats:
        """Decimal year of diagnosis."""
        return frozen(self._read_year())

    @cached_property
    def diagnosis_days(self) -> Floats:
        """The date of diagnosis, in days since 1970."""
        return frozen(self.schema.days(self.data, self.schema.diagnosis, "diagnosis"))

    @cached_property
    def weights(self) -> Floats:
        """Case weights: how many patients each row stands for."""
        if self.schema.weights not in self.data.columns:
            return frozen(np.ones(len(self)))
        column = self.data[self.schema.weights]
        weights = as_floats(column)
        refuse_rows(column, weights < 0, "is negative", "Weights must be zero or more.")
        return frozen(weights)

    @property
    def heads(self) -> Floats:
        """How many observed patients each row is: its weight, unless that is a sampling weight."""
        return np.ones(len(self)) if self.schema.weight_type == "sampling" else self.weights

    def first_rows(self) -> Bools:
        """Mark one row for each patient."""
        return np.ones(len(self), dtype=bool)

    def population(self, group: Ints | None = None) -> tuple[Bools, Bools]:
        """Mark the rows that averages refer to. See `Records.population`; here it is all."""
        return self.first_rows(), np.zeros(1 if group is None else group.max() + 1, dtype=bool)

    def qualifiers(self) -> list[str]:
        """Say, in the words of a title, how these rows were selected."""
        return []

    def label(self, column: str, value: Any) -> str:
        """Write a value of a column as the user's file calls it."""
        return label_of(self.schema.labels.get(column), value)

    def place(
        self, table: Mortality, rate_steps: str | None = None, since: Floats | float = 0.0
    ) -> Background:
        """Place the patients in a life table, which must cover them from the time `since`."""
        stratum, age = self.strata_in(table), self.age
        year = np.zeros(len(self)) if table.years is None else self.year
        # Years of 365.24 days drift from the calendar, by up to a day or two.
        since = since + 0.01 * (since > 0) if np.any(since) else 0.0
        table.require_coverage(self.data.index, age + since, year + since)
        if (rate_steps or self.schema.rate_steps) == "yearly":
            # A patient diagnosed on a birthday and a new year changes rate at whole years.
            age, year = np.floor(age), np.floor(year)
        return Background(table, stratum, age, year)

    def strata_in(self, table: Mortality) -> Ints:
        """Return each row's stratum in a life table."""
        return table.strata_of(self.data, self.schema.labels)

    def age_columns(self) -> list[str]:
        """Name the columns that the age is read from."""
        schema = self.schema
        if schema.birth in self.data.columns:
            return self.present([schema.birth, schema.diagnosis])
        return self.present([schema.age])

    def table_columns(self, table: Mortality) -> list[str]:
        """Name the columns that placing the patients in `table` reads."""
        calendar = [] if table.years is None else [self.schema.year or self.schema.diagnosis]
        return [*self.age_columns(), *self.present(calendar), *table.columns_in(self.data)]

    def present(self, names: Sequence[str | None]) -> list[str]:
        """Keep the names that are columns of the data."""
        return [name for name in names if name is not None and name in self.data.columns]

    def take(self: PatientsT, rows: Rows, note: str = "") -> PatientsT:
        """Return some of the rows."""
        arrays = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        notes = (*self.notes, note) if note else self.notes
        return self.changed(data=self.data.iloc[rows], notes=notes, **arrays)

    def changed(self: PatientsT, **attributes: Any) -> PatientsT:
        """Return a copy with other values of some attributes, such as the weights."""
        changed = copy.copy(self)
        for name, value in attributes.items():
            setattr(changed, name, frozen(value) if isinstance(value, np.ndarray) else value)
        return changed

    def numbered(self: PatientsT) -> PatientsT:
        """Return the same rows, which from now on remember their `position`."""
        return self.changed(position=np.arange(len(self)))

    def complete(self: PatientsT, columns: Sequence[str]) -> PatientsT:
        """Drop, with a warning, or refuse the rows with a missing value in `columns`."""
        keep, note = complete_rows(self.data, columns, self.schema.missing, self.imputable(columns))
        return self.take(keep, note) if note else self

    def imputable(self, columns: Sequence[str]) -> list[str]:
        """Keep the columns that `impute` could fill in. Without follow-up there are none."""
        return []

    def unforeseen(
        self, columns: Sequence[str] | pd.DataFrame, site: str | None = None
    ) -> list[str]:
        """Write a note for each column of an analysis that an imputation should have used.

        `pool` turns them into warnings. `columns` holds names, or the values themselves.
        """
        return []

    def setting(self, values: Mapping[str, Any]) -> "Patients":
        """Return the same patients with some columns set to one value for everyone."""
        if not values:
            return self
        data = self.data.copy(deep=False)
        for name, value in values.items():
            data[name] = value
        if self.schema.age in values and self.schema.birth in data.columns:
            data = data.drop(columns=self.schema.birth)
        changed = Patients(data, self.schema)
        changed.weights = self.weights
        if "age" in vars(self) and not {self.schema.age, self.schema.birth} & set(values):
            changed.age = self.age
        return changed

    def _read_age(self) -> Floats:
        schema = self.schema
        if schema.birth in self.data.columns:
            column = self.data[schema.birth]
            days = self.diagnosis_days - schema.days(self.data, schema.birth, "birth")
            age = days / schema.days_per_year
            refuse_rows(column, age < 0, "is after the diagnosis", "Check the century of birth.")
            refuse_rows(column, age > OLDEST_PATIENT, "gives an impossible age", "Correct them.")
            return age
        if schema.age is None:
            raise FpmError(
                advice("This needs the patients' ages: give the Cohort {age} or {birth}.")
            )
        column = require_column(self.data, schema.age, "holds the age at diagnosis")
        age = as_floats(column)
        refuse_rows(column, age < 0, "is a negative age", "Correct or remove them.")
        refuse_rows(
            column,
            age > OLDEST_PATIENT,
            "is too large for an age in years",
            "If it is in days, divide it by 365.24; if in months, by 12. If it is a code for "
            "unknown, make it a missing value.",
        )
        return age

    def _read_year(self) -> Floats:
        schema = self.schema
        if schema.year is None and schema.diagnosis is None:
            raise FpmError(
                advice(
                    "This needs the calendar time of diagnosis: give the Cohort {diagnosis} or "
                    "{year}, or use one year's rates with table.at_year()."
                )
            )
        if schema.year is None:
            return decimal_years(self.diagnosis_days)
        column = require_column(self.data, schema.year, "holds the year of diagnosis")
        year = as_floats(column)
        refuse_rows(
            column,
            (year < FIRST_YEAR) | (year > LAST_YEAR),
            "is not a calendar year",
            advice("Use four digits. If it counts days, give {diagnosis} and {date_origin}."),
        )
        return year
