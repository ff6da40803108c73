"""Estève's likelihood as a Poisson GLM with the link ln(mu - expected deaths).

A patient's contribution is d ln(h* + h) - h y. Time at risk and deaths are separate rows: time
at risk is a count of 0, merged over patients with the same covariates, and a death is a count of
1 in an instant. That is exact, and holds for a death at the very start of an interval too.

The intervals are separate GLMs whose scores and Hessians are added up. The design of patients
by intervals is therefore never held, and never has a column for each interval.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Poisson, links
from statsmodels.genmod.generalized_linear_model import GLM

from fpm.arrays import Bools, Floats, Ints
from fpm.errors import FpmError, listing
from fpm.fitting.piecewise.intervals import CutFollowUp

# So short that a death's row adds nothing to the time at risk.
_INSTANT = 2.0**-64
_COLLINEAR = 1e-12


class _ExcessLink(links.Log):
    """ln(mu - expected)."""

    def __init__(self, expected: Floats) -> None:
        super().__init__()
        self.expected = expected

    def __call__(self, mu: Floats) -> Floats:
        return np.log(self._excess(mu))

    def inverse(self, z: Floats) -> Floats:
        return np.exp(z) + self.expected

    def deriv(self, mu: Floats) -> Floats:
        return 1 / self._excess(mu)

    def deriv2(self, mu: Floats) -> Floats:
        return -1 / self._excess(mu) ** 2

    def _excess(self, mu: Floats) -> Floats:
        # An excess far below the expected rate is lost in the sum.
        return np.maximum(mu - self.expected, 1e-16 * mu)


class _IntervalGLM(GLM):
    """A GLM that skips finding its design's rank, which costs more than an iteration."""

    def initialize(self) -> None:
        self.df_model = self.exog.shape[1] - 1
        self.wnobs = len(self.exog)
        self.df_resid = self.wnobs - self.exog.shape[1]


class Derivatives(NamedTuple):
    """The log-likelihood, its gradient and the observed information at one point."""

    llf: float
    gradient: Floats
    information: Floats


@dataclass(frozen=True)
class Patterns:
    """The distinct rows of the covariates, shape (patterns, k), and which each patient has."""

    values: Floats
    of_patient: Ints

    @classmethod
    def of(cls, columns: Floats) -> "Patterns":
        """Find them in design columns of shape (k, n)."""
        codes = np.zeros(columns.shape[1], dtype=np.intp)
        for column in columns:
            own, levels = pd.factorize(column)
            codes = pd.factorize(codes * len(levels) + own)[0]
        first = np.unique(codes, return_index=True)[1]
        return cls(np.ascontiguousarray(columns[:, first].T), codes)


class PoissonLikelihood:
    """The likelihood of one log hazard for each interval, followed by the covariates' effects.

    It works with centred, uncorrelated covariates, so that their units do not affect the search.

    Attributes
    ----------
    to_reported : ndarray, shape (p, p)
        Turns working coefficients into the reported ones.
    """

    def __init__(
        self, intervals: CutFollowUp, patterns: Patterns, expected_rate: Floats, names: list[str]
    ) -> None:
        self.intervals, self._patterns, self._expected_rate = intervals, patterns, expected_rate
        size, places = len(intervals), intervals.place_of_exit
        self._deaths = [np.flatnonzero(intervals.died & (places == j)) for j in range(size)]
        centre = patterns.values.mean(axis=0)
        whiten = _whitening(self._spread_within_intervals(patterns.values - centre), names)
        covariates = (patterns.values - centre) @ whiten
        self._design = np.column_stack([np.ones(len(covariates)), covariates])
        self.to_reported = np.eye(size + len(centre))
        self.to_reported[size:, size:] = whiten
        self.to_reported[:size, size:] = -centre @ whiten

    def start(self) -> Floats:
        """Start from the crude death rates, which lie above the excess hazards."""
        rates = self.intervals.deaths / self.intervals.person_years
        return np.concatenate([np.log(rates), np.zeros(self._design.shape[1] - 1)])

    def derivatives(self, working: Floats) -> Derivatives:
        """Add up the intervals' GLMs."""
        size = len(self.intervals)
        llf, gradient, information = 0.0, np.zeros(len(working)), np.zeros((len(working),) * 2)
        for place in range(size):
            own = np.array([place, *range(size, len(working))])
            glm = self._glm(place)
            llf += float(glm.loglike(working[own], scale=1.0))
            gradient[own] += glm.score(working[own], scale=1.0)
            information[np.ix_(own, own)] -= glm.hessian(working[own], scale=1.0, observed=True)
        return Derivatives(
            llf - self.intervals.deaths.sum() * np.log(_INSTANT), gradient, information
        )

    def largest_move(self, step: Floats) -> float:
        """Return how far a step can move a patient's log hazard."""
        size = len(self.intervals)
        effects, levels = self._design[:, 1:] @ step[size:], step[:size]
        return float(max(effects.max() + levels.max(), -effects.min() - levels.min()))

    def without_excess(self, working: Floats) -> Bools:
        """Mark the intervals whose likelihood, given the effects, is highest at a hazard of 0.

        It is concave in the hazard, so its slope at 0 decides.
        """
        size, marked = len(self.intervals), []
        ratios = np.exp(self._design[:, 1:] @ working[size:])
        for place, rows in enumerate(self._deaths):
            weighted = self.intervals.weights[rows] * ratios[self._patterns.of_patient[rows]]
            with np.errstate(divide="ignore"):
                gain = np.sum(weighted / self._expected_rate[rows])
            marked.append(gain <= self._years(place) @ ratios)
        return np.array(marked)

    def _years(self, place: int) -> Floats:
        codes, years = self._patterns.of_patient, self.intervals.time_at_risk(place)
        return np.bincount(codes, years, len(self._patterns.values)).astype(np.float64)

    def _glm(self, place: int) -> Any:
        years, deaths = self._years(place), self._deaths[place]
        at_risk = np.flatnonzero(years)
        zeros, ones = np.zeros(len(at_risk)), np.ones(len(deaths))
        expected = np.concatenate([zeros, _INSTANT * self._expected_rate[deaths]])
        return _IntervalGLM(
            np.concatenate([zeros, ones]),
            self._design.take(np.concatenate([at_risk, self._patterns.of_patient[deaths]]), axis=0),
            family=Poisson(_ExcessLink(expected)),
            exposure=np.concatenate([years[at_risk], _INSTANT * ones]),
            var_weights=np.concatenate([zeros + 1, self.intervals.weights[deaths]]),
            hasconst=False,
        )

    def _spread_within_intervals(self, centred: Floats) -> Floats:
        """Return the covariance, over time at risk, that the intervals leave unexplained."""
        spread, total = np.zeros((centred.shape[1],) * 2), 0.0
        for place in range(len(self.intervals)):
            years = self._years(place)
            rows = np.flatnonzero(years)
            # Differences from one row first, so that a constant column gives exactly zero.
            own = centred[rows] - centred[rows[0]]
            own -= years[rows] @ own / years.sum()
            spread += (own.T * years[rows]) @ own
            total += years.sum()
        return spread / total


def _whitening(spread: Floats, names: list[str]) -> Floats:
    """Return W for which W' spread W is the identity, or name the column that prevents it."""
    sizes = np.sqrt(np.diag(spread))
    sizes[sizes == 0] = 1
    scaled = spread / np.outer(sizes, sizes)
    for column, name in enumerate(names):
        recipe = np.linalg.solve(scaled[:column, :column], scaled[:column, column])
        if scaled[column, column] - recipe @ scaled[:column, column] < _COLLINEAR:
            parts = [part for part, share in zip(names, recipe, strict=False) if abs(share) > 1e-5]
            raise FpmError(
                f"The design is collinear: {name} is a combination of "
                f"{listing(['the intervals', *parts], write=str)}. Remove the term. The intervals "
                "take the place of the intercept, so leave '0 +' and '- 1' out of the formula."
            )
    return np.asarray(np.linalg.inv(np.linalg.cholesky(scaled)).T / sizes[:, None])
