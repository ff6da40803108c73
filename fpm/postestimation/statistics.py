"""The three things that can be asked of a source, and how their results are laid out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from fpm.arrays import Floats
from fpm.errors import FpmError, FpmWarning, counted, warn
from fpm.estimates.request import LATEST_TIME, Request
from fpm.estimates.table import Estimates, tabulate
from fpm.estimates.uncertainty import Uncertainty
from fpm.io.frames import Labels
from fpm.measures import MEASURES
from fpm.model.profiles import Profiles
from fpm.postestimation.cautions import Support, bounds_of, review
from fpm.postestimation.centiles import centiles, cure_summaries
from fpm.postestimation.curve import Curve
from fpm.postestimation.fitted import Fitted
from fpm.postestimation.measures import evaluate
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

    def table_notes(self, profiles: Profiles, estimate: Floats) -> list[str]:
        """Note, or warn of, the patients who outrun the life table."""
        name = "reference table" if self.request.reference else "life table"
        placed = profiles.background
        return [] if placed is None else placed.outrun(self.horizon(estimate), name=name)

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
        individual: bool = False,
        largest: Floats | None = None,
    ) -> Estimates:
        """Judge, warn, and lay out estimates of shape (groups, measures * axis values).

        `patients` says who the estimates are of, and `largest` how far from zero those of each
        group can be.
        """
        request = self.request
        if not any(MEASURES[name].needs_table for name in request.measures):
            request = replace(request, reference=None)
        estimate = estimate.reshape(len(keys), len(request.measures), len(request.times))
        verdict = review(fitted, request, self.axis, estimate, support)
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
        bounds = bounds_of(fitted, request, self.axis)
        return tabulate(
            keys,
            request,
            estimate,
            errors,
            labels=labels,
            default_scales={"net_survival": "loglog"} if individual else None,
            extra={"reliable": verdict.reliable, "extrapolated": verdict.extrapolated},
            axis=self.axis,
            qualifiers=list(dict.fromkeys([*fitted.qualifiers(), *qualifiers])),
            notes=list(dict.fromkeys(notes)),
            bounds=bounds if largest is None else (-largest, largest),
            observed=not fitted.excess,
            basis=request.basis(patients, fitted.table),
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
