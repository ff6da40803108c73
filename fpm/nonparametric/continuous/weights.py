"""Which life tables move the patients' weights, and how finely time must be cut for them."""

import math
from dataclasses import dataclass

import numpy as np

from fpm.advice import advice
from fpm.arrays import Bools, Floats, Rows
from fpm.data.expected import Background
from fpm.errors import FpmError

HIGHEST_RATE = 1000

# The most that a log weight may move between the centre of a block and its ends.
_REACH = 2.0
_ERROR_PER_YEAR = 2e-11


@dataclass(frozen=True)
class Paths:
    """Weights ``S*(divide) ** -1 * S*(multiply)`` from diagnosis, and a hazard to average.

    Pohar Perme divides by the patients' own expected survival, Hakulinen multiplies by it,
    reference adjustment does both with two tables, and Ederer II does neither.
    """

    divide: Background | None = None
    multiply: Background | None = None
    hazard: Background | None = None

    @property
    def backgrounds(self) -> list[Background]:
        """The life tables in use."""
        return [table for table in (self.divide, self.multiply, self.hazard) if table is not None]

    @property
    def weights_move(self) -> bool:
        """Whether the weights change over follow-up."""
        return self.divide is not None or self.multiply is not None

    def take(self, rows: Rows) -> "Paths":
        """Return the same for some of the patients."""
        taken = {id(table): table.take(rows) for table in self.backgrounds}
        return Paths(*(taken.get(id(table)) for table in (self.divide, self.multiply, self.hazard)))

    def fastest(self, horizon: float) -> float:
        """Return a bound on how fast a log weight changes before `horizon`."""
        highest = 0.0
        for placed in self._moving:
            n_ages = int(placed.age.max() + horizon) + 2 - placed.table.ages[0]
            highest = max(highest, float(placed.table.grid.rates[:, :, :n_ages].max()))
        if highest > HIGHEST_RATE:
            raise FpmError(
                f"A life table has a rate of {highest:,.0f} deaths per person-year; the limit is "
                f"{HIGHEST_RATE:,}. " + advice("Correct it, or set {max_age} below it.")
            )
        return highest

    def block_edges(self, horizon: float) -> Floats:
        """Cut follow-up at whole years, and more often where weights change fast."""
        per_year = _blocks_per_year(self.fastest(horizon))
        edges = np.arange(math.ceil(horizon * per_year)) / per_year
        return np.append(edges[edges < horizon], horizon)

    def series_lengths(self, horizon: float) -> list[list[int]]:
        """Return how many terms each of `Pieces.series` needs, in each year up to `horizon`."""
        per_year = _blocks_per_year(self.fastest(horizon))
        years = np.arange(max(math.ceil(horizon), 1))
        fastest = np.zeros(len(years))
        for placed in self._moving:
            up_to_age = np.maximum.accumulate(placed.table.grid.rates.max(axis=(0, 1)))
            oldest = int(placed.age.max()) + 1 - placed.table.ages[0] + years
            np.maximum(fastest, up_to_age.take(oldest, mode="clip"), out=fastest)
        counts = {rate: _terms_needed(rate, per_year) for rate in set(fastest.tolist())}
        extras = [0] if self.hazard is None else [0, 1]
        return [[counts[rate] + extra for extra in extras] for rate in fastest.tolist()]

    @property
    def _moving(self) -> list[Background]:
        return [each for each in (self.divide, self.multiply) if each is not None and len(each)]

    def changes(self) -> tuple[Floats, Bools]:
        """Return the two fractions of each follow-up year at which rates change: shape (2, n).

        They are in order. The mask says where the birthday is the first.
        """
        placed = max(self.backgrounds, key=lambda placed: placed.table.years is not None)
        birthday = np.floor(placed.age) + 1 - placed.age
        new_year = np.floor(placed.year) + 1 - placed.year
        in_order = np.empty((2, len(placed)))
        np.minimum(birthday, new_year, out=in_order[0])
        np.maximum(birthday, new_year, out=in_order[1])
        return in_order, birthday <= new_year


def _blocks_per_year(fastest: float) -> int:
    return max(math.ceil(fastest / 2 / _REACH), 1)


def _terms_needed(fastest: float, blocks_per_year: int) -> int:
    reach, count = fastest / blocks_per_year / 2, 2
    first_left_out = math.exp(reach) * reach**2 / 2
    while first_left_out > _ERROR_PER_YEAR / blocks_per_year:
        count += 1
        first_left_out *= reach / count
    return count
