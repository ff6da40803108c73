"""The step-function model of the excess hazard, ready to be fitted."""

from collections import ChainMap
from collections.abc import Sequence

import numpy as np

from fpm.arrays import SAME_TIME, Floats, frozen
from fpm.data.cohort import Cohort, cohort_of, records_of
from fpm.errors import (
    ConvergenceWarning,
    FpmError,
    calling_frame,
    counted,
    listing,
    suggests_keywords,
    warn,
    whole_number,
)
from fpm.fitting.piecewise.fit import PiecewiseFit
from fpm.fitting.piecewise.intervals import KEPT_BREAKS, CutFollowUp
from fpm.fitting.piecewise.search import (
    MOST_ITERATIONS,
    STILL_MOVING,
    Ending,
    PiecewiseSearch,
    maximise,
)
from fpm.model.design import MOST_COEFFICIENTS
from fpm.model.formula.covariates import Covariates
from fpm.nonparametric.intervals.breaks import read_breaks


class PiecewiseModel:
    """An excess hazard that is constant within intervals, with proportional effects.

    This is Estève's model, which Stata's strel fits, as a Poisson model with the link
    ln(mu - expected deaths). It shares no spline or optimiser with `Model`, and so checks its
    hazard ratios and the shape of its hazard.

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

    Attributes
    ----------
    cohort : Cohort
        The patients fitted: those with no missing value in the formula.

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
    ) -> None:
        if not isinstance(cohort, Cohort):
            raise FpmError(
                f"PiecewiseModel takes a Cohort, not {type(cohort).__name__}. Make one with "
                "fpm.Cohort(data, table, event=..., ...)."
            )
        self._min_deaths = whole_number("min_deaths", min_deaths, 1, 10**9)
        caller = calling_frame()[0]
        scope = ChainMap(dict(caller.f_locals), caller.f_globals)
        self._covariates = Covariates.resolve(formula, None, records_of(cohort).data, scope)
        records = records_of(cohort).complete(self._covariates.variables)
        self.cohort = cohort = cohort_of(records, cohort.table)
        edges = read_breaks(breaks, float(cohort.time.max()))
        self._intervals, self._notes = CutFollowUp.of(cohort, edges)
        if not isinstance(breaks, str) and (last := self._intervals.breaks[-1]) < edges[-1]:
            self._notes.append(f"No one is at risk after {last:.4g} years: the model ends there.")
        if not self._intervals.died.any():
            raise FpmError(
                "There are no deaths within the breaks, so there is nothing to fit. Check died= "
                "and breaks."
            )
        self._columns = self._covariates.learn(records.data, cohort.weights, "mean")[1:]
        if (size := len(self._columns) + len(self._intervals)) > MOST_COEFFICIENTS:
            raise FpmError(
                f"The model has {size:,} coefficients; the limit is {MOST_COEFFICIENTS:,}. Use "
                "fewer breaks, or check that no continuous column is used as a factor."
            )

    @suggests_keywords
    def fit(self, *, max_iterations: int = MOST_ITERATIONS) -> PiecewiseFit:
        """Merge the intervals that cannot be fitted, and maximise the likelihood.

        The search has converged when one more Newton step promises less than 1e-12 in twice the
        log-likelihood. The covariance is the inverse observed information.

        Returns
        -------
        PiecewiseFit

        Warns
        -----
        FpmWarning
            If intervals were merged, or all of them together have too few deaths.
        ConvergenceWarning
            If no maximum was found (`converged` is false), or some coefficients are unbounded.
        """
        from fpm.fitting.piecewise.glm import Patterns, PoissonLikelihood

        max_iterations = whole_number("max_iterations", max_iterations, 1, 10**5)
        patterns, effects = Patterns.of(self._columns), self._covariates.names[1:]
        rates = self.cohort.expected_rate
        expected = np.zeros(len(self.cohort)) if rates is None else rates
        intervals = dense = self._intervals.without_sparse(self._min_deaths)
        while True:
            likelihood = PoissonLikelihood(intervals, patterns, expected, effects)
            search = maximise(likelihood, max_iterations)
            if search.ending is not Ending.NO_EXCESS:
                break
            if len(intervals) == 1:
                raise FpmError(
                    "There are no excess deaths to model: no more patients died than the expected "
                    "rates predict. Check the life table, or use fpm.estimate()."
                )
            intervals = intervals.merging_one_of(search.without_excess)

        names = [*(f"years {name}" for name in intervals.names()), *effects]
        converged = search.ending in (Ending.MAXIMUM, Ending.PLATEAU)
        unbounded = self._unbounded(names, likelihood.to_reported @ search.step, search)
        merges, faults = self._describe_merges(dense, intervals), _describe_end(search, unbounded)
        for message in merges:
            warn(message)
        for message in faults:
            warn(message, ConvergenceWarning)
        root = likelihood.to_reported @ search.covariance_root
        return PiecewiseFit(
            model=self,
            llf=search.llf if converged else np.nan,
            converged=converged,
            unbounded=unbounded,
            notes=(*faults, *merges, *self._notes),
            _intervals=intervals,
            _names=tuple(names),
            _coefficients=frozen(likelihood.to_reported @ search.working),
            _root=frozen(root if converged else root * np.nan),
        )

    def __repr__(self) -> str:
        return (
            f"PiecewiseModel({self._covariates.formula!r}): "
            f"{counted(len(self._intervals), 'interval')}, {len(self.cohort):,} patients. "
            "Call fit()."
        )

    def _unbounded(
        self, names: list[str], step: Floats, search: PiecewiseSearch
    ) -> tuple[str, ...]:
        """Name the coefficients that still move some patient's log hazard."""
        if search.ending is not Ending.PLATEAU:
            return ()
        spans = np.append(np.ones(len(names) - len(self._columns)), np.ptp(self._columns, axis=1))
        moves = np.abs(step) * spans
        return tuple(np.array(names)[moves >= min(STILL_MOVING, moves.max())].tolist())

    def _describe_merges(self, dense: CutFollowUp, final: CutFollowUp) -> list[str]:
        asked, messages = self._intervals, []
        few = f"fewer than {counted(self._min_deaths, 'death')} or no time at risk"
        for before, after, fault in ((asked, dense, few), (dense, final, "no excess deaths")):
            removed = np.setdiff1d(before.breaks, after.breaks)
            if len(removed):
                merged = np.unique(np.searchsorted(after.breaks, removed) - 1)
                messages.append(
                    f"Intervals with {fault} were merged with their neighbours, giving "
                    f"{listing(np.array(after.names())[merged], write=str)} years."
                )
                lost = [year for year in KEPT_BREAKS if np.abs(removed - year).min() <= SAME_TIME]
                messages[-1] += f" The break at {listing(lost)} could not be kept." if lost else ""
        if (deaths := final.deaths.sum()) < self._min_deaths:
            messages.append(
                f"With {counted(deaths, 'death')} in all, fewer than {self._min_deaths}, the "
                "estimates are unreliable."
            )
        return messages


def _describe_end(search: PiecewiseSearch, unbounded: tuple[str, ...]) -> list[str]:
    if search.ending is Ending.MAXIMUM:
        return []
    if search.ending is Ending.PLATEAU:
        return [
            f"The coefficients {listing(unbounded, most=30, write=str)} are unbounded: the "
            "likelihood has no finite maximum, because a group has no excess deaths. They mean "
            "nothing and have no limits. Merging that group with another removes the cause."
        ]
    return [
        f"The fit did not converge after {counted(search.iterations, 'iteration')}: "
        f"{search.ending.value}. Its numbers are not estimates. Use fewer breaks or covariates, "
        "or raise max_iterations."
    ]
