"""A fitted model, and everything that can be asked of it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fpm.arrays import Floats
from fpm.data.life_table import LifeTable
from fpm.data.standards.front import Standard
from fpm.errors import FpmError, listing, suggests_keywords
from fpm.estimates.bootstrap import Bootstrap
from fpm.estimates.request import names_a_column, read_numbers, read_request
from fpm.estimates.table import Estimates
from fpm.fitting.inference import Inference
from fpm.fitting.saving.file import read_model, write_model
from fpm.fitting.saving.old_pickles import migrated
from fpm.fitting.summary import Summary
from fpm.measures import CURVES
from fpm.postestimation.averages.cells import make_plan
from fpm.postestimation.averages.standardize import avoidable_deaths, standardize
from fpm.postestimation.predict import predict
from fpm.postestimation.statistics import Statistic

if TYPE_CHECKING:
    from fpm.fitting.model import Model
    from fpm.fitting.smooth.automatic import AutomaticChoice
    from fpm.fitting.smooth.model import SmoothModel

Names = str | Sequence[str]


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Inference):
    """A fitted model. It is immutable, and behaves as a statsmodels result.

    `Model.fit`, `SmoothModel.fit`, `auto_fit` and `load` return one; it is not built directly.

    Attributes
    ----------
    model : Model, SmoothModel or None
        What was fitted, with its `cohort`. A loaded fit has none, since it holds no patients.
    """

    model: "Model | SmoothModel | AutomaticChoice | None" = None

    @property
    def knots(self) -> Floats:
        """The baseline knots in years, boundaries included, as ``Model(knots=)`` takes them."""
        return self._fitted.predictor.outline.knots

    @property
    def tvc_knots(self) -> dict[str, Floats]:
        """The knots in years of each time-dependent term."""
        return self._fitted.predictor.outline.tvc_knots

    @property
    def covariate_knots(self) -> dict[str, Floats]:
        """The knots of each ``rcs()`` in the formulas."""
        states = self._fitted.predictor.covariates.transform_state
        return {name: np.array(s["knots"]) for name, s in states.items() if "rotation" in s}

    @property
    def edf(self) -> float:
        """The effective degrees of freedom. Without a penalty, the number of coefficients."""
        return float(self._df)

    @property
    def smoothing(self) -> pd.Series | None:
        """The multiplier of each penalty, if the fit is penalised. A huge one makes a line."""
        multipliers = self._fitted.predictor.outline.smoothing
        return None if multipliers is None else pd.Series(multipliers, dtype=float)

    @property
    def laml(self) -> float | None:
        """The Laplace approximate marginal log-likelihood, if the fit is penalised."""
        return self._fitted.predictor.outline.laml

    @suggests_keywords
    def summary(self, level: float = 0.95) -> Summary:
        """Describe the fit, with excess hazard ratios. Print it, or call its ``to_frame()``."""
        return Summary(self, level)

    @suggests_keywords
    def predict(
        self,
        data: Any,
        times: Any,
        measure: Names = "net_survival",
        *,
        reference: LifeTable | None = None,
        given: float | None = None,
        level: float = 0.95,
        ci_scale: str | None = None,
    ) -> Estimates:
        """Predict one curve for each row of `data`, with delta-method limits.

        Parameters
        ----------
        data : DataFrame or mapping
            The model's columns; a mapping's scalars broadcast. Measures that involve the life
            table need the age, the date or year of diagnosis and the strata too, under the
            cohort's column names. All columns are carried into the result.
        times : float, sequence of float or str
            As for `standardize`, or the name of a column that holds each row's own time in years.
        measure, reference, given, level, ci_scale
            As for `standardize`, and "linear_predictor" too. Net survival has limits on the
            log(-log) scale, or the log scale if it is from `auto_fit`.

        Returns
        -------
        Estimates
        """
        column = times if names_a_column(times) else None
        if column:
            # The rows bring their own times, so the request holds only the time they start from.
            times = given or 0
        request = read_request(
            times, measure, reference=reference, given=given, level=level,
            ci_scale=ci_scale, offered=[*CURVES, "linear_predictor"], allow_lifetime=True,
        )  # fmt: skip
        return predict(self._fitted, data, Statistic.curves(request), column)

    @suggests_keywords
    def standardize(
        self,
        times: Any,
        measure: Names = "net_survival",
        *,
        by: Names | None = None,
        at: Mapping[str, Any] | None = None,
        over: Any = None,
        standard: Standard | str | None = None,
        reference: LifeTable | None = None,
        given: float | None = None,
        level: float = 0.95,
        variance: str = "delta",
        ci_scale: str | None = None,
        n_boot: int = 200,
        seed: int = 0,
        n_jobs: int | None = None,
        keep_mortality: bool = False,
        shares_at: str = "diagnosis",
    ) -> Estimates:
        """Average predictions over patients.

        Parameters
        ----------
        times : float, sequence of float or "lifetime"
            Years since diagnosis. "lifetime" runs until nobody is expected to be alive.
        measure : str or sequence of str
            "net_survival", "net_death", "excess_hazard", "cumulative_excess_hazard",
            "expected_survival", "all_cause_survival", "all_cause_hazard", "all_cause_death",
            "crude_disease", "crude_other", "restricted_mean", "life_expectancy",
            "population_life_expectancy", "life_years_lost", "proportion_life_lost",
            "total_life_years_lost", or for a cure model "uncured_survival". Integrals run up to
            `times`.
        by : str or sequence of str, optional
            Average within these groups. ``"age_group"`` gives the ICSS age groups.
        at : mapping, optional
            Set columns for everyone, in the model and the life table, to each combination of
            these values. A column that the measures do not read is refused.
        over : Cohort or DataFrame, optional
            The patients to average over. The default is the fitted patients who are followed
            from diagnosis: of a period or hybrid cohort, those diagnosed within the window. The
            same rule applies to a Cohort given here, while a frame counts in full.
        standard : str or Standard, optional
            Weight each group to these shares: "icss1", another name of `Standard.named`, or
            "recent" for the ages of the last five years of diagnosis.
        reference : LifeTable, optional
            Replaces the cohort's life table in everything but the fit.
        given : float, optional
            Condition on being alive at this time. `times` still count from diagnosis.
        level : float
            The confidence level.
        variance : {"delta", "sandwich", "bootstrap"}
            The delta method holds the covariates fixed; the other two treat them as sampled.
        ci_scale : {"log", "loglog", "plain"}, optional
            Overrides the scale on which limits are symmetric.
        n_boot, seed, n_jobs : int
            Replicates, seed and joblib workers of the bootstrap.
        keep_mortality : bool
            `at` changes the model's columns only, and each patient keeps their own life table.
        shares_at : {"diagnosis", "given"}
            Where the standard's shares hold: at diagnosis, or among those alive at `given`.

        Returns
        -------
        Estimates
            `extrapolated` marks the rows beyond the follow-up of patients like those averaged.
            `reliable` is false, with a warning, for those rows (but for life expectancy and cure,
            which extrapolate by design) and for rows that a negative excess hazard affects.
        """
        request = read_request(
            times, measure, by=by, standard=standard, reference=reference, given=given,
            level=level, ci_scale=ci_scale, shares_at=shares_at, allow_lifetime=True,
        )  # fmt: skip
        bootstrap = Bootstrap(n_boot, seed, n_jobs)
        return self._average(
            Statistic.curves(request), at, over, variance, bootstrap, keep_mortality=keep_mortality
        )

    def meansurv(self, times: Any, **keywords: Any) -> Estimates:
        """Average net survival over patients. It takes the keywords of `standardize`."""
        if "measure" in keywords:
            raise FpmError("meansurv() is net survival. For other measures use standardize().")
        return self.standardize(times, "net_survival", **keywords)

    @suggests_keywords
    def centiles(
        self,
        percent: Any = 50,
        measure: Names = "net_survival",
        *,
        data: Any = None,
        by: Names | None = None,
        at: Mapping[str, Any] | None = None,
        over: Any = None,
        standard: Standard | str | None = None,
        reference: LifeTable | None = None,
        given: float | None = None,
        level: float = 0.95,
        variance: str = "delta",
        ci_scale: str | None = None,
        n_boot: int = 200,
        seed: int = 0,
        n_jobs: int | None = None,
        keep_mortality: bool = False,
        shares_at: str = "diagnosis",
    ) -> Estimates:
        """Estimate the years from diagnosis by which a percentage of patients has died.

        Parameters
        ----------
        percent : float or sequence of float
            From 1 to under 100: 50 is the median. A centile never reached is NaN, with a warning.
        measure : {"net_survival", "all_cause_survival", "uncured_survival"}
            The curve whose centiles are wanted.
        data : DataFrame or mapping, optional
            Gives the centiles of each row, as in `predict`. Without it they are those of the
            average curve.
        by, at, over, standard, reference, given, level, variance, ci_scale, n_boot, seed, n_jobs
            As for `standardize`.
        keep_mortality, shares_at
            Likewise.

        Returns
        -------
        Estimates
            With a column `centile` in place of `time`.
        """
        percents = read_numbers("percent", percent)
        if not ((percents >= 1) & (percents < 100)).all():
            raise FpmError(
                f"percent runs from 1 to under 100 (50 is the median), not {listing(percents)}."
            )
        request = read_request(
            given or 0, measure, by=by, standard=standard, reference=reference, given=given,
            level=level, ci_scale=ci_scale, shares_at=shares_at,
            offered=("net_survival", "all_cause_survival", "uncured_survival"),
        )  # fmt: skip
        bootstrap = Bootstrap(n_boot, seed, n_jobs)
        statistic = Statistic.centiles(request, percents)
        return self._average(statistic, at, over, variance, bootstrap, data, keep_mortality)

    @suggests_keywords
    def cure(
        self,
        data: Any = None,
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
        """Estimate a cure model's cure fraction, and the median survival of the uncured.

        Parameters
        ----------
        data : DataFrame or mapping, optional
            Gives them for each row, as in `predict`. Without it they are those of the average
            curve.
        by, at, over, standard, given, level, variance, ci_scale, n_boot, seed, n_jobs
            As for `standardize`.
        shares_at
            Likewise.

        Returns
        -------
        Estimates
            The measures "cure_fraction" and "median_uncured", with no `time`.
        """
        request = read_request(
            given or 0, "net_survival", by=by, standard=standard, given=given, level=level,
            ci_scale=ci_scale, shares_at=shares_at,
        )  # fmt: skip
        bootstrap = Bootstrap(n_boot, seed, n_jobs)
        return self._average(Statistic.cure(request), at, over, variance, bootstrap, data)

    @suggests_keywords
    def avoidable_deaths(
        self,
        times: Any,
        column: str,
        baseline: Any,
        *,
        by: Names | None = None,
        over: Any = None,
        reference: LifeTable | None = None,
        level: float = 0.95,
        variance: str = "delta",
        n_boot: int = 200,
        seed: int = 0,
        n_jobs: int | None = None,
        share: bool = False,
    ) -> Estimates:
        """Count the deaths that each group would be spared with another group's excess hazard.

        Each group keeps its own patients, their other covariates and their background mortality.
        The count is of deaths from any cause, and the size of the group is taken as fixed.

        Parameters
        ----------
        times : float or sequence of float
        column : str
            The model's column that defines the groups.
        baseline : scalar
            The group whose excess hazard the others are given.
        by, over, reference, level, variance, n_boot, seed, n_jobs
            As for `standardize`.
        share : bool
            Give them as a share of the group's deaths, in the measure "avoidable_share".

        Returns
        -------
        Estimates
            Negative where a group does better than the baseline.
        """
        request = read_request(times, "all_cause_death", by=by, reference=reference, level=level)
        bootstrap = Bootstrap(n_boot, seed, n_jobs)
        return avoidable_deaths(
            self._fitted,
            self._training,
            request,
            column,
            baseline,
            over,
            variance,
            bootstrap,
            bool(share),
        )

    @suggests_keywords
    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Save the model as JSON, with its life table but no patient rows. `fpm.load` reads it.

        Parameters
        ----------
        path : path
        overwrite : bool
            Without it, replacing a saved model gives a warning and any other file is refused.
        """
        write_model(Path(path), self._fitted, self._record, overwrite)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(migrated(state))

    def _average(
        self,
        statistic: Statistic,
        at: Any,
        over: Any,
        variance: str,
        bootstrap: Bootstrap,
        rows: Any = None,
        keep_mortality: bool = False,
    ) -> Estimates:
        request = statistic.request
        if rows is None:
            plan = make_plan(self._fitted, self._training, request, at, over, keep_mortality)
            return standardize(plan, statistic, variance, bootstrap)
        if request.by or request.standard or at or over is not None or variance != "delta":
            raise FpmError(
                "data= gives a result for each row, so it does not go with by, at, over, standard "
                "or variance. To average over those rows, pass them as over=."
            )
        return predict(self._fitted, rows, statistic)


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a model that `Fit.save` wrote.

    It evaluates only a fixed list of transforms in the formulas, never other code.

    Parameters
    ----------
    path : path

    Returns
    -------
    Fit
        It predicts, and standardises over the patients given with ``over=``.
    """
    if not isinstance(path, str | os.PathLike):
        raise FpmError(f"load() takes the path of a saved model, not {type(path).__name__}.")
    return Fit(*read_model(Path(path)))
