"""The estimators on life-table intervals, by the rules of Stata's stnet and strs."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fpm.arrays import Floats
from fpm.nonparametric.intervals.breaks import interval_of
from fpm.nonparametric.intervals.risk_sets import IntervalSums, Rules, Tile
from fpm.nonparametric.risk_sample import (
    EmpiricalCurve,
    RiskSample,
    running,
    share,
    slopes_of,
)
from fpm.nonparametric.variances.greenwood import disease_variance


class IntervalSurvival(NamedTuple):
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

    def curve(self, measure: str) -> EmpiricalCurve:
        """Estimate a measure, with NaN at the times that follow-up does not reach."""
        curve = self._curve(measure)
        if measure != "expected_survival" or self.method in ("ederer2", "hakulinen"):
            curve.value[~self.known] = curve.variance[~self.known] = np.nan
        return curve

    def slopes(self, measures: Sequence[str]) -> Iterator[tuple[slice, list[Floats]]]:
        """Yield rows, and each measure's slopes at the known times.

        A ratio's expected survival is taken as known.
        """
        net, crude = measures[0] == "net_survival", any(m.startswith("crude") for m in measures)
        value = self._curve("net_survival" if net else "all_cause_survival").value[self.known, None]
        weighted = net and self.method == "pohar_perme"
        for tile in self.sums.tiles():
            steps = self._of_log_net(tile) if weighted else self._of_log_observed(tile)
            steps = steps[self.origin :]
            at = np.minimum(self.at[self.known], len(steps))
            of_log, other = running(steps)[at], None
            if crude:
                other = self._other[self.at[self.known], None] * of_log
                other += running(self._rest_of_other(tile, steps))[at]
            survival = np.multiply(of_log, value, out=of_log)
            yield tile.rows, [slopes_of(name, survival, other) for name in measures]

    def summed_squares(self, measure: str) -> None:
        """Say that there is no quicker way to a sandwich than `slopes`."""

    @cached_property
    def observed(self) -> IntervalSurvival:
        """Survival from all causes."""
        sums, exposure = self.sums, self._exposure
        risk = share(sums.deaths, exposure)
        if self.rules.actuarial:
            survival = np.where(risk > 1 - 1e-12, 0, 1 - risk)
            return IntervalSurvival(survival, share(sums.squares, exposure**2 * survival))
        # Exits on the opening break leave no person-time for a hazard, but still a proportion.
        timed = exposure > 1e-9 * sums.at_risk
        survival = np.where(timed, np.exp(-risk), 1 - share(sums.deaths, sums.at_risk))
        variance = share(sums.squares, np.where(timed, exposure, sums.at_risk) ** 2)
        return IntervalSurvival(np.maximum(survival, 0), variance)

    @cached_property
    def expected(self) -> Floats:
        """Expected survival by the method, or Ederer I's where it has none of its own."""
        if self.method == "ederer2":
            return self.sums.ederer2
        return self.sums.hakulinen if self.method == "hakulinen" else self.sums.ederer1

    @cached_property
    def net(self) -> IntervalSurvival:
        """Net or relative survival by the method."""
        if self.method != "pohar_perme":
            return IntervalSurvival(self.observed.survival / self.expected, self.observed.variance)
        sums = self.sums.pohar_perme
        variance = share(sums.squares, sums.time**2)
        if not self.rules.actuarial:
            return IntervalSurvival(np.exp(share(sums.expected - sums.deaths, sums.time)), variance)
        risk = share(sums.deaths, sums.time + sums.deaths / 2)
        survival = np.where(risk > 1 - 1e-12, 0, 1 - risk)
        return IntervalSurvival(survival * np.exp(share(sums.expected, sums.time)), variance)

    @cached_property
    def _exposure(self) -> Floats:
        """The denominator of the deaths: effective patients, or person-time in intervals."""
        sums = self.sums
        if self.rules.actuarial:
            return sums.at_risk - sums.censored / 2
        return sums.exposure

    def _curve(self, measure: str) -> EmpiricalCurve:
        if measure == "expected_survival":
            return EmpiricalCurve(self._products(self.expected)[self.at], np.zeros(len(self.at)))
        if measure.startswith("crude"):
            return self._cronin_feuer(measure)
        steps = self.net if measure == "net_survival" else self.observed
        value = self._products(steps.survival)[self.at]
        variance = value**2 * running(steps.variance[self.origin :])[self.at]
        if measure == "net_survival" and self.method != "pohar_perme":
            return EmpiricalCurve(value, variance, self._products(self.expected)[self.at])
        return EmpiricalCurve(value, variance)

    def _products(self, steps: Floats) -> Floats:
        return np.concatenate([[1.0], np.cumprod(steps[self.origin :])])

    def _cronin_feuer(self, measure: str) -> EmpiricalCurve:
        if measure == "crude_other":
            return EmpiricalCurve(self._other[self.at], np.full(len(self.at), np.nan))
        alive, relative, expected = self._crude_steps
        disease = running(alive * (1 - relative) * (1 + expected) / 2)
        lead, steps = alive * relative * (1 + expected) / 2, self.observed.variance[self.origin :]
        return EmpiricalCurve(disease[self.at], disease_variance(disease[1:], lead, steps, self.at))

    @cached_property
    def _crude_steps(self) -> tuple[Floats, Floats, Floats]:
        """From the origin: survival to each interval, and relative and expected survival in it."""
        observed, expected = self.observed.survival, self.sums.ederer2[self.origin :]
        return self._products(observed)[:-1], observed[self.origin :] / expected, expected

    @cached_property
    def _other(self) -> Floats:
        alive, relative, expected = self._crude_steps
        return running(alive * (1 - expected) * (1 + relative) / 2)

    def _rest_of_other(self, tile: Tile, log_observed: Floats) -> Floats:
        """Return what each cell adds to the slope of other causes, beside that of survival."""
        reach, later = len(log_observed), slice(self.origin, None)
        alive, relative, expected = (each[:reach, None] for each in self._crude_steps)
        by_log_observed = alive * relative * (1 - expected) / 2 - self._other[1 : reach + 1, None]
        at_risk = self.sums.at_risk[later][:reach, None]
        by_expected = -share(alive * (1 + relative / expected) / 2, at_risk)
        luck = (np.exp(-tile.hazard[later]) - expected) * tile.present[later]
        return by_log_observed * log_observed + by_expected * luck

    def _of_log_observed(self, tile: Tile) -> Floats:
        deaths, exposures = self._cells(tile)
        reach = slice(len(deaths))
        exposure, survival = self._exposure[reach, None], self.observed.survival[reach, None]
        per_death = -share(np.ones(1), exposure * (survival if self.rules.actuarial else 1))
        return per_death * (deaths - share(self.sums.deaths[reach, None], exposure) * exposures)

    def _of_log_net(self, tile: Tile) -> Floats:
        times, dying = self.sums.weighted_cells(tile)
        time, expected, deaths, _ = (each[: len(times), None] for each in self.sums.pohar_perme)
        died = np.zeros_like(times)
        died[tile.leaving] = dying
        of_expected = share(times * (tile.hazard - share(expected, time)), time)
        if not self.rules.actuarial:
            return of_expected - share(died - times * share(deaths, time), time)
        survivors = share(times - died / 2, time - deaths / 2)
        return of_expected + survivors - share(times + died / 2, time + deaths / 2)

    def _cells(self, tile: Tile) -> tuple[Floats, Floats]:
        """Return each patient's part in the deaths and in the exposure of each interval."""
        sums, leavers = self.sums, tile.leaving[1]
        died = sums.sample.died[tile.rows][leavers]
        deaths, exposure = np.zeros(tile.present.shape), tile.present.astype(np.float64)
        deaths[tile.leaving] = died
        if self.rules.actuarial:
            exposure[tile.leaving] = np.where(died, 1, 0.5)
        else:
            before_entry, before_exit = (
                sums.fractions[0][tile.rows],
                sums.exposed_on_leaving[tile.rows],
            )
            exposure[tile.leaving] = before_exit[leavers]
            entering = sums.cells(sums.first, tile.rows)
            exposure[entering] -= before_entry[entering[1]]
        return deaths, exposure
