"""A fitted piecewise model."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fpm.arrays import SAME_TIME, Bools, Floats
from fpm.data.patients import Patients
from fpm.description import PIECEWISE
from fpm.errors import ConvergenceWarning, FpmError, FpmWarning, listing, suggests_keywords, warn
from fpm.estimates.groups import name_row
from fpm.estimates.request import read_request
from fpm.estimates.table import Estimates, tabulate
from fpm.estimates.uncertainty import Uncertainty
from fpm.fitting.inference import Inference, LikelihoodRatioTest
from fpm.fitting.piecewise.steps import Steps
from fpm.fitting.summary import Summary
from fpm.postestimation.fitted import NOT_CONVERGED

if TYPE_CHECKING:
    from fpm.fitting.piecewise.model import PiecewiseModel

# A hazard whose logarithm is this uncertain rests on an unbounded coefficient.
_BOUNDLESS = 100.0


@dataclass(frozen=True, eq=False, repr=False)
class PiecewiseFit(Inference):
    """A fitted piecewise model. `PiecewiseModel.fit` returns one; it is not built directly.

    Its coefficients are the log hazard of each interval where all covariates are 0, then the log
    ratios. Its `llf`, `aic` and `bic` can be compared with a `Fit`'s, if the patients are the same
    and the breaks cover all their follow-up.

    Attributes
    ----------
    model : PiecewiseModel
    """

    model: "PiecewiseModel" = field(kw_only=True)
    _steps: Steps = field(kw_only=True)
    _counts: pd.DataFrame = field(kw_only=True)
    _enough_deaths: bool = field(kw_only=True)

    @property
    def breaks(self) -> Floats:
        """The breaks that are left after merging."""
        return self._steps.breaks.copy()

    @property
    def bse(self) -> pd.Series:
        """The standard errors: NaN if unbounded, or if the fit did not converge."""
        errors = super().bse
        return errors.mask(errors.index.isin(self.unbounded))

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the coefficients, with NaN for the unbounded ones."""
        known = self.bse.notna().to_numpy()
        return super().cov_params().where(np.outer(known, known))

    def lr_test(self, smaller: Inference) -> LikelihoodRatioTest:
        """Test this fit against a smaller one that is nested in it.

        Parameters
        ----------
        smaller : PiecewiseFit
            Of the same patients and follow-up, with fewer terms, less in `tvc` or only some of
            the breaks.

        Returns
        -------
        LikelihoodRatioTest
            `statistic`, `pvalue` and `df`.
        """
        if not isinstance(smaller, PiecewiseFit):
            raise FpmError(
                f"lr_test() takes another PiecewiseFit, not {type(smaller).__name__}. Compare "
                "models of different kinds by aic."
            )
        inner = smaller.breaks[1:-1]
        extra = inner[np.abs(inner[:, None] - self.breaks).min(axis=1) > SAME_TIME]
        if len(extra) and len(smaller.params) < len(self.params):
            raise FpmError(
                "A likelihood-ratio test is not valid here: the smaller fit has breaks at "
                f"{listing(extra)} that this one lacks or has merged away. Fit it with this one's."
            )
        return super().lr_test(smaller)

    @suggests_keywords
    def summary(self, level: float = 0.95) -> Summary:
        """Describe the fit, with excess hazard ratios. Print it, or call its ``to_frame()``."""
        return Summary(self, level, intervals=self._counts)

    @suggests_keywords
    def hazard(self, data: Any = None, *, level: float = 0.95) -> Estimates:
        """Estimate the excess hazard in each interval, for each row of `data`.

        Parameters
        ----------
        data : DataFrame or mapping, optional
            The formulas' columns, as for `Fit.predict`. A model without covariates needs none.
        level : float

        Returns
        -------
        Estimates
            With a row for each break: the hazard from that `time` on, and at the last break the
            hazard up to it. `start` and `end` give the interval. It plots as steps.

        Warns
        -----
        FpmWarning
            If no patient like one of the rows was at risk in an interval, or a hazard rests on an
            unbounded coefficient. Those rows have `reliable` false.
        """
        fitted, steps, breaks = self._fitted, self._steps, self.breaks
        request = read_request(breaks, "excess_hazard", level=level)
        patients = self._read_patients(data)
        request.require_room(len(patients))
        place = np.minimum(np.arange(len(breaks)), len(breaks) - 2)
        start, end = breaks[place], breaks[place + 1]
        columns = steps.covariates.evaluate(patients.data)

        def in_each_interval(values: Floats) -> Floats:
            return np.tensordot(columns, steps.by_interval(values)[place], axes=(0, 1))

        hazard = np.exp(in_each_interval(steps.coefficients))
        loadings = hazard[..., None] * in_each_interval(fitted.covariance_root)
        boundless = np.zeros(hazard.shape, dtype=bool)
        if self.unbounded:
            # A sandwich can be small even where the likelihood is flat.
            assert self._training is not None
            usual = in_each_interval(self._training.information_root)
            boundless = np.linalg.norm(usual, axis=2) > _BOUNDLESS
            loadings[boundless] = np.nan
        opens, closes, outside, _ = fitted.reach.like(patients.data).take(np.s_[:, None])
        unseen = (closes < start) | (opens >= end)
        doubts = self._doubts(patients, unseen, bool(outside.any()), boundless)
        for text, category in doubts:
            warn(text, category)
        extrapolated = unseen | outside
        reliable = ~(extrapolated | boundless) & self.converged & self._enough_deaths
        return tabulate(
            patients.data,
            request,
            hazard[:, None],
            Uncertainty.joint(loadings, fitted.identity, fitted.sample),
            labels=patients.schema.labels,
            extra={
                "start": start,
                "end": end,
                "reliable": reliable[:, None],
                "extrapolated": extrapolated[:, None],
            },
            qualifiers=[PIECEWISE, *fitted.qualifiers()],
            notes=[*(text for text, _ in doubts), *self.notes, *fitted.unforeseen],
            steps=True,
            bounds=(np.zeros(1), np.full(1, np.inf)),
            observed=not fitted.excess,
            basis=request.basis("the piecewise model, for each row given", fitted.table),
            table=fitted.table,
        )

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _read_patients(self, data: Any) -> Patients:
        variables = self._fitted.variables
        if data is None and variables:
            raise FpmError(
                f"The hazard depends on {listing(variables)}. Say for whom, as in "
                f"hazard({{{variables[0]!r}: ...}})."
            )
        if data is None:
            return Patients(pd.DataFrame(index=range(1)), self._fitted.schema)
        patients = self._fitted.read_patients(data, "data")
        return patients.complete(self._fitted.columns_in_use(patients, None))

    def _doubts(
        self, patients: Patients, unseen: Bools, outside: bool, boundless: Bools
    ) -> list[tuple[str, type[FpmWarning]]]:
        """Explain the rows that are not reliable. The marks have the shape (rows, breaks)."""
        shown, labels = patients.data[self._fitted.variables], patients.schema.labels

        def who(marks: Bools) -> str:
            rows = np.flatnonzero(marks.any(axis=1))
            return listing(rows, 4, lambda row: f"({name_row(shown, row, labels)})")

        doubts: list[tuple[str, type[FpmWarning]]] = []
        if unseen.any():
            text = (
                f"In some intervals no patient like {who(unseen)} was at risk, so the hazard rests "
                "on other patients. Report only the rows that are marked as reliable."
            )
            doubts.append((text, FpmWarning))
        if outside:
            beyond = self._fitted.beyond_range(patients)
            doubts.append((" ".join([*beyond, "Ask about values within that range."]), FpmWarning))
        if not self.converged:
            doubts.append((NOT_CONVERGED, ConvergenceWarning))
        elif boundless.any():
            text = (
                f"Some hazards of {who(boundless)} rest on an unbounded coefficient, and have no "
                "limits. Report only the rows that are marked as reliable."
            )
            doubts.append((text, ConvergenceWarning))
        return doubts
