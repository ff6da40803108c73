"""The sandwich variance of death from other causes, at a cost that the times do not drive.

Where weights are fixed, a patient's slope at time t is ``G(t) + p F(t) + a + r K(t)``. F is the
probability, G what anyone gains by being at risk, and K the clock on which expected rates count.
The patient's p, a and rate r change only at entry, at a change of rate and at exit. So the sum of
squares follows from sums of their products, updated at those moments.
"""

from itertools import combinations_with_replacement

import numpy as np

from fpm.arrays import Floats, Ints
from fpm.nonparametric.continuous.fixed_weights import Gains
from fpm.nonparametric.continuous.rate_walk import RateWalk
from fpm.nonparametric.continuous.risk_sets import RiskSums

_AT_RISK, _LATE, _LEVEL, _RATE = range(4)


def summed_squares(walk: RateWalk, sums: RiskSums, at: Ints) -> Floats:
    """Return the variance at the ascending nodes `at`, where rows are independent."""
    gains = Gains(sums, with_hazard=True)
    products = _Products(gains, at)
    for rows in walk.chunks():
        products.add(walk, rows)
    other = gains.other[at]
    shared = other * gains.of_log.so_far[at] + gains.of_rest.so_far[at]
    basis = np.stack([shared, other, np.ones(len(at)), gains.clock.at_nodes[at]])
    # Those at risk are summed from the end, where few are left and the factors are largest.
    totals = np.cumsum(products.gone, axis=2)[..., :-1]
    totals -= np.cumsum(products.changes[..., :0:-1], axis=2)[..., ::-1]
    twice = 2 - np.eye(4)[..., None]
    return np.maximum(np.einsum("it,jt,ijt->t", basis, basis, totals * twice), 0) * (at > 0)


class _Products:
    """Weighted products of the patients' coefficients, by the first time that each change reaches.

    `changes` are for those at risk and `gone` for those who have left: shape (4, 4, times + 1).
    """

    def __init__(self, gains: Gains, at: Ints) -> None:
        self.gains, self.first_time = gains, np.searchsorted(at, np.arange(len(gains.nodes)))
        self.changes, self.gone = np.zeros((2, 4, 4, len(at) + 1))

    def add(self, walk: RateWalk, rows: slice) -> None:
        """Follow some patients from entry to exit."""
        gains, clock, sample = self.gains, self.gains.clock, walk.sample.take(rows)
        followed, weight = walk.followed.take(rows), sample.mass() ** 2 / sample.copies
        entries, exits, late = followed.entries, followed.exits, bool(followed.entries.any())
        offset, level = -gains.of_log.so_far[entries], -gains.of_rest.so_far[entries]
        rate, at_entry = np.zeros(len(sample)), {_AT_RISK: np.ones(len(sample))}
        at_entry |= {_LATE: offset} if late else {}
        for year, here, cuts, places, rates in walk.years(rows):
            if year == 0:
                level -= rates[0] * clock.at_nodes[entries]
                if late:
                    state = at_entry | {_LEVEL: level, _RATE: rates[0]}
                    self._add_state(self.changes, entries, weight, state)
            levels = np.empty_like(rates)
            levels[0] = level[here]
            np.subtract(rates[:2], rates[1:], out=levels[1:])
            levels[1:] *= clock.read(cuts, places)
            levels[1] += levels[0]
            levels[2] += levels[1]
            level[here], rate[here] = levels[2], rates[2]
            state = {_LEVEL: levels, _RATE: rates}
            self._add_cuts(places, weight[here], offset[here] if late else None, state)
        self._add_state(self.changes, exits, -weight, at_entry | {_LEVEL: level, _RATE: rate})
        dying = sample.died & (sample.exit <= gains.nodes[-1])
        final = {
            _LATE: offset + gains.of_log.on_leaving(exits, dying),
            _LEVEL: level + gains.of_rest.on_leaving(exits, dying) + rate * clock.at_nodes[exits],
        }
        self._add_state(self.gone, exits, weight, final)

    def _add_state(
        self, totals: Floats, nodes: Ints, weight: Floats, state: dict[int, Floats]
    ) -> None:
        times = self.first_time[nodes]
        for one, other in combinations_with_replacement(state, 2):
            np.add.at(totals[one, other], times, weight * state[one] * state[other])

    def _add_cuts(
        self, nodes: Ints, weight: Floats, offset: Floats | None, state: dict[int, Floats]
    ) -> None:
        """Add the changes between each patient's three pieces of a year."""
        times = self.first_time.take(nodes.ravel())

        def add(one: int, other: int, pieces: Floats) -> None:
            np.add.at(self.changes[one, other], times, (pieces[1:] - pieces[:-1]).ravel())

        for one, values in state.items():
            weighted = values * weight
            add(_AT_RISK, one, weighted)
            if offset is not None:
                add(_LATE, one, weighted * offset)
            for other in range(one, _RATE + 1):
                add(one, other, weighted * state[other])
