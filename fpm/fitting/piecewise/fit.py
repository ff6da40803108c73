"""A fitted piecewise model."""

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fpm.arrays import Floats
from fpm.data.cohort import records_of
from fpm.data.columns import require_column
from fpm.errors import (
    ConvergenceWarning,
    FpmError,
    counted,
    listing,
    number_between,
    suggests_keywords,
    warn,
)
from fpm.estimates import notebook
from fpm.estimates.limits import normal_quantile
from fpm.estimates.request import read_request
from fpm.estimates.table import Estimates, tabulate
from fpm.estimates.uncertainty import Uncertainty, fingerprint
from fpm.fitting.piecewise.intervals import CutFollowUp
from fpm.io import value_labels
from fpm.plots.layout import PIECEWISE
from fpm.postestimation.fitted import NOT_CONVERGED
from fpm.postestimation.new_patients import read_patients

if TYPE_CHECKING:
    from fpm.fitting.piecewise.model import PiecewiseModel

_SPLINES = ("rcs(", "bs(", "cr(", "cc(", "poly(")
# A hazard whose logarithm is this uncertain rests on an unbounded coefficient.
_BOUNDLESS = 100.0


@dataclass(frozen=True, eq=False, repr=False)
class PiecewiseFit:
    """A fitted piecewise model. `PiecewiseModel.fit` returns one; it is not built directly.

    Attributes
    ----------
    model : PiecewiseModel
    llf : float
        The log-likelihood, in the form of `Fit.llf`. The two can be compared, as can `aic` and
        `bic`, if the patients are the same and the breaks cover all their follow-up.
    converged : bool
    unbounded : tuple of str
        The coefficients that run to infinity, as for a group with no excess deaths.
    notes : tuple of str
        The warnings given in fitting, and any follow-up that the breaks leave out.
    """

    model: "PiecewiseModel"
    llf: float
    converged: bool
    unbounded: tuple[str, ...]
    notes: tuple[str, ...]
    _intervals: CutFollowUp
    _names: tuple[str, ...]
    _coefficients: Floats
    _root: Floats

    @property
    def breaks(self) -> Floats:
        """The breaks that are left after merging."""
        return self._intervals.breaks.copy()

    @property
    def params(self) -> pd.Series:
        """The log hazard of each interval where all covariates are 0, then the log ratios."""
        return pd.Series(self._coefficients, list(self._names), copy=True)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors: NaN if unbounded, or if the fit did not converge."""
        return pd.Series(np.sqrt(np.diag(self.cov_params())), list(self._names))

    @property
    def pvalues(self) -> pd.Series:
        """Their two-sided p-values."""
        from scipy.special import ndtr

        return 2 * ndtr(-(self.params / self.bse).abs())

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return -2 * self.llf + 2 * len(self._names)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the number of deaths as the sample size."""
        return -2 * self.llf + float(np.log(self._intervals.deaths.sum())) * len(self._names)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the coefficients."""
        root = np.where(np.isin(self._names, self.unbounded)[:, None], np.nan, self._root)
        return pd.DataFrame(root @ root.T, list(self._names), list(self._names))

    @suggests_keywords
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return Wald limits of the coefficients at the level 1 - `alpha`, in columns 0 and 1."""
        level = 1 - number_between("alpha", alpha, 0, 1, "0.05 gives 95% limits")
        margin = normal_quantile(level) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    @suggests_keywords
    def summary(self, level: float = 0.95) -> "PiecewiseSummary":
        """Describe the fit, with excess hazard ratios. Print it, or call its ``to_frame()``."""
        return PiecewiseSummary(self, number_between("level", level, 0, 1, "write 95% as 0.95"))

    @suggests_keywords
    def hazard(self, data: Any = None, *, level: float = 0.95) -> Estimates:
        """Estimate the excess hazard in each interval, for each row of `data`.

        Parameters
        ----------
        data : DataFrame or mapping, optional
            The formula's columns, as for `Fit.predict`. A model without covariates needs none.
        level : float

        Returns
        -------
        Estimates
            With a row for each break: the hazard from that `time` on, and at the last break the
            hazard up to it. `start` and `end` give the interval. It plots as steps.
        """
        cohort, covariates, breaks = self.model.cohort, self.model._covariates, self.breaks
        request = read_request(breaks, "excess_hazard", level=level)
        rows = self._read_rows(data)
        request.require_room(len(rows))
        size = len(self._intervals)
        place = np.minimum(np.arange(size + 1), size - 1)
        columns = covariates.evaluate(rows)[1:].T
        log_hazard = self._coefficients[place] + (columns @ self._coefficients[size:])[:, None]
        loadings = self._root[place] + (columns @ self._root[size:])[:, None]
        if self.unbounded:
            loadings[np.linalg.norm(loadings, axis=2) > _BOUNDLESS] = np.nan
        hazard = np.exp(log_hazard)
        if not self.converged:
            warn(NOT_CONVERGED, ConvergenceWarning)
        errors = Uncertainty.joint(
            hazard[..., None] * loadings,
            fingerprint(self._coefficients, self._root),
            fingerprint(cohort.time, cohort.died),
        )
        observed = ["no expected rates, so of the observed events"] * (cohort.expected_rate is None)
        return tabulate(
            rows,
            request,
            hazard[:, None],
            errors,
            labels={**records_of(cohort).schema.labels, **value_labels(rows)},
            extra={"start": breaks[place], "end": breaks[place + 1]},
            qualifiers=[PIECEWISE, *observed],
            notes=self.notes,
            steps=True,
        )

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _read_rows(self, data: Any) -> pd.DataFrame:
        variables = self.model._covariates.variables
        if data is None and variables:
            raise FpmError(
                f"The hazard depends on {listing(variables)}. Say for whom, as in "
                f"hazard({{{variables[0]!r}: ...}})."
            )
        if data is None:
            return pd.DataFrame(index=range(1))
        patients = read_patients(
            data, "data", records_of(self.model.cohort).schema, list(variables)
        )
        for name in variables:
            require_column(patients.data, name, "the model uses")
        return patients.complete(variables).data


class PiecewiseSummary:
    """The intervals, the effects with their ratios, and the notes. It prints as two tables."""

    def __init__(self, fit: PiecewiseFit, level: float) -> None:
        self._fit, self._level = fit, level
        self._excess = "" if fit.model.cohort.expected_rate is None else "excess "

    def to_frame(self) -> pd.DataFrame:
        """Return `coef`, `se`, `z`, `p`, and a covariate's `ratio` with `lower` and `upper`.

        A spline's columns, and the intervals, have no ratio.
        """
        fit = self._fit
        effects = [
            name
            for term in fit.model._covariates.main
            if not any(spline in term.name for spline in _SPLINES)
            for name in term.columns
        ]
        coef, se = fit.params, fit.bse
        shown = coef.where(coef.index.isin(effects) & se.notna())
        frame = pd.DataFrame({"coef": coef, "se": se, "z": coef / se, "p": fit.pvalues})
        return frame.assign(**self._exponentiated("ratio", shown, se))

    def as_text(self) -> str:
        """Return the summary as plain text."""
        tables = [f"\n{table.to_string()}" for table in self._tables()]
        notes = [textwrap.fill(f"Note: {n}", 100, subsequent_indent="  ") for n in self._fit.notes]
        return "\n".join([*self._header(), *tables, *notes])

    def as_html(self) -> str:
        """Return the summary as HTML."""
        tables = (table.to_html(border=0) for table in self._tables())
        return notebook.display(notebook.lines(self._header()), *tables, notes=self._fit.notes)

    __repr__ = as_text
    _repr_html_ = as_html

    def _exponentiated(self, name: str, coef: pd.Series, se: pd.Series) -> dict[str, pd.Series]:
        margin = normal_quantile(self._level) * se
        with np.errstate(over="ignore"):
            limits = {"lower": np.exp(coef - margin), "upper": np.exp(coef + margin)}
            return {name: np.exp(coef), **limits}

    def _header(self) -> list[str]:
        fit, intervals = self._fit, self._fit._intervals
        patients = intervals.weights[intervals.entry < intervals.exit].sum()
        lines = [
            f"Piecewise constant model of the {self._excess}hazard",
            f"Formula: {fit.model._covariates.formula}",
            f"{counted(patients, 'patient')}, {counted(intervals.deaths.sum(), 'death')}. "
            + ("Converged." if fit.converged else "DID NOT CONVERGE."),
        ]
        criteria = f"Log-likelihood {fit.llf:.3f}, AIC {fit.aic:.1f}, BIC {fit.bic:.1f}"
        return [*lines, criteria] if fit.converged else lines

    def _tables(self) -> list[pd.DataFrame]:
        frame, intervals = self.to_frame(), self._fit._intervals
        steps, effects = frame.iloc[: len(intervals)], frame.iloc[len(intervals) :]
        hazard = f"{self._excess}hazard{' at covariates 0' if len(effects) else ''}"
        steps = pd.DataFrame(
            {"deaths": intervals.deaths, "person-years": intervals.person_years}
            | self._exponentiated(hazard, steps["coef"].where(steps["se"].notna()), steps["se"])
        )
        forms = {"deaths": ",.6g", "person-years": ",.1f", "z": ".2f", "p": ".3f"}
        names = {name: f"{100 * self._level:g}% {name}" for name in ("lower", "upper")}
        names["ratio"] = f"{self._excess}hazard ratio"

        def written(table: pd.DataFrame, form: str) -> pd.DataFrame:
            cells = {
                names.get(name, name): [_number(value, forms.get(name, form)) for value in column]
                for name, column in table.items()
            }
            return pd.DataFrame(cells, table.index).replace("0.000", "<0.001")

        return [written(steps, "#.4g"), *([written(effects, ".4f")] if len(effects) else [])]


def _number(value: float, form: str) -> str:
    return "" if np.isnan(value) else format(value, form if abs(value) < 1e9 else ".3g")
