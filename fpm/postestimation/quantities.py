"""What each patient contributes to an average: a model part times a life-table part."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from fpm.arrays import Floats, blocks
from fpm.data.expected import RateSteps
from fpm.model.design import Design
from fpm.model.scales import SCALES
from fpm.postestimation.population import Population

# Where H and all its derivatives vanish on every scale, as they do at time 0.
_PREDICTOR_AT_ZERO = -1e4


@dataclass(frozen=True)
class Predictor:
    """A design with its coefficients."""

    design: Design
    scale: str
    coefficients: Floats

    def by_covariate(self, functions: Floats) -> Floats:
        """Add up coefficient times function for each covariate: (times, p) to (times, columns)."""
        spread = np.zeros((len(self.coefficients), len(self.design.covariates.names)))
        spread[np.arange(len(spread)), self.design.covariate_of] = self.coefficients
        return functions @ spread

    def slopes(self, population: Population, times: Floats) -> Floats:
        """Return the predictor's slope in log time, whose sign is the hazard's: (times, n)."""
        functions = self.design.time_functions(np.log(times), slopes=True)
        return self.by_covariate(functions.T) @ population.covariates


class Quantity(NamedTuple):
    """The product of a part from the model and a part from the life table.

    Attributes
    ----------
    model : str
        Net "survival" R, its "density" -dR/dt, the excess "hazard", the "cumulative" one, or "one".
    table : str
        Expected "survival" S*, "death" 1 - S*, its "density", the "hazard", or "one". The
        model's "hazard" and "cumulative" go with "one" only.
    model_time : float, optional
        Holds the model part at one time.
    """

    model: Literal["survival", "density", "hazard", "cumulative", "one"]
    table: Literal["survival", "death", "density", "hazard", "one"] = "one"
    model_time: float | None = None


class Contributions(NamedTuple):
    """A quantity and its derivatives in the predictor and in its slope: each (times, n).

    Rates are still multiplied by t here; `Kernel.per_year` divides it out.
    """

    value: Floats
    by_predictor: Floats | None
    by_slope: Floats | None


class Kernel:
    """One quantity at ascending times, ready to be evaluated on blocks of patients.

    Attributes
    ----------
    functions, slope_functions : ndarray, shape (times, p)
        Each coefficient's function of time, and its slope in log time.
    per_year : ndarray, shape (times,)
        The factor that completes the contributions. A rate is NaN at time 0.
    """

    def __init__(self, predictor: Predictor, quantity: Quantity, times: Floats) -> None:
        self._quantity, self._times = quantity, times
        self._scale = SCALES[predictor.scale]
        if quantity.model_time is not None:
            times = np.full_like(times, quantity.model_time)
        self._at_zero = times == 0
        log_time = np.log(np.where(self._at_zero, 1, times))
        self.functions = predictor.design.time_functions(log_time).T
        self.slope_functions = predictor.design.time_functions(log_time, slopes=True).T
        self._levels = predictor.by_covariate(self.functions)
        self._levels[self._at_zero] = 0
        self._levels[self._at_zero, 0] = _PREDICTOR_AT_ZERO
        self._slopes = predictor.by_covariate(self.slope_functions)
        self.per_year = np.ones(len(times))
        if quantity.model in ("density", "hazard"):
            self.per_year = 1 / np.where(self._at_zero, np.nan, times)

    def __call__(self, population: Population) -> Contributions:
        """Evaluate a block of patients at all the times."""
        return next(self.in_parts(population, len(self._times)))[1]

    def in_parts(self, population: Population, size: int) -> Iterator[tuple[slice, Contributions]]:
        """Evaluate a block of patients at `size` times at once, to stay within the cache."""
        steps = None
        if self._quantity.table in ("survival", "death", "density"):
            assert population.background is not None
            steps = population.background.steps(self._times[-1])
        for part in blocks(len(self._times), size):
            factor = self._table_part(population, steps, self._times[part])
            yield part, self._model_part(population, part, factor)

    def _model_part(
        self, population: Population, part: slice, factor: Floats | None
    ) -> Contributions:
        kind = self._quantity.model
        if kind == "one":
            assert factor is not None
            return Contributions(factor, None, None)
        predictor = self._levels[part] @ population.covariates
        if population.offset.any():
            predictor += population.offset
        cumulative, first, second, _ = self._scale.derivatives(predictor)
        if kind == "cumulative":
            return Contributions(cumulative, first, None)
        if kind == "hazard":
            slope = self._slopes[part] @ population.covariates
            return Contributions(first * slope, second * slope, first)
        survival = np.exp(np.negative(cumulative, out=predictor), out=predictor)
        if factor is not None:
            survival *= factor
        falling = survival * first
        if kind == "survival":
            return Contributions(survival, np.negative(falling, out=falling), None)
        slope = self._slopes[part] @ population.covariates
        density = falling * slope
        # In place: slope * survival * (second - first ** 2).
        slope *= survival
        slope *= second
        slope -= np.multiply(density, first, out=survival)
        return Contributions(density, slope, falling)

    def _table_part(
        self, population: Population, steps: RateSteps | None, times: Floats
    ) -> Floats | None:
        kind, background = self._quantity.table, population.background
        if kind == "one" or background is None:
            return None
        if steps is None:
            return background.rate(times[:, None])
        survival = steps.cumulative_hazard(times)
        np.exp(np.negative(survival, out=survival), out=survival)
        if kind == "density":
            survival *= background.rate(times[:, None])
        return np.subtract(1, survival, out=survival) if kind == "death" else survival
