"""Each patient's weight over follow-up, as power series within short blocks of time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fpm.arrays import Floats, Rows
from fpm.data.expected import Background
from fpm.errors import FpmError

HIGHEST_RATE = 1000

# The most that a log weight may move between the centre of a block and its ends.
_REACH = 2.0
_ERROR_PER_YEAR = 2e-11


class Series(NamedTuple):
    """A function of time on each patient's three pieces: arrays of shape (3, n).

    Its derivatives at the block's centre are `constant`, `slope`, ``slope * rate``,
    ``slope * rate**2`` and so on.
    """

    constant: Floats
    slope: Floats | None = None
    rate: Floats | None = None

    def derivatives(self, count: int) -> Iterator[Floats]:
        """Yield the first `count` derivatives, or fewer if the rest are zero."""
        yield self.constant
        if self.slope is None:
            return
        term = self.slope
        yield term
        if self.rate is not None:
            for _ in range(count - 2):
                term = term * self.rate
                yield term


class Pieces(NamedTuple):
    """Patients within one block, cut at their birthday and the new year.

    Attributes
    ----------
    cuts : ndarray, shape (2, n)
        Where one piece ends and the next begins, within each patient's time at risk.
    series : list of Series
        The weight and, if a hazard is followed, the integral of the weight times the hazard.
        Both are continuous at the cuts.
    final : ndarray, shape (n,)
        The weight on leaving the block.
    level : ndarray, shape (n,)
        The log weight at the end of the block.
    """

    cuts: Floats
    series: list[Series]
    final: Floats
    level: Floats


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

    def take(self, rows: Rows) -> "Paths":
        """Return the same for some of the patients."""
        taken = {id(table): table.take(rows) for table in self.backgrounds}
        return Paths(*(taken.get(id(table)) for table in (self.divide, self.multiply, self.hazard)))

    def fastest(self, horizon: float) -> float:
        """Return a bound on how fast a log weight changes before `horizon`."""
        highest = 0.0
        for placed in (self.divide, self.multiply):
            if placed is not None and len(placed):
                n_ages = int(placed.age.max() + horizon) + 2 - placed.table.ages[0]
                highest = max(highest, float(placed.table._grid.rates[:, :, :n_ages].max()))
        if highest > HIGHEST_RATE:
            raise FpmError(
                f"A life table has a rate of {highest:,.0f} deaths per person-year; the limit is "
                f"{HIGHEST_RATE:,}. Correct it, or set max_age= below it."
            )
        return highest

    def block_edges(self, horizon: float) -> Floats:
        """Cut follow-up at whole years, and more often where weights change fast."""
        per_year = _blocks_per_year(self.fastest(horizon))
        edges = np.arange(math.ceil(horizon * per_year)) / per_year
        return np.append(edges[edges < horizon], horizon)

    def series_lengths(self, horizon: float) -> list[int]:
        """Return how many terms each of `Pieces.series` needs."""
        fastest = self.fastest(horizon)
        per_year = _blocks_per_year(fastest)
        reach, count = fastest / per_year / 2, 1
        while math.exp(reach) * reach**count / math.factorial(count) > _ERROR_PER_YEAR / per_year:
            count += 1
        if self.divide is not None or self.multiply is not None:
            count = max(count, 2)
        return [count] if self.hazard is None else [count, count + 1]

    def changes(self, size: int) -> tuple[Floats, Floats]:
        """Return the two fractions of each follow-up year at which rates change, in order."""
        if not self.backgrounds:
            return np.ones(size), np.ones(size)
        placed = max(self.backgrounds, key=lambda placed: placed.table.years is not None)
        birthday = np.floor(placed.age) + 1 - placed.age
        new_year = np.floor(placed.year) + 1 - placed.year
        return np.minimum(birthday, new_year), np.maximum(birthday, new_year)

    def pieces(
        self,
        span: tuple[float, float],
        entry: Floats,
        exit: Floats,
        level: Floats,
        scale: float,
        mass: Floats | float = 1.0,
    ) -> Pieces:
        """Expand the weights around the centre of `span`, which lies within one year.

        `level` is the log weight at its start. Weights are multiplied by ``mass / exp(scale)``,
        and are zero for those who enter after it.
        """
        low, high = span
        edges = np.empty((4, len(exit)))
        edges[0], edges[3] = low, high
        edges[1], edges[2] = self.changes(len(exit))
        edges[1:3] += math.floor(low)
        if high - low < 1:
            np.clip(edges, low, high, out=edges)
        rate, hazard = self._rates((edges[:-1] + edges[1:]) / 2)
        opening, waiting = level - scale, entry.max() > low
        if rate is not None:
            level = level + np.einsum("pn,pn->n", rate, edges[1:] - edges[:-1])
        if waiting:
            if rate is not None:
                opening += np.einsum("pn,pn->n", rate, np.diff(np.minimum(edges, entry), axis=0))
            opening[entry >= high] = -np.inf
            np.maximum(edges, np.minimum(entry, high), out=edges)
        np.minimum(edges, exit, out=edges)
        offsets = edges - (low + high) / 2
        if rate is None:
            final = np.exp(opening) * mass
            weight = Series(np.broadcast_to(final, (3, len(exit))))
        else:
            # Log weights at the centre, such that neighbouring pieces meet at their cut.
            logs = np.empty_like(edges)
            logs[0] = opening - rate[0] * offsets[0]
            for piece in (1, 2):
                logs[piece] = logs[piece - 1] + (rate[piece - 1] - rate[piece]) * offsets[piece]
            logs[3] = logs[2] + rate[2] * offsets[3]
            weights = np.exp(logs, out=logs)
            weights *= mass
            weight, final = Series(weights[:3], weights[:3] * rate, rate), weights[3]
        series = [weight] if hazard is None else [weight, _integral(weight, hazard, offsets)]
        return Pieces(edges[1:3], series, final, level)

    def _rates(self, times: Floats) -> tuple[Floats | None, Floats | None]:
        """Return the slope of the log weight, and the hazard."""
        tables = {id(placed): placed for placed in self.backgrounds}
        rates = {key: placed.rate(times) for key, placed in tables.items()}
        slope = rates.get(id(self.divide))
        if self.multiply is not None:
            slope = (0 if slope is None else slope) - rates[id(self.multiply)]
        return slope, rates.get(id(self.hazard))


def _blocks_per_year(fastest: float) -> int:
    return max(math.ceil(fastest / 2 / _REACH), 1)


def _integral(weight: Series, hazard: Floats, offsets: Floats) -> Series:
    """Integrate the weight times the hazard, from the centre on the first piece."""
    slope = weight.constant * hazard

    def rise(piece: int, offset: Floats) -> Floats:
        if weight.rate is None:
            return slope[piece] * offset
        power = weight.rate[piece] * offset
        ratio = np.divide(np.expm1(power), power, out=np.ones_like(power), where=power != 0)
        return slope[piece] * offset * ratio

    constant = np.zeros_like(slope)
    for piece in (1, 2):
        cut = offsets[piece]
        constant[piece] = constant[piece - 1] + rise(piece - 1, cut) - rise(piece, cut)
    return Series(constant, slope, weight.rate)
