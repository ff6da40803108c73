"""One group's estimates: its parts' curves, pooled, with their variances and influences."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from fpm.arrays import SAME_TIME, Bools, Floats, Ints
from fpm.nonparametric.risk_sample import EmpiricalCurve, RiskSample
from fpm.nonparametric.standardisation import Part
from fpm.nonparametric.variances.sandwich import UnitTotals, sandwich


class Estimator(Protocol):
    """One sample's curves at ascending times, given alive at an origin.

    Someone is at risk from `opens` to `closes` without a break, which gives the `known` times.
    """

    opens: float
    closes: float
    known: Bools

    def curve(self, measure: str) -> EmpiricalCurve:
        """Estimate a measure at all the times, with its sum over deaths as the variance."""


@runtime_checkable
class Differentiable(Estimator, Protocol):
    """An estimator that knows how its curves move with each row's weight."""

    def slopes(self, measures: Sequence[str]) -> Iterator[tuple[slice, list[Floats]]]:
        """Yield rows, and each measure's slopes in their mass: shape (known times, rows).

        The measures must have the same `survival_behind`.
        """

    def summed_squares(self, measure: str) -> Floats | None:
        """Return the rows' squared influences added up, if there is a quicker way than `slopes`."""


class Stretch(NamedTuple):
    """When a part's follow-up opens and closes, as in `Estimator`, and when it should open."""

    name: str
    opens: float
    closes: float
    origin: float


def survival_behind(measure: str) -> str:
    """Name the survival that `given` divides a measure by."""
    return measure if measure.endswith("survival") else "all_cause_survival"


def _differentiable(estimator: Estimator) -> Differentiable:
    assert isinstance(estimator, Differentiable)
    return estimator


class Mixture:
    """Parts averaged in their shares among those alive at `given`.

    If `from_diagnosis`, the parts' own shares hold at diagnosis, and survival moves them.
    """

    def __init__(
        self,
        parts: list[Part],
        estimator: Callable[[RiskSample, Floats, float], Estimator],
        times: Floats,
        given: float,
        from_diagnosis: bool,
    ) -> None:
        self.parts, self.given = parts, given
        self.later = [estimator(part.sample, times, given) for part in parts]
        self.earlier: list[Estimator] = []
        if len(parts) > 1 and from_diagnosis and given > SAME_TIME:
            self.earlier = [estimator(part.sample, np.array([given]), 0.0) for part in parts]

    def stretches(self) -> list[Stretch]:
        """Describe the follow-up behind each part's curves."""
        return [
            Stretch(part.name, each.opens, each.closes, origin)
            for origin, estimators in ((self.given, self.later), (0.0, self.earlier))
            for part, each in zip(self.parts, estimators, strict=False)
        ]

    def curve(self, measure: str) -> EmpiricalCurve:
        """Pool a measure, with the variance that the sums over deaths give."""
        curves = [each.curve(measure) for each in self.later]
        if len(curves) == 1:
            return curves[0]
        weights, log_variances = self._shares(measure)
        values = np.array([curve.value for curve in curves])
        value = weights @ values
        # Rounding must not take survival at the origin away from exactly 1.
        value = np.where((values == values[0]).all(axis=0) & ~np.isnan(value), values[0], value)
        variances = np.array([curve.variance for curve in curves])
        if measure != "expected_survival":
            variances += log_variances[:, None] * (values - value) ** 2
        return EmpiricalCurve(value, weights**2 @ variances)

    def sandwiches(self, measures: Sequence[str]) -> dict[str, Floats]:
        """Return the sandwich variances of measures that have the same `survival_behind`."""
        pooled = {name: self.curve(name).value for name in measures}
        variances = {name: 0 * value for name, value in pooled.items()}
        for place, weight in enumerate(self._shares(measures[0])[0]):
            sample, estimator = self.parts[place].sample, _differentiable(self.later[place])
            known, amounts = estimator.known, self._amounts(place, measures[0])
            slow = {}
            if known.any():
                for name in measures:
                    plain = amounts is None and sample.patient is None
                    if plain and (squares := estimator.summed_squares(name)) is not None:
                        variances[name][known] += weight**2 * squares
                    else:
                        slow[name] = sandwich(sample, int(known.sum()), amounts)
            if slow:
                for rows, slopes in estimator.slopes(list(slow)):
                    for total, each in zip(slow.values(), slopes, strict=True):
                        total.add(rows, each)
            for name, total in slow.items():
                pull = (estimator.curve(name).value - pooled[name])[known]
                variances[name][known] += weight**2 * total.variance(pull)
        return variances

    def influences(self, measure: str, members: Ints, weights: Floats) -> Floats:
        """Return the derivatives in the case `weights` of the rows `members`: (rows, times)."""
        pooled = self.curve(measure).value
        values = np.zeros((len(members), len(pooled)))
        for place, weight in enumerate(self._shares(measure)[0]):
            sample, estimator = self.parts[place].sample, _differentiable(self.later[place])
            if not (known := estimator.known).any():
                continue
            rows, units = np.unique(sample.rows, return_inverse=True)
            scale = weight * sample.weights / weights[sample.rows]
            totals = UnitTotals(sample, known.sum(), self._amounts(place, measure), units, scale)
            for chunk, (slopes,) in estimator.slopes([measure]):
                totals.add(chunk, slopes)
            # The known times are consecutive, but for the origin, where nothing moves.
            first = int(np.argmax(known))
            columns = slice(first, first + known.sum())
            finished = totals.finished((estimator.curve(measure).value - pooled)[known])
            if known[columns].all():
                values[np.searchsorted(members, rows), columns] = finished
            else:
                values[np.ix_(np.searchsorted(members, rows), known)] = finished
        values[:, np.isnan(pooled)] = np.nan
        return values

    def _shares(self, measure: str) -> tuple[Floats, Floats]:
        """Return the parts' shares among those alive at `given`, and their log variances."""
        shares, log_variances = np.array([(p.share, p.share_variance) for p in self.parts]).T
        if not self.earlier:
            return shares, log_variances
        bases = [each.curve(survival_behind(measure)) for each in self.earlier]
        alive, variance = np.array([(base.value[0], base.variance[0]) for base in bases]).T
        with np.errstate(invalid="ignore", divide="ignore"):
            log_variances = log_variances + np.where(alive == 0, 0, variance / alive**2)
            return shares * alive / (shares @ alive), log_variances

    def _amounts(self, place: int, measure: str) -> Floats | None:
        """Return how each row of a part moves the shares, as the sandwich takes it."""
        sample = self.parts[place].sample
        if len(self.parts) == 1:
            return None if sample.stratum is None else sample.presence
        if not self.earlier and sample.presence is None:
            return None
        amounts = np.zeros(len(sample))
        if sample.presence is not None:
            amounts += sample.presence / (sample.weights @ sample.presence)
        if self.earlier:
            earlier, base = _differentiable(self.earlier[place]), survival_behind(measure)
            alive = earlier.curve(base).value[0]
            if alive > 0:
                for rows, (slopes,) in earlier.slopes([base]):
                    amounts[rows] += slopes[0] / alive
        return amounts
