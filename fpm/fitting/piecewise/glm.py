"""Estève's likelihood as a Poisson GLM with the link ln(mu - expected deaths).

A patient's contribution is d ln(h* + h) - h y. Time at risk and deaths are separate rows: time
at risk is a count of 0, merged over patients with the same covariates, and a death is a count of
1 in an instant. That is exact, and holds for a death at the very start of an interval too.

The intervals are separate GLMs whose scores and Hessians are added up. The design of patients
by intervals is therefore never held, and never has a column for each interval.

The GLM's own fitting method has no step halving, which this link needs, and gives the expected
information. Estève's estimator has the observed information, so fpm's Newton search is used.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Poisson, links
from statsmodels.genmod.generalized_linear_model import GLM

from fpm.arrays import Bools, Floats, Ints
from fpm.errors import FpmError, listing
from fpm.fitting.piecewise.intervals import CutFollowUp
from fpm.fitting.piecewise.steps import Steps
from fpm.model.likelihood import Expansion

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
    """The likelihood of the coefficients of `Steps`, for the Newton search.

    It works with centred, uncorrelated covariates, so that their units do not affect the search.

    Attributes
    ----------
    to_reported : ndarray, shape (p, p)
        Turns working coefficients into the reported ones.
    constant : float
        Added to `value`, it gives Estève's log-likelihood. It is kept apart, since the search
        judges rounding error by the size of the value.
    """

    def __init__(
        self, intervals: CutFollowUp, patterns: Patterns, expected_rate: Floats, steps: Steps
    ) -> None:
        self.intervals, self._patterns, self._expected_rate = intervals, patterns, expected_rate
        size, places = len(intervals), intervals.place_of_exit
        self._deaths = [np.flatnonzero(intervals.died & (places == j)) for j in range(size)]
        self.deaths = float(intervals.weights @ intervals.died)
        self.mean_weight = float(intervals.weights.mean())
        self.constant = -self.deaths * float(np.log(_INSTANT))
        self._varies = bool(steps.roles.varying)

        centre = patterns.values.mean(axis=0)
        centred = patterns.values - centre
        self._totals, spreads = self._spread_within_intervals(centred)
        self.to_reported = np.eye(len(steps.names))
        self.to_reported[size:, size:] = _whitening(steps, self._totals, spreads)
        effects = steps.by_interval(self.to_reported)[:, 1:]
        self.to_reported[:size] -= centre @ effects

        rotate, back = _rotation(spreads.sum(axis=0) / self._totals.sum())
        self._design = np.column_stack([np.ones(len(centred)), centred @ rotate])
        # From the working coefficients to those of each interval's GLM: (intervals, 1 + k, p).
        levels = np.eye(size, len(steps.names))[:, None]
        self._to_local = np.concatenate([levels, back @ effects], axis=1)

    def start(self) -> Floats:
        """Start from the crude death rates, which lie above the excess hazards."""
        deaths = np.array([self.intervals.weights[rows].sum() for rows in self._deaths])
        return np.log(deaths / self._totals) @ self._to_local[:, 0]

    def value(self, working: Floats) -> float:
        """Add up the log-likelihoods of the intervals' GLMs."""
        local = enumerate(self._to_local @ working)
        total = sum(float(self._glm(place).loglike(own, scale=1.0)) for place, own in local)
        return total if np.isfinite(total) else -np.inf

    def expand(self, working: Floats) -> Expansion:
        """Return the value with its gradient and the observed information."""
        total, gradient, information = 0.0, np.zeros(len(working)), np.zeros((len(working),) * 2)
        for place, to_local in enumerate(self._to_local):
            glm, own = self._glm(place), to_local @ working
            total += float(glm.loglike(own, scale=1.0))
            gradient += glm.score(own, scale=1.0) @ to_local
            information -= to_local.T @ glm.hessian(own, scale=1.0, observed=True) @ to_local
        finite = np.isfinite(total) and np.isfinite(information).all()
        return Expansion(total if finite else -np.inf, gradient, information)

    def largest_move(self, step: Floats) -> float:
        """Return how far a step can move a patient's log hazard."""
        local = self._to_local @ step
        distinct = local if self._varies else local[:1]
        effects = (self._design[:, 1:] @ own[1:] for own in distinct)
        extremes = np.array([(each.min(), each.max()) for each in effects])
        return float(np.abs(local[:, :1] + extremes).max())

    def moves_predictor(self, step: Floats, distance: float) -> bool:
        """Tell whether a step moves any log hazard by more than `distance`."""
        return self.largest_move(step) > distance

    def rises(self, working: Floats) -> Floats:
        """Return 0: the hazard is positive, so net survival never rises."""
        return np.zeros(1)

    def without_excess(self, working: Floats) -> Bools:
        """Mark the intervals whose likelihood, given the effects, is highest at a hazard of 0.

        It is concave in the hazard, so its slope at 0 decides.
        """
        marked = []
        for place, own in enumerate(self._to_local @ working):
            rows, years = self._deaths[place], self._years(place)
            with np.errstate(all="ignore"):
                ratios = np.exp(self._design[:, 1:] @ own[1:])
                weighted = self.intervals.weights[rows] * ratios[self._patterns.of_patient[rows]]
                gain = np.sum(weighted / self._expected_rate[rows])
                marked.append(gain <= years[years > 0] @ ratios[years > 0])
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

    def _spread_within_intervals(self, centred: Floats) -> tuple[Floats, Floats]:
        """Return each interval's time at risk, and the covariates' sums of squares over it."""
        totals, spreads = [], []
        for place in range(len(self.intervals)):
            years = self._years(place)
            rows = np.flatnonzero(years)
            # Differences from one row first, so that a constant column gives exactly zero.
            own = centred[rows] - centred[rows[0]]
            own -= years[rows] @ own / years.sum()
            spreads.append((own.T * years[rows]) @ own)
            totals.append(years.sum())
        return np.array(totals), np.array(spreads)


def _in_standard_units(spread: Floats) -> tuple[Floats, Floats]:
    sizes = np.sqrt(np.diag(spread))
    sizes[sizes == 0] = 1
    return spread / np.outer(sizes, sizes), sizes


def _rotation(spread: Floats) -> tuple[Floats, Floats]:
    """Return a matrix that leaves the covariates uncorrelated, and its inverse."""
    scaled, sizes = _in_standard_units(spread)
    variances, axes = np.linalg.eigh(scaled)
    # A column of tvc may be a combination of the formula's.
    lengths = np.sqrt(np.where(variances < _COLLINEAR, 1, variances))
    return axes / lengths / sizes[:, None], (axes * lengths * sizes[:, None]).T


def _whitening(steps: Steps, totals: Floats, spreads: Floats) -> Floats:
    """Return the matrix that makes the effects independent, or name the one that prevents it."""
    size = len(steps.names) + 1
    spread, years = np.zeros((size, size)), np.zeros(size)
    for slots, total, own in zip(steps.slots[:, 1:], totals, spreads, strict=True):
        spread[np.ix_(slots, slots)] += own
        years[slots] += total
    effects = slice(len(totals), -1)
    scaled, sizes = _in_standard_units(spread[effects, effects])
    _require_independent(scaled, steps)
    return np.linalg.inv(np.linalg.cholesky(scaled)).T / sizes[:, None] * np.sqrt(years[effects])


def _require_independent(scaled: Floats, steps: Steps) -> None:
    names = steps.names[len(steps.slots) :]
    for column, name in enumerate(names):
        recipe = np.linalg.solve(scaled[:column, :column], scaled[:column, column])
        if scaled[column, column] - recipe @ scaled[:column, column] >= _COLLINEAR:
            continue
        parts = [part for part, share in zip(names, recipe, strict=False) if abs(share) > 1e-5]
        remedy = "Remove the term."
        if name not in steps.roles.shared:
            remedy = (
                "If a group has no one at risk then, use fewer breaks; or else remove the term."
            )
        raise FpmError(
            f"The design is collinear: {name} is a combination of "
            f"{listing(['the intervals', *parts], write=str)}. {remedy} The intervals take the "
            "place of the intercept, so leave '0 +' and '- 1' out of the formulas."
        )
