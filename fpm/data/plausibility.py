"""Catch life-table values that are not what they are taken for, by their level and their shape."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Bools, Floats, Ints
from fpm.errors import FpmError, number_between, show, warn

DAYS_PER_YEAR = 365.25

# National tables since 1846 lie within 0.3 to 3 times `usual_rates` at old ages. So a
# table at 100 times the usual stays below the highest level, and one per 1,000 goes above it.
HIGHEST_LEVEL = 280.0
HIGHEST_PUBLISHED_LEVEL = 25.0
_LOWEST_LEVEL = 1 / 40
# Units lie a factor of ten apart, so these must tell a unit from its neighbours.
_LEVELS_WITH_A_UNIT = (0.12, 4.5)
_LEVELS_TO_ADVISE = (0.33, 2.5)
_UNITS = (1, 100, 1000, 10_000, 100_000, "day")
# From the early seventies to the early eighties, rates at least double. Numbers of deaths do not.
_LEAST_RISE = 1.7
_MOST_ROWS = 200_000

COUNTS = advice("Counts are read with {deaths} and {population}, or with {survivors}.")


def divisor(per: Any, kind: str = "rate") -> float:
    """Read per=: what the values must be divided by to be per person and year."""
    if per is None:
        return 1.0
    if isinstance(per, str) and per == "day":
        if kind != "rate":
            raise FpmError(
                advice("{per} cannot be 'day' here: that is for rates, not for probabilities.")
            )
        return 1 / DAYS_PER_YEAR
    return number_between("per", per, 0, 1e7, "use 1000 for rates per 1,000, or 'day'")


class Evidence(NamedTuple):
    """A column's values as written, each with its age and the years that a probability covers."""

    column: str
    kind: str
    values: Floats
    ages: Ints
    years: Ints
    highest: float = HIGHEST_LEVEL

    def check(self, per: Any, *, stated: Any = None, counts: str = "") -> None:
        """Refuse values that no human population has; under ``per=1``, warn of them.

        `stated` is the unit that the file gives, and `counts` the remedy if they are known counts.
        """
        if not (fault := self.fault(stated if per is None else per)):
            return
        if per == 1:
            warn(
                advice("{per} accepts any values. ", per=1)
                + f"{fault} Unless that is intended, every expected rate is wrong: check them."
            )
            return
        raise FpmError(f"{fault} " + (counts or self._remedy()))

    def fault(self, per: Any) -> str:
        """Say what is implausible about the values in the unit `per`, if anything."""
        rates, ages, impossible = self.rates(per)
        start = f"Column {self.column!r} of the life table"
        if per not in (None, 1):
            start += f", taken per {show(per)},"
        if impossible > 0.2:
            return f"{start} is not a probability: {impossible:.0%} of it lies outside 0 to 1."
        # One rate for all ages is a worked example, not a population.
        if not len(rates) or (rates.min() == rates.max() and 1e-4 <= rates[0] <= 5):
            return ""
        if self._is_inverted(rates, ages):
            return f"{start} has most people die within a year, and the young soonest."
        if per not in (None, 1) and _falls(rates[ages >= 40], ages[ages >= 40]):
            return f"{start} falls with age, so it does not hold death rates or probabilities."
        if self._counts_survivors(rates, ages):
            return f"{start} falls from a round number at birth, as the number of survivors does."
        if shape := self._shape(rates, ages):
            return f"{start} {shape}, so it does not hold death rates or probabilities."
        level, lowest, highest = level_of(rates, ages), _LOWEST_LEVEL, self.highest
        if per not in (None, 1) and (ages >= 60).any():
            lowest, highest = _LEVELS_WITH_A_UNIT
        if lowest <= level <= highest:
            return ""
        times = f"{level:,.{4 if level < 1 else 0}f}"
        return f"{start} is about {times} times the usual annual death rates."

    def _remedy(self) -> str:
        """Advise a value only if it gives a table that is plainly right."""
        if (per := self.fitting_unit()) is not None:
            unit = {1: "per person", "day": "per day"}.get(per) or f"per {per:,}"
            return f"Its values would fit if they were {unit}: " + advice("set {per}.", per=per)
        if self.kind == "survival" and self._replace(kind="death").fitting_unit():
            return advice("Name the column with {death} if it is qx, or with {rate} if it is mx.")
        if self.kind != "survival" and self._replace(kind="survival").fitting_unit() == 1:
            return advice("Name the column with {survival}.", survival=self.column)
        rates, ages, _ = self._replace(kind="rate").rates(None)
        if self._shape(rates, ages):
            return "It may hold counts of people. " + COUNTS
        return (
            advice("No usual unit fits. Check the column, or give its unit with {per}. ") + COUNTS
        )

    def fitting_unit(self) -> Any:
        """Return the usual unit in which the values are plainly human mortality, if any."""
        written, ages, _ = self._replace(kind="rate").rates(None)
        adults = ages >= 40
        if self.kind != "survival" and _falls(written[adults], ages[adults]):
            return None
        for per in _UNITS if self.kind == "rate" else _UNITS[:-1]:
            rates, ages, impossible = self.rates(per)
            if impossible or not (adult := ages >= 40).any() or self.fault(per):
                continue
            if _LEVELS_TO_ADVISE[0] <= level_of(rates[adult], ages[adult]) <= _LEVELS_TO_ADVISE[1]:
                return per
        return None

    def rates(self, per: Any) -> tuple[Floats, Ints, float]:
        """Return the positive rates, their ages, and the share of values that give no rate."""
        rows = np.flatnonzero(np.isfinite(self.values))
        if len(rows) > _MOST_ROWS:
            rows = np.random.default_rng(0).choice(rows, _MOST_ROWS)
        rates, impossible = self.values[rows] / divisor(per, self.kind), 0.0
        if self.kind != "rate" and len(rows):
            impossible = float(((rates < 0) | (rates > 1)).mean())
            with np.errstate(divide="ignore", invalid="ignore"):
                rates = -np.log(rates if self.kind == "survival" else 1 - rates) / self.years[rows]
        usable = np.isfinite(rates) & (rates > 0)
        return rates[usable], self.ages[rows][usable], impossible

    def _is_inverted(self, rates: Floats, ages: Ints) -> bool:
        typical = np.median(rates)
        high = rates.max() <= 1 and typical > 0.6 if self.kind == "rate" else typical > 1
        return bool(high) and _falls(rates, ages)

    def _counts_survivors(self, rates: Floats, ages: Ints) -> bool:
        at_birth = self.values[self.ages == 0]
        starts_full = len(at_birth) and np.isin(at_birth, 10.0 ** np.arange(8)).all()
        return bool(self.kind == "survival" and starts_full and level_of(rates, ages) > 2)

    def _shape(self, rates: Floats, ages: Ints) -> str:
        def around(first: int, last: int) -> float:
            within = rates[(ages >= first) & (ages <= last)]
            return float(np.median(within)) if len(within) else np.nan

        if around(95, 104) < 0.8 * around(75, 84) or around(70, 94) < 0.8 * around(40, 59):
            return "falls with age among the old"
        present = self.values[np.isfinite(self.values)]
        if (present == np.round(present)).all() and around(80, 84) < _LEAST_RISE * around(70, 74):
            return "is in whole numbers that hardly rise with age"
        return ""


def _falls(rates: Floats, ages: Ints) -> bool:
    middle = np.median(ages) if len(ages) else 0
    young, old = rates[ages < middle], rates[ages > middle]
    return bool(len(young) and len(old) and np.median(young) > np.median(old))


def level_of(rates: Floats, ages: Ints) -> float:
    """Return how many times the usual rates these are, at old ages if there are any."""
    used = (ages >= 75) & (ages <= 95)
    if not used.any():
        used = ages >= 50
    if not used.any():
        used = ages >= 0
    return float(np.median(rates[used] / usual_rates(ages[used])))


def usual_rates(ages: Ints) -> Floats:
    """Return the death rates of a country with low mortality, roughly."""
    return 2.5e-5 * np.exp(0.097 * ages) + 2e-4


def disagreement(rate: Floats, death: Floats, first_age: Ints, width: Ints) -> Bools:
    """Mark the rows where no usual formula, and no rounding, leads from the rate to qx."""
    usable = (death >= 0) & (death < 0.99) & np.isfinite(rate)
    death, slack = np.where(usable, death, 0), _last_digit(death)
    low, high = np.maximum(death - slack, 0), np.minimum(death + slack, 0.999)
    # Deaths may come evenly through the year or at a constant rate; infants' come at its start.
    least = low / (1 - low / 2)
    most = np.where((first_age == 0) | (width > 1), high / (1 - high), -np.log1p(-high))
    margin, slack = np.where(width > 1, 0.05, 0.02), _last_digit(rate)
    return usable & (
        ((rate + slack) * width < least * (1 - margin))
        | ((rate - slack) * width > most * (1 + margin))
    )


def _last_digit(values: Floats) -> float:
    """Return the step that a column was rounded to, allowing for single precision."""
    values = pd.unique(values[np.abs(values) < 1e6])
    for decimals in range(2, 7):
        if (np.abs(values - values.round(decimals)) < 1e-7).all():
            return 10.0**-decimals
    return 2e-7
