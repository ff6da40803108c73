"""How far the estimates of two periods rest on the same deaths."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from fpm.arrays import Floats, Ints
from fpm.data.records import Records


def correlations(cells: Sequence[Records | None], given: float, time: float) -> Floats:
    """Approximate the correlations of one series' cells, whose rows are `numbered`.

    A period analysis uses follow-up that earlier cohorts use too. Each death moves an estimate
    in proportion to one over the number at risk, and the correlation is the cosine of two cells'
    vectors of those moves. Cells with no death in common are independent.
    """
    found = np.eye(len(cells))
    deaths = {
        place: np.flatnonzero(cell.died & (cell.time > given) & (cell.time <= time))
        for place, cell in enumerate(cells)
        if cell is not None
    }
    for first, second in combinations(deaths, 2):
        one, other = cells[first], cells[second]
        assert one is not None and one.position is not None
        assert other is not None and other.position is not None
        _, here, there = np.intersect1d(
            one.position[deaths[first]], other.position[deaths[second]], True, True
        )
        if len(here):
            cosine = _moves(one, deaths[first])[here] @ _moves(other, deaths[second])[there]
            found[first, second] = found[second, first] = cosine
    return found


def _moves(cell: Records, deaths: Ints) -> Floats:
    def before(moments: Floats) -> Floats:
        order = np.argsort(moments)
        totals = np.append(0, np.cumsum(cell.weights[order]))
        return totals[np.searchsorted(moments[order], cell.time[deaths])]

    at_risk = before(cell.entry) - before(cell.time)
    moves = cell.weights[deaths] / np.sqrt(cell.heads[deaths]) / at_risk
    return moves / np.linalg.norm(moves)
