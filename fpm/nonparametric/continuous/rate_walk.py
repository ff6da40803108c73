"""Follow patients through a life table a year at a time, and find each change among the nodes."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fpm.arrays import Floats, Ints
from fpm.data.expected import Background
from fpm.nonparametric.continuous.derivatives import row_chunks
from fpm.nonparametric.continuous.locator import Locator
from fpm.nonparametric.continuous.weight_series import Timetable
from fpm.nonparametric.continuous.weights import Paths
from fpm.nonparametric.risk_sample import RiskSample

ROWS_PER_CHUNK = 16_384
# A walk of up to this many person-years, 7 MB, is kept from the estimate for its variance.
MOST_YEARS_KEPT = 2**17


class FollowUp(NamedTuple):
    """Patients' time at risk within some nodes, in order of exit, and the nodes at its ends."""

    entry: Floats
    exit: Floats
    entries: Ints
    exits: Ints

    def take(self, rows: slice) -> "FollowUp":
        """Return the same for a run of the patients."""
        return FollowUp(self.entry[rows], self.exit[rows], self.entries[rows], self.exits[rows])


class YearWalked(NamedTuple):
    """One year of follow-up, for the rows that are still `here`.

    Attributes
    ----------
    cuts, places : ndarray, shape (2, n)
        When the rate changes, within each row's time at risk, and the first node not before that.
    rates : ndarray, shape (3, n)
        Before, between and after the cuts.
    """

    number: int
    here: slice
    cuts: Floats
    places: Ints
    rates: Floats


class RateWalk:
    """The patients of a sample, in order of exit, on their way from the first node to the last."""

    def __init__(self, sample: RiskSample, placed: Background | None, nodes: Floats) -> None:
        self.sample, self.placed, self.nodes = sample, placed, nodes
        entry, exit = sample.entry.clip(nodes[0], nodes[-1]), sample.exit.clip(nodes[0], nodes[-1])
        entries, late = np.zeros(len(entry), dtype=np.intp), entry > nodes[0]
        entries[late] = np.searchsorted(nodes, entry[late])
        self.followed = FollowUp(entry, exit, entries, np.searchsorted(nodes, exit))

    def between(self, nodes: Floats) -> "RateWalk":
        """Return the part of the walk that lies within a run of its nodes."""
        rows = slice(int(np.searchsorted(self.sample.exit, nodes[0], side="right")), None)
        placed = None if self.placed is None else self.placed.take(rows)
        return RateWalk(self.sample.take(rows), placed, nodes)

    @cached_property
    def locate(self) -> Locator:
        """Finds times among the nodes."""
        return Locator(self.nodes)

    def chunks(self, n_times: int = 1) -> Iterator[slice]:
        """Cut the rows into runs that take little memory, with a number for each of some times."""
        return row_chunks(len(self.sample), n_times, ROWS_PER_CHUNK)

    def years(self, rows: slice) -> Iterable[YearWalked]:
        """Follow a run of the rows. The arrays may be shared, and must not be changed."""
        return self._kept.get((rows.start, rows.stop)) or self._follow(rows)

    @cached_property
    def _kept(self) -> dict[tuple[int, int], list[YearWalked]]:
        """The years of each of the usual chunks, unless the walk is too long."""
        n_years = int(np.ceil(self.followed.exit).sum())
        if n_years > MOST_YEARS_KEPT:
            return {}
        # The system supplies one large array faster than many small ones.
        store, kept = np.empty(7 * n_years), defaultdict(list)
        for rows in self.chunks():
            for year in self._follow(rows):
                size = 7 * year.cuts.shape[1]
                block, store = store[:size].reshape(7, -1), store[size:]
                cuts, places, rates = block[:2], block[2:4].view(np.int64), block[4:]
                cuts[:], places[:], rates[:] = year.cuts, year.places, year.rates
                stored = year._replace(cuts=cuts, places=places, rates=rates)
                kept[rows.start, rows.stop].append(stored)
        return kept

    def _follow(self, rows: slice) -> Iterator[YearWalked]:
        assert self.placed is not None
        entry, exit, _, _ = self.followed.take(rows)
        timetable, last_entry = Timetable.of(Paths(hazard=self.placed.take(rows))), entry.max()
        for year in range(math.floor(self.nodes[0]), math.ceil(exit[-1])):
            first, last = np.searchsorted(exit, [year, year + 1], side="right")
            here = slice(int(first), None)
            cuts = timetable.changes[:, here] + year
            if last_entry > year:
                np.maximum(cuts, entry[here], out=cuts)
            leaving = cuts[:, : last - first]
            np.minimum(leaving, exit[first:last], out=leaving)
            places = self.locate(cuts.ravel()).reshape(2, -1)
            yield YearWalked(year, here, cuts, places, timetable.cells[0].take(here).rates_in(year))
