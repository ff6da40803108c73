"""The steps of Stata's stpp, which end at deaths alone and keep the rates of their start."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fpm.arrays import SAME_TIME, Floats, blocks
from fpm.data.calendar import decimal_years
from fpm.data.expected import Background
from fpm.errors import FpmError
from fpm.nonparametric.continuous.estimators import unbroken_stretch
from fpm.nonparametric.risk_sample import EmpiricalCurve, RiskSample, running, share
from fpm.nonparametric.variances.greenwood import disease_variance

MOST_CELLS = 10**10

_DAYS_PER_YEAR = 365.241
_CELLS_PER_BLOCK = 100_000


class StppRules(NamedTuple):
    """What stpp's steps need beside a sample.

    Attributes
    ----------
    diagnosis_days : ndarray or None
        The date of diagnosis of each row of the cohort, if calendar time runs by dates.
    exponential : bool
        Whether net survival is exp(-H), as in the strata of a standard, or else a product.
    """

    diagnosis_days: Floats | None
    exponential: bool


class _Increments(NamedTuple):
    """Each step's excess and other-cause hazard, and the variance of the first."""

    excess: Floats
    other: Floats
    variance: Floats


class Stpp:
    """One sample's curves at ascending `times`, given alive at `origin`."""

    def __init__(
        self, sample: RiskSample, times: Floats, origin: float, method: str, rules: StppRules
    ) -> None:
        self.sample, self.method, self.rules = sample, method, rules
        self.opens, self.closes = unbroken_stretch(sample.after(origin))
        self.known = (times <= self.closes + SAME_TIME) & ((times > self.opens) | (times == origin))
        deaths = np.unique(sample.exit[sample.died])
        self.ends = deaths[deaths <= times[-1] + SAME_TIME]
        self.first = int(np.searchsorted(self.ends, origin + SAME_TIME, side="right"))
        self.at = np.searchsorted(self.ends, times + SAME_TIME, side="right") - self.first
        if np.searchsorted(self.ends, sample.exit, side="right").sum() > MOST_CELLS:
            raise FpmError(
                f"convention='stpp' visits each of {len(sample):,} patients at {len(self.ends):,} "
                "times of death, which would take too long. Leave out convention=."
            )

    def curve(self, measure: str) -> EmpiricalCurve:
        """Estimate a measure as at the last death up to each time, with stpp's own variance."""
        net = measure == "net_survival"
        excess, other, terms = self._net if net else self._all_cause
        hazard = excess if net else excess + other
        steps = np.exp(-hazard) if net and self.rules.exponential else 1 - hazard
        survival = np.append(1, np.cumprod(steps))
        if measure.startswith("crude"):
            disease = measure == "crude_disease"
            dead = running(survival[:-1] * (excess if disease else other))
            value = dead[self.at]
            variance = disease_variance(dead[1:], survival[:-1] * disease, terms, self.at)
        else:
            value = survival[self.at]
            variance = value**2 * running(terms)[self.at]
        return EmpiricalCurve(*np.where(self.known, [value, variance], np.nan))

    @cached_property
    def _net(self) -> _Increments:
        return self._hazards(self.method != "ederer2", self.method == "sasieni_brentnall")

    @cached_property
    def _all_cause(self) -> _Increments:
        adjusted = self.sample.reference is not None
        return self._hazards(adjusted, adjusted)

    def _hazards(self, divide: bool, multiply: bool) -> _Increments:
        """Weight by the inverse of own expected survival, and by the reference's, at step ends."""
        sample, starts = self.sample, np.append(0, self.ends)[:-1]
        totals = np.zeros((5, len(self.ends)))
        for rows in blocks(len(sample), max(_CELLS_PER_BLOCK // (len(self.ends) + 1), 16)):
            some = sample.take(rows)
            reach = slice(np.searchsorted(self.ends, some.exit[-1], side="right"))
            start, end = starts[reach, None], self.ends[reach, None]
            years = self._years(some, start)
            own = _rates(some.own, start, years) * (end - start)
            other = _rates(some.reference, start, years) * (end - start) if multiply else own
            weight = some.mass() * ((some.entry < end) & (some.exit >= end))
            if divide:
                weight *= np.exp(np.cumsum(own - other if multiply else own, axis=0))
            dying = weight * (some.died & (some.exit == end))
            cells = weight, dying, weight * own, weight * other, dying**2 / some.copies
            totals[:, reach] += [each.sum(axis=1) for each in cells]
        at_risk, deaths, expected, others, squares = totals[:, self.first :]
        return _Increments(
            share(deaths - expected, at_risk), share(others, at_risk), share(squares, at_risk**2)
        )

    def _years(self, sample: RiskSample, times: Floats) -> Floats | None:
        """Return the calendar year that each patient has reached by the date, if there is one."""
        if self.rules.diagnosis_days is None or not len(times):
            return None
        # The margin keeps a whole number of days from rounding back into the day before.
        days = np.floor(self.rules.diagnosis_days[sample.rows] + times * _DAYS_PER_YEAR + 1e-7)
        first = days[0].min()
        years = decimal_years(np.arange(first, days[-1].max() + 1))
        return years.take((days - first).astype(np.intp))


def _rates(placed: Background | None, times: Floats, years: Floats | None) -> Floats:
    if placed is None:
        return np.zeros(times.shape)
    if years is None:
        return placed.rate(times)
    return placed.table.look_up(placed.stratum, placed.age + times, years)
