"""The three things that can be asked of a source, and how their results are laid out."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from fpm.arrays import Floats
from fpm.data.mortality import Mortality
from fpm.errors import FpmError, FpmWarning, collected, counted, warn
from fpm.estimates.request import LATEST_TIME, Request
from fpm.estimates.table import Estimates, tabulate
from fpm.estimates.uncertainty import Uncertainty
from fpm.io.frames import Labels
from fpm.measures import MEASURES
from fpm.model.profiles import Profiles
from fpm.postestimation.cautions.front import review
from fpm.postestimation.cautions.marks import bounds_of, default_scales
from fpm.postestimation.cautions.support import Support
from fpm.postestimation.centiles import centiles, cure_summaries
from fpm.postestimation.curve import Curve
from fpm.postestimation.fitted import Fitted
from fpm.postestimation.measures import evaluate
from fpm.postestimation.sources import Source

MOST_DERIVATIVES = 400_000_000
_NOBODY_ALIVE = 1e-7
_FIRST_YEARS = 5.0


@dataclass(frozen=True)
class Statistic:
    """A request, and the function that gives its measures by its `axis` values from a source."""

    request: Request
    compute: Callable[[Source], Curve]
    axis: str | None = "time"

    @classmethod
    def curves(cls, request: Request) -> "Statistic":
        """Ask for measures over time."""
        if "total_life_years_lost" in request.measures and request.shares_at == "given":
            raise FpmError(
                "A total counts the survivors of the group as it was at diagnosis, so it does not "
                "go with shares_at='given'. Ask for 'life_years_lost', or leave out shares_at=."
            )
        compute = partial(
            evaluate,
            measures=request.measures,
            times=request.times,
            given=request.given,
            shares_at=request.shares_at,
        )
        return cls(request, compute)

    @classmethod
    def centiles(cls, request: Request, percents: Floats) -> "Statistic":
        """Ask for centiles of the request's survival curves."""
        compute = partial(
            centiles,
            measures=request.measures,
            percents=percents,
            given=request.given,
            shares_at=request.shares_at,
        )
        names = tuple(f"{name}_time" for name in request.measures)
        return cls(replace(request, measures=names, times=percents), compute, "centile")

    @classmethod
    def cure(cls, request: Request) -> "Statistic":
        """Ask for the cure fraction and the median survival of the uncured."""
        request = replace(request, measures=("cure_fraction", "median_uncured"))
        return cls(
            request, partial(cure_summaries, given=request.given, shares_at=request.shares_at), None
        )

    def over_lifetime(self, table: Mortality | None, youngest: Callable[[], float]) -> "Statistic":
        """Replace "lifetime" by a time at which nobody is expected to be alive."""
        request = self.request
        if not request.lifetime:
            return self
        if table is None:
            raise FpmError(
                "times='lifetime' is for measures that read a life table, such as "
                "'life_expectancy'. For this one, give the times in years."
            )
        ages = np.floor(youngest() + request.given) + np.arange(LATEST_TIME - int(request.given))
        places = (ages - table.ages[0]).clip(0, len(table.ages) - 1).astype(np.intp)
        hazard = np.cumsum(table.grid.rates.min(axis=(0, 1))[places])
        if hazard[-1] < -np.log(_NOBODY_ALIVE):
            raise FpmError(
                f"The life table ends at age {table.ages[-1]}, with a death rate so low that "
                f"some would live for over {LATEST_TIME} years. For times='lifetime', use a table "
                "that reaches the oldest ages."
            )
        end = np.ceil(request.given) + np.searchsorted(hazard, -np.log(_NOBODY_ALIVE)) + 1
        return Statistic.curves(replace(request, times=np.array([min(end, LATEST_TIME)], float)))

    @property
    def size(self) -> int:
        """How many values it gives for one group."""
        return len(self.request.measures) * len(self.request.times)

    @property
    def probabilities_from(self) -> float | None:
        """The time that it is conditional on, if it is all plain probabilities over time."""
        names = self.request.measures
        # That of the uncured divides by a difference, which would magnify any error.
        plain = all(MEASURES[n].unit == "probability" and n != "uncured_survival" for n in names)
        return self.request.given if plain and self.axis == "time" else None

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

    def table_notes(self, fitted: Fitted, profiles: Profiles, estimate: Floats) -> list[str]:
        """Note, or warn of, the patients who outrun the life table."""
        request, placed = self.request, profiles.background
        if placed is None:
            return []
        name = "reference table" if request.reference else "life table"
        horizon = self.horizon(estimate) if request.own_times is None else request.own_times
        if not (request.lifetime or all(MEASURES[each].lifelong for each in request.measures)):
            return placed.outrun(horizon, name=name)
        # No table reaches to the end of every life, so only the first years can earn a warning.
        with collected() as early:
            placed.outrun(np.minimum(horizon, min(fitted.last_time, _FIRST_YEARS)), name=name)
        with nullcontext() if early else collected():
            return placed.outrun(horizon, name=name)

    @property
    def times(self) -> Floats:
        """The times at which its curves are read; the start alone, if it has no such times."""
        request = self.request
        return request.times if self.axis == "time" else np.array([request.given])

    def tabulate(
        self,
        fitted: Fitted,
        keys: pd.DataFrame,
        estimate: Floats,
        errors: Uncertainty,
        support: Support,
        *,
        labels: Labels,
        patients: str,
        warnings: Sequence[str] = (),
        notes: Sequence[str] = (),
        qualifiers: Sequence[str] = (),
        set_columns: Sequence[str] = (),
        individual: bool = False,
        bounds: tuple[Floats, Floats] | None = None,
    ) -> Estimates:
        """Judge, warn, and lay out estimates of shape (groups, measures * axis values).

        `patients` says who the estimates are of, and `bounds` what they can be, if not what their
        measures say.
        """
        request = self.request
        if not any(MEASURES[name].needs_table for name in request.measures):
            request = replace(request, reference=None)
        estimate = estimate.reshape(len(keys), len(request.measures), len(request.times))
        se = errors.se.reshape(estimate.shape)
        verdict = review(fitted, request, self.axis, estimate, se, support)
        doubts = [(text, FpmWarning) for text in (*warnings, *self._undefined(estimate))]
        doubts += verdict.warnings
        for text, category in doubts:
            warn(text, category)
        notes = [*(text for text, _ in doubts), *verdict.notes, *notes, *request.notes()]
        if self.axis is None:
            notes.append(
                "The cure fraction is net survival at the last knot, "
                f"{fitted.predictor.outline.cure_time:.3g} years. It means cure only if the "
                "non-parametric curve has flattened by then."
            )
        return tabulate(
            keys,
            request,
            estimate,
            errors,
            labels=labels,
            default_scales=default_scales(fitted, individual),
            extra={"reliable": verdict.reliable, "extrapolated": verdict.extrapolated},
            axis=self.axis,
            qualifiers=list(dict.fromkeys([*fitted.qualifiers(), *qualifiers])),
            notes=list(dict.fromkeys([*notes, *fitted.unforeseen])),
            bounds=bounds or bounds_of(fitted, request, self.axis),
            observed=not fitted.excess,
            set_columns=set_columns,
            basis=request.basis(patients, fitted.table),
            table=fitted.table,
        )

    def _undefined(self, estimate: Floats) -> list[str]:
        undefined = ~np.isfinite(estimate)
        if not undefined.any():
            return []
        if self.axis != "time":
            reason = f"survival does not fall that far within {LATEST_TIME} years"
        elif not np.broadcast_to(self.request.moments, estimate.shape)[undefined].any():
            reason = "the measure has no value at time 0; start from a small positive time"
        else:
            reason = "the measure has no value at its start, or where no one is left alive"
        return [f"The result is NaN for {counted(undefined.sum(), 'estimate')}: {reason}."]
