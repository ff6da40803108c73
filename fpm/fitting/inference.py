"""The part that all fits share, and that behaves as a statsmodels result."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fpm.errors import FpmError, listing, nearest, number_between, suggests_keywords, warn
from fpm.estimates.limits import normal_quantile
from fpm.fitting.record import FitParts, Record
from fpm.postestimation.fitted import Fitted, Training


class LikelihoodRatioTest(NamedTuple):
    """Twice the gain in log-likelihood, its p-value, and the number of added coefficients."""

    statistic: float
    pvalue: float
    df: int


@dataclass(frozen=True, eq=False, repr=False)
class Inference:
    """How the fit went, and its coefficients with their tests. Each access returns a copy."""

    _fitted: Fitted
    _record: Record
    _training: Training | None = None

    @property
    def converged(self) -> bool:
        """Whether the likelihood settled: at a maximum, unless `unbounded` names coefficients."""
        return self._fitted.converged

    @property
    def unbounded(self) -> tuple[str, ...]:
        """The coefficients that run to infinity, as for a group with no excess deaths."""
        return self._record.unbounded

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings of fitting, and notes such as of a negative hazard or merged intervals."""
        return self._record.notes

    @property
    def params(self) -> pd.Series:
        """The coefficients."""
        return self._named(self._fitted.predictor.coefficients)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return self._named(np.linalg.norm(self._fitted.covariance_root, axis=1))

    @property
    def tvalues(self) -> pd.Series:
        """Their z statistics."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Their two-sided p-values."""
        return self._named([math.erfc(abs(z) / math.sqrt(2)) for z in self.tvalues])

    @property
    def llf(self) -> float:
        """The log-likelihood, without the expected cumulative hazard or a sum of log times."""
        return self._record.llf

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return -2 * self.llf + 2 * self._df

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the number of deaths as the sample size."""
        return -2 * self.llf + float(np.log(self._record.deaths)) * self._df

    @property
    def nobs(self) -> float:
        """The number of patients, in which frequency weights count."""
        return self._record.nobs

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the coefficients."""
        root = self._fitted.covariance_root
        return pd.DataFrame(root @ root.T, self._names, self._names)

    @suggests_keywords
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return Wald limits of the coefficients at the level 1 - `alpha`, in columns 0 and 1."""
        level = 1 - number_between("alpha", alpha, 0, 1, "0.05 gives 95% limits")
        margin = normal_quantile(level) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def t_test(self, r_matrix: Any, **options: Any) -> Any:
        """Test each linear hypothesis, given as in statsmodels: ``"age = 0"``, or a matrix."""
        return self._tested(self._results.t_test, r_matrix, options)

    def wald_test(self, r_matrix: Any, **options: Any) -> Any:
        """Test linear hypotheses jointly, given as in statsmodels, by a chi-squared statistic."""
        return self._tested(self._results.wald_test, r_matrix, {"scalar": True, **options})

    def lr_test(self, smaller: "Inference") -> LikelihoodRatioTest:
        """Test this fit against a smaller one that is nested in it.

        Parameters
        ----------
        smaller : Fit
            On the same patients and scale. Splines of different df have different knots and are
            not nested; compare those by `aic`.

        Returns
        -------
        LikelihoodRatioTest
            `statistic`, `pvalue` and `df`.
        """
        from scipy.special import chdtrc

        if not isinstance(smaller, Inference):
            raise FpmError(f"lr_test() takes a Fit, not {type(smaller).__name__}.")
        statistic, df = 2 * (self.llf - smaller.llf), len(self._names) - len(smaller.params)
        fits = own, other = parts_of(self), parts_of(smaller)
        rules = (
            (
                any(fit.fitted.predictor.outline.edf for fit in fits),
                "a penalised fit has no whole number of coefficients. Compare them by aic",
            ),
            (not all(fit.fitted.converged for fit in fits), "one of the fits did not converge"),
            (
                own.record.data_fingerprint != other.record.data_fingerprint,
                "the fits have different patients or expected rates. Fit both to the same rows",
            ),
            (
                not math.isclose(own.fitted.last_time, other.fitted.last_time),
                "the fits end follow-up at different times. Fit both to the same follow-up",
            ),
            (
                any(fit.record.variance != "observed" for fit in fits),
                "it does not allow for a robust variance. Use wald_test()",
            ),
            (df <= 0, "the argument must be the fit with fewer coefficients"),
            (
                statistic < -1e-6
                or own.fitted.predictor.outline.scale != other.fitted.predictor.outline.scale,
                "the models are not nested. Compare them by aic",
            ),
        )
        for broken, reason in rules:
            if broken:
                raise FpmError(f"A likelihood-ratio test is not valid here: {reason}.")
        if own.training and other.training and not own.training.spans(other.training):
            warn(
                "The smaller model is not nested in this one, as with splines on other knots, so "
                "the p-value is only a rough guide. Compare them by aic."
            )
        statistic = max(statistic, 0.0)
        return LikelihoodRatioTest(statistic, float(chdtrc(df, statistic)), df)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_results"}

    def _tested(self, test: Callable[..., Any], r_matrix: Any, options: dict[str, Any]) -> Any:
        try:
            return test(r_matrix, **options)
        except Exception as error:
            subject = r_matrix.partition("=")[0].strip() if isinstance(r_matrix, str) else ""
            raise FpmError(
                f"The hypothesis cannot be tested: {str(error).splitlines()[0]}."
                f"{nearest(subject, self._names)} The coefficients are "
                f"{listing(self._names, most=30, write=str)}."
            ) from error

    @property
    def _df(self) -> float:
        return self._fitted.predictor.outline.edf or len(self._names)

    @property
    def _names(self) -> list[str]:
        return self._fitted.predictor.names

    def _named(self, values: Any) -> pd.Series:
        return pd.Series(values, self._names, copy=True)

    @cached_property
    def _results(self) -> Any:
        from statsmodels.base.model import LikelihoodModelResults

        root = self._fitted.covariance_root
        names = SimpleNamespace(cov_names=self._names, param_names=self._names, xnames=self._names)
        results = LikelihoodModelResults(
            SimpleNamespace(data=names, exog_names=self._names),
            self.params.to_numpy(),
            normalized_cov_params=root @ root.T,
            use_t=False,
        )
        results.df_resid = self.nobs - len(self._names)
        return results


def parts_of(fit: Inference) -> FitParts:
    """Return what a fit holds."""
    return FitParts(fit._fitted, fit._record, fit._training)  # noqa: SLF001
