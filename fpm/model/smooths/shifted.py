"""An excess hazard that can be negative: exp(eta) less a Gompertz curve in attained age."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fpm.arrays import Floats
from fpm.model.interface import Hazards, Timeline
from fpm.model.likelihood import Sample
from fpm.model.log_hazard.surface import Surface
from fpm.model.profiles import Profiles

# The formula's columns are the constant and the age at diagnosis.
AGE = 1
STEEPEST = 0.15
_SHARE, _MOST_AT_A_DEATH = 0.8, 0.95
# A year's rate so small that a life table's noise at young ages need not lower the whole curve.
_NEGLIGIBLE_RATE = 5e-4
_USUAL_SLOPE, _WEIGHT_OF_THE_USUAL_SLOPE = 0.09, 1.0


class Shift(NamedTuple):
    """c = rate * exp(slope * (attained age - oldest)), which stays at `rate` after `oldest`."""

    rate: float
    slope: float
    oldest: float

    @classmethod
    def under(cls, sample: Sample, oldest: float) -> "Shift":
        """Fit a Gompertz curve to the expected rates at exit, and lower it to lie under them."""
        rows = sample.take(sample.expected_rate > 0)
        if not len(rows.time):
            return cls(0.0, 0.0, oldest)
        age = np.minimum(rows.covariates[AGE] + rows.time - oldest, 0)
        shares, log_rate = rows.weights / rows.weights.sum(), np.log(rows.expected_rate)
        centred = age - shares @ age
        slope = shares @ (centred * log_rate) + _WEIGHT_OF_THE_USUAL_SLOPE * _USUAL_SLOPE
        slope = np.clip(slope / (shares @ centred**2 + _WEIGHT_OF_THE_USUAL_SLOPE), 0, STEEPEST)
        curve = cls(float(np.exp(shares @ (log_rate - slope * age))), float(slope), oldest)
        dead = sample.take(sample.died)
        room = _MOST_AT_A_DEATH * dead.expected_rate + _NEGLIGIBLE_RATE
        share = np.min(room / curve.hazard(dead.covariates[AGE], dead.time), initial=_SHARE)
        return curve._replace(rate=curve.rate * float(share))

    def hazard(self, age: Floats, time: Floats) -> Floats:
        """Return c at a time after diagnosis."""
        return self.rate * np.exp(self.slope * np.minimum(age + time - self.oldest, 0))

    def cumulative(self, age: Floats, time: Floats) -> Floats:
        """Return its integral from diagnosis."""
        rising = np.minimum(time, np.maximum(self.oldest - age, 0))
        grown = np.expm1(self.slope * rising) / self.slope if self.slope else rising
        return self.hazard(age, np.zeros(1)) * grown + self.rate * (time - rising)

    def applied_to(self, sample: Sample) -> Sample:
        """Move c from the expected rates to the hazard that is modelled."""
        left = sample.expected_rate - self.hazard(sample.covariates[AGE], sample.time)
        return replace(sample, expected_rate=np.maximum(left, 0))


@dataclass(frozen=True)
class ShiftedSurface:
    """h = exp(eta) - c up to the last knot of time, and constant from then on.

    Only their difference is known, and each alone would run away from the other.
    """

    surface: Surface
    shift: Shift

    @property
    def last_knot(self) -> float:
        """In years."""
        return float(self.surface.basis.clock.years(self.surface.basis.knots[-1:])[0])

    def at(self, times: Floats) -> Timeline:
        """Prepare for times that all patients share."""
        held = np.minimum(times, self.last_knot)
        timeline = self.surface.at(held)

        def hazards(profiles: Profiles, size: int) -> Iterator[tuple[slice, Hazards]]:
            age = profiles.covariates[AGE]
            for part, own in timeline(profiles, size):
                yield part, _ShiftedHazards(own, self.shift, age, held[part], (times - held)[part])

        return hazards

    def cumulative_for(self, profiles: Profiles) -> Callable[[Floats], Floats]:
        """Return the function that gives H at each patient's own time."""
        positive, age = self.surface.cumulative_for(profiles), profiles.covariates[AGE]
        last, basis = np.array([self.last_knot]), self.surface.basis
        final = basis.time_functions(basis.knots[-1:])[:, 0] @ self.surface.by_time_function(
            profiles
        )
        final = np.exp(final) - self.shift.hazard(age, last)

        def cumulative(time: Floats) -> Floats:
            held = np.minimum(time, last)
            return positive(held) - self.shift.cumulative(age, held) + (time - held) * final

        return cumulative


class _ShiftedHazards:
    def __init__(
        self, own: Hazards, shift: Shift, age: Floats, held: Floats, after: Floats
    ) -> None:
        self._own, self._shift, self._age, self._held = own, shift, age, held[:, None]
        self._after = after[:, None] if after.any() else None
        self.cumulative = own.cumulative - shift.cumulative(age, self._held)
        if self._after is not None:
            self.cumulative += self._after * self.hazard

    @cached_property
    def hazard(self) -> Floats:
        return self._own.hazard - self._shift.hazard(self._age, self._held)

    def jacobian(self, by_cumulative: Floats | None, by_hazard: Floats | None) -> Floats:
        return self._own.jacobian(by_cumulative, self._by_hazard(by_cumulative, by_hazard))

    def gradient(
        self, by_cumulative: Floats | None, by_hazard: Floats | None, weights: Floats
    ) -> Floats:
        return self._own.gradient(by_cumulative, self._by_hazard(by_cumulative, by_hazard), weights)

    def _by_hazard(self, by_cumulative: Floats | None, by_hazard: Floats | None) -> Floats | None:
        if self._after is None or by_cumulative is None:
            return by_hazard
        return by_cumulative * self._after + (0 if by_hazard is None else by_hazard)
