"""The step-function model of the excess hazard, ready to be fitted."""

from collections import ChainMap
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import frozen
from fpm.data.cohort import Cohort, records_of, require_cohort
from fpm.errors import FpmError, calling_frame, counted, suggests_keywords, warn, whole_number
from fpm.fitting.assembly import FittedRows, Maximum, Variance, assemble
from fpm.fitting.piecewise.findings import describe_failure, describe_merges, describe_plateau
from fpm.fitting.piecewise.fit import PiecewiseFit
from fpm.fitting.piecewise.intervals import CutFollowUp
from fpm.fitting.piecewise.steps import Roles, Steps
from fpm.model.design import MOST_COEFFICIENTS
from fpm.model.formula import Covariates
from fpm.model.interface import HazardModel
from fpm.model.optimiser import Outcome, Search, maximise
from fpm.nonparametric.intervals.breaks import read_breaks
from fpm.running import progress

if TYPE_CHECKING:
    from fpm.fitting.piecewise.glm import PoissonLikelihood


class PiecewiseModel:
    """An excess hazard that is constant within intervals.

    This is Estève's model, which Stata's strel fits, as a Poisson model with the link
    ln(mu - expected deaths). It shares no spline in time and no likelihood with `Model`, and so
    checks its hazard ratios and the shape of its hazard.

    Parameters
    ----------
    cohort : Cohort
        Without expected rates, this is an ordinary piecewise exponential model.
    formula : str
        The covariates, as for `Model`. The intervals take the place of the intercept.
    breaks : sequence of float or {"registry", "monthly"}
        Years since diagnosis, rising from 0. Intervals are [start, end), but the last includes
        its end, and later follow-up is censored. "registry" is the UK procedure's schedule.
    min_deaths : int
        An interval with fewer deaths is merged with a neighbour, as is one with no excess deaths.
        The breaks at 1, 5 and 10 years are the last to go.
    tvc : str, optional
        A formula of the terms that get their own coefficient in each interval. The effects of
        the others are proportional.

    Attributes
    ----------
    cohort : Cohort
        The patients fitted: those with no missing value in the formulas.

    References
    ----------
    Estève, Benhamou, Croasdale and Raymond (1990), Statistics in Medicine 9:529. Dickman,
    Sloggett, Hills and Hakulinen (2004), Statistics in Medicine 23:51.
    """

    @suggests_keywords
    def __init__(
        self,
        cohort: Cohort,
        formula: str = "1",
        breaks: Sequence[float] | str = "registry",
        *,
        min_deaths: int = 10,
        tvc: str | None = None,
    ) -> None:
        records = require_cohort("PiecewiseModel", cohort)
        self._min_deaths = whole_number("min_deaths", min_deaths, 1, 10**9)
        caller = calling_frame()[0]
        scope = ChainMap(dict(caller.f_locals), caller.f_globals)
        self._lay_out(cohort, Covariates.resolve(formula, tvc, records.data, scope), breaks)

    def _lay_out(self, cohort: Cohort, covariates: Covariates, breaks: Any) -> None:
        self._covariates = covariates
        rows = FittedRows.of(records_of(cohort), covariates.variables, None)
        self.cohort = rows.cohort(cohort)
        edges = read_breaks(breaks, float(rows.records.time.max()))
        cut, self._notes = CutFollowUp.of(rows.records, edges)
        if not isinstance(breaks, str) and (last := cut.breaks[-1]) < edges[-1]:
            self._notes.append(f"No one is at risk after {last:.4g} years: the model ends there.")
        if not cut.died.any():
            raise FpmError(
                advice(
                    "There are no deaths within the breaks, so there is nothing to fit. Check "
                    "{died} and {breaks}."
                )
            )
        sample = rows.sample(covariates, "mean")
        self._sample = replace(sample, entry=cut.entry, time=cut.exit, died=cut.died).take(cut.used)
        within = rows.records.changed(entry=cut.entry, time=cut.exit, died=cut.died).take(cut.used)
        self._rows = rows._replace(records=within)
        self._intervals = CutFollowUp.of(within, cut.breaks)[0]
        self._roles = Roles.of(covariates, self._sample.covariates)
        if (size := self._roles.count(len(cut))) > MOST_COEFFICIENTS:
            raise FpmError(
                f"The model has {size:,} coefficients; the limit is {MOST_COEFFICIENTS:,}. Use "
                "fewer breaks, or check that no continuous column is used as a factor."
            )
        for name in covariates.linear_in_tvc_only():
            warn(
                f"{name!r} is a factor in the formula but a number in tvc, so its change between "
                f"intervals is linear in its codes. Write C({name}) in tvc too."
            )

    @suggests_keywords
    def fit(self, *, max_iterations: int = 100) -> PiecewiseFit:
        """Merge the intervals that cannot be fitted, and maximise the likelihood.

        The search has converged when one more Newton step promises less than 1e-12 in twice the
        log-likelihood. The covariance is the inverse observed information, or under sampling
        weights the sandwich over patients. A note names any merged intervals.

        Returns
        -------
        PiecewiseFit

        Warns
        -----
        FpmWarning
            If all intervals together have too few deaths, or follow-up is in completed years.
        ConvergenceWarning
            If no maximum was found (`converged` is false), or some coefficients are unbounded.
        """
        max_iterations = whole_number("max_iterations", max_iterations, 1, 10**5)
        dense = self._intervals.without_sparse(self._min_deaths)
        steps, likelihood, search = self._search(dense, max_iterations)
        intervals, to_reported = likelihood.intervals, likelihood.to_reported
        steps = replace(steps, coefficients=frozen(to_reported @ search.working))

        converged = search.outcome.converged
        unbounded: tuple[str, ...] = ()
        faults = [] if converged else [describe_failure(search)]
        if search.outcome is Outcome.PLATEAU:
            where = intervals, self._sample.covariates, self._rows.records
            unbounded, message = describe_plateau(steps, to_reported @ search.step, *where)
            faults.append(message)
        notes = self._describe(dense, intervals)
        deaths = intervals.deaths
        if not (enough := deaths.sum() >= self._min_deaths * (1 - 1e-12)):
            notes.insert(
                0,
                f"With {counted(deaths.sum(), 'death')} in all, fewer than {self._min_deaths}, the "
                "estimates are unreliable. Fit a larger group of patients.",
            )
            warn(notes[0])
        maximum = Maximum(
            # A PiecewiseFit is no Fit, so nothing asks these steps for curves.
            predictor=cast(HazardModel, steps),
            sample=self._sample,
            information_root=to_reported @ search.covariance_root,
            converged=converged,
            llf=search.llf + likelihood.constant if converged else np.nan,
            iterations=search.iterations,
            convention="strel",
            unbounded=unbounded,
            faults=faults,
            notes=notes,
        )
        parts = assemble(self._rows, Variance.of(self._rows, "observed", None), maximum)
        counts = pd.DataFrame(
            {"deaths": deaths, "person-years": intervals.person_years}, steps.names[: len(deaths)]
        )
        return PiecewiseFit(
            *parts, model=self, _steps=steps, _counts=counts, _enough_deaths=bool(enough)
        )

    def __repr__(self) -> str:
        covariates, records = self._covariates, self._rows.records
        varying = f", tvc={covariates.tvc!r}" if covariates.tvc else ""
        return (
            f"PiecewiseModel({covariates.formula!r}{varying}): "
            f"{counted(len(self._intervals), 'interval')}, "
            f"{records.first_rows().sum():,} patients. Call fit()."
        )

    def _search(
        self, intervals: CutFollowUp, max_iterations: int
    ) -> "tuple[Steps, PoissonLikelihood, Search]":
        """Climb, and start again after each merger of an interval that has no excess deaths."""
        from fpm.fitting.piecewise.glm import Patterns, PoissonLikelihood

        patterns = Patterns.of(self._sample.covariates[1:])
        for left in progress(range(len(intervals), 0, -1), "Fitting"):
            steps = Steps.on(intervals, self._covariates, self._roles)
            likelihood = PoissonLikelihood(intervals, patterns, self._sample.expected_rate, steps)
            start = likelihood.start()
            search = maximise(likelihood, start, max_iterations, likelihood.largest_move)
            empty = np.flatnonzero(likelihood.without_excess(search.working))
            if search.outcome is Outcome.UNFINISHED or not len(empty):
                return steps, likelihood, search
            if left > 1:
                intervals = intervals.merging_one_of(empty)
        raise FpmError(
            "There are no excess deaths to model: no more patients died than the expected rates "
            "predict. Check the life table, or use fpm.estimate()."
        )

    def _describe(self, dense: CutFollowUp, final: CutFollowUp) -> list[str]:
        """Say what was done to the intervals, and how to read the coefficients."""
        few = f"fewer than {counted(self._min_deaths, 'death')} or no time at risk"
        notes = [
            *describe_merges(self._intervals, dense, few),
            *describe_merges(dense, final, "no excess deaths"),
            *self._notes,
        ]
        if relative := self._roles.relative:
            notes.append(
                f"The other terms hold the effect of {', '.join(relative)} in the first interval, "
                "so its later coefficients are changes from that."
            )
        return notes
