"""The rates of a life table, and how patients are matched to them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fpm.arrays import Floats, Ints
from fpm.data.columns import find_column, require_column
from fpm.data.rate_grid import RateGrid
from fpm.data.strata import SEX_NAMES, are_sexes, match_levels, refuse_swapped_sexes
from fpm.errors import FpmError, counted, listing, name_rows, show, warn
from fpm.io.frames import Labels
from fpm.io.options import name_key

# Death rates fall by about 2% a year, so a mean lag of three months overstates them by 0.5%.
_HARMLESS_LAG = 0.25


@dataclass(frozen=True, eq=False)
class Mortality:
    """What a `LifeTable` holds: its rates, the labels of its strata, and where it came from."""

    grid: RateGrid
    labels: Labels
    source: str

    @property
    def by(self) -> tuple[str, ...]:
        """The stratum columns."""
        return tuple(self.grid.strata.columns)

    @property
    def ages(self) -> range:
        """The ages that the table holds."""
        return range(self.grid.first_age, self.grid.first_age + self.grid.rates.shape[2])

    @property
    def years(self) -> range | None:
        """The calendar years that the table holds; None if it serves all years."""
        first = self.grid.first_year
        return None if first is None else range(first, first + self.grid.rates.shape[1])

    def names_for(self, name: str) -> tuple[str, ...]:
        """Return the names that a stratum goes by: the sexes are always 'sex' or 'gender' too."""
        levels, labels = self.grid.strata[name].unique(), self.labels.get(name, {})
        if name_key(name) not in SEX_NAMES and not are_sexes(levels, labels):
            return (name,)
        return (name, *(word for word in SEX_NAMES if word not in map(name_key, self.by)))

    def find_column(self, name: str, frame: pd.DataFrame) -> str:
        """Find a stratum among the patients' columns, whatever its letter case; else `name`."""
        column = find_column(frame, name)
        if column in frame.columns:
            return str(column)
        alike = (find_column(frame, other) for other in self.names_for(name))
        return next((other for other in alike if other in frame.columns), name)

    def columns_in(self, frame: pd.DataFrame) -> list[str]:
        """Name the patients' column of each stratum, which must be there."""
        columns = [self.find_column(name, frame) for name in self.by]
        for column in columns:
            require_column(frame, column, "the life table is stratified by; supply it")
        return columns

    def strata_of(self, frame: pd.DataFrame, labels: Labels) -> Ints:
        """Return the position of each row's stratum in the grid."""
        patients = np.zeros(len(frame), dtype=np.intp)
        strata = np.zeros(len(self.grid.strata), dtype=np.intp)
        columns = self.columns_in(frame)
        for name, column in zip(self.by, columns, strict=True):
            codes, levels = pd.factorize(self.grid.strata[name])
            patients = patients * len(levels) + match_levels(
                frame[column],
                labels.get(column, {}),
                list(levels),
                self.labels.get(name, {}),
                "the life table",
            )
            strata = strata * len(levels) + codes
            if column in labels and name not in self.labels:
                refuse_swapped_sexes(name, *self.middle_age(name), labels[column])
        positions = pd.Index(strata).get_indexer(patients)
        if (positions < 0).any():
            absent = frame.loc[positions < 0, columns].drop_duplicates().itertuples(index=False)
            raise FpmError(
                f"The life table has no stratum {listing(map(tuple, absent))} of {listing(columns)}"
                f", needed by {name_rows(frame.index, positions < 0)}. Add it to the table."
            )
        return positions

    def middle_age(self, name: str) -> tuple[pd.Series, Floats]:
        """Return each stratum's level of one column, and its latest rates at ages 50 to 79."""
        return self.grid.strata[name], self.grid.rates[:, -1, np.isin(self.ages, range(50, 80))]

    def require_coverage(self, index: pd.Index, age: Floats, year: Floats) -> None:
        """Refuse ages and years before the table's first."""
        starts = [("age", age, self.ages[0])]
        if self.years is not None:
            starts.append(("year", year, self.years[0]))
        for name, values, first in starts:
            if (early := values < first).any():
                raise FpmError(
                    f"The life table starts at {name} {first}, but {name_rows(index, early)} "
                    f"need {name}s from {show(np.floor(values.min()))}. Supply a table that "
                    "covers them, or leave those patients out."
                )

    def outrun(
        self, age: Floats, year: Floats, span: Floats | float, name: str = "life table"
    ) -> list[str]:
        """Count the patients who pass the table's end within `span` years of an age and a year.

        It returns notes, and gives as warnings those that may bias a result.
        """
        if self.years is None:
            return []
        beyond = year + span - self.years.stop
        late = (beyond > 0) | (year >= self.years.stop)
        if not late.any():
            return []
        note = (
            f"The {name} ends in {self.years[-1]}; the rates of that year are used for the "
            f"later years of {counted(late.sum(), 'patient')}, followed or predicted beyond it."
        )
        beyond, span = beyond[late], np.broadcast_to(span, len(late))[late]
        outside = np.minimum(beyond, span)
        share = np.divide(outside, span, out=np.ones(len(span)), where=span > 0)
        if (share * (beyond - outside / 2)).sum() > _HARMLESS_LAG * len(late):
            note += " If mortality has fallen since, they are too high: supply the later years."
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
