"""What each patient contributes to an average: a model part times a life-table part."""

from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from fpm.arrays import Floats, blocks
from fpm.data.expected import RateSteps
from fpm.model.interface import HazardModel, Hazards
from fpm.model.predictor import Predictor as Predictor  # Where 0.1.0's pickles look for it.
from fpm.model.profiles import Profiles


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
    view : callable, optional
        Gives the model to read in place of the fitted one, such as one cause among several.
    """

    model: Literal["survival", "density", "hazard", "cumulative", "one"]
    table: Literal["survival", "death", "density", "hazard", "one"] = "one"
    model_time: float | None = None
    view: Callable[[HazardModel], HazardModel] | None = None


class Contributions(NamedTuple):
    """A quantity, and its derivatives in H and in h: each of shape (times, n), or None for zero."""

    value: Floats
    hazards: Hazards | None = None
    by_cumulative: Floats | None = None
    by_hazard: Floats | None = None


class Kernel:
    """One quantity at ascending times, ready to be evaluated on blocks of patients."""

    def __init__(self, model: HazardModel, quantity: Quantity, times: Floats) -> None:
        self._quantity, self.times = quantity, times
        held, model = quantity.model_time, quantity.view(model) if quantity.view else model
        self._timeline = model.at(times if held is None else np.full_like(times, held))

    def __call__(self, profiles: Profiles) -> Contributions:
        """Evaluate a block of patients at all the times."""
        return next(self.in_parts(profiles, len(self.times)))[1]

    def in_parts(self, profiles: Profiles, size: int) -> Iterator[tuple[slice, Contributions]]:
        """Evaluate a block of patients at `size` times at once, to stay within the cache."""
        steps = None
        if self._quantity.table in ("survival", "death", "density") and profiles.background:
            steps = profiles.background.steps(self.times[-1])
        if self._quantity.model == "one":
            for part in blocks(len(self.times), size):
                factor = self._table_part(profiles, steps, self.times[part])
                assert factor is not None
                yield part, Contributions(factor)
            return
        for part, hazards in self._timeline(profiles, size):
            factor = self._table_part(profiles, steps, self.times[part])
            yield part, self._model_part(hazards, factor)

    def _model_part(self, hazards: Hazards, factor: Floats | None) -> Contributions:
        kind = self._quantity.model
        if kind == "cumulative":
            return Contributions(hazards.cumulative, hazards, np.ones_like(hazards.cumulative))
        if kind == "hazard":
            return Contributions(hazards.hazard, hazards, None, np.ones_like(hazards.cumulative))
        survival = np.negative(hazards.cumulative)
        np.exp(survival, out=survival)
        if factor is not None:
            survival *= factor
        if kind == "survival":
            return Contributions(survival, hazards, -survival)
        density = survival * hazards.hazard
        return Contributions(density, hazards, -density, survival)

    def _table_part(
        self, profiles: Profiles, steps: RateSteps | None, times: Floats
    ) -> Floats | None:
        kind, background = self._quantity.table, profiles.background
        if kind == "one" or background is None:
            return None
        if steps is None:
            return background.rate(times[:, None])
        survival = steps.cumulative_hazard(times)
        np.exp(np.negative(survival, out=survival), out=survival)
        if kind == "density":
            survival *= background.rate(times[:, None])
        return np.subtract(1, survival, out=survival) if kind == "death" else survival
