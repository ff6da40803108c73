"""The estimators in continuous time."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from fpm.arrays import SAME_TIME, Floats, Ints
from fpm.nonparametric.continuous import fixed_weights, other_causes
from fpm.nonparametric.continuous.derivatives import excess_slopes, slopes
from fpm.nonparametric.continuous.quadrature import integrate, refine
from fpm.nonparametric.continuous.rate_walk import RateWalk
from fpm.nonparametric.continuous.risk_sets import RiskSums, nodes_for, risk_sums
from fpm.nonparametric.continuous.weights import Paths
from fpm.nonparametric.expected_survival import mean_expected
from fpm.nonparametric.risk_sample import (
    EmpiricalCurve,
    RiskSample,
    running,
    share,
    slopes_of,
)
from fpm.nonparametric.variances.greenwood import disease_variance, untied_share

# From this many times, running products are quicker than every slope at every time.
_MANY_TIMES = 10


class Continuous:
    """One sample's curves at ascending `times`, given alive at `origin`.

    Deaths enter as a product-limit, and expected mortality is integrated up to each time.
    """

    def __init__(self, sample: RiskSample, times: Floats, origin: float, method: str) -> None:
        self.everyone, self.method, self.asked = sample, method, times
        self.origin = float(sample.snapped(np.array([origin]))[0])
        self.sample = sample.after(self.origin)
        self.opens, self.closes = unbroken_stretch(self.sample)
        times = np.maximum(sample.snapped(times), self.origin)
        self.known = (times <= self.closes) & ((times > self.opens) | (times == self.origin))
        self.times = times[self.known]
        self._curves: dict[str, EmpiricalCurve] = {}

    def curve(self, measure: str) -> EmpiricalCurve:
        """Estimate a measure, with NaN at the times that follow-up does not reach."""
        if measure not in self._curves:
            value, variance = np.full((2, len(self.known)), np.nan)
            if measure == "expected_survival" and self.method not in ("ederer2", "hakulinen"):
                value, variance = self._mean_expected(self.asked, True), np.zeros(len(value))
            elif len(self.times):
                value[self.known], variance[self.known], _ = self._curve(measure)
            self._curves[measure] = EmpiricalCurve(value, variance)
        return self._curves[measure]

    def slopes(self, measures: Sequence[str]) -> Iterator[tuple[slice, list[Floats]]]:
        """Yield rows of the whole sample, and each measure's slopes at the known times."""
        skipped = len(self.everyone) - len(self.sample)
        net = measures[0] == "net_survival"
        for rows, each in self._net_slopes() if net else self._observed_slopes(measures):
            yield slice(rows.start + skipped, rows.stop + skipped), each

    def summed_squares(self, measure: str) -> Floats | None:
        """Return the rows' squared influences added up, if there is a quicker way than `slopes`."""
        adjusted = self.sample.reference is not None
        if measure != "crude_other" or adjusted or len(self.times) < _MANY_TIMES:
            return None
        sums = self._crude_sums
        return other_causes.summed_squares(self._crude_walk, sums, self._at(sums))

    def _observed_slopes(self, measures: Sequence[str]) -> Iterator[tuple[slice, list[Floats]]]:
        crude = any(name.startswith("crude") for name in measures)
        paths, sums = self._all_cause_paths(crude), self._crude_sums if crude else self._plain_sums
        if paths.weights_move:
            parts = slopes(self.sample, paths, sums, self._at(sums))
        else:
            walk = self._crude_walk if crude else RateWalk(self.sample, None, sums.nodes)
            parts = fixed_weights.slopes(walk, sums, self._at(sums))
        for rows, survival, other in parts:
            yield rows, [slopes_of(name, survival, other) for name in measures]

    def _net_slopes(self) -> Iterator[tuple[slice, list[Floats]]]:
        """Differentiate net survival. A ratio's expected survival is taken as known."""
        paths, sums = self._net_paths, self._net_sums
        value, at = self.curve("net_survival").value[self.known], self._at(sums)
        if self.method == "sasieni_brentnall":
            for rows, of_log in excess_slopes(self.sample, paths, sums, at):
                yield rows, [of_log * value[:, None]]
        elif self.method == "pohar_perme":
            for part in slopes(self.sample, paths, sums, at):
                yield part.rows, [part.survival]
        else:
            per_observed = share(value, sums.survival()[at])[:, None]
            for part in fixed_weights.slopes(RateWalk(self.sample, None, sums.nodes), sums, at):
                yield part.rows, [part.survival * per_observed]

    def _curve(self, measure: str) -> EmpiricalCurve:
        if measure == "net_survival":
            return self._net_survival()
        if measure == "expected_survival":
            return EmpiricalCurve(self._expected(self.method, True), np.zeros(len(self.times)))
        if measure.startswith("crude"):
            return self._crude(measure)
        return self._survival(self._plain_sums)

    @cached_property
    def _net_paths(self) -> Paths:
        own, reference = self.sample.own, self.sample.reference
        return {
            "pohar_perme": Paths(divide=own),
            "sasieni_brentnall": Paths(own, reference, hazard=reference),
            "sasieni_brentnall_ratio": Paths(own, reference),
            "ederer2": Paths(hazard=own),
        }.get(self.method, Paths())

    @cached_property
    def _net_sums(self) -> RiskSums:
        paths = self._net_paths
        if self.method != "sasieni_brentnall":
            return self._sums(paths)
        nodes = refine(nodes_for(self.sample, paths, self.times), self.sample, paths)
        return risk_sums(self.sample, paths, nodes)

    def _net_survival(self) -> EmpiricalCurve:
        sums = self._net_sums
        if self.method == "pohar_perme":
            return self._survival(sums)
        if self.method == "sasieni_brentnall":
            return self._weighted_excess(sums)
        if self.method == "sasieni_brentnall_ratio":
            return self._weighted_ratio(sums)
        observed = self._survival(sums)
        if self.method == "ederer2":
            expected = np.exp(-running(sums.hazard)[self._at(sums)])
        else:
            expected = self._expected(self.method, False)
        return EmpiricalCurve(observed.value / expected, observed.variance / expected**2)

    def _expected(self, method: str, adjusted: bool) -> Floats:
        """Return a method's expected survival, by the reference table if `adjusted`."""
        if method == "ederer1":
            return self._mean_expected(self.times, adjusted)
        sample = self.sample
        if method == "hakulinen":
            sample = self.everyone.as_if_alive().after(self.origin)
        table = sample.reference if adjusted and sample.reference is not None else sample.own
        paths = Paths(multiply=table) if method == "hakulinen" else Paths(hazard=table)
        sums = _sums_of(sample, paths, self.times)
        steps = sums.growth if method == "hakulinen" else -sums.hazard
        return np.exp(running(steps)[self._at(sums)])

    def _mean_expected(self, times: Floats, adjusted: bool, index: bool = False) -> Floats:
        """Average expected survival. For the ratio `index`, survivors outlived their own table."""
        sample = self.everyone
        table = sample.reference if adjusted and sample.reference is not None else sample.own
        assert table is not None
        mass = sample.mass() * sample.counted * sample.as_diagnosed(sample.own if index else table)
        return mean_expected(table, mass, times, min(self.origin, times[0]))

    def _weighted_excess(self, sums: RiskSums) -> EmpiricalCurve:
        """Sasieni and Brentnall's R1: all-cause survival without the reference hazard."""
        middle, end = np.exp(sums.growth[::2]), np.exp(sums.growth[::2] + sums.growth[1::2])
        hazard = integrate(
            (np.ones_like(end), 1 / middle, 1 / end), (sums.hazard[::2], sums.hazard[1::2] * middle)
        )
        growth = sums.growth.copy()
        growth[1::2] += hazard
        return self._survival(sums._replace(growth=growth))

    def _weighted_ratio(self, sums: RiskSums) -> EmpiricalCurve:
        """Sasieni and Brentnall's R2: weighted survivors over the number expected."""
        at = self._at(sums)
        survivors = sums.unscaled_total() * np.exp(sums.growth) * (1 - sums.deaths)
        first = int(np.searchsorted(sums.nodes, self.opens))
        if first >= len(survivors):
            return EmpiricalCurve(np.ones(len(at)), np.zeros(len(at)))
        alive = survivors[at - 1] / sums.unscaled_total()[first]
        expected = self._mean_expected(self.times, True, index=True) * _uncensored(
            self.sample, self.times
        )
        value = np.where(self.times > self.opens, share(alive, expected), 1)
        return EmpiricalCurve(value, np.full(len(at), np.nan))

    @cached_property
    def _plain_sums(self) -> RiskSums:
        return self._sums(self._all_cause_paths(False))

    @cached_property
    def _crude_sums(self) -> RiskSums:
        if self.sample.reference is None:
            return fixed_weights.risk_sums(self._crude_walk)
        return self._sums(self._all_cause_paths(True))

    @cached_property
    def _crude_walk(self) -> RateWalk:
        """Without a reference table, the estimate and its variance take the same walk."""
        own = self.sample.own
        return RateWalk(self.sample, own, nodes_for(self.sample, Paths(hazard=own), self.times))

    def _all_cause_paths(self, with_hazard: bool) -> Paths:
        own, reference = self.sample.own, self.sample.reference
        if reference is None:
            return Paths(hazard=own if with_hazard else None)
        return Paths(own, reference, reference if with_hazard else None)

    def _crude(self, measure: str) -> EmpiricalCurve:
        sums = self._crude_sums
        at, survival = self._at(sums), sums.survival()
        # Within a gap survival is proportional to the weight at risk, so this is exact.
        other = running(survival[:-1] * sums.hazard)
        if measure == "crude_other":
            return EmpiricalCurve(other[at], np.full(len(at), np.nan))
        disease, untied = 1 - survival - other, untied_share(sums.deaths, sums.variance)
        lead = survival[:-1] * np.exp(sums.growth) * untied
        variance = disease_variance(disease[1:], lead, sums.variance / untied, at)
        return EmpiricalCurve(disease[at], variance)

    def _sums(self, paths: Paths) -> RiskSums:
        return _sums_of(self.sample, paths, self.times)

    def _at(self, sums: RiskSums) -> Ints:
        return np.searchsorted(sums.nodes, self.times, side="right") - 1

    def _survival(self, sums: RiskSums) -> EmpiricalCurve:
        at = self._at(sums)
        steps = np.negative(sums.deaths)
        with np.errstate(divide="ignore"):
            np.log1p(steps, out=steps)
        steps += sums.growth
        survival = np.exp(running(steps)[at])
        terms = sums.variance / untied_share(sums.deaths, sums.variance)
        return EmpiricalCurve(survival, survival**2 * running(terms)[at])


def _sums_of(sample: RiskSample, paths: Paths, times: Floats) -> RiskSums:
    nodes = nodes_for(sample, paths, times)
    if paths.weights_move:
        return risk_sums(sample, paths, nodes)
    return fixed_weights.risk_sums(RateWalk(sample, paths.hazard, nodes))


def unbroken_stretch(sample: RiskSample) -> tuple[float, float]:
    """Return when someone is first at risk, and when next no one is."""
    if not len(sample):
        return np.inf, -np.inf
    opens = float(sample.entry.min())
    if sample.entry.max() <= opens:
        return opens, float(sample.exit[-1])
    next_entry = np.minimum.accumulate(sample.entry[::-1])[::-1][1:]
    breaks = np.flatnonzero(next_entry > sample.exit[:-1] + SAME_TIME)
    return opens, float(sample.exit[breaks[0] if len(breaks) else -1])


def _uncensored(sample: RiskSample, times: Floats) -> Floats:
    """Return Kaplan-Meier survival from censoring just before `times`; tied deaths come first."""
    exits, starts = np.unique(sample.exit, return_index=True)
    censored = np.add.reduceat(sample.weights * ~sample.died, starts)
    later = np.append(np.cumsum(sample.weights[::-1])[::-1][starts[1:]], 0)
    steps = np.concatenate([[1.0], np.cumprod(share(later, later + censored))])
    return steps[np.searchsorted(exits, times)]
