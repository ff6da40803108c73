"""The predictors of the imputation model: one row for each patient."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fpm.arrays import SAME_TIME, Floats, Ints
from fpm.data.calendar import day_counts
from fpm.data.columns import as_floats
from fpm.data.records import Records
from fpm.errors import FpmError
from fpm.io.frames import numbers_in, plain_column

_MOST_CODES = 12
_MOST_CATEGORIES = 200
_MOST_GROUPS = 500
# So many groups show how much groups differ.
_GROUPS_TO_SHRINK = 10
_LEAST_SPREAD = 0.5
# The standard deviation of the normal prior on a coefficient.
PRIOR_SD = 2.5


class LogitDesign(NamedTuple):
    """The design of one imputation model.

    Attributes
    ----------
    columns : ndarray, shape (patients, p)
        The constant, and then centred columns on the scale that the prior assumes.
    weights : ndarray, shape (patients,)
        In numbers of independent patients.
    order : ndarray, shape (patients, k)
        Keys that sort the patients, however they were written down.
    unseen : dict
        For each column of categories, the patients of those in which no value is known.
    """

    columns: Floats
    weights: Floats
    order: Floats
    unseen: dict[str, Ints]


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


class Predictors:
    """What is known of each patient, from their `first` row and their last exit.

    Attributes
    ----------
    categories, amounts : tuple of str
        The data's columns with an effect for each value, and those with a trend. A column that
        is the same for all at first says nothing, and is in neither.
    words : list of str
        The predictors in words.
    """

    def __init__(
        self, records: Records, patient: Ints, first: Ints, using: Sequence[str], by: Sequence[str]
    ) -> None:
        self._records, self._patient, self._first = records, patient, first
        self._time = np.zeros(len(first))
        np.maximum.at(self._time, patient, records.time)
        self._died = np.bincount(patient, records.died).astype(np.float64)
        kind, age = records.schema.weight_type, [records.schema.age] if records.schema.age else []
        self._sampled = kind == "sampling" or (kind is None and (records.weights[first] % 1).any())
        self.words = ["age"] if age else []
        self.words += ["the event", "the Nelson-Aalen estimate", "their interactions"]
        if self._sampled:
            self.words.append("the sampling weight")
        self.notes: list[str] = []
        self._columns: dict[str, pd.Series | Floats] = {}
        strata = records.table.columns_in(records.data) if records.table else []
        for name in dict.fromkeys([*strata, *(name for name in using if name not in age), *by]):
            column = records.data[name].iloc[first]
            labels, absent = records.schema.labels.get(name, {}), column.isna().to_numpy()
            grouped = name in (*strata, *by) or absent.all()
            amounts = None if grouped else _amounts(column[~absent], labels)
            self._columns[name] = column if amounts is None else np.full(len(first), np.nan)
            if amounts is not None:
                self._columns[name][~absent] = amounts
            if absent.any():
                self.notes.append(f"As a predictor, a missing {name!r} is a category of its own.")
            if name not in by:
                self.words.append(f"{name!r}{'' if amounts is None else ' (linear)'}")
        self._by = list(by)
        varied = {n: c for n, c in self._columns.items() if pd.Series(c).nunique(dropna=False) > 1}
        self.categories = tuple(n for n, column in varied.items() if isinstance(column, pd.Series))
        self.amounts = tuple(
            dict.fromkeys([*age, *(n for n in varied if n not in self.categories)])
        )

    def possible_codes(self) -> dict[str, Ints]:
        """Rank the values of the amounts that are few whole numbers. A missing value is -1."""
        return {
            name: pd.factorize(column, sort=True)[0]
            for name, column in self._columns.items()
            if not isinstance(column, pd.Series)
            and not (column % 1 > 0).any()
            and pd.Series(column).nunique() <= _MOST_GROUPS
        }

    def design(self, members: Ints, level: Ints) -> LogitDesign:
        """Build the design of some patients, with a Nelson-Aalen estimate of their own.

        A late entrant's H counts from diagnosis, not from entry: having lived until entry says as
        much about their stage as living on afterwards. `level` is every patient's, or -1.
        """
        records, first, known = self._records, self._first[members], level[members] >= 0
        time, died, weights = self._time[members], self._died[members], records.weights[first]

        def standardised(values: Floats) -> Floats:
            centred = values - np.average(values, weights=weights)
            spread = np.sqrt(np.average(centred**2, weights=weights))
            return centred / spread if spread > 1e-9 * np.abs(values).max() else 0 * centred

        own = records.take(np.isin(self._patient, members, kind="table"))
        hazard = standardised(nelson_aalen(own, time))
        numbers, flags = [hazard, died * hazard, died * np.log(time)], [died]
        if records.schema.age:
            age = standardised(records.age[first])
            numbers += [age, age * died, age * hazard]
        if self._sampled:
            numbers.append(np.log(weights))
            weights = weights * weights[known].sum() / (weights[known] @ weights[known])
        unseen, shrunk = {}, []
        for name, column in self._columns.items():
            if isinstance(column, pd.Series):
                most = _MOST_GROUPS if name in self._by else _MOST_CATEGORIES
                codes = _categories(column.iloc[members], weights, most)
                if name in self._by and codes.max() + 1 >= _GROUPS_TO_SHRINK:
                    spread = _spread_between(codes[known], level[members][known], weights[known])
                    shrunk += [
                        (codes == code, spread / PRIOR_SD) for code in range(codes.max() + 1)
                    ]
                else:
                    flags += [codes == code for code in range(1, codes.max() + 1)]
                unseen[name] = members[~np.isin(codes, codes[known])]
            elif not (absent := np.isnan(amounts := column[members])).all():
                mean = np.average(amounts[~absent], weights=weights[~absent])
                numbers.append(np.where(absent, mean, amounts))
                if absent.any():
                    flags.append(absent)

        # The prior's unit is one standard deviation of a number, and half the step of a category.
        scaled = [
            *map(standardised, numbers),
            *(2.0 * (f - np.average(f, weights=weights)) for f in flags),
            *(unit * (f - np.average(f, weights=weights)) for f, unit in shrunk),
        ]
        columns = np.column_stack([np.ones(len(first)), *(each for each in scaled if each.any())])
        mixed = columns @ np.sqrt(2 + np.arange(columns.shape[1]))
        order = np.column_stack([mixed, records.entry[first], died, time])
        return LogitDesign(columns, weights, order.round(5), unseen)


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


def _spread_between(group: Ints, level: Ints, weights: Floats) -> float:
    """Judge, on the generous side, the standard deviation of the groups' log odds of a level.

    Under the usual wide prior, groups of a few patients would each get too many of a rare level.
    The excess of Pearson's chi-square gives the correlation within a group.
    """
    sizes = pd.Series(weights).groupby([group, level]).sum().unstack(fill_value=0).to_numpy()
    own, (groups, levels) = sizes.sum(axis=1), sizes.shape
    expected = np.outer(own, sizes.sum(axis=0)) / own.sum()
    pairs = (levels - 1) * (own.sum() - own @ own / own.sum() - (groups - 1))
    if pairs < 1:
        return _LEAST_SPREAD
    excess = ((sizes - expected) ** 2 / expected).sum() - (groups - 1) * (levels - 1)
    correlation = np.clip(excess / pairs, 0, 0.99)
    spread = np.sqrt(4 * levels * correlation / (1 - correlation))
    return float(np.clip(spread, _LEAST_SPREAD, 2 * PRIOR_SD))


def _categories(column: pd.Series, weights: Floats, most: int) -> Ints:
    if (count := column.nunique()) > most:
        raise FpmError(
            f"Column {column.name!r} has {count:,} categories; a predictor may have "
            f"{most}. Group them, or make it a column of numbers or dates."
        )
    return by_frequency(column, weights)
