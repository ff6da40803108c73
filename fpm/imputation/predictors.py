"""The predictors of the imputation model: one row for each patient."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import SAME_TIME, Bools, Floats, Ints
from fpm.data.calendar import day_counts
from fpm.data.columns import as_floats, require_column
from fpm.data.records import Records
from fpm.errors import FpmError, counted, listing
from fpm.io.frames import numbers_in, plain_column

_MOST_CODES = 12
_MOST_CATEGORIES = 200


class Predictors(NamedTuple):
    """The design of the imputation model, and what to say about it.

    Attributes
    ----------
    columns : ndarray, shape (patients, p)
        The constant, and then centred columns on the scale that the prior assumes.
    weights : ndarray, shape (patients,)
        In numbers of independent patients.
    order : ndarray, shape (patients, k)
        Keys that sort the patients, however they were written down.
    names, words
        The data's columns in use, and the predictors in words.
    """

    columns: Floats
    weights: Floats
    order: Floats
    names: tuple[str, ...]
    words: list[str]
    notes: list[str]
    warnings: list[str]


def by_frequency(values: pd.Series, weights: Floats) -> Ints:
    """Give the values codes from the commonest on, so that their spelling does not matter."""
    codes, found = pd.factorize(values, use_na_sentinel=False)
    sizes = np.bincount(codes, weights, len(found)).round(6)
    order = np.lexsort((np.array([str(value) for value in found]), -sizes))
    return np.argsort(order)[codes]


def nelson_aalen(records: Records, times: Floats) -> Floats:
    """Return the all-cause cumulative hazard from diagnosis, with delayed entry and weights."""
    entry, end, wanted = (np.rint(t / SAME_TIME) for t in (records.entry, records.time, times))
    end = np.maximum(end, entry + 1)
    moments, which = np.unique(end[records.died], return_inverse=True)

    def from_then_on(values: Floats) -> Floats:
        passed = np.bincount(
            np.searchsorted(moments, values, "right"), records.weights, len(moments) + 1
        )
        return np.cumsum(passed[::-1], dtype=np.float64)[::-1][1:]

    deaths = np.bincount(which, records.weights[records.died])
    steps = deaths / (from_then_on(end) - from_then_on(entry))
    return np.append(0, np.cumsum(steps))[np.searchsorted(moments, wanted, "right")]


def predictors_of(
    records: Records, patient: Ints, first: Ints, using: Sequence[str], known: Bools
) -> Predictors:
    """Build the design from each patient's `first` row and last exit.

    A late entrant's H counts from diagnosis, not from entry: having lived until entry says as
    much about their stage as living on afterwards.
    """
    time, weights = np.zeros(len(first)), records.weights[first]
    np.maximum.at(time, patient, records.time)
    died = np.bincount(patient, records.died).astype(np.float64)

    def standardised(values: Floats) -> Floats:
        centred = values - np.average(values, weights=weights)
        spread = np.sqrt(np.average(centred**2, weights=weights))
        return centred / spread if spread > 1e-9 * np.abs(values).max() else 0 * centred

    hazard, log_time = standardised(nelson_aalen(records, time)), np.log(time)
    numbers, flags = [hazard, died * hazard, died * log_time], [died]
    names, words = [], ["the event", "the Nelson-Aalen estimate"]
    if records.schema.age:
        age = standardised(records.age[first])
        numbers += [age, age * died, age * hazard]
        names += [records.schema.age]
        words.insert(0, "age")
    words.append("their interactions")
    kind = records.schema.weight_type
    if kind == "sampling" or (kind is None and (weights % 1).any()):
        numbers.append(np.log(weights))
        weights = weights * weights[known].sum() / (weights[known] @ weights[known])
        words.append("the sampling weight")

    strata = records.table.columns_in(records.data) if records.table else []
    notes, warnings = [], []
    for name in dict.fromkeys([*strata, *(name for name in using if name not in names)]):
        column = require_column(records.data, name, advice("{using} names")).iloc[first]
        labels, absent = records.schema.labels.get(name, {}), column.isna().to_numpy()
        amounts = None if name in strata or absent.all() else _amounts(column[~absent], labels)
        if amounts is None:
            codes = _categories(column, weights)
            flags += [codes == code for code in range(1, codes.max() + 1)]
            if (unseen := ~np.isin(codes, codes[known])).any():
                values = (records.label(name, value) for value in column[unseen].unique())
                warnings.append(
                    f"No patient with {name}={listing(values, write=str)} has a known value, so "
                    f"the imputations of {counted(unseen.sum(), 'patient')} are guesses. Leave "
                    "them out, or merge that group with another."
                )
        else:
            numbers.append(np.full(len(first), np.average(amounts, weights=weights[~absent])))
            numbers[-1][~absent] = amounts
            flags += [absent] * bool(absent.any())
        if absent.any():
            notes.append(f"As a predictor, a missing {name!r} is a category of its own.")
        names.append(name)
        words.append(f"{name!r}{'' if amounts is None else ' (linear)'}")

    # The prior's unit is one standard deviation of a number, and half the step of a category.
    scaled = [
        *map(standardised, numbers),
        *(2.0 * (f - np.average(f, weights=weights)) for f in flags),
    ]
    columns = np.column_stack([np.ones(len(first)), *(each for each in scaled if each.any())])
    entry = records.entry[first]
    order = np.column_stack([columns @ np.sqrt(2 + np.arange(columns.shape[1])), entry, died, time])
    return Predictors(columns, weights, order.round(5), tuple(names), words, notes, warnings)


def _amounts(column: pd.Series, labels: dict[object, str]) -> Floats | None:
    """Return a column's numbers, or None if its values are categories."""
    if column.dtype.kind == "M":
        return day_counts(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return None
    numbers = numbers_in(plain_column(column))
    if numbers.dtype.kind not in "iuf" or numbers.nunique() <= _MOST_CODES:
        return None
    return None if numbers.isin(list(labels)).all() else as_floats(numbers)


def _categories(column: pd.Series, weights: Floats) -> Ints:
    if (count := column.nunique()) > _MOST_CATEGORIES:
        raise FpmError(
            f"Column {column.name!r} has {count:,} categories; a predictor may have "
            f"{_MOST_CATEGORIES}. Group them, or make it a column of numbers or dates."
        )
    return by_frequency(column, weights)
