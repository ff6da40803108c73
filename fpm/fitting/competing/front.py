"""The public front of competing risks."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fpm.data.standards.front import Standard
from fpm.errors import FpmError, choose, listing, suggests_keywords
from fpm.estimates.bootstrap import Bootstrap
from fpm.estimates.request import Request, read_request
from fpm.estimates.table import Estimates, tabulation_of
from fpm.fitting.competing.incidence import INCIDENCE, evaluate
from fpm.fitting.competing.joining import join
from fpm.fitting.fit import Fit, Names
from fpm.fitting.inference import parts_of
from fpm.postestimation.averages.cells import make_plan
from fpm.postestimation.averages.standardize import standardize
from fpm.postestimation.predict import predict
from fpm.postestimation.statistics import Statistic

_MEASURES = (INCIDENCE, "all_cause_survival", "all_cause_death")
_ALL = "all causes"


class CompetingRisks:
    """The probability of each of several causes, from a cause-specific model of each.

    Parameters
    ----------
    fits : mapping
        The name and the `Fit` of each of two or more causes. Each is fitted to the same patients,
        in a Cohort without a life table whose `died` is that cause alone. Formulas, knots and
        kinds of model may differ. Together the causes must cover every death.
    """

    def __init__(self, fits: Mapping[str, Fit]) -> None:
        named = isinstance(fits, Mapping) and all(isinstance(n, str) and n for n in fits)
        if not named or len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits.values()):
            raise FpmError(
                "CompetingRisks takes the name and the Fit of each of two or more causes, as in "
                "CompetingRisks({'cancer': first, 'other': second})."
            )
        if _ALL in fits:
            raise FpmError(f"{_ALL!r} names the sum of the causes. Give that cause another name.")
        self._fits = dict(fits)
        self._joined = join({name: parts_of(fit) for name, fit in fits.items()})

    @property
    def fits(self) -> dict[str, Fit]:
        """The fit of each cause."""
        return dict(self._fits)

    @suggests_keywords
    def predict(
        self,
        data: Any,
        times: Any,
        measure: Names = INCIDENCE,
        *,
        given: float | None = None,
        level: float = 0.95,
        ci_scale: str | None = None,
    ) -> Estimates:
        """Predict each cause's cumulative incidence for each row of `data`.

        Parameters
        ----------
        data : DataFrame or mapping
            The columns of all the models. They are carried into the result.
        times, measure, given, level, ci_scale
            As for `standardize`.

        Returns
        -------
        Estimates
        """
        request = read_request(
            times, measure, given=given, level=level, ci_scale=ci_scale, offered=_MEASURES
        )
        return self._by_cause(predict(self._joined.fitted, data, self._statistic(request)), request)

    @suggests_keywords
    def standardize(
        self,
        times: Any,
        measure: Names = INCIDENCE,
        *,
        by: Names | None = None,
        at: Mapping[str, Any] | None = None,
        over: Any = None,
        standard: Standard | str | None = None,
        given: float | None = None,
        level: float = 0.95,
        variance: str = "delta",
        ci_scale: str | None = None,
        n_boot: int = 200,
        seed: int = 0,
        n_jobs: int | None = None,
        shares_at: str = "diagnosis",
    ) -> Estimates:
        """Average each cause's cumulative incidence over patients.

        Parameters
        ----------
        times : float or sequence of float
            Years since diagnosis.
        measure : str or sequence of str
            "cumulative_incidence", "all_cause_survival" or "all_cause_death".
        by, at, over, standard, given, level, ci_scale, n_boot, seed, n_jobs, shares_at
            As for `Fit.standardize`.
        variance : {"delta", "bootstrap"}
            The delta method holds the covariates fixed. The bootstrap refits every cause.

        Returns
        -------
        Estimates
            The column `cause` names each cause, and is "all causes" for the other two measures.
            The incidences and all-cause survival sum to 1. Limits are on the log scale.
        """
        request = read_request(
            times, measure, by=by, standard=standard, given=given, level=level, ci_scale=ci_scale,
            shares_at=shares_at, offered=_MEASURES,
        )  # fmt: skip
        choose("variance", variance, ("delta", "bootstrap"))
        plan = make_plan(self._joined.fitted, self._joined.training, request, at, over)
        bootstrap = Bootstrap(n_boot, seed, n_jobs)
        return self._by_cause(
            standardize(plan, self._statistic(request), variance, bootstrap), request
        )

    def __repr__(self) -> str:
        counts = (
            f"{n} ({parts_of(fit).record.deaths:,.0f} events)" for n, fit in self._fits.items()
        )
        title = f"Competing risks: {listing(counts, most=20, write=str)}"
        return "\n".join([title, *(f"Note: {note}" for note in self._joined.notes)])

    def _causes_of(self, measure: str) -> list[str]:
        return list(self._fits) if measure == INCIDENCE else [_ALL]

    def _statistic(self, request: Request) -> Statistic:
        """Ask for the incidence as one measure for each cause."""
        compute = partial(
            evaluate,
            measures=request.measures,
            n_causes=len(self._fits),
            times=request.times,
            given=request.given,
            shares_at=request.shares_at,
        )
        repeated = tuple(name for name in request.measures for _ in self._causes_of(name))
        return Statistic(replace(request, measures=repeated), compute)

    def _by_cause(self, result: Estimates, request: Request) -> Estimates:
        frame, errors, about = tabulation_of(result)
        # A column of the data that has this name steps aside.
        aside = "cause_data"
        while aside in frame.columns:
            aside += "_data"
        names = {name: aside if name == "cause" else name for name in about.groups}
        causes = [cause for name in request.measures for cause in self._causes_of(name)]
        column = np.repeat(np.array(causes, dtype=object), len(request.times))
        frame = frame.rename(columns=names)
        frame.insert(len(names), "cause", np.tile(column, len(frame) // len(column)))
        about = replace(
            about,
            groups=(*names.values(), "cause"),
            labels={names[name]: codes for name, codes in about.labels.items()},
            set_columns=tuple(names[name] for name in about.set_columns),
            notes=(*about.notes, *self._joined.notes),
            basis=about.basis.replace("the model", f"the models of {len(self._fits)} causes", 1),
        )
        return Estimates(frame, errors, about)
