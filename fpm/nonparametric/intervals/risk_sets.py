"""Sums over the patients at risk in each interval of a life table."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fpm.arrays import SAME_TIME, Bools, Floats, Ints
from fpm.nonparametric.intervals.breaks import interval_of
from fpm.nonparametric.risk_sample import RiskSample, running, share

_CELLS_PER_TILE = 30_000


@dataclass(frozen=True)
class Rules:
    """How a life table is calculated.

    Attributes
    ----------
    actuarial : bool
        The actuarial form, or else the hazard form.
    margin : float
        Added to the start of an interval to look its rate up.
    max_time : float
        No interval that ends after this was observed in full.
    unit : float
        The length of the completed units that follow-up was recorded in, or 0.
    """

    breaks: Floats
    actuarial: bool
    margin: float
    max_time: float
    unit: float = 0.0


class Tile(NamedTuple):
    """Some patients over the intervals that they reach.

    Attributes
    ----------
    hazard : ndarray, shape (intervals, rows)
        Expected hazard over the whole interval, at the rate of its start.
    present : ndarray, shape (intervals, rows)
        Marks those at risk at any moment of it.
    leaving : tuple of ndarray
        Indexes the cells in which follow-up ends.
    """

    rows: slice
    hazard: Floats
    present: Bools
    leaving: tuple[Ints, Ints]


class Weighted(NamedTuple):
    """Pohar Perme's sums, with time counted in intervals and halved for those who leave."""

    time: Floats
    expected: Floats
    deaths: Floats
    squares: Floats


class IntervalSums:
    """One sample's sums, each of shape (intervals,) and calculated when first needed."""

    def __init__(self, sample: RiskSample, rules: Rules) -> None:
        self.sample, self.rules = sample, rules
        self.breaks, self.widths = rules.breaks, np.diff(rules.breaks)
        self.size = len(self.widths)
        self.late = bool(sample.entry.max() > 0)
        self.last = interval_of(sample.exit, self.breaks)
        # A continued row ends on a break: it completes the interval before, and does not leave.
        self.leaves = np.ones(len(sample), dtype=bool)
        if sample.continued is not None:
            self.last, self.leaves = self.last - sample.continued, ~sample.continued
        self.first = np.zeros(len(sample), dtype=np.intp)
        if self.late:
            self.first = interval_of(sample.entry, self.breaks)
        self.mass = sample.mass()
        self.at_risk = self._while_present(self.mass)
        self.deaths = self._on_leaving(self.mass * sample.died)
        self.censored = self._on_leaving(self.mass * (self.leaves & ~sample.died))
        self.squares = self._on_leaving(self.mass**2 / sample.copies * sample.died)

    @cached_property
    def person_years(self) -> Floats:
        """Exact time at risk."""
        return self._time_at_risk(self.fractions[1]) * self.widths

    @cached_property
    def exposure(self) -> Floats:
        """Time at risk in intervals, as the hazard form takes it."""
        return self._time_at_risk(self.exposed_on_leaving)

    @cached_property
    def exposed_on_leaving(self) -> Floats:
        """The part of their last interval for which the hazard form exposes each patient."""
        exact = self.fractions[1]
        if self.sample.mid_unit is None:
            return exact
        # A whole unit's exits fall in one shorter interval, at a point that means nothing.
        shorter = np.append(self.widths, np.inf)[self.last] < self.rules.unit - SAME_TIME
        return np.where(
            self.sample.mid_unit & shorter,
            (1 + self.fractions[0] * (self.first == self.last)) / 2,
            exact,
        )

    @cached_property
    def fractions(self) -> tuple[Floats, Floats]:
        """How far into their intervals each patient's entry and exit fall."""
        widths = np.append(self.widths, np.inf)
        entry = self.sample.entry - self.breaks[self.first]
        exit = self.sample.exit - self.breaks[self.last]
        return (
            np.where(entry > SAME_TIME, entry, 0) / widths[self.first],
            np.where(exit > SAME_TIME, exit, 0) / widths[self.last],
        )

    @cached_property
    def observed(self) -> Bools:
        """Mark the intervals that hold follow-up or a death, and end by `max_time`."""
        idle = self._on_leaving((self.fractions[1] == 0) & ~self.sample.died)
        heads = self._while_present(np.ones(len(self.sample)))
        return (heads > idle) & (self.breaks[1:] <= self.rules.max_time + SAME_TIME)

    @cached_property
    def ederer2(self) -> Floats:
        """The plain mean of expected survival over each interval, among those at risk."""
        totals = np.zeros(self.size)
        for tile in self.tiles():
            survival = np.exp(np.negative(tile.hazard, out=tile.hazard), out=tile.hazard)
            survival *= tile.present
            totals[: len(survival)] += survival @ self.mass[tile.rows]
        return np.where(self.observed, share(totals, self.at_risk), 1)

    @cached_property
    def ederer1(self) -> Floats:
        """The fall over each interval in the mean expected survival of all, dead or alive."""
        mass, totals = self.mass * self.sample.counted, np.zeros(self.size + 1)
        origin = interval_of(np.array([self.sample.counted_at]), self.breaks)[0]
        for tile in self.tiles(np.full(len(mass), self.size)):
            tile.hazard[:origin] = 0
            totals += np.exp(-running(tile.hazard)) @ mass[tile.rows]
        return share(totals[1:], totals[:-1]) if totals[0] > 0 else np.full(self.size, np.nan)

    @cached_property
    def hakulinen(self) -> Floats:
        """Expected survival over each interval among those who could have been followed."""
        potential = IntervalSums(self.sample.as_if_alive(), self.rules)
        entering, completing, withdrawn, dying = np.zeros((4, self.size))
        for tile in potential.tiles():
            alive, reach = np.exp(-running(tile.hazard)), len(tile.hazard)
            mass, (interval, patient) = potential.mass[tile.rows], tile.leaving
            entering[:reach] += (alive[:-1] * tile.present) @ mass
            tile.present[tile.leaving] = False
            completing[:reach] += (alive[1:] * tile.present) @ mass
            leaving, half = (
                alive[tile.leaving] * mass[patient],
                np.exp(-tile.hazard[tile.leaving] / 2),
            )
            withdrawn += np.bincount(interval, leaving * half, self.size)
            dying += np.bincount(interval, leaving * (1 - half), self.size)
        # As in strs, the root of expected survival solves a quadratic that allows for withdrawals.
        effective = entering - (withdrawn + dying) / 2
        root = np.sqrt(dying**2 / 4 + 4 * effective * (completing + withdrawn / 2)) - dying / 2
        return np.where(self.observed, share(root, 2 * effective) ** 2, 1)

    @cached_property
    def pohar_perme(self) -> Weighted:
        """Sums weighted by the inverse of expected survival at the middle of each interval."""
        sums = Weighted(*np.zeros((4, self.size)))
        for tile in self.tiles():
            mass, reach, (interval, patient) = self.mass[tile.rows], len(tile.hazard), tile.leaving
            time, dying = self.weighted_cells(tile)
            dying *= mass[patient]
            sums.deaths[:] += np.bincount(interval, dying, self.size)
            squares = dying**2 / self.sample.copies[tile.rows][patient]
            sums.squares[:] += np.bincount(interval, squares, self.size)
            sums.time[:reach] += time @ mass
            time *= tile.hazard
            sums.expected[:reach] += time @ mass
        return sums

    def weighted_cells(self, tile: Tile) -> tuple[Floats, Floats]:
        """Return Pohar Perme's time in each cell, and the weight that dies in `tile.leaving`."""
        weight = np.cumsum(tile.hazard, axis=0)
        weight -= tile.hazard / 2
        np.exp(weight, out=weight)
        dying = weight[tile.leaving] * self.sample.died[tile.rows][tile.leaving[1]]
        weight *= tile.present
        weight[tile.leaving] /= 2
        if self.late:
            cells = self.cells(self.first, tile.rows)
            weight[cells] *= 1 - self.fractions[0][tile.rows][cells[1]]
        return weight, dying

    def tiles(self, last: Ints | None = None) -> Iterator[Tile]:
        """Cut patients by intervals into tiles that fit the cache, up to each patient's `last`."""
        last = self.last if last is None else last
        leaving = np.where(self.leaves, last, self.size)
        starts = self.breaks[:-1, None] + self.rules.margin
        stop, reaches = len(last), np.maximum.accumulate(last)
        while stop:
            reach = min(int(reaches[stop - 1]) + 1, self.size)
            rows = slice(max(stop - max(_CELLS_PER_TILE // reach, 16), 0), stop)
            if self.sample.own is None:
                hazard = np.zeros((reach, rows.stop - rows.start))
            else:
                hazard = self.sample.own.take(rows).rate(starts[:reach])
            hazard *= self.widths[:reach, None]
            intervals = np.arange(reach)[:, None]
            present = intervals <= last[rows]
            if self.late:
                present &= intervals >= self.first[rows]
            yield Tile(rows, hazard, present, self.cells(leaving, rows))
            stop = rows.start

    def cells(self, interval: Ints, rows: slice) -> tuple[Ints, Ints]:
        """Index each patient's `interval` in a tile, for those whose interval is in the table."""
        patients = np.flatnonzero(interval[rows] < self.size)
        return interval[rows][patients], patients

    def _time_at_risk(self, before_exit: Floats) -> Floats:
        passing = self._while_present(self.mass, leaving=False)
        unused = np.bincount(self.first, self.mass * self.fractions[0], self.size + 1)[:-1]
        return np.maximum(passing + self._on_leaving(self.mass * before_exit) - unused, 0)

    def _on_leaving(self, values: np.ndarray) -> Floats:
        return np.bincount(self.last, values, self.size + 1)[:-1].astype(np.float64)

    def _while_present(self, values: Floats, leaving: bool = True) -> Floats:
        """Sum over those at risk in each interval, with or without those who leave in it."""
        exits = np.bincount(self.last, values, self.size + 1)
        entries = np.bincount(self.first, values, self.size + 1)
        passing = np.cumsum((exits - entries)[:0:-1])[::-1]
        return np.maximum(passing + exits[:-1] if leaving else passing, 0)
