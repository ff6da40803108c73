"""The rates of a life table, and how patients are matched to them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Floats, Ints
from fpm.data.columns import find_column, require_column
from fpm.data.rate_grid import RateGrid
from fpm.data.sexes import SEX_NAMES, sexes_of_indicator
from fpm.data.strata import are_sexes, doubt_bare_m, match_levels, refuse_swapped_sexes, spelt_rows
from fpm.errors import FpmError, counted, listing, name_rows, show, warn
from fpm.io.frames import Labels
from fpm.io.options import name_key

# Death rates fall by about 2% a year, so a mean lag of three months overstates them by 0.5%.
_HARMLESS_LAG = 0.25
# A table that stops before this age, without saying that its last rate is for all older, is short.
_OLD_ENOUGH = 95
# An open band is never assumed to start below this age.
YOUNGEST_OPEN_BAND = 80
# Under this column name, M may well be mujer or mulher.
_IBERIAN_NAME = "sexo"


@dataclass(frozen=True, eq=False)
class Mortality:
    """What a `LifeTable` holds: its rates, the labels of its strata, and where it came from.

    The last age may have a label too, under 'age': '85+' for an open band, '65-69' for a closed.
    `name` is what messages call the table.
    """

    grid: RateGrid
    labels: Labels
    source: str
    name: str = "life table"

    @cached_property
    def by(self) -> tuple[str, ...]:
        """The stratum columns."""
        return tuple(self.grid.strata.columns)

    @cached_property
    def _levels(self) -> dict[str, tuple[Ints, list[Any]]]:
        """By column: each stratum's place among the levels, and the levels."""
        found = {name: pd.factorize(column) for name, column in self.grid.strata.items()}
        return {name: (codes, list(levels)) for name, (codes, levels) in found.items()}

    @property
    def ages(self) -> range:
        """The ages that the table holds."""
        return range(self.grid.first_age, self.grid.first_age + self.grid.rates.shape[2])

    @property
    def years(self) -> range | None:
        """The calendar years that the table holds; None if it serves all years."""
        first = self.grid.first_year
        return None if first is None else range(first, first + self.grid.rates.shape[1])

    @property
    def last_band(self) -> str:
        """The label of the last age, if it has one."""
        return self.labels.get("age", {}).get(self.ages[-1], "")

    @cached_property
    def figures(self) -> tuple[tuple[str, float], ...]:
        """One number for each stratum, which tells its rates from others."""
        rates = self.grid.rates
        # Weighing by position tells apart the same rates in another order.
        years, ages = (np.sqrt(2 + np.arange(size)) for size in rates.shape[1:])
        names = spelt_rows(self.grid.strata, self.labels) or [""]
        return tuple(zip(names, ((rates @ ages) @ years).tolist(), strict=True))

    def names_for(self, name: str) -> tuple[str, ...]:
        """Return the names that a stratum goes by: the sexes are always 'sex' or 'gender' too."""
        levels, labels = self._levels[name][1], self.labels.get(name, {})
        if name_key(name) not in SEX_NAMES and not are_sexes(levels, labels):
            return (name,)
        return (name, *(word for word in SEX_NAMES if word not in map(name_key, self.by)))

    def find_column(self, name: str, frame: pd.DataFrame) -> str:
        """Find a stratum among the patients' columns, whatever its letter case; else `name`."""
        column = find_column(frame, name)
        if column in frame.columns:
            return str(column)
        alike = (find_column(frame, other) for other in self.names_for(name))
        if found := next((other for other in alike if other in frame.columns), None):
            return str(found)
        if len(self.names_for(name)) == 1:
            return name
        return next((other for other in frame.columns if sexes_of_indicator(frame[other])), name)

    def columns_in(self, frame: pd.DataFrame) -> list[str]:
        """Name the patients' column of each stratum, which must be there."""
        columns = [self.find_column(name, frame) for name in self.by]
        for absent in (column for column in columns if column not in frame.columns):
            require_column(frame, absent, f"the {self.name} is stratified by; supply it")
        return columns

    def strata_of(self, frame: pd.DataFrame, labels: Labels) -> Ints:
        """Return the position of each row's stratum in the grid."""
        patients = np.zeros(len(frame), dtype=np.intp)
        strata = np.zeros(len(self.grid.strata), dtype=np.intp)
        columns = self.columns_in(frame)
        for name, column in zip(self.by, columns, strict=True):
            codes, levels = self._levels[name]
            own = labels.get(column, {})
            if name_key(column) != name_key(name):
                own = own or sexes_of_indicator(frame[column])
            patients = patients * len(levels) + match_levels(
                frame[column], own, levels, self.labels.get(name, {}), f"the {self.name}"
            )
            if name_key(column) == _IBERIAN_NAME:
                doubt_bare_m(frame[column], own, levels, f"the {self.name}")
            strata = strata * len(levels) + codes
            if own and name not in self.labels:
                refuse_swapped_sexes(name, *self.middle_age(name), own)
        if len(columns) < 2:
            return patients
        positions = pd.Index(strata).get_indexer(patients)
        if (positions < 0).any():
            absent = frame.loc[positions < 0, columns].drop_duplicates().itertuples(index=False)
            raise FpmError(
                f"The {self.name} has no stratum {listing(map(tuple, absent))} of "
                f"{listing(columns)}, needed by {name_rows(frame.index, positions < 0)}. Add it to "
                "the table."
            )
        return positions

    def doubt_sexes(self, frame: pd.DataFrame, labels: Labels) -> None:
        """Warn if a whole cohort is a bare M. It is not for rows that a user set to one sex."""
        for name, column in zip(self.by, self.columns_in(frame), strict=True):
            # `strata_of` has seen to the Iberian name.
            if len(self.names_for(name)) > 1 and name_key(column) != _IBERIAN_NAME:
                levels = self._levels[name][1]
                doubt_bare_m(frame[column], labels.get(column, {}), levels, f"the {self.name}")

    def middle_age(self, name: str) -> tuple[pd.Series, Floats]:
        """Return each stratum's level of one column, and its latest rates at ages 50 to 79."""
        ages = slice(*(max(age - self.grid.first_age, 0) for age in (50, 80)))
        return self.grid.strata[name], self.grid.rates[:, -1, ages]

    def require_coverage(self, index: pd.Index, age: Floats, year: Floats) -> None:
        """Refuse ages and years before the table's first."""
        starts = [("age", age, self.ages[0])]
        if self.years is not None:
            starts.append(("year", year, self.years[0]))
        for name, values, first in starts:
            if (early := values < first).any():
                raise FpmError(
                    f"The {self.name} starts at {name} {first}, but {name_rows(index, early)} "
                    f"need {name}s from {show(np.floor(values.min()))}. Supply a table that "
                    "covers them, or leave those patients out."
                )

    def outrun(
        self, age: Floats, year: Floats, span: Floats | float, name: str | None = None
    ) -> list[str]:
        """Count the patients who pass the table's end within `span` years of an age and a year.

        It returns notes, and gives as warnings those that may bias a result.
        """
        name = name or self.name
        return [*self._too_old(age + span, name), *self.too_late(year, span, name)]

    def _too_old(self, age: Floats, name: str) -> list[str]:
        last, band = self.ages[-1], self.last_band
        if band.endswith("+") or (not band and last >= _OLD_ENOUGH):
            return []
        older = age > last + 1
        # One rate for all ages is a worked example, which has no end.
        if not older.any() or not np.ptp(self.grid.rates, axis=2).any():
            return []
        note: str = (
            f"The {name} ends {f'in the closed band {band}' if band else f'at age {last}'}; that "
            f"rate is used for the older ages of {counted(older.sum(), 'patient')}, whose "
            f"follow-up or predictions reach up to age {int(age.max())}. Their expected mortality "
            "is too low: supply a table that reaches those ages."
        )
        if not band and last >= YOUNGEST_OPEN_BAND:
            note += advice(" If its last rate is meant for all older ages, say so with {max_age}.")
        warn(note)
        return [note]

    def too_late(self, year: Floats, span: Floats | float, name: str) -> list[str]:
        """Do as `outrun` does, for the calendar years alone."""
        if self.years is None:
            return []
        beyond = year + span - self.years.stop
        late = (beyond > 0) | (year >= self.years.stop)
        if not late.any():
            return []
        note = (
            f"The {name} ends in {self.years[-1]}. Follow-up or predictions run past that year "
            f"for {counted(late.sum(), 'patient')}, and its rates are used for the later years."
        )
        beyond, span = beyond[late], np.broadcast_to(span, len(late))[late]
        outside = np.minimum(beyond, span)
        share = np.divide(outside, span, out=np.ones(len(span)), where=span > 0)
        if (share * (beyond - outside / 2)).sum() > _HARMLESS_LAG * len(late):
            note += " If mortality has fallen since, they are too high: supply those years."
            warn(note)
        return [note]

    def look_up(self, stratum: Ints, age: np.ndarray, year: np.ndarray) -> Floats:
        """Return the rates at attained ages and years. Outside the table, its edge serves."""
        _, n_years, n_ages = self.grid.rates.shape
        cell = (age.astype(np.intp) - self.grid.first_age).clip(0, n_ages - 1)
        cell = cell + stratum * (n_years * n_ages)
        if self.grid.first_year is not None:
            place = (year.astype(np.intp) - self.grid.first_year).clip(0, n_years - 1)
            cell = cell + place * n_ages
        return self.grid.rates.take(cell)
