"""Read the patients that a prediction is for, by the column names and codes of the fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fpm.data.cohort import Cohort, records_of
from fpm.data.cohort.dating import with_dates
from fpm.data.cohort.suspicions import ages_apart
from fpm.data.mortality import Mortality
from fpm.data.patients import Patients, PatientsT, Schema
from fpm.data.strata import match_levels
from fpm.errors import FpmError, listing, name_rows, show
from fpm.estimates.request import MOST_ESTIMATES
from fpm.io import as_frame, value_labels
from fpm.io.frames import Labels, codes_of, numbers_in, one_code, plain_column


def read_patients(data: Any, keyword: str, schema: Schema, variables: list[str]) -> Patients:
    """Read a cohort, a frame or a mapping. `schema` and `variables` are the fit's."""
    if isinstance(data, Cohort):
        _require_same_codes(records_of(data).schema.labels, schema, variables)
        return records_of(data)
    frame = _from_mapping(data) if isinstance(data, Mapping) else as_frame(data, keyword)
    if not len(frame):
        raise FpmError(f"{keyword} has no rows.")
    _require_same_codes(value_labels(frame), schema, variables)
    labels = {**schema.labels, **value_labels(frame)}
    frame, notes = with_dates(frame, schema)
    patients = Patients(_in_codes(frame, schema, variables), replace(schema, labels=labels))
    patients.notes = notes
    if schema.birth in frame.columns:
        patients = patients.complete(patients.age_columns())
        patients.data = _with_age(patients)
    return patients


def still_whole(patients: Patients) -> dict[str, pd.Series]:
    """Return the columns to which the fit's cohort added half a year, if they are whole here."""
    named = patients.present(patients.schema.add_half)
    columns = {name: numbers_in(plain_column(patients.data[name])) for name in named}
    return {n: c for n, c in columns.items() if c.dtype.kind in "if" and not np.any(c.dropna() % 1)}


def with_halves(patients: Patients) -> Patients:
    """Add half a year where the fit's cohort did, if these columns are still whole numbers."""
    if not (whole := still_whole(patients)):
        return patients
    data = patients.data.assign(**{name: column + 0.5 for name, column in whole.items()})
    halved = Patients(data, patients.schema)
    halved.notes = (*patients.notes, f"Added half a year to {listing(whole)}, as in the fit.")
    return halved


def other_spellings(
    patients: Patients, table: Mortality, usual: Mapping[str, Sequence[Any]]
) -> dict[str, dict[Any, Any]]:
    """Find, by column, the values that a life table takes for one of the `usual` ones.

    Of several usual values that it takes as one, such as 'Male' and 'male', the first stands.
    """
    found = {}
    for stratum in table.by:
        name = table.find_column(stratum, patients.data)
        if name not in usual or name not in patients.data.columns:
            continue
        values = list(dict.fromkeys([*usual[name], *patients.data[name].dropna().unique()]))
        try:
            places = match_levels(
                pd.Series(values, name=name, dtype=object),
                patients.schema.labels.get(name, {}),
                list(table.grid.strata[stratum].unique()),
                table.labels.get(stratum, {}),
                "the life table",
            )
        except FpmError:
            # Whatever reads the column next refuses it, and names the rows.
            continue
        first = dict(reversed(list(zip(places, usual[name], strict=False))))
        meant = {own: first.get(place, own) for own, place in zip(values, places, strict=True)}
        if others := {own: value for own, value in meant.items() if own != value}:
            found[name] = others
    return found


def respelt(patients: PatientsT, spellings: Mapping[str, Mapping[Any, Any]]) -> PatientsT:
    """Replace the values that `other_spellings` found."""
    columns: dict[str, Any] = {}
    for name, meant in spellings.items():
        column = patients.data[name]
        codes, values = pd.factorize(column)
        columns[name] = pd.Index([meant.get(value, value) for value in values]).array.take(
            codes, allow_fill=True
        )
        if isinstance(kind := column.dtype, pd.CategoricalDtype):
            order = dict.fromkeys(meant.get(value, value) for value in kind.categories)
            columns[name] = pd.Categorical(columns[name], list(order), kind.ordered)
    return patients.changed(data=patients.data.assign(**columns)) if columns else patients


def _require_same_codes(labels: Labels, schema: Schema, variables: list[str]) -> None:
    for name in variables:
        for code, label in labels.get(name, {}).items():
            fitted = codes_of(schema.labels.get(name), label)
            if fitted and code == code and code not in fitted:
                raise FpmError(
                    f"In column {name!r}, {label!r} has the code {show(code)} here but had "
                    f"{listing(fitted)} in the fit. Recode the column as it was."
                )


def _in_codes(frame: pd.DataFrame, schema: Schema, variables: list[str]) -> pd.DataFrame:
    """Replace labels by their codes, in columns that held codes in the fit."""
    recoded = {}
    for name in set(variables) & set(frame.columns) & set(schema.labels):
        if frame[name].dtype.kind in "iufb":
            continue
        labels, (places, found) = schema.labels[name], pd.factorize(frame[name])
        codes = [value if value in labels else one_code(labels, value, name) for value in found]
        if codes != list(found):
            gap = [np.nan] * bool((places < 0).any())
            recoded[name] = pd.Series([*codes, *gap]).array.take(places)
    return frame.assign(**recoded) if recoded else frame


def _with_age(patients: Patients) -> pd.DataFrame:
    """Give formulas the age that the life table takes from the date of birth."""
    data, schema = patients.data, patients.schema
    if schema.age not in data.columns:
        return data.assign(**{str(schema.age): patients.age.copy()})
    if (apart := ages_apart(data[schema.age], patients.age)).any():
        raise FpmError(
            f"Columns {schema.age!r} and {schema.birth!r} give different ages in "
            f"{name_rows(data.index, apart)}. Drop the one that you do not mean."
        )
    return data


def _from_mapping(data: Mapping[str, Any]) -> pd.DataFrame:
    if unordered := [name for name, value in data.items() if isinstance(value, set | frozenset)]:
        raise FpmError(f"Give the values of {listing(unordered)} as a list: a set has no order.")
    lengths = {name: len(v) for name, v in data.items() if pd.api.types.is_list_like(v)}
    if len(set(lengths.values()) - {1}) > 1:
        raise FpmError(
            f"The columns have different lengths, {lengths}. Lists give one value for each row; "
            "for every combination, build a frame with pandas.MultiIndex.from_product."
        )
    size = max(lengths.values(), default=1) if all(lengths.values()) else 0
    if size > MOST_ESTIMATES:
        raise FpmError(f"The data have {size:,} rows; the limit is {MOST_ESTIMATES:,}.")
    columns = {
        name: pd.Series(value if name in lengths else [value]).reset_index(drop=True)
        for name, value in data.items()
    }
    spread = {n: c if len(c) == size else c.repeat(size).array for n, c in columns.items()}
    return pd.DataFrame(spread, index=pd.RangeIndex(size))
