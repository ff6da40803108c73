"""Three views of a quantity: row by row, averaged, and as each patient's pull on the average."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fpm.arrays import Floats, Ints, blocks
from fpm.errors import FpmError
from fpm.postestimation.curve import Curve
from fpm.postestimation.population import Population
from fpm.postestimation.quadrature import Grid, build_grid
from fpm.postestimation.quantities import Kernel, Predictor, Quantity
from fpm.running import progress

_CELLS_PER_BLOCK = 32_768
_FEWEST_ROWS_PER_BLOCK = 512


class Source(Protocol):
    """Supplies the curves that measures are made of."""

    predictor: Predictor
    individual: bool

    def curve(self, quantity: Quantity, times: Floats) -> Curve:
        """Return the quantity at ascending times."""

    def grid(self, times: Floats) -> Grid:
        """Return integration panels between the first and last of ascending times."""


@dataclass(frozen=True)
class Cell:
    """One average: its strata, as positions in `population`, and their shares."""

    population: Population
    strata: list[Ints]
    shares: Floats


class RowSource:
    """Each row's own curve, with derivatives in the coefficients: shape (times, n, p)."""

    individual = True

    def __init__(self, predictor: Predictor, population: Population) -> None:
        self.predictor, self._population = predictor, population

    def curve(self, quantity: Quantity, times: Floats) -> Curve:
        """Return the quantity at ascending times."""
        kernel = Kernel(self.predictor, quantity, times)
        value, by_predictor, by_slope = kernel(self._population)
        jacobian = np.zeros((*value.shape, len(self.predictor.coefficients)))
        if by_predictor is not None:
            jacobian += by_predictor[..., None] * kernel.functions[:, None]
        if by_slope is not None:
            jacobian += by_slope[..., None] * kernel.slope_functions[:, None]
        jacobian *= self._population.covariates[self.predictor.design.covariate_of].T
        return Curve(value * kernel.per_year[:, None], jacobian * kernel.per_year[:, None, None])

    def grid(self, times: Floats) -> Grid:
        """Return panels that are accurate for each row."""
        return build_grid(self.predictor, self._population, None, times)


class MeanSource:
    """The weighted average of a cell, with derivatives in the coefficients: shape (times, p)."""

    individual = False

    def __init__(self, predictor: Predictor, cell: Cell, weights: Floats) -> None:
        self.predictor, self.cell = predictor, cell
        self.totals = np.array([weights[rows].sum() for rows in cell.strata])
        if not self.totals.all():
            raise FpmError("A stratum of the standard has no patients.")
        self._case_weights = weights
        self._merged = [
            self._members(rows).merged(weights[rows] / total)
            for rows, total in zip(cell.strata, self.totals, strict=True)
        ]
        self._curves: dict[tuple[Quantity, bytes], list[Curve]] = {}
        self._grids: dict[bytes, Grid] = {}

    def stratum_curves(self, quantity: Quantity, times: Floats) -> list[Curve]:
        """Return the average within each stratum."""
        key = quantity, times.tobytes()
        if key not in self._curves:
            self._curves[key] = [
                self._average(quantity, times, population, weights)
                for population, weights in self._merged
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
            strata, factors = self.cell.strata, self.cell.shares / self.totals
            rows = np.concatenate(strata)
            weights = self._case_weights[rows] * np.repeat(factors, [len(s) for s in strata])
            members = self.cell.population.take(rows)
            self._grids[times.tobytes()] = build_grid(self.predictor, members, weights, times)
        return self._grids[times.tobytes()]

    def _members(self, rows: Ints) -> Population:
        everyone = self.cell.population
        return everyone if len(rows) == len(everyone) else everyone.take(rows)

    def _average(
        self, quantity: Quantity, times: Floats, population: Population, weights: Floats
    ) -> Curve:
        value = np.zeros(len(times))
        sums = np.zeros((2, len(times), len(population.covariates)))
        kernel = Kernel(self.predictor, quantity, times)
        for rows in _row_blocks(len(population), len(times)):
            block = population.take(rows)
            weighted = (block.covariates * weights[rows]).T
            for part, own in kernel.in_parts(block, _CELLS_PER_BLOCK // len(block)):
                value[part] += own.value @ weights[rows]
                for total, derivative in zip(sums, own[1:], strict=True):
                    if derivative is not None:
                        total[part] += derivative @ weighted
        by_predictor, by_slope = sums[:, :, self.predictor.design.covariate_of]
        jacobian = by_predictor * kernel.functions + by_slope * kernel.slope_functions
        # The weights sum to 1 but for rounding, which would show at time 0.
        if quantity.model_time is None and quantity.table in ("one", "survival"):
            value[times == 0] = np.round(value[times == 0])
        return Curve(value * kernel.per_year, jacobian * kernel.per_year[:, None])


class InfluenceSource:
    """A cell's average, with derivatives in the weights of a run of patients: (times, n)."""

    individual = False

    def __init__(self, means: MeanSource, run: slice) -> None:
        self.predictor, self.means, self._run = means.predictor, means, run

    def curve(self, quantity: Quantity, times: Floats) -> Curve:
        """Return the quantity at ascending times."""
        means, run = self.means, self._run
        kernel = Kernel(self.predictor, quantity, times)
        jacobian = np.zeros((len(times), run.stop - run.start))
        averages = means.stratum_curves(quantity, times)
        factors = means.cell.shares / means.totals
        for rows, average, factor in zip(means.cell.strata, averages, factors, strict=True):
            rows = rows[slice(*np.searchsorted(rows, [run.start, run.stop]))]
            if len(rows):
                own = kernel(means.cell.population.take(rows)).value * kernel.per_year[:, None]
                jacobian[:, rows - run.start] = factor * (own - average.value[:, None])
        return Curve(means.curve(quantity, times).value, jacobian)

    def grid(self, times: Floats) -> Grid:
        """Return the average's own panels."""
        return self.means.grid(times)


def _row_blocks(n_rows: int, n_times: int) -> Iterable[slice]:
    size = max(_CELLS_PER_BLOCK // max(n_times, 8), _FEWEST_ROWS_PER_BLOCK)
    runs: Iterator[slice] = blocks(n_rows, size)
    return runs if n_rows < 20 * size else progress(runs, "Averaging", -(-n_rows // size))
