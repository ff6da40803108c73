"""Follow-up cut at the breaks of a piecewise model, and the merging of sparse intervals."""

from dataclasses import dataclass, replace

import numpy as np

from fpm.arrays import SAME_TIME, Bools, Floats, Ints
from fpm.data.records import Records
from fpm.errors import FpmError, counted
from fpm.nonparametric.intervals.breaks import interval_of

# The UK procedure groups intervals "provided that estimates are maintained" at these years.
KEPT_BREAKS = (1.0, 5.0, 10.0)


@dataclass(frozen=True)
class CutFollowUp:
    """Follow-up within some breaks. Intervals are [start, end), but the last includes its end.

    `weights` enter the likelihood. `heads` say how many patients each row is, for counts.
    """

    breaks: Floats
    entry: Floats
    exit: Floats
    died: Bools
    weights: Floats
    heads: Floats

    @classmethod
    def of(cls, records: Records, breaks: Floats) -> tuple["CutFollowUp", list[str]]:
        """Leave out the outer intervals that no one is seen in, and say what is not used."""
        entry, exit = _snapped(records.entry, breaks), _snapped(records.time, breaks)
        seen = entry < np.minimum(exit, breaks[-1])
        if not seen.any():
            raise FpmError(f"No one is at risk before the last break, {breaks[-1]:g}. Extend it.")
        first = np.searchsorted(breaks, entry[seen].min(), side="right") - 1
        breaks = breaks[first : np.searchsorted(breaks, exit[seen].max()) + 1]
        later = exit > breaks[-1]
        notes = []
        if first:
            notes.append(f"No one is at risk before {breaks[0]:.4g} years: the model starts there.")
        if later.any():
            deaths = records.heads[later & records.died].sum()
            notes.append(
                f"Follow-up is censored at the last break, {breaks[-1]:.4g} years, which leaves "
                f"out {counted(deaths, 'later death')}."
            )
        died = records.died & ~later
        exit = np.minimum(exit, breaks[-1])
        return cls(breaks, entry, exit, died, records.weights, records.heads), notes

    @property
    def used(self) -> Bools:
        """Mark the rows that have time at risk, or a death, within the breaks."""
        return (self.entry < self.exit) | self.died

    def __len__(self) -> int:
        return len(self.breaks) - 1

    @property
    def place_of_exit(self) -> Ints:
        """The interval in which each patient leaves."""
        return places_of_exit(self.exit, self.breaks)

    @property
    def deaths(self) -> Floats:
        """The deaths in each interval."""
        places, heads = self.place_of_exit[self.died], self.heads[self.died]
        return np.bincount(places, heads, len(self)).astype(np.float64)

    @property
    def person_years(self) -> Floats:
        """The time at risk in each interval."""
        spans = (years_within(self.entry, self.exit, self.breaks, j) for j in range(len(self)))
        return np.array([self.heads @ years for years in spans])

    def time_at_risk(self, place: int) -> Floats:
        """Return each row's weighted years in one interval."""
        return self.weights * years_within(self.entry, self.exit, self.breaks, place)

    def names(self) -> list[str]:
        """Write each interval, with enough digits to tell them apart."""
        digits = next(
            n for n in range(3, 18) if len({f"{b:.{n}g}" for b in self.breaks}) > len(self)
        )
        edges = [f"{edge:.{digits}g}" for edge in self.breaks]
        ends = [")"] * (len(self) - 1) + ["]"]
        return [f"[{edges[j]}, {edges[j + 1]}{end}" for j, end in enumerate(ends)]

    def without_sparse(self, min_deaths: float) -> "CutFollowUp":
        """Merge until every interval has enough deaths and some time at risk, or one is left."""
        intervals, deaths, years = self, self.deaths, self.person_years
        while len(intervals) > 1:
            sparse = np.flatnonzero((deaths < min_deaths * (1 - 1e-12)) | (years == 0))
            if not len(sparse):
                break
            edge = intervals._break_to_remove(sparse, deaths)
            intervals = replace(intervals, breaks=np.delete(intervals.breaks, edge))
            starts = np.delete(np.arange(len(deaths)), edge)
            deaths, years = np.add.reduceat(deaths, starts), np.add.reduceat(years, starts)
        return intervals

    def merging_one_of(self, places: Ints) -> "CutFollowUp":
        """Join one of these intervals to a neighbour."""
        edge = self._break_to_remove(places, self.deaths)
        return replace(self, breaks=np.delete(self.breaks, edge))

    def _break_to_remove(self, places: Ints, deaths: Floats) -> int:
        """Spare 1, 5 and 10 years if possible; then make the merged interval the smallest."""
        edges = sorted({int(e) for j in places for e in (j, j + 1) if 0 < e < len(self)})
        kept = np.abs(self.breaks[:, None] - KEPT_BREAKS).min(axis=1) <= SAME_TIME
        return min(edges, key=lambda edge: (kept[edge], deaths[edge - 1] + deaths[edge], -edge))


def places_of_exit(exit: Floats, breaks: Floats) -> Ints:
    """Return the interval of each time, with the last break in the last interval."""
    return np.minimum(interval_of(exit, breaks), len(breaks) - 2)


def years_within(entry: Floats, exit: Floats, breaks: Floats, place: int) -> Floats:
    """Return each row's years at risk in one interval."""
    return np.maximum(np.minimum(exit, breaks[place + 1]) - np.maximum(entry, breaks[place]), 0)


def _snapped(times: Floats, breaks: Floats) -> Floats:
    """Move a time that is a break but for rounding onto that break."""
    nearest = breaks[interval_of(times, breaks)]
    return np.where((np.abs(times - nearest) <= SAME_TIME) & (nearest > 0), nearest, times)
