"""Each patient's weight over follow-up, as power series within short blocks of time."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpm.arrays import Bools, Floats, Ints
from fpm.data.expected import Background
from fpm.nonparametric.continuous.weights import Paths
from fpm.nonparametric.risk_sample import running


class Series(NamedTuple):
    """A function of time on each patient's three pieces: arrays of shape (3, n).

    Its derivatives at the block's centre are `constant`, `slope`, ``slope * rate``,
    ``slope * rate**2`` and so on.
    """

    constant: Floats
    slope: Floats
    rate: Floats

    def derivatives(self) -> Iterator[Floats]:
        """Yield the derivatives in order, without end."""
        yield self.constant
        term = self.slope
        while True:
            yield term
            term = term * self.rate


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


class Stretches(NamedTuple):
    """Whole blocks of patients' time, before entry and exit cut them.

    Attributes
    ----------
    edges : ndarray, shape (4, n)
        Of the three pieces.
    rate, hazard : ndarray, shape (3, n)
        The slope of the log weight, and any hazard that is followed.
    level : ndarray, shape (n,)
        The log weight at the start.
    """

    edges: Floats
    rate: Floats
    hazard: Floats | None
    level: Floats

    def take(self, rows: Ints) -> "Stretches":
        """Return some of them."""
        hazard = None if self.hazard is None else self.hazard.take(rows, axis=1)
        edges, rate = self.edges.take(rows, axis=1), self.rate.take(rows, axis=1)
        return Stretches(edges, rate, hazard, self.level[rows])

    def pieces(
        self,
        span: tuple[Floats | float, Floats | float],
        entry: Floats,
        exit: Floats,
        scale: Floats | float,
        mass: Floats | float,
    ) -> Pieces:
        """Expand the weights as `Timetable.pieces` does. This overwrites `edges`."""
        (low, high), (edges, rate, hazard, level) = span, self
        opening, waiting = level - scale, (entry > low).any()
        level = level + np.einsum("pn,pn->n", rate, edges[1:] - edges[:-1])
        if waiting:
            opening += np.einsum("pn,pn->n", rate, np.diff(np.minimum(edges, entry), axis=0))
            opening[entry >= high] = -np.inf
            np.maximum(edges, np.minimum(entry, high), out=edges)
        np.minimum(edges, exit, out=edges)
        offsets = edges - (low + high) / 2
        # Log weights at the centre, such that neighbouring pieces meet at their cut.
        logs = np.empty_like(edges)
        logs[0] = opening - rate[0] * offsets[0]
        for piece in (1, 2):
            logs[piece] = logs[piece - 1] + (rate[piece - 1] - rate[piece]) * offsets[piece]
        logs[3] = logs[2] + rate[2] * offsets[3]
        weights = np.exp(logs, out=logs)
        weights *= mass
        weight = Series(weights[:3], weights[:3] * rate, rate)
        series = [weight] if hazard is None else [weight, _integral(weight, hazard, offsets)]
        return Pieces(edges[1:3], series, weights[3], level)


class _Cells(NamedTuple):
    """Where in a life table each patient spends the three pieces of the first year.

    `room` has shape (2, 3, n): how often the age, and the year, can go up before the table ends.
    """

    rates: Floats
    first: Ints
    room: NDArray[np.int16]

    @classmethod
    def of(cls, placed: Background, older_first: Bools) -> "_Cells":
        grid = placed.table.grid
        rates, first_age, first_year = grid.rates, grid.first_age, grid.first_year or 0
        ages, years = placed.age.astype(np.int16), placed.year.astype(np.int16)
        last_age, last_year = first_age + rates.shape[2] - 1, first_year + rates.shape[1] - 1
        early = (
            first_year - int(years.min(initial=first_year)),
            first_age - int(ages.min(initial=first_age)),
        )
        if any(early):
            # Late entrants can be diagnosed before the table starts. Those rates cancel out.
            rates = np.pad(rates, [(0, 0), (early[0], 0), (early[1], 0)], mode="edge")
        _, n_years, n_ages = rates.shape
        room = np.empty((2, 3, len(placed)), dtype=np.int16)
        room[0], room[1] = last_age - ages, last_year - years
        room[0, 1] -= older_first
        room[1, 1] -= ~older_first
        room[:, 2] -= 1
        room.clip(np.int16(0), np.int16(np.iinfo(np.int16).max), out=room)
        # NumPy 1 keeps int16 when it is multiplied by a wider scalar, and the product overflows.
        first = room[1].astype(np.intp) * -n_ages
        first -= room[0]
        first += (placed.stratum + 1) * (n_years * n_ages) - 1
        return cls(rates, first, room)

    def take(self, rows: slice) -> "_Cells":
        return _Cells(self.rates, self.first[:, rows], self.room[:, :, rows])

    def rates_in(self, year: int) -> Floats:
        _, n_years, n_ages = self.rates.shape
        cells, shift = self.first, 0
        for room, size, stride in ((self.room[0], n_ages, 1), (self.room[1], n_years, n_ages)):
            # Where no one outruns the table, all move along it by the same number of cells.
            if room.min() >= year:
                shift += year * stride
            elif size > 1:
                cells = cells + room.clip(np.int16(0), np.int16(year)).astype(np.intp) * stride
        return self.rates.ravel()[shift:][cells]

    def rates_by_year(self, years: Floats) -> Floats:
        """Return `rates_in` each of a column of years, side by side."""
        steps = np.minimum(self.room[:, :, None], years.astype(np.int16))
        cells = steps[1].astype(np.intp) * self.rates.shape[2]
        cells += steps[0]
        cells += self.first[:, None]
        return self.rates.ravel().take(cells.reshape(3, -1))


class Timetable(NamedTuple):
    """What all years of follow-up share, worked out once.

    Attributes
    ----------
    changes : ndarray, shape (2, n)
        As in `Paths.changes`.
    cells : list
        One for each distinct life table.
    roles : tuple
        The place in `cells` of the paths' `divide`, `multiply` and `hazard`, or None.
    """

    changes: Floats
    cells: list[_Cells]
    roles: tuple[int | None, ...]

    @classmethod
    def of(cls, paths: Paths) -> "Timetable":
        """Lay out paths through at least one life table."""
        changes, older_first = paths.changes()
        tables = {id(placed): placed for placed in paths.backgrounds}
        places = {key: place for place, key in enumerate(tables)}
        roles = tuple(places.get(id(each)) for each in (paths.divide, paths.multiply, paths.hazard))
        return cls(changes, [_Cells.of(placed, older_first) for placed in tables.values()], roles)

    def take(self, rows: slice) -> "Timetable":
        """Return the same for a run of the patients."""
        return Timetable(
            self.changes[:, rows], [each.take(rows) for each in self.cells], self.roles
        )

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
        np.add(self.changes, math.floor(low), out=edges[1:3])
        if high - low < 1:
            np.clip(edges, low, high, out=edges)
        rate, hazard = self._in_roles([each.rates_in(math.floor(low)) for each in self.cells])
        stretches = Stretches(edges, rate, hazard, level)
        return stretches.pieces(span, entry, exit, scale, mass)

    def through(self, bounds: Floats) -> "Stretches":
        """Lay out everyone in each block between `bounds`, which start at 0, block after block."""
        low, high = bounds[:-1, None], bounds[1:, None]
        years = np.floor(low)
        edges: Floats = np.empty((4, len(low), self.changes.shape[1]))
        edges[0], edges[3] = low, high
        np.add(self.changes[:, None], years, out=edges[1:3])
        if (high - low).min() < 1:
            np.clip(edges, low, high, out=edges)
        edges = edges.reshape(4, -1)
        rate, hazard = self._in_roles([cells.rates_by_year(years) for cells in self.cells])
        rises = np.einsum("pn,pn->n", rate, edges[1:] - edges[:-1])
        return Stretches(edges, rate, hazard, running(rises.reshape(len(low), -1)[:-1]).ravel())

    def _in_roles(self, rates: list[Floats]) -> tuple[Floats, Floats | None]:
        """Return the slope of the log weight, and the hazard."""
        slope, against, hazard = (None if place is None else rates[place] for place in self.roles)
        if against is not None:
            slope = -against if slope is None else slope - against
        assert slope is not None
        return slope, hazard


def _integral(weight: Series, hazard: Floats, offsets: Floats) -> Series:
    """Integrate the weight times the hazard, from the centre on the first piece."""
    slope = weight.constant * hazard
    rate, constant = weight.rate, np.zeros_like(slope)

    def rise(piece: int, offset: Floats) -> Floats:
        power = rate[piece] * offset
        ratio = np.divide(np.expm1(power), power, out=np.ones_like(power), where=power != 0)
        return slope[piece] * offset * ratio

    for piece in (1, 2):
        cut = offsets[piece]
        constant[piece] = constant[piece - 1] + rise(piece - 1, cut) - rise(piece, cut)
    return Series(constant, slope, rate)
