"""Estimate within each group, and combine the strata of a standard."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fpm.arrays import SAME_TIME, Floats, stable_order
from fpm.estimates.groups import Groups
from fpm.nonparametric.continuous.estimators import Continuous
from fpm.nonparametric.intervals.estimators import Intervals
from fpm.nonparametric.intervals.risk_sets import Rules
from fpm.nonparametric.risk_sample import EmpiricalCurve, EmpiricalCurves, RiskSample


class Part(NamedTuple):
    """Patients who are analysed together, and their share in the group's estimate."""

    name: str
    share: float
    sample: RiskSample


class Stretch(NamedTuple):
    """When a part's follow-up opens and closes, as in `EmpiricalCurves`, and should open."""

    name: str
    opens: float
    closes: float
    origin: float


class GroupResult(NamedTuple):
    """A group's curves by measure, the follow-up behind them, and its strata without patients."""

    measures: dict[str, EmpiricalCurve]
    stretches: list[Stretch]
    empty: list[str]


@dataclass(frozen=True)
class Analysis:
    """Everything that turns case weights into estimates.

    Attributes
    ----------
    times : ndarray
        Distinct and ascending.
    individual : bool
        Whether a standard weights individuals, or else averages its strata.
    internal : bool
        Whether the standard is each group's own mix.
    rules : Rules or None
        None in continuous time.
    """

    patients: RiskSample
    groups: Groups
    times: Floats
    measures: tuple[str, ...]
    given: float
    method: str
    standardised: bool
    individual: bool
    internal: bool
    rules: Rules | None

    def with_weights(self, weights: Floats) -> "Analysis":
        """Return the same with other case weights."""
        return replace(self, patients=replace(self.patients, weights=weights))

    def values(self, weights: Floats) -> Floats:
        """Return the estimates under other case weights: shape (groups, measures, times)."""
        analysis = self.with_weights(weights)
        results = (analysis.result(group, False) for group in range(len(self.groups)))
        return np.array([[each.measures[name].value for name in self.measures] for each in results])

    def parts(self, group: int) -> tuple[list[Part], list[str]]:
        """Return the parts of a group, and the names of the strata that have no patients.

        There are no parts where the estimate cannot do without those strata.
        """
        patients, strata = self.patients, self.groups.strata[group]
        members = [stratum.rows for stratum in strata]
        if not patients.weights.all():
            members = [rows[patients.weights[rows] > 0] for rows in members]
        if not self.standardised:
            return [Part("", 1.0, patients.in_order(rows)) for rows in members if len(rows)], []
        sizes = np.array([patients.weights[rows] @ patients.counted[rows] for rows in members])
        shares = sizes if self.internal else np.array([stratum.share for stratum in strata])
        filled = sizes > 0 if self.individual else np.array([len(rows) > 0 for rows in members])
        wanted = shares > 0
        empty = [strata[place].name for place in np.flatnonzero(wanted & ~filled)]
        used = np.flatnonzero(wanted & filled)
        if not len(used) or (empty and not self.individual):
            return [], empty
        shares = shares / shares[used].sum()
        if not self.individual:
            return [
                Part(strata[s].name, shares[s], patients.in_order(members[s])) for s in used
            ], []
        rows = np.concatenate([members[place] for place in used])
        codes = np.repeat(np.arange(len(used)), [len(members[place]) for place in used])
        order = stable_order(patients.exit[rows])
        factors = shares[used] / sizes[used] * sizes[used].sum()
        sample = replace(
            patients.take(rows[order]),
            factor=factors[codes[order]],
            stratum=None if self.internal else codes[order],
        )
        return [Part("", 1.0, sample)], empty

    def result(self, group: int, with_variance: bool) -> GroupResult:
        """Estimate every measure in one group."""
        parts, empty = self.parts(group)
        if not parts:
            unknown = np.full(len(self.times), np.nan)
            return GroupResult(
                dict.fromkeys(self.measures, EmpiricalCurve(unknown, unknown)), [], empty
            )
        curves = [
            self.estimator(part.sample, self.times, self.given).curves(self.measures, with_variance)
            for part in parts
        ]
        stretches = _stretches(parts, curves, self.given)
        if len(parts) == 1:
            return GroupResult(curves[0].measures, stretches, empty)
        earlier = self.until_given(parts)
        stretches += _stretches(parts, earlier, 0.0) if earlier else []
        measures = {name: self._pool(name, parts, curves, earlier) for name in self.measures}
        return GroupResult(measures, stretches, empty)

    def estimator(self, sample: RiskSample, times: Floats, origin: float) -> Continuous | Intervals:
        """Prepare one sample's curves."""
        if self.rules is None:
            return Continuous(sample, times, origin, self.method)
        return Intervals(sample, times, origin, self.method, self.rules)

    def until_given(self, parts: list[Part]) -> list[EmpiricalCurves]:
        """Return each part's survival to `given`, or nothing if no one is at risk before it."""
        if len(parts) == 1 or min(p.sample.entry.min() for p in parts) >= self.given - SAME_TIME:
            return []
        bases = tuple({survival_behind(name): None for name in self.measures})
        times = np.array([self.given])
        return [self.estimator(part.sample, times, 0.0).curves(bases, True) for part in parts]

    def _pool(
        self,
        measure: str,
        parts: list[Part],
        curves: list[EmpiricalCurves],
        earlier: list[EmpiricalCurves],
    ) -> EmpiricalCurve:
        """Average the strata in their shares among those alive at `given`."""
        shares = np.array([part.share for part in parts])
        weights, log_variances = surviving_shares(shares, earlier, measure)
        values = np.array([each.measures[measure].value for each in curves])
        variances = np.array([each.measures[measure].variance for each in curves])
        value = weights @ values
        # Rounding must not take survival at the origin away from exactly 1.
        value = np.where((values == values[0]).all(axis=0) & ~np.isnan(value), values[0], value)
        if self.internal and measure == "crude_other":
            # Most of this measure's error is in the patients' ages, so estimated shares count.
            size = sum(part.sample.weights @ part.sample.counted for part in parts)
            log_variances = log_variances + 1 / (shares * size)
        return EmpiricalCurve(
            value, weights**2 @ (variances + log_variances[:, None] * (values - value) ** 2)
        )


def survival_behind(measure: str) -> str:
    """Name the survival that `given` divides a measure by."""
    return measure if measure.endswith("survival") else "all_cause_survival"


def surviving_shares(
    shares: Floats, earlier: list[EmpiricalCurves], measure: str
) -> tuple[Floats, Floats]:
    """Return the strata's shares among those alive at `given`, and their log variances."""
    if not earlier:
        return shares, np.zeros(len(shares))
    bases = [each.measures[survival_behind(measure)] for each in earlier]
    alive, variance = np.array([(base.value[0], base.variance[0]) for base in bases]).T
    with np.errstate(invalid="ignore", divide="ignore"):
        return shares * alive / (shares @ alive), np.where(alive == 0, 0, variance / alive**2)


def _stretches(parts: list[Part], curves: list[EmpiricalCurves], origin: float) -> list[Stretch]:
    pairs = zip(parts, curves, strict=True)
    return [Stretch(part.name, each.opens, each.closes, origin) for part, each in pairs]
