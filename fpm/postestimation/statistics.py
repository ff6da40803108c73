"""The three things that can be asked of a source, and how their results are laid out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from fpm.arrays import Floats
from fpm.errors import FpmError, counted, warn
from fpm.estimates.measures import MEASURES
from fpm.estimates.request import LATEST_TIME, Request
from fpm.estimates.table import Estimates, tabulate
from fpm.estimates.uncertainty import Uncertainty
from fpm.io.frames import Labels
from fpm.postestimation.centiles import centiles, cure_summaries
from fpm.postestimation.curve import Curve
from fpm.postestimation.fitted import Fitted
from fpm.postestimation.measures import evaluate
from fpm.postestimation.population import Population
from fpm.postestimation.sources import Source

MOST_DERIVATIVES = 400_000_000


@dataclass(frozen=True)
class Statistic:
    """A request, and the function that gives its measures by its `axis` values from a source."""

    request: Request
    compute: Callable[[Source], Curve]
    axis: str | None = "time"

    @classmethod
    def curves(cls, request: Request) -> "Statistic":
        """Ask for measures over time."""
        compute = partial(
            evaluate, measures=request.measures, times=request.times, given=request.given
        )
        return cls(request, compute)

    @classmethod
    def centiles(cls, request: Request, percents: Floats) -> "Statistic":
        """Ask for centiles of the request's survival curves."""
        compute = partial(
            centiles, measures=request.measures, percents=percents, given=request.given
        )
        names = tuple(f"{name}_time" for name in request.measures)
        return cls(replace(request, measures=names, times=percents), compute, "centile")

    @classmethod
    def cure(cls, request: Request) -> "Statistic":
        """Ask for the cure fraction and the median survival of the uncured."""
        request = replace(request, measures=("cure_fraction", "median_uncured"))
        return cls(request, partial(cure_summaries, given=request.given), None)

    @property
    def size(self) -> int:
        """How many values it gives for one group."""
        return len(self.request.measures) * len(self.request.times)

    def require_room(self, n_groups: int, n_errors: int) -> None:
        """Refuse a result whose covariance is too large to hold."""
        self.request.require_room(n_groups)
        if n_groups * self.size * n_errors > MOST_DERIVATIVES:
            raise FpmError(
                f"{n_groups * self.size:,} estimates with {n_errors:,} coefficients or replicates "
                f"each pass the limit of {MOST_DERIVATIVES:,} numbers. Ask for fewer at once."
            )

    def horizon(self, estimate: Floats) -> float:
        """Return the latest time that the result depends on."""
        if self.axis == "time":
            return float(self.request.times.max())
        return float(np.nanmax(estimate, initial=0)) if self.axis else 0.0

    def table_notes(self, population: Population, estimate: Floats) -> list[str]:
        """Count the patients who outrun the life table."""
        background = population.background
        return [] if background is None else background.late_year_notes(self.horizon(estimate))

    def tabulate(
        self,
        fitted: Fitted,
        keys: pd.DataFrame,
        estimate: Floats,
        errors: Uncertainty,
        *,
        labels: Labels,
        warnings: list[str],
        notes: list[str] | None = None,
        individual: bool = False,
        qualifiers: tuple[str, ...] = (),
    ) -> Estimates:
        """Warn, and lay out estimates of shape (groups, measures * axis values)."""
        request = self.request
        if not any(MEASURES[name].needs_table for name in request.measures):
            request = replace(request, reference=None)
        estimate = estimate.reshape(len(keys), len(request.measures), len(request.times))
        warnings = [*warnings, *self._undefined(estimate)]
        for message in warnings:
            warn(message)
        if self.axis is None:
            last_knot = np.exp(fitted.predictor.design.baseline.knots[-1])
            notes = [
                *(notes or []),
                f"The cure fraction is net survival at the last knot, {last_knot:.3g} years. It "
                "means cure only if the non-parametric curve has flattened by then.",
            ]
        return tabulate(
            keys,
            request,
            estimate,
            errors,
            labels=labels,
            default_scales={"net_survival": "loglog"} if individual else None,
            axis=self.axis,
            qualifiers=[*fitted.qualifiers(), *qualifiers],
            notes=[*fitted.cautions(self.horizon(estimate)), *warnings, *(notes or [])],
        )

    def _undefined(self, estimate: Floats) -> list[str]:
        undefined = ~np.isfinite(estimate)
        if not undefined.any():
            return []
        if self.axis != "time":
            reason = f"survival does not fall that far within {LATEST_TIME} years"
        elif (self.request.times[undefined.any(axis=(0, 1))] == 0).all():
            reason = "a hazard in ln(t) has no value at time 0; start from a small positive time"
        else:
            reason = "a hazard has no value at time 0, or where no one is left alive"
        return [f"The result is NaN for {counted(undefined.sum(), 'estimate')}: {reason}."]
