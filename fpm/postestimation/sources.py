"""Three views of a quantity: row by row, averaged, and as each patient's pull on the average."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from fpm.arrays import Floats, Ints, blocks, unbuffered
from fpm.errors import FpmError
from fpm.estimates.groups import spread
from fpm.model.interface import HazardModel
from fpm.model.profiles import Profiles
from fpm.postestimation.condensing import Crowd
from fpm.postestimation.curve import Curve
from fpm.postestimation.quadrature import Grid, build_grid
from fpm.postestimation.quantities import Kernel, Quantity
from fpm.running import progress

_CELLS_PER_BLOCK = 32_768
_FEWEST_ROWS_PER_BLOCK = 512
_LARGE_CELL, _LARGE_STRATUM, _TIMES_WORTH_STAND_INS = 20_000, 4_000, 32
# A crude probability is made of net survival and two other curves, and must be within 1e-5.
_NET_TOLERANCE, _TOLERANCE = 1e-6, 4e-6


class Source(Protocol):
    """Supplies the curves that measures are made of. `size` is the number of patients."""

    predictor: HazardModel
    individual: bool
    size: float

    def curve(self, quantity: Quantity, times: Floats) -> Curve:
        """Return the quantity at ascending times."""

    def grid(self, times: Floats) -> Grid:
        """Return integration panels between the first and last of ascending times."""


@dataclass(frozen=True)
class Cell:
    """One average: its strata, as positions in `population`, and their shares.

    `size` is the number of patients in its group, which totals take as fixed.
    """

    population: Profiles
    strata: list[Ints]
    shares: Floats
    size: float = 1.0

    def members(self, weights: Floats, most: int | None = None) -> tuple[Ints, Floats]:
        """Return the rows, about `most` of each stratum at most, and their shares in it all."""
        return spread(self.strata, self.shares, weights, most)

    def among(self, rows: Ints) -> "Cell":
        """Return the same average, in a population cut down to ascending rows that hold it."""
        if len(rows) == len(self.population):
            return self
        places = np.empty(len(self.population), dtype=np.intp)
        places[rows] = np.arange(len(rows))
        strata = [places[stratum] for stratum in self.strata]
        return replace(self, population=self.population.take(rows), strata=strata)


class RowSource:
    """Each row's own curve, with derivatives in the coefficients: shape (times, n, p)."""

    individual = True
    size = 1.0

    def __init__(self, predictor: HazardModel, population: Profiles) -> None:
        self.predictor, self._population = predictor, population

    def curve(self, quantity: Quantity, times: Floats) -> Curve:
        """Return the quantity at ascending times."""
        value, hazards, *derivatives = Kernel(self.predictor, quantity, times)(self._population)
        if hazards is None:
            return Curve(value, np.zeros((*value.shape, len(self.predictor.coefficients))))
        return Curve(value, hazards.jacobian(*derivatives))

    def grid(self, times: Floats) -> Grid:
        """Return panels that are accurate for each row."""
        return build_grid(self.predictor, self._population, None, times)


class MeanSource:
    """The weighted average of a cell, with derivatives in the coefficients: shape (times, p).

    `probabilities_from` says that the curves serve only for probabilities among those alive at
    that time. Then stand-ins may do for the patients of a large cell.
    """

    individual = False

    def __init__(
        self,
        predictor: HazardModel,
        cell: Cell,
        weights: Floats,
        probabilities_from: float | None = None,
    ) -> None:
        self.predictor, self.cell, self.shares = predictor, cell, cell.shares
        self.size = cell.size
        self.totals = np.array([weights[rows].sum() for rows in cell.strata])
        if not self.totals.all():
            raise FpmError("A stratum of the standard has no patients.")
        self._case_weights, self._given = weights, probabilities_from
        self._merged = [
            self._members(rows).merged(weights[rows] / total)
            for rows, total in zip(cell.strata, self.totals, strict=True)
        ]
        self._curves: dict[tuple[Quantity, bytes], list[Curve]] = {}
        self._kernels: dict[tuple[Quantity, bytes], Kernel] = {}
        self._grids: dict[bytes, Grid] = {}

    def kernel(self, quantity: Quantity, times: Floats) -> Kernel:
        """Return the quantity ready for blocks of patients, preparing it only once."""
        key = quantity, times.tobytes()
        if key not in self._kernels:
            self._kernels[key] = Kernel(self.predictor, quantity, times)
        return self._kernels[key]

    def stratum_curves(self, quantity: Quantity, times: Floats) -> list[Curve]:
        """Return the average within each stratum."""
        key = quantity, times.tobytes()
        if key not in self._curves:
            kernel = self.kernel(quantity, times)
            self._curves[key] = [
                self._average(kernel, quantity, *self._fewest(stratum, quantity, times))
                for stratum in range(len(self._merged))
            ]
        return self._curves[key]

    def curve(self, quantity: Quantity, times: Floats) -> Curve:
        """Return the quantity at ascending times."""
        parts = self.stratum_curves(quantity, times)
        shares = self.cell.shares
        # Taken about the first stratum, a value that all share (survival 1) stays exact.
        first = parts[0].value
        return Curve(
            first + shares @ np.array([part.value - first for part in parts]),
            np.tensordot(shares, np.array([part.jacobian for part in parts]), 1),
        )

    def grid(self, times: Floats) -> Grid:
        """Return panels that are accurate for the average."""
        if times.tobytes() not in self._grids:
            rows, weights = self.cell.members(self._case_weights)
            members = self.cell.population.take(rows)
            self._grids[times.tobytes()] = build_grid(self.predictor, members, weights, times)
        return self._grids[times.tobytes()]

    def _members(self, rows: Ints) -> Profiles:
        everyone = self.cell.population
        return everyone if len(rows) == len(everyone) else everyone.take(rows)

    def _fewest(self, stratum: int, quantity: Quantity, times: Floats) -> tuple[Profiles, Floats]:
        """Return a stratum's stand-ins, or else its patients, with their weights."""
        everyone = self._merged[stratum]
        if len(times) < _TIMES_WORTH_STAND_INS or stratum not in self._crowds:
            return everyone
        crowd, alive = self._crowds[stratum]
        tolerance = alive * (_NET_TOLERANCE if quantity.table == "one" else _TOLERANCE)
        return crowd.stand_ins(self.predictor, quantity, times, tolerance) or everyone

    @cached_property
    def _crowds(self) -> dict[int, tuple[Crowd, float]]:
        """The large strata, each with what the errors of its curves will be divided by."""
        sizes = [len(weights) for _, weights in self._merged]
        # Without a life table, a curve is about as quick to average as a grid is to lay.
        if self._given is None or not self.cell.population.background or sum(sizes) < _LARGE_CELL:
            return {}
        crowds = [Crowd(*patients) for patients in self._merged]
        if sum(crowd.size for crowd in crowds) < _LARGE_CELL:
            return {}
        large = [place for place, crowd in enumerate(crowds) if crowd.size >= _LARGE_STRATUM]
        if not self._given:
            return {place: (crowds[place], 1.0) for place in large}
        alive = self.stratum_curves(Quantity("survival", "survival"), np.array([self._given]))
        # The denominator has an error too.
        return {place: (crowds[place], float(alive[place].value[0]) / 2) for place in large}

    @unbuffered()
    def _average(
        self, kernel: Kernel, quantity: Quantity, population: Profiles, weights: Floats
    ) -> Curve:
        times = kernel.times
        value = np.zeros(len(times))
        jacobian = np.zeros((len(times), len(self.predictor.coefficients)))
        for rows in _row_blocks(len(population), len(times)):
            block = population.take(rows)
            for part, own in kernel.in_parts(block, _CELLS_PER_BLOCK // len(block)):
                value[part] += own.value @ weights[rows]
                if own.hazards is not None:
                    gradient = own.hazards.gradient(own.by_cumulative, own.by_hazard, weights[rows])
                    jacobian[part] += gradient
        # The weights sum to 1 but for rounding, which would show at time 0.
        if quantity.model_time is None and {*quantity[:2]} <= {"one", "survival"}:
            value[times == 0] = np.round(value[times == 0])
        return Curve(value, jacobian)


class InfluenceSource:
    """A cell's average, with derivatives in the weights of a run of patients: (times, n)."""

    individual = False

    def __init__(self, means: MeanSource, run: slice) -> None:
        self.predictor, self.means, self._run = means.predictor, means, run
        self.shares, self.size = means.shares, means.size

    def curve(self, quantity: Quantity, times: Floats) -> Curve:
        """Return the quantity at ascending times."""
        jacobian = np.zeros((len(times), self._run.stop - self._run.start))
        for share, (places, pulls) in zip(self.shares, self._pulls(quantity, times), strict=True):
            jacobian[:, places] = share * pulls
        return Curve(self.means.curve(quantity, times).value, jacobian)

    def stratum_curves(self, quantity: Quantity, times: Floats) -> list[Curve]:
        """Return the average within each stratum."""
        averages = self.means.stratum_curves(quantity, times)
        jacobians = np.zeros((len(averages), len(times), self._run.stop - self._run.start))
        for jacobian, (places, pulls) in zip(jacobians, self._pulls(quantity, times), strict=True):
            jacobian[:, places] = pulls
        return [Curve(mean.value, own) for mean, own in zip(averages, jacobians, strict=True)]

    def grid(self, times: Floats) -> Grid:
        """Return the average's own panels."""
        return self.means.grid(times)

    def _pulls(self, quantity: Quantity, times: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Yield each stratum's places in the run, and their pulls on its average."""
        means, run, kernel = self.means, self._run, self.means.kernel(quantity, times)
        averages = means.stratum_curves(quantity, times)
        for rows, average, total in zip(means.cell.strata, averages, means.totals, strict=True):
            rows = rows[slice(*np.searchsorted(rows, [run.start, run.stop]))]
            own = np.empty((len(times), 0))
            if len(rows):
                own = kernel(means.cell.population.take(rows)).value
            yield rows - run.start, (own - average.value[:, None]) / total


class AmongSurvivors:
    """An average whose strata have their shares among the survivors, and not at diagnosis.

    `alive` gives each stratum's survival to that time. Every measure is a ratio to that survival,
    so it is enough to divide each stratum's curves by it.
    """

    individual = False

    def __init__(self, source: MeanSource | InfluenceSource, alive: list[Curve]) -> None:
        self.predictor, self._source, self._alive = source.predictor, source, alive
        self.size = source.size

    def curve(self, quantity: Quantity, times: Floats) -> Curve:
        """Return the quantity at ascending times."""
        curves = self._source.stratum_curves(quantity, times)
        parts = [curve / alive for curve, alive in zip(curves, self._alive, strict=True)]
        return Curve(
            self._source.shares @ np.array([part.value for part in parts]),
            np.tensordot(self._source.shares, np.array([part.jacobian for part in parts]), 1),
        )

    def grid(self, times: Floats) -> Grid:
        """Return the average's own panels."""
        return self._source.grid(times)


def _row_blocks(n_rows: int, n_times: int) -> Iterable[slice]:
    size = max(_CELLS_PER_BLOCK // max(n_times, 8), _FEWEST_ROWS_PER_BLOCK)
    runs: Iterator[slice] = blocks(n_rows, size)
    return runs if n_rows < 20 * size else progress(runs, "Averaging", -(-n_rows // size))
