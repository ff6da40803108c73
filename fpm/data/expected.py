"""Expected mortality along each patient's path through a life table."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fpm.arrays import Floats, Ints, Rows, blocks
from fpm.data.mortality import Mortality

_CELLS_PER_BLOCK = 100_000


class RateSteps(NamedTuple):
    """Each patient's expected rate, as three constant pieces in every year of follow-up.

    The birthday and the new year fall at the same two fractions of each follow-up year.

    Attributes
    ----------
    first, second : ndarray, shape (n,)
        Those fractions in order, in (0, 1].
    opening, middle, closing : ndarray, shape (years, n)
        The rate before, between and after them.
    cumulative : ndarray, shape (years + 1, n)
        The cumulative hazard at whole years of follow-up.
    """

    first: Floats
    second: Floats
    opening: Floats
    middle: Floats
    closing: Floats
    cumulative: Floats

    def cumulative_hazard(self, times: Floats) -> Floats:
        """Return the cumulative hazard at ascending times that all share: shape (times, n)."""
        result = np.empty((len(times), len(self.first)))
        years = times.astype(np.intp)
        for year in np.unique(years):
            part = slice(*np.searchsorted(years, [year, year + 1]))
            fraction = (times[part] - year)[:, None]
            opening, middle, closing = self.opening[year], self.middle[year], self.closing[year]
            total = np.multiply(fraction, closing, out=result[part])
            total += self.cumulative[year]
            for edge, change in ((self.first, opening - middle), (self.second, middle - closing)):
                before = np.minimum(fraction, edge)
                before *= change
                total += before
        return result


@dataclass(frozen=True)
class Background:
    """Patients placed in a life table: the stratum, age and decimal year at diagnosis."""

    table: Mortality
    stratum: Ints
    age: Floats
    year: Floats

    def __len__(self) -> int:
        return len(self.age)

    def take(self, rows: Rows) -> "Background":
        """Return the same for some of the patients."""
        return Background(self.table, self.stratum[rows], self.age[rows], self.year[rows])

    def rate(self, times: Floats | float) -> Floats:
        """Return the rate in force at `times`: a scalar, one a patient, or a column for all."""
        return self.table.look_up(self.stratum, self.age + times, self.year + times)

    def steps(self, horizon: float) -> RateSteps:
        """Lay out the rates from diagnosis to just past `horizon`. Call it on a block of rows."""
        whole_age, whole_year = self.age.astype(np.intp), self.year.astype(np.intp)
        birthday, new_year = 1 - (self.age - whole_age), 1 - (self.year - whole_year)
        elapsed = np.arange(int(horizon) + 2)[:, None]
        # A cell's place is the sum of a part for its age and a part for its stratum and year.
        rates, (_, n_years, n_ages) = self.table.grid.rates, self.table.grid.rates.shape
        age = (whole_age - self.table.grid.first_age + elapsed).clip(0, n_ages - 1)
        year = (whole_year - (self.table.grid.first_year or 0) + elapsed).clip(0, n_years - 1)
        year += self.stratum * n_years
        year *= n_ages
        diagonal = rates.take(age + year)
        middle = rates.take(
            np.where(birthday <= new_year, age[1:] + year[:-1], age[:-1] + year[1:])
        )
        first, second = np.minimum(birthday, new_year), np.maximum(birthday, new_year)
        opening, closing = diagonal[:-1], diagonal[1:]
        cumulative = np.zeros_like(diagonal)
        yearly = opening * first + middle * (second - first) + closing * (1 - second)
        # Several times as fast as cumsum, which runs down each patient's column in turn.
        for done, hazard in enumerate(yearly):
            np.add(cumulative[done], hazard, out=cumulative[done + 1])
        return RateSteps(first, second, opening, middle, closing, cumulative)

    def cumulative_hazard(self, times: Floats) -> Floats:
        """Return each patient's cumulative hazard at a time of their own: shape (n,)."""
        result = np.empty(len(self))
        for rows in blocks(len(self), _CELLS_PER_BLOCK // (int(times.max(initial=0)) + 2)):
            steps = self.take(rows).steps(times[rows].max())
            year = times[rows].astype(np.intp)
            fraction, cell = times[rows] - year, (year, np.arange(len(year)))
            to_first = np.minimum(fraction, steps.first)
            to_second = np.minimum(fraction, steps.second)
            result[rows] = (
                steps.cumulative[cell]
                + steps.opening[cell] * to_first
                + steps.middle[cell] * (to_second - to_first)
                + steps.closing[cell] * (fraction - to_second)
            )
        return result

    def outrun(
        self, horizon: Floats | float, since: Floats | float = 0.0, name: str | None = None
    ) -> list[str]:
        """Note, or warn of, the patients who pass the table's end between two times."""
        return self.table.outrun(self.age + since, self.year + since, horizon - since, name)
