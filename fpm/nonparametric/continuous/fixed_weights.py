"""Risk-set sums and their slopes where no life table moves the patients' weights.

Kaplan-Meier, Ederer and the unadjusted crude probabilities need no power series: the weight at
risk is a step function of time, and so is its weighted expected rate.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from fpm.arrays import Bools, Floats, Ints
from fpm.nonparametric.continuous.derivatives import Slopes
from fpm.nonparametric.continuous.rate_walk import FollowUp, RateWalk, YearWalked
from fpm.nonparametric.continuous.risk_sets import (
    GapBlock,
    RiskSums,
    free_of_cancellation,
    share_dying,
)
from fpm.nonparametric.risk_sample import running, share


def risk_sums(walk: RateWalk) -> RiskSums:
    """Sum over the risk sets. The walk's nodes must include those of `nodes_for`."""
    deaths, variance, total, *hazard = _sums(walk)
    return RiskSums(
        walk.nodes,
        blocks=[GapBlock(0, len(total), 0.0)],
        growth=np.zeros(len(total)),
        deaths=deaths,
        variance=variance,
        hazard=hazard[0] if hazard else np.empty(0),
        total=total,
    )


def _sums(walk: RateWalk) -> list[Floats]:
    sample, nodes, followed = walk.sample, walk.nodes, walk.followed
    mass, late = sample.mass() * (sample.entry < nodes[-1]), followed.entries.any()

    def by_node(places: Ints, values: Floats | None) -> Floats:
        return np.bincount(places, values, len(nodes))[1:].astype(np.float64, copy=False)

    def at_risk(values: Floats | None) -> Floats:
        entering = by_node(followed.entries, values) if late else 0
        return _from_the_end(by_node(followed.exits, values) - entering)

    occupied = at_risk(None) > 0
    total = at_risk(mass) * occupied
    if len(nodes) > 2 and not free_of_cancellation(total, occupied):
        # A shorter span holds fewer of the late entrants whose weights swamped the others.
        middle = len(nodes) // 2
        halves = _sums(walk.between(nodes[: middle + 1])), _sums(walk.between(nodes[middle:]))
        return [np.concatenate(pair) for pair in zip(*halves, strict=True)]
    dying = mass * (sample.died & (sample.exit <= nodes[-1]))
    deaths = share_dying(by_node(followed.exits, dying), total)
    variance = share(by_node(followed.exits, dying**2 / sample.copies), total**2)
    if walk.placed is None:
        return [deaths, variance, total]
    return [deaths, variance, total, share(_expected_deaths(walk, mass), total)]


def _expected_deaths(walk: RateWalk, mass: Floats) -> Floats:
    """Integrate the weighted rates over each gap, from the amounts by which their sum falls."""
    nodes = walk.nodes
    falls, timed_falls = np.zeros((2, len(nodes)))

    def add(places: Ints, times: Floats, amounts: Floats) -> None:
        np.add.at(falls, places.ravel(), amounts.ravel())
        amounts *= times
        np.add.at(timed_falls, places.ravel(), amounts.ravel())

    for rows in walk.chunks():
        chunk, own, final = walk.followed.take(rows), mass[rows], np.zeros(len(mass[rows]))
        for year, here, cuts, places, rates in walk.years(rows):
            if year <= nodes[0] and chunk.entries.any():
                add(chunk.entries, chunk.entry, -rates[0] * own)
            drops = rates[:2] - rates[1:]
            drops *= own[here]
            add(places, cuts, drops)
            final[here] = rates[2]
        add(chunk.exits, chunk.exit, final * own)
    after_gap = _from_the_end(np.append(falls[2:], 0))
    return np.diff(nodes) * after_gap + (timed_falls[1:] - nodes[:-1] * falls[1:])


def slopes(walk: RateWalk, sums: RiskSums, at: Ints) -> Iterator[Slopes]:
    """Yield the slopes of survival, and of death at the walk's rates if it has any, at nodes `at`.

    `at` must ascend. L and Q are those of `fpm.nonparametric.continuous.derivatives`.
    """
    sample, gains = walk.sample, Gains(sums, walk.placed is not None)
    for rows in walk.chunks(len(at)):
        followed = walk.followed.take(rows)
        dying = sample.died[rows] & (sample.exit[rows] <= walk.nodes[-1])
        log_slope, of_other = gains.of_log.until(at, followed, dying), None
        if walk.placed is not None:
            of_other = gains.other[at, None] * log_slope + gains.of_rest.until(at, followed, dying)
            of_other += gains.clock.hazard_until(at, followed, walk.years(rows))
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
        self._nodes = nodes
        self.at_nodes, self._pace = running(pace * np.diff(nodes)), np.append(0, pace)
        self._intercepts = self.at_nodes - self._pace * nodes

    def hazard_until(self, at: Ints, followed: FollowUp, years: Iterable[YearWalked]) -> Floats:
        """Integrate each patient's rate over this scale up to the nodes `at`: shape (at, n)."""
        times, readings = self._nodes[at], self.at_nodes[at, None]
        opening, closing = self.at_nodes[followed.entries], self.at_nodes[followed.exits]
        result, so_far, done = np.empty((len(at), len(opening))), np.zeros(len(opening)), 0
        for year, here, cuts, places, rates in years:
            start, stop = np.searchsorted(times, year, "right"), np.searchsorted(times, year + 1)
            result[done:stop], done = so_far, int(stop)
            edges = np.empty((4, rates.shape[1]))
            edges[1:3] = self.read(cuts, places)
            ends = np.minimum([year, year + 1], self._nodes[-1])
            edges[::3] = self.read(ends, np.searchsorted(self._nodes, ends))[:, None]
            edges[::3] = np.minimum(np.maximum(edges[::3], opening[here]), closing[here])
            if stop > start:
                for piece in range(3):
                    reached = readings[start:stop].clip(edges[piece], edges[piece + 1])
                    reached -= edges[piece]
                    reached *= rates[piece]
                    result[start:stop, here] += reached
            so_far[here] += np.einsum("pn,pn->n", rates, edges[1:] - edges[:-1])
        result[done:] = so_far
        return result

    def read(self, times: Floats, places: Ints) -> Floats:
        """Read the clock at some times, given their `places` among the nodes."""
        readings = self._pace.take(places)
        readings *= times
        readings += self._intercepts.take(places)
        return readings


def _from_the_end(steps: Floats) -> Floats:
    return np.cumsum(steps[::-1])[::-1]
