"""From the files to a cohort."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

import fpm
from fpm.advice import Message, Option, advice
from fpm.data.cohort.dating import DATE_KEYWORDS
from fpm.data.columns import find_column, require_column
from fpm.data.life_table import mortality_of
from fpm.data.patients import Patients, Schema
from fpm.errors import FpmError, collected, message_of, warn
from fpm.io.frames import VALUE_LABELS, value_labels
from fpm.report.settings import Keywords, Settings, TableSource

_COLUMN_KEYWORDS = (
    "event", "time", "diagnosis", "exit", "year", "age", "birth", "entry", "id", "weights",
    "expected_rate", "sex", "patient", "site", "behaviour", "dco", "cluster", "offset",
)  # fmt: skip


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
        table, source = _read_table(settings.table, is_reference=False)
        settings = replace(settings, table=source)
    settings = _spelt_as_in(patients, settings)
    for name in settings.labels:
        require_column(patients, name, advice("{labels} names"))
    patients.attrs[VALUE_LABELS] = {**value_labels(patients), **settings.labels}
    rows_read, exclusions = len(patients), None
    if settings.prepare is not None:
        with _options_renamed(lambda name: "diagnosed" if name == "period" else name):
            patients, exclusions = fpm.prepare(patients, **settings.prepare)
    cohort = _cohort(patients, table, settings.cohort)
    if (query := settings.queries[0]) is not None:
        cohort = cohort.query(query)
    if (window := settings.window) is not None:
        arguments, keywords = window.arguments
        with _options_renamed(lambda name: f"{window.kind}_years" if name == "years" else name):
            cohort = getattr(cohort, window.kind)(*arguments, **keywords)
    if settings.reference is not None:
        table, source = _read_table(settings.reference, is_reference=True)
        settings = replace(settings, reference=source)
    return Inputs(settings, cohort, rows_read, exclusions, _reference(settings, table))


@contextmanager
def _options_renamed(rename: Callable[[str], str], opening: str = "") -> Iterator[None]:
    """Name the options of a step's errors and warnings as a whole analysis knows them."""

    def renamed(problem: Exception) -> Message:
        parts = Message(opening, message_of(problem)).parts
        return Message(*(p if isinstance(p, str) else Option(rename(p[0]), p[1]) for p in parts))

    try:
        with collected() as held:
            yield
    except FpmError as error:
        raise FpmError(renamed(error)) from error
    for warning in held:
        warn(renamed(warning), type(warning))


def _read_table(source: TableSource, is_reference: bool) -> tuple[fpm.LifeTable, TableSource]:
    """Return a table, and its source with the keywords that read it."""
    kind, prefix = ("reference", "reference_table_") if is_reference else ("life", "table_")
    with _options_renamed(lambda name: prefix + name, f"In the {kind} table: "):
        table, source = _read_sheets(source)
        for name, labels in source.labels.items():
            table = table.relabel(name, labels)
        return table.rename(source.rename), source


def _read_sheets(source: TableSource) -> tuple[fpm.LifeTable, TableSource]:
    """Take a sheet with commas as one name if the file has it, and otherwise as a list."""
    try:
        return fpm.LifeTable.read(source.paths, **source.keywords), source
    except FpmError:
        sheet = source.keywords.get("sheet")
        if not (isinstance(sheet, str) and "," in sheet):
            raise
    sheets = [int(name) if name.isdecimal() else name for name in map(str.strip, sheet.split(","))]
    source = replace(source, keywords={**source.keywords, "sheet": sheets})
    return fpm.LifeTable.read(source.paths, **source.keywords), source


def _cohort(patients: pd.DataFrame, table: fpm.LifeTable, keywords: Keywords) -> fpm.Cohort:
    try:
        return fpm.Cohort(patients, table, **keywords)
    except FpmError as error:
        if error.remedies or not _codes_differ(patients, table):
            raise
        remedy = advice(
            " If the two files have other codes for the same groups, say what the codes mean with "
            "{labels} or {table_labels}.",
            table_labels={"sex": {1: "Male", 2: "Female"}},
        )
        raise FpmError(message_of(error) + remedy) from error


def _codes_differ(patients: pd.DataFrame, table: fpm.LifeTable) -> bool:
    """Tell whether the patients have the table's columns, but values that it lacks."""
    columns = [find_column(patients, name) for name in table.by]
    if not set(columns) <= set(patients.columns):
        return False
    strata = Patients(patients[columns].dropna(), Schema(labels=value_labels(patients)))
    try:
        strata.strata_in(mortality_of(table))
    except FpmError:
        return True
    return False


def _reference(settings: Settings, table: fpm.LifeTable) -> fpm.LifeTable | None:
    if not settings.adjusted:
        return None
    if settings.reference_group:
        by = [name for name in table.by if name not in settings.reference_group]
        rates = table.to_frame().query(settings.reference_rows)
        # Any doubt about these rates was raised when the whole table was read.
        with collected():
            table = fpm.LifeTable(rates, age="age", year="year", by=by, rate="rate")
    year = settings.reference_year
    if year is not None and table.years is not None and year not in table.years:
        raise FpmError(
            f"The reference table covers {table.years[0]} to {table.years[-1]}, not {year}. "
            + advice("Choose one of those years with {reference_year}.")
        )
    return table if year is None else table.at_year(year)


def _spelt_as_in(patients: pd.DataFrame, settings: Settings) -> Settings:
    def column(keyword: str, name: str) -> Any:
        whole = find_column(patients, name)
        if keyword in DATE_KEYWORDS and "," in name and whole not in patients.columns:
            return tuple(find_column(patients, part.strip()) for part in name.split(","))
        return whole

    def spelt(keywords: Keywords) -> dict[str, Any]:
        return {
            keyword: column(keyword, value) if keyword in _COLUMN_KEYWORDS else value
            for keyword, value in keywords.items()
        }

    if (asked := settings.imputation) is not None:
        using = [find_column(patients, name) for name in asked.using]
        asked = replace(asked, column=find_column(patients, asked.column), using=using)
    return replace(
        settings,
        imputation=asked,
        cohort=spelt(settings.cohort),
        prepare=None if settings.prepare is None else spelt(settings.prepare),
        model=spelt(settings.model),
        fit=spelt(settings.fit),
        by=[find_column(patients, name) for name in settings.by],
        labels={find_column(patients, name): codes for name, codes in settings.labels.items()},
    )
