"""The estimators on life-table intervals, by the rules of Stata's stnet and strs."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fpm.arrays import Floats
from fpm.nonparametric.intervals.breaks import interval_of
from fpm.nonparametric.intervals.risk_sets import IntervalSums, Rules, Tile
from fpm.nonparametric.risk_sample import (
    EmpiricalCurve,
    EmpiricalCurves,
    RiskSample,
    running,
    share,
)
from fpm.nonparametric.variances.greenwood import disease_variance
from fpm.nonparametric.variances.sandwich import sandwich_variance


class Steps(NamedTuple):
    """Survival over each interval, and the variance of its logarithm."""

    survival: Floats
    variance: Floats


class Intervals:
    """One sample's curves at `times`, given alive at `origin`. All of them are breaks."""

    def __init__(
        self, sample: RiskSample, times: Floats, origin: float, method: str, rules: Rules
    ) -> None:
        self.sums, self.method, self.rules = IntervalSums(sample, rules), method, rules
        self.origin = int(interval_of(np.array([origin]), rules.breaks)[0])
        self.at = interval_of(times, rules.breaks) - self.origin
        observed = self.sums.observed[self.origin :]
        first = int(np.argmax(np.append(observed, True)))
        last = first + int(np.argmin(np.append(observed[first:], False)))
        self.opens, self.closes = rules.breaks[self.origin + np.array([first, last])].tolist()
        if first == last:
            self.opens, self.closes = np.inf, -np.inf
        else:
            self.opens = max(self.opens, float(sample.entry.min()))
        self.known = (self.at <= last) & ((self.at > first) | (self.at == 0)) & (first < last)

    def curves(self, measures: tuple[str, ...], with_variance: bool) -> EmpiricalCurves:
        """Estimate each measure, with NaN at the times that follow-up does not reach."""
        curves = {}
        for measure in measures:
            curve = self._curve(measure, with_variance)
            if measure != "expected_survival" or self.method in ("ederer2", "hakulinen"):
                curve.value[~self.known] = curve.variance[~self.known] = np.nan
            curves[measure] = curve
        return EmpiricalCurves(curves, self.opens, self.closes)

    @cached_property
    def observed(self) -> Steps:
        """Survival from all causes."""
        sums, exposure = self.sums, self._exposure
        risk = share(sums.deaths, exposure)
        if self.rules.actuarial:
            survival = np.where(risk > 1 - 1e-12, 0, 1 - risk)
            return Steps(survival, share(sums.squares, exposure**2 * survival))
        # Exits on the opening break leave no person-time for a hazard, but still a proportion.
        timed = exposure > 1e-9 * sums.at_risk
        survival = np.where(timed, np.exp(-risk), 1 - share(sums.deaths, sums.at_risk))
        variance = share(sums.squares, np.where(timed, exposure, sums.at_risk) ** 2)
        return Steps(np.maximum(survival, 0), variance)

    @cached_property
    def expected(self) -> Floats:
        """Expected survival by the method, or Ederer I's where it has none of its own."""
        if self.method == "ederer2":
            return self.sums.ederer2
        return self.sums.hakulinen if self.method == "hakulinen" else self.sums.ederer1

    @cached_property
    def net(self) -> Steps:
        """Net or relative survival by the method."""
        if self.method != "pohar_perme":
            return Steps(self.observed.survival / self.expected, self.observed.variance)
        sums = self.sums.pohar_perme
        variance = share(sums.squares, sums.time**2)
        if not self.rules.actuarial:
            return Steps(np.exp(share(sums.expected - sums.deaths, sums.time)), variance)
        risk = share(sums.deaths, sums.time + sums.deaths / 2)
        survival = np.where(risk > 1 - 1e-12, 0, 1 - risk)
        return Steps(survival * np.exp(share(sums.expected, sums.time)), variance)

    @cached_property
    def _exposure(self) -> Floats:
        """The denominator of the deaths: effective patients, or person-time in intervals."""
        sums = self.sums
        if self.rules.actuarial:
            return sums.at_risk - sums.censored / 2
        return sums.person_years / sums.widths

    def _curve(self, measure: str, with_variance: bool) -> EmpiricalCurve:
        if measure == "expected_survival":
            return EmpiricalCurve(self._products(self.expected)[self.at], np.zeros(len(self.at)))
        if measure.startswith("crude"):
            return self._cronin_feuer(measure, with_variance)
        steps = self.net if measure == "net_survival" else self.observed
        value = self._products(steps.survival)[self.at]
        variance = value**2 * running(steps.variance[self.origin :])[self.at]
        if measure == "net_survival" and self.method != "pohar_perme":
            return EmpiricalCurve(value, variance, self._products(self.expected)[self.at])
        return EmpiricalCurve(1 - value if measure == "all_cause_death" else value, variance)

    def _products(self, steps: Floats) -> Floats:
        return np.concatenate([[1.0], np.cumprod(steps[self.origin :])])

    def _cronin_feuer(self, measure: str, with_variance: bool) -> EmpiricalCurve:
        later = slice(self.origin, None)
        alive, expected = self._products(self.observed.survival)[:-1], self.sums.ederer2[later]
        relative = self.observed.survival[later] / expected
        if measure == "crude_disease":
            disease = running(alive * (1 - relative) * (1 + expected) / 2)
            lead = alive * relative * (1 + expected) / 2
            variance = disease_variance(disease[1:], lead, self.observed.variance[later], self.at)
            return EmpiricalCurve(disease[self.at], variance)
        other = running(alive * (1 - expected) * (1 + relative) / 2)
        if not with_variance:
            return EmpiricalCurve(other[self.at], np.full(len(self.at), np.nan))
        slopes = self._slopes_of_other(alive, other)
        return EmpiricalCurve(
            other[self.at], sandwich_variance(self.sums.sample, slopes, len(self.at))
        )

    def _slopes_of_other(self, alive: Floats, other: Floats) -> Iterator[tuple[slice, Floats]]:
        """Yield how the probability of other causes moves with each patient's mass."""
        sums, later, one = self.sums, slice(self.origin, None), np.ones(1)
        observed, expected = self.observed.survival[later], sums.ederer2[later]
        exposure = self._exposure[later]
        risk = share(sums.deaths[later], exposure)[:, None]
        log_per_death = -share(one, exposure * (observed if self.rules.actuarial else 1))[:, None]
        by_log_observed = (alive * observed * (1 - expected) / expected / 2 - other[1:])[:, None]
        by_expected = -share(alive * (1 + observed / expected**2) / 2, sums.at_risk[later])[:, None]
        for tile in sums.tiles():
            deaths, exposures = self._cells(tile)
            reach = slice(max(len(deaths) - self.origin, 0))
            log_observed = log_per_death[reach] * (deaths[later] - risk[reach] * exposures[later])
            luck = (np.exp(-tile.hazard[later]) - expected[reach, None]) * tile.present[later]
            rest = by_log_observed[reach] * log_observed + by_expected[reach] * luck
            at = np.minimum(self.at, len(rest))
            yield tile.rows, other[self.at, None] * running(log_observed)[at] + running(rest)[at]

    def _cells(self, tile: Tile) -> tuple[Floats, Floats]:
        """Return each patient's part in the deaths and in the exposure of each interval."""
        sums, leavers = self.sums, tile.leaving[1]
        died = sums.sample.died[tile.rows][leavers]
        deaths, exposure = np.zeros(tile.present.shape), tile.present.astype(np.float64)
        deaths[tile.leaving] = died
        if self.rules.actuarial:
            exposure[tile.leaving] = np.where(died, 1, 0.5)
        else:
            before_entry, before_exit = (part[tile.rows] for part in sums.fractions)
            exposure[tile.leaving] = before_exit[leavers]
            entering = sums.cells(sums.first, tile.rows)
            exposure[entering] -= before_entry[entering[1]]
        return deaths, exposure
