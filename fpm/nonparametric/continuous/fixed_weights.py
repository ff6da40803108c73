"""Risk-set sums and their slopes where no life table moves the patients' weights.

Kaplan-Meier, Ederer and the unadjusted crude probabilities need no power series: the weight at
risk is a step function of time, and so is its weighted expected rate.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fpm.arrays import Bools, Floats, Ints, blocks
from fpm.data.expected import Background
from fpm.nonparametric.continuous.derivatives import Slopes, row_chunks
from fpm.nonparametric.continuous.locator import Locator
from fpm.nonparametric.continuous.risk_sets import (
    ROWS_PER_CHUNK,
    GapBlock,
    RiskSums,
    free_of_cancellation,
    share_dying,
)
from fpm.nonparametric.continuous.weight_series import Timetable
from fpm.nonparametric.continuous.weights import Paths
from fpm.nonparametric.risk_sample import RiskSample, running, share


class FollowUp(NamedTuple):
    """Patients' time at risk within some nodes, in order of exit, and the nodes at its ends."""

    entry: Floats
    exit: Floats
    entries: Ints
    exits: Ints

    @classmethod
    def within(cls, sample: RiskSample, nodes: Floats) -> "FollowUp":
        """Cut a sample's follow-up to the nodes."""
        entry, exit = sample.entry.clip(nodes[0], nodes[-1]), sample.exit.clip(nodes[0], nodes[-1])
        entries, late = np.zeros(len(entry), dtype=np.intp), entry > nodes[0]
        entries[late] = np.searchsorted(nodes, entry[late])
        return cls(entry, exit, entries, np.searchsorted(nodes, exit))

    def take(self, rows: slice) -> "FollowUp":
        """Return the same for a run of the patients."""
        return FollowUp(self.entry[rows], self.exit[rows], self.entries[rows], self.exits[rows])

    def years(
        self, placed: Background, start: float
    ) -> Iterator[tuple[int, slice, Floats, Floats]]:
        """Yield each year from `start`, the rows still followed, their two cuts and three rates."""
        timetable = Timetable.of(Paths(hazard=placed))
        for year in range(math.floor(start), math.ceil(self.exit[-1])):
            here = slice(int(np.searchsorted(self.exit, year, side="right")), None)
            cuts = timetable.changes[:, here] + year
            np.maximum(cuts, self.entry[here], out=cuts)
            np.minimum(cuts, self.exit[here], out=cuts)
            yield year, here, cuts, timetable.cells[0].take(here).rates_in(year)


def risk_sums(sample: RiskSample, paths: Paths, nodes: Floats) -> RiskSums:
    """Sum over the risk sets. `nodes` must include those of `nodes_for`."""
    deaths, variance, total, *hazard = _sums(sample, paths.hazard, nodes)
    return RiskSums(
        nodes,
        blocks=[GapBlock(0, len(total), 0.0)],
        growth=np.zeros(len(total)),
        deaths=deaths,
        variance=variance,
        hazard=hazard[0] if hazard else np.empty(0),
        total=total,
    )


def _sums(sample: RiskSample, placed: Background | None, nodes: Floats) -> list[Floats]:
    rows = slice(int(np.searchsorted(sample.exit, nodes[0], side="right")), None)
    sample, placed = sample.take(rows), None if placed is None else placed.take(rows)
    followed = FollowUp.within(sample, nodes)
    mass = sample.mass() * (sample.entry < nodes[-1])

    def by_node(places: Ints, values: Floats | None) -> Floats:
        return np.bincount(places, values, len(nodes))[1:].astype(np.float64)

    def at_risk(values: Floats | None) -> Floats:
        return _from_the_end(by_node(followed.exits, values) - by_node(followed.entries, values))

    occupied = at_risk(None) > 0
    total = at_risk(mass) * occupied
    if len(nodes) > 2 and not free_of_cancellation(total, occupied):
        # A shorter span holds fewer of the late entrants whose weights swamped the others.
        middle = len(nodes) // 2
        halves = _sums(sample, placed, nodes[: middle + 1]), _sums(sample, placed, nodes[middle:])
        return [np.concatenate(pair) for pair in zip(*halves, strict=True)]
    dying = mass * (sample.died & (sample.exit <= nodes[-1]))
    deaths = share_dying(by_node(followed.exits, dying), total)
    variance = share(by_node(followed.exits, dying**2 / sample.copies), total**2)
    if placed is None:
        return [deaths, variance, total]
    return [deaths, variance, total, share(_expected_deaths(followed, placed, mass, nodes), total)]


def _expected_deaths(followed: FollowUp, placed: Background, mass: Floats, nodes: Floats) -> Floats:
    """Integrate the weighted rates over each gap, from the amounts by which their sum falls."""
    locate = Locator(nodes)
    falls, timed_falls = np.zeros((2, len(nodes)))

    def add(places: Ints, times: Floats, amounts: Floats) -> None:
        np.add.at(falls, places, amounts)
        np.add.at(timed_falls, places, amounts * times)

    for rows in blocks(len(mass), 2 * ROWS_PER_CHUNK):
        chunk, final = followed.take(rows), np.zeros(len(mass[rows]))
        for year, here, cuts, rates in chunk.years(placed.take(rows), nodes[0]):
            rates *= mass[rows][here]
            if year <= nodes[0] and chunk.entries.any():
                add(chunk.entries, chunk.entry, -rates[0])
            add(locate(cuts.ravel()), cuts.ravel(), (rates[:2] - rates[1:]).ravel())
            final[here] = rates[2]
        add(chunk.exits, chunk.exit, final)
    after_gap = _from_the_end(np.append(falls[2:], 0))
    return np.diff(nodes) * after_gap + (timed_falls[1:] - nodes[:-1] * falls[1:])


def slopes(sample: RiskSample, paths: Paths, sums: RiskSums, at: Ints) -> Iterator[Slopes]:
    """Yield the slopes of survival, and of the probability of `paths.hazard`, at nodes `at`.

    `at` must ascend. L and Q are those of `fpm.nonparametric.continuous.derivatives`.
    """
    nodes, gains = sums.nodes, Gains(sums, paths.hazard is not None)
    for rows in row_chunks(len(sample), len(at)):
        chunk = sample.take(rows)
        followed = FollowUp.within(chunk, nodes)
        dying = chunk.died & (chunk.exit <= nodes[-1])
        log_slope, of_other = gains.of_log.until(at, followed, dying), None
        if paths.hazard is not None:
            of_other = gains.other[at, None] * log_slope + gains.of_rest.until(at, followed, dying)
            of_other += gains.clock.hazard_until(at, followed, paths.hazard.take(rows))
        yield Slopes(rows, gains.survival[at, None] * log_slope, of_other)


class Gains:
    """What a unit of weight adds to L and, `with_hazard`, to Q, node by node."""

    def __init__(self, sums: RiskSums, with_hazard: bool) -> None:
        self.nodes, self.survival, one = sums.nodes, sums.survival(), np.ones(1)
        per_weight = share(one, sums.total)
        per_survivor = share(one, sums.total * (1 - sums.deaths))
        self.of_log = _Tally(per_survivor - per_weight, -per_survivor)
        if with_hazard:
            self.other = running(self.survival[:-1] * sums.hazard)
            on_death = self.other[1:] * per_survivor
            self.of_rest = _Tally(self.other[:-1] * per_weight - on_death, on_death)
            self.clock = _PacedTime(self.nodes, self.survival[:-1] * per_weight)


class _Tally:
    """What a patient gains for each gap at risk, and for dying at its end."""

    def __init__(self, per_gap: Floats, on_death: Floats) -> None:
        self.so_far, self._on_death = running(per_gap), np.append(0, on_death)

    def on_leaving(self, exits: Ints, dying: Bools) -> Floats:
        """Return the gains of patients at risk from the first node to `exits`."""
        return self.so_far[exits] + dying * self._on_death[exits]

    def until(self, at: Ints, followed: FollowUp, dying: Bools) -> Floats:
        """Return each patient's gains up to the nodes `at`: shape (at, n)."""
        final = self.on_leaving(followed.exits, dying)
        gains = np.where(followed.exits <= at[:, None], final, self.so_far[at, None])
        if followed.entries.any():
            gains -= self.so_far[np.minimum(followed.entries, at[:, None])]
        return gains


class _PacedTime:
    """A time scale that runs at its own pace, never negative, within each gap."""

    def __init__(self, nodes: Floats, pace: Floats) -> None:
        self._nodes, self.locate = nodes, Locator(nodes)
        self.at_nodes, self._pace = running(pace * np.diff(nodes)), np.append(0, pace)
        self._intercepts = self.at_nodes - self._pace * nodes

    def hazard_until(self, at: Ints, followed: FollowUp, placed: Background) -> Floats:
        """Integrate each patient's rate over this scale up to the nodes `at`: shape (at, n)."""
        times, readings = self._nodes[at], self.at_nodes[at, None]
        opening, closing = self.at_nodes[followed.entries], self.at_nodes[followed.exits]
        result, so_far, done = np.empty((len(at), len(opening))), np.zeros(len(opening)), 0
        for year, here, cuts, rates in followed.years(placed, 0):
            start, stop = np.searchsorted(times, year, "right"), np.searchsorted(times, year + 1)
            result[done:stop], done = so_far, int(stop)
            edges = np.empty((4, rates.shape[1]))
            edges[1:3] = self.read(cuts.ravel()).reshape(2, -1)
            edges[::3] = self.read(np.minimum([year, year + 1], self._nodes[-1]))[:, None]
            edges[::3] = np.minimum(np.maximum(edges[::3], opening[here]), closing[here])
            for piece in range(3) if stop > start else ():
                reached = readings[start:stop].clip(edges[piece], edges[piece + 1])
                reached -= edges[piece]
                reached *= rates[piece]
                result[start:stop, here] += reached
            so_far[here] += np.einsum("pn,pn->n", rates, edges[1:] - edges[:-1])
        result[done:] = so_far
        return result

    def read(self, times: Floats, places: Ints | None = None) -> Floats:
        """Read the clock at some times, whose `places` among the nodes may be known."""
        places = self.locate(times) if places is None else places
        return self._intercepts.take(places) + self._pace.take(places) * times


def _from_the_end(steps: Floats) -> Floats:
    return np.cumsum(steps[::-1])[::-1]
