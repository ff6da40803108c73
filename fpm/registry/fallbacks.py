"""The ways to standardise one cell, in the order in which they are tried."""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fpm.arrays import SAME_TIME, Bools, Floats, Ints
from fpm.data.expected import Background
from fpm.data.records import Records
from fpm.data.standards.front import Standard, standard_of
from fpm.data.standards.published import PUBLISHED
from fpm.data.standards.shares import AGE_GROUP, Shares
from fpm.registry.rules import Thresholds

# A count made of weights can miss a whole number by rounding.
ROUNDING = 1e-9
# Individual weights on fewer patients than this would let one of them decide the estimate.
FEWEST_FOR_WEIGHTS = 3
_COARSER = {each.title: each.coarser for each in PUBLISHED.values() if each.coarser}

# Where each merged group begins, as positions among the standard's own groups.
Starts = tuple[int, ...]


class CellAttempt(NamedTuple):
    """One way to estimate a cell. Without `starts` it is not standardised."""

    starts: Starts = ()
    individual: bool = False


class AgeGroups:
    """What each group of the standard holds in one cell. Without a standard there is one group."""

    def __init__(
        self, records: Records, counted: Bools, shares: Shares | None, rules: Thresholds
    ) -> None:
        self._records, self._counted, self._shares, self._rules = records, counted, shares, rules
        self._size = 1 if shares is None else len(shares.shares)
        self._group = np.zeros(len(records), np.intp) if not shares else shares.strata_of(records)
        self._patients = np.bincount(self._group, records.heads * counted, self._size)
        self._survivors: dict[float, Floats] = {}

    def expected_survivors(self, time: float) -> Floats:
        """Count those who would be alive without the cancer, but only until there are enough."""
        if time not in self._survivors:
            self._survivors[time] = np.array([self._expected(rows, time) for rows in self._rows])
        return self._survivors[time]

    def attempts(
        self, time: float, given: float, modelled: bool
    ) -> Iterator[tuple[CellAttempt, str]]:
        """Yield each attempt that the counts allow, with why the plain estimate was passed over.

        The next is asked for only if the last gave no estimate. A model borrows from neighbouring
        ages, so its groups need patients, but neither follow-up nor expected survivors.
        """
        if self._shares is None:
            yield CellAttempt(), ""
            return
        plain, when = tuple(range(self._size)), None if modelled else time
        least = self._rules.min_per_age_group
        thin = self._thinnest(plain, least, when)
        if thin is None:
            yield CellAttempt(plain), ""
        why = self.shortfall(time, given, modelled)
        for fallback in self._rules.fallbacks:
            if fallback == "unstandardised":
                yield CellAttempt(), why
            elif fallback == "merged":
                for starts in self._mergers(least, when, given):
                    yield CellAttempt(starts), why
            elif not modelled:
                few = max(least, FEWEST_FOR_WEIGHTS)
                enough = self._thinnest(plain, few, None) is None
                if starts := plain if enough else next(self._mergers(few, None, given), ()):
                    yield CellAttempt(starts, individual=True), why

    def shortfall(self, time: float, given: float, modelled: bool) -> str:
        """Say which group stands in the way of the plain estimate. It gives no count away."""
        if self._shares is None:
            return f"Follow-up does not reach {in_years(time)}"
        rules, plain = self._rules, tuple(range(self._size))
        place = self._thinnest(plain, rules.min_per_age_group, None if modelled else time)
        if place is None:
            place, lack = self._shortest(plain, given), f"too little follow-up for {in_years(time)}"
        elif self._patients[place] < rules.min_per_age_group - ROUNDING:
            lack = f"fewer than {rules.min_per_age_group:g} patients"
        elif rules.min_expected_survivors and not modelled:
            lack = too_few_survivors(rules, time)
        else:
            lack = "too few patients"
        name = self._shares.describe(place, self._records).replace(f"{AGE_GROUP}=", "")
        return f"{'Age group' if self._shares.age_breaks else 'Group'} {name} has {lack}"

    def standard(self, attempt: CellAttempt) -> Standard | None:
        """Return the standard of an attempt."""
        if self._shares is None or not attempt.starts:
            return None
        if len(attempt.starts) == self._size:
            return standard_of(self._shares)
        return _merged(self._shares, attempt.starts)

    def falls_short(self, attempt: CellAttempt, time: float) -> bool:
        """Tell whether a group that needs its own curve has nobody left at a time."""
        if self._shares is None or not attempt.starts or attempt.individual:
            return False
        lasting = np.bincount(self._group, self._records.time >= time - SAME_TIME, self._size)
        needed = np.add.reduceat(self._shares.shares, attempt.starts) > 0
        return bool((np.add.reduceat(lasting, attempt.starts)[needed] == 0).any())

    def is_merged(self, attempt: CellAttempt) -> bool:
        """Tell whether an attempt has fewer groups than the standard."""
        return 0 < len(attempt.starts) < self._size

    @cached_property
    def _rows(self) -> list[Ints]:
        return [np.flatnonzero(self._counted & (self._group == g)) for g in range(self._size)]

    def _expected(self, rows: Ints, time: float) -> float:
        records, enough = self._records, self._rules.min_expected_survivors
        if records.table is None or not enough:
            return float(records.heads[rows].sum())
        total, done = 0.0, 0
        while done < len(rows) and total < enough:
            some, done = rows[done : 4 * done + 128], 4 * done + 128
            hazard = self._placed.take(some).cumulative_hazard(np.full(len(some), time))
            total += float(records.heads[some] @ np.exp(-hazard))
        return total

    @cached_property
    def _placed(self) -> Background:
        assert self._records.table is not None
        return self._records.place(self._records.table, "exact", since=self._records.entry)

    def _mergers(self, least: float, time: float | None, given: float) -> Iterator[Starts]:
        """Join the thinnest group to its smaller neighbour, until only two groups are left."""
        shares = self._shares
        if shares is None or not shares.is_by_age_alone:
            return
        if coarser := _COARSER.get(shares.name):
            starts = (0, *(shares.age_breaks.index(age) + 1 for age in coarser))
            if self._thinnest(starts, least, time) is None:
                yield starts
            return
        starts = tuple(range(self._size))
        while len(starts) > 2:
            place = self._thinnest(starts, least, time)
            place = self._shortest(starts, given) if place is None else place
            sizes = np.pad(np.add.reduceat(self._patients, starts), 1, constant_values=np.inf)
            gone = place if sizes[place] < sizes[place + 2] else place + 1
            starts = starts[:gone] + starts[gone + 1 :]
            if self._thinnest(starts, least, time) is None:
                yield starts

    def _thinnest(self, starts: Starts, least: float, time: float | None) -> int | None:
        """Find the group with the fewest patients, among those that break a rule."""
        assert self._shares is not None
        patients = np.add.reduceat(self._patients, starts)
        thin = (patients < least - ROUNDING) | (patients == 0)
        if time is not None:
            survivors = np.add.reduceat(self.expected_survivors(time), starts)
            thin |= survivors < self._rules.min_expected_survivors - ROUNDING
        thin &= np.add.reduceat(self._shares.shares, starts) > 0
        return int(np.argmin(np.where(thin, patients, np.inf))) if thin.any() else None

    def _shortest(self, starts: Starts, given: float) -> int:
        """Find the group that is the first to have nobody at risk."""
        records, reach = self._records, []
        for first, end in pairwise((*starts, self._size)):
            rows = np.flatnonzero((self._group >= first) & (self._group < end))
            rows = rows[np.argsort(records.entry[rows])]
            covered = np.maximum.accumulate(np.append(given, records.time[rows]))
            gaps = np.append(records.entry[rows], np.inf) > covered + SAME_TIME
            reach.append(covered[np.argmax(gaps)])
        return int(np.argmin(reach))


@lru_cache(maxsize=32)
def _merged(shares: Shares, starts: Starts) -> Standard:
    """Merge a standard's groups once for all the periods of a series."""
    return standard_of(shares).merged([shares.age_breaks[start - 1] for start in starts[1:]])


def in_years(time: float) -> str:
    """Write '1 year' or '5 years'."""
    return f"{time:g} year{'' if time == 1 else 's'}"


def too_few_survivors(rules: Thresholds, time: float) -> str:
    """Word the rule on expected survivors."""
    return (
        f"fewer than {rules.min_expected_survivors:g} patients expected to survive other causes "
        f"for {in_years(time)}"
    )
