"""Everything that turns case weights into estimates, group by group."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fpm.arrays import Bools, Floats
from fpm.estimates.groups import Groups
from fpm.nonparametric.continuous.estimators import Continuous
from fpm.nonparametric.continuous.stpp import Stpp, StppRules
from fpm.nonparametric.intervals.estimators import Intervals
from fpm.nonparametric.intervals.risk_sets import Rules
from fpm.nonparametric.pooling import Estimator, Mixture, Stretch, survival_behind
from fpm.nonparametric.risk_sample import EmpiricalCurve, RiskSample
from fpm.nonparametric.standardisation import Standardisation
from fpm.nonparametric.variances.greenwood import within_reach

# Each of these measures is 1 minus another.
COMPLEMENTS = {"net_death": "net_survival", "all_cause_death": "all_cause_survival"}
# Lighter individual weights leave the usual error of net survival near the sandwich.
_HEAVY_WEIGHT = 2


class GroupResult(NamedTuple):
    """A group's curves by measure, the follow-up behind them, and its strata without patients.

    Only the times that are `shown` need their NaNs explained.
    """

    measures: dict[str, EmpiricalCurve]
    stretches: list[Stretch]
    empty: list[str]
    shown: Bools | slice = slice(None)


@dataclass(frozen=True)
class Analysis:
    """The patients, and what is to be estimated from them.

    Attributes
    ----------
    times : ndarray
        Distinct and ascending.
    rules : Rules or None
        None in continuous time.
    unit : float
        The length in years of the completed units that follow-up was recorded in, or 0.
    unequal : bool
        Whether the patients were sampled with unequal weights.
    stpp : StppRules or None
        Where given, the steps and the variances are stpp's.
    """

    patients: RiskSample
    standardisation: Standardisation
    times: Floats
    measures: tuple[str, ...]
    method: str
    rules: Rules | None
    unit: float = 0.0
    unequal: bool = False
    stpp: StppRules | None = None

    @property
    def groups(self) -> Groups:
        """The groups of `by`."""
        return self.standardisation.groups

    @property
    def given(self) -> float:
        """The time at which the patients are taken to be alive."""
        return self.standardisation.given

    @property
    def bases(self) -> list[str]:
        """The measures that the estimators calculate."""
        return list(dict.fromkeys(COMPLEMENTS.get(name, name) for name in self.measures))

    def values(self, weights: Floats) -> Floats:
        """Return the estimates under other case weights: shape (groups, measures, times)."""
        analysis = replace(self, patients=replace(self.patients, weights=weights))
        results = (analysis.result(group, False) for group in range(len(self.groups)))
        return np.array([[each.measures[name].value for name in self.measures] for each in results])

    def result(self, group: int, with_variance: bool) -> GroupResult:
        """Estimate every measure in one group."""
        return self._pool(*self._mixtures(group), with_variance)

    def with_influences(self, group: int) -> tuple[GroupResult, Floats]:
        """Estimate the one measure, and its derivatives in the case weights: (rows, times)."""
        mixtures, empty = self._mixtures(group)
        (base,), rows = self.bases, self.groups.rows[group]
        if mixtures:
            values = mixtures[base].influences(base, rows, self.patients.weights)
        else:
            values = np.full((len(rows), len(self.times)), np.nan)
        if self.measures[0] in COMPLEMENTS:
            np.negative(values, out=values)
        return self._pool(mixtures, empty, False), values

    def estimator(self, sample: RiskSample, times: Floats, origin: float) -> Estimator:
        """Prepare one sample's curves."""
        if self.stpp is not None:
            return Stpp(sample, times, origin, self.method, self.stpp)
        if self.rules is None:
            return Continuous(sample, times, origin, self.method)
        return Intervals(sample, times, origin, self.method, self.rules)

    def tables_in_weights(self, measure: str) -> tuple[bool, bool]:
        """Say whether a measure's weights divide by own, and multiply by reference, survival."""
        if measure == "net_survival":
            adjusted = self.method.startswith("sasieni")
            return adjusted or self.method == "pohar_perme", adjusted
        adjusted = measure != "expected_survival" and self.patients.reference is not None
        return adjusted, adjusted

    def takes_sandwich(self, measure: str, sample: RiskSample) -> bool:
        """Say whether a sum over deaths would miss part of a measure's error.

        It does where weights go with the patients' risks, and where ages drive the estimate.
        """
        if measure == "expected_survival" or self.stpp is not None:
            return False
        if measure == "crude_other" or self.unequal or self.tables_in_weights(measure)[1]:
            return True
        if sample.stratum is None:
            return False
        return measure != "net_survival" or bool(sample.factor.max() > _HEAVY_WEIGHT)

    def _mixtures(self, group: int) -> tuple[dict[str, Mixture], list[str]]:
        """Return each measure's parts, which most measures share, and the empty strata."""
        standard = self.standardisation
        empty: list[str] = []
        made: dict[tuple[bool, bool], Mixture] = {}
        mixtures = {}
        for name in self.bases:
            weighs = standard.weighs_survivors(group)
            tables = self.tables_in_weights(name) if weighs else (False, False)
            if tables not in made:
                parts, empty = standard.parts(self.patients, group, *tables)
                if not parts:
                    return {}, empty
                if self.unit and self.rules is None and self.stpp is None:
                    parts = [p._replace(sample=p.sample.withdrawn_by_halves()) for p in parts]
                from_diagnosis = not standard.at_given[group]
                made[tables] = Mixture(
                    parts, self.estimator, self.times, self.given, from_diagnosis
                )
            mixtures[name] = made[tables]
        return mixtures, empty

    def _pool(
        self, mixtures: dict[str, Mixture], empty: list[str], with_variance: bool
    ) -> GroupResult:
        if not mixtures:
            unknown = np.full(len(self.times), np.nan)
            curves = dict.fromkeys(self.measures, EmpiricalCurve(unknown, unknown))
            return GroupResult(curves, [], empty)
        curves = {name: mixture.curve(name) for name, mixture in mixtures.items()}
        robust = [
            name
            for name in curves
            if with_variance and self.takes_sandwich(name, mixtures[name].parts[0].sample)
        ]
        for base in dict.fromkeys(map(survival_behind, robust)):
            names = [name for name in robust if survival_behind(name) == base]
            for name, variance in mixtures[names[0]].sandwiches(names).items():
                if name != "crude_other" and not self.unequal:
                    variance = within_reach(curves[name].variance, variance)
                curves[name] = curves[name]._replace(variance=variance)
        for name in COMPLEMENTS.keys() & self.measures:
            other = curves[COMPLEMENTS[name]]
            curves[name] = EmpiricalCurve(1 - other.value, other.variance)
        stretches = next(iter(mixtures.values())).stretches()
        return GroupResult({name: curves[name] for name in self.measures}, stretches, empty)
