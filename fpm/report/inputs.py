"""From the files to a cohort."""

from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

import fpm
from fpm.data.columns import as_floats, find_column, refuse_rows, require_column
from fpm.errors import FpmError
from fpm.io.frames import VALUE_LABELS, value_labels
from fpm.report.settings import Keywords, Settings, TableSource

_COLUMN_KEYWORDS = (
    "event", "time", "diagnosis", "exit", "year", "age", "birth", "entry", "weights",
    "expected_rate", "sex", "patient", "site", "behaviour", "dco", "cluster", "offset",
)  # fmt: skip


class TableError(FpmError):
    """A fault in a life table, whose keywords have flags of their own."""

    def __init__(self, message: str, is_reference: bool) -> None:
        super().__init__(message)
        self.is_reference = is_reference


class Inputs(NamedTuple):
    """The cohort, how it came about, and the settings with columns spelt as in the file."""

    settings: Settings
    cohort: fpm.Cohort
    rows_read: int
    exclusions: pd.DataFrame | None
    reference: fpm.LifeTable | None


def load_inputs(settings: Settings) -> Inputs:
    """Read, prepare and restrict the patients."""
    if settings.patients is None or settings.table is None:
        patients, table = fpm.datasets.load_example()
    else:
        patients = fpm.read_data(settings.patients, **settings.reading)
        table = _read_table(settings.table, is_reference=False)
    settings = _spelt_as_in(patients, settings)
    for name in settings.labels:
        require_column(patients, name, "labels= names")
    patients.attrs[VALUE_LABELS] = {**value_labels(patients), **settings.labels}
    rows_read, exclusions = len(patients), None
    if settings.prepare is not None:
        patients, exclusions = fpm.prepare(patients, **settings.prepare)
    for name in settings.add_half:
        column = require_column(patients, name, "add_half= names")
        fractions = as_floats(column.fillna(0)) % 1 != 0
        refuse_rows(column, fractions, "is not a whole number", "Leave it out of add_half=.")
        patients[name] = column + 0.5
    cohort = fpm.Cohort(patients, table, **settings.cohort)
    if settings.query is not None:
        cohort = cohort.query(settings.query)
    if settings.window is not None:
        kind, start, end = settings.window
        cohort = getattr(cohort, kind)(start, end)
    return Inputs(settings, cohort, rows_read, exclusions, _reference(settings, table))


def _read_table(source: TableSource, is_reference: bool) -> fpm.LifeTable:
    try:
        table = fpm.LifeTable.read(source.paths, **source.keywords)
        for name, labels in source.labels.items():
            table = table.relabel(name, labels)
        return table.rename(source.rename)
    except FpmError as error:
        raise TableError(str(error), is_reference) from error


def _reference(settings: Settings, own: fpm.LifeTable) -> fpm.LifeTable | None:
    if not settings.adjusted:
        return None
    table = own if settings.reference is None else _read_table(settings.reference, True)
    year = settings.reference_year
    if year is not None and table.years is not None and year not in table.years:
        raise FpmError(
            f"The reference table covers {table.years[0]} to {table.years[-1]}, not {year}. "
            "Choose one of those years with reference_year=."
        )
    return table if year is None else table.at_year(year)


def _spelt_as_in(patients: pd.DataFrame, settings: Settings) -> Settings:
    def spelt(keywords: Keywords) -> dict[str, Any]:
        return {
            keyword: find_column(patients, value) if keyword in _COLUMN_KEYWORDS else value
            for keyword, value in keywords.items()
        }

    return replace(
        settings,
        cohort=spelt(settings.cohort),
        prepare=None if settings.prepare is None else spelt(settings.prepare),
        model=spelt(settings.model),
        fit=spelt(settings.fit),
        by=[find_column(patients, name) for name in settings.by],
        add_half=[find_column(patients, name) for name in dict.fromkeys(settings.add_half)],
        labels={find_column(patients, name): codes for name, codes in settings.labels.items()},
    )
