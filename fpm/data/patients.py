"""Patients without their follow-up: the people that a prediction is for."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from fpm.arrays import Floats, Ints, Rows, frozen
from fpm.data.calendar import FIRST_YEAR, LAST_YEAR, day_counts, decimal_years
from fpm.data.columns import as_floats, complete_rows, refuse_rows, require_column
from fpm.data.expected import Background
from fpm.data.life_table import LifeTable
from fpm.errors import FpmError
from fpm.io import parse_dates
from fpm.io.frames import Labels

OLDEST_PATIENT = 125

PatientsT = TypeVar("PatientsT", bound="Patients")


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

    def dates(self, column: pd.Series) -> pd.Series:
        """Read a column of dates."""
        return parse_dates(column, origin=self.date_origin, dayfirst=self.dayfirst)

    def days(self, frame: pd.DataFrame, name: str | None, keyword: str) -> Floats:
        """Read a column of dates as days since 1970."""
        column = require_column(frame, name, f"holds the date of {keyword}")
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
    """A frame of patients, with ages, years and weights read from it when first needed."""

    def __init__(self, data: pd.DataFrame, schema: Schema) -> None:
        self._data = data
        self._schema = schema
        self._arrays: dict[str, np.ndarray] = {}
        self._notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self._data)

    @property
    def age(self) -> Floats:
        """Age at diagnosis in years."""
        if "age" not in self._arrays:
            self._arrays["age"] = frozen(self._read_age())
        return self._arrays["age"]

    @property
    def year(self) -> Floats:
        """Decimal year of diagnosis."""
        if "year" not in self._arrays:
            self._arrays["year"] = frozen(self._read_year())
        return self._arrays["year"]

    @property
    def weights(self) -> Floats:
        """Case weights: how many patients each row stands for."""
        if "weights" not in self._arrays:
            weights = np.ones(len(self))
            if self._schema.weights in self._data.columns:
                column = self._data[self._schema.weights]
                weights = as_floats(column)
                refuse_rows(column, weights < 0, "is negative", "Weights must be zero or more.")
            self._arrays["weights"] = frozen(weights)
        return self._arrays["weights"]

    def _diagnosis_days(self) -> Floats:
        if "diagnosis" not in self._arrays:
            days = self._schema.days(self._data, self._schema.diagnosis, "diagnosis")
            self._arrays["diagnosis"] = frozen(days)
        return self._arrays["diagnosis"]

    def _read_age(self) -> Floats:
        schema = self._schema
        if schema.birth in self._data.columns:
            column = self._data[schema.birth]
            days = self._diagnosis_days() - schema.days(self._data, schema.birth, "birth")
            age = days / schema.days_per_year
            refuse_rows(column, age < 0, "is after the diagnosis", "Check the century of birth.")
            refuse_rows(column, age > OLDEST_PATIENT, "gives an impossible age", "Correct them.")
            return age
        if schema.age is None:
            raise FpmError("This needs the patients' ages: give the Cohort age= or birth=.")
        column = require_column(self._data, schema.age, "holds the age at diagnosis")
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
        schema = self._schema
        if schema.year is None and schema.diagnosis is None:
            raise FpmError(
                "This needs the calendar time of diagnosis: give the Cohort diagnosis= or year=, "
                "or use one year's rates with table.at_year()."
            )
        if schema.year is None:
            return decimal_years(self._diagnosis_days())
        column = require_column(self._data, schema.year, "holds the year of diagnosis")
        year = as_floats(column)
        refuse_rows(
            column,
            (year < FIRST_YEAR) | (year > LAST_YEAR),
            "is not a calendar year",
            "Use four-digit years. If it counts days, name it with diagnosis= and date_origin=.",
        )
        return year

    def _place(self, table: LifeTable, rate_steps: str | None = None) -> Background:
        """Place the patients in a life table."""
        stratum = self._strata_in(table)
        age = self.age
        year = np.zeros(len(self)) if table.years is None else self.year
        table._require_coverage(self._data.index, age, year)
        if (rate_steps or self._schema.rate_steps) == "yearly":
            # A patient diagnosed on a birthday and a new year changes rate at whole years.
            age, year = np.floor(age), np.floor(year)
        return Background(table, stratum, age, year)

    def _strata_in(self, table: LifeTable) -> Ints:
        return table._strata_of(self._data, self._schema.labels)

    def _age_columns(self) -> list[str]:
        """Name the columns that the age is read from."""
        schema = self._schema
        if schema.birth in self._data.columns:
            return self._present([schema.birth, schema.diagnosis])
        return self._present([schema.age])

    def _table_columns(self, table: LifeTable) -> list[str]:
        """Name the columns that placing the patients in `table` reads."""
        calendar = [] if table.years is None else [self._schema.year or self._schema.diagnosis]
        strata = [table._column_for(name, self._data) for name in table.by]
        return [*self._age_columns(), *self._present(calendar), *strata]

    def _present(self, names: Sequence[str | None]) -> list[str]:
        return [name for name in names if name is not None and name in self._data.columns]

    def _take(self: PatientsT, rows: Rows, note: str = "") -> PatientsT:
        """Return some of the rows."""
        taken = copy.copy(self)
        taken._data = self._data.iloc[rows]
        taken._arrays = {name: frozen(array[rows]) for name, array in self._arrays.items()}
        taken._notes = (*self._notes, note) if note else self._notes
        return taken

    def _with_arrays(self: PatientsT, **arrays: np.ndarray) -> PatientsT:
        """Return the same rows with other weights or follow-up."""
        changed = copy.copy(self)
        changed._arrays = {**self._arrays, **{k: frozen(v) for k, v in arrays.items()}}
        return changed

    def _complete(self: PatientsT, columns: Sequence[str]) -> PatientsT:
        """Drop, with a warning, or refuse the rows with a missing value in `columns`."""
        keep, note = complete_rows(self._data, columns, self._schema.missing)
        return self._take(keep, note) if note else self

    def _setting(self, values: Mapping[str, Any]) -> "Patients":
        """Return the same patients with some columns set to one value for everyone."""
        if not values:
            return self
        data = self._data.copy(deep=False)
        for name, value in values.items():
            data[name] = value
        if self._schema.age in values and self._schema.birth in data.columns:
            data = data.drop(columns=self._schema.birth)
        changed = Patients(data, self._schema)
        changed._arrays["weights"] = self.weights
        if self._schema.age not in values and self._schema.birth not in values:
            changed._arrays.update({k: v for k, v in self._arrays.items() if k == "age"})
        return changed
