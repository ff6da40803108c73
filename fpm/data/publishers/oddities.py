"""Look over a finished life table for the parts that do not fit the rest, or any population."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fpm.advice import advice
from fpm.arrays import Bools, Floats
from fpm.data.mortality import Mortality
from fpm.data.plausibility import HIGHEST_PUBLISHED_LEVEL, level_of, usual_rates
from fpm.data.strata import spelling
from fpm.errors import FpmError, counted, show, warn

# Multiples of the usual rates, at ages 75 to 95. National tables lie within 0.3 to 3.
_SOUND_LEVELS = (0.2, 3.5)
# Among the old, wars and pandemics raise a year's rates by less than this.
_GREATEST_JUMP = 2.0
_GREATEST_GAP_BETWEEN_STRATA = 4.0
_ANOTHER_UNIT = 25.0
_MOST_AGE_GROUPS = 25
_ZEROS_IN_A_ROW = 5


class _Oddity(NamedTuple):
    """What is odd, and what to do in a file. It is `impossible` if it cannot be right."""

    fault: str
    remedy: str
    impossible: bool = False


def check_whole_table(table: Mortality) -> None:
    """Refuse a file that cannot be right, or warn of the first thing that is unlikely to be."""
    if oddity := _first_oddity(table):
        message = oddity.fault + " " + oddity.remedy
        if oddity.impossible:
            raise FpmError(message)
        warn(message)


def doubt_whole_table(table: Mortality) -> None:
    """Warn of the same in a table made from a frame, whose rates may be invented on purpose."""
    if oddity := _first_oddity(table):
        remedy = " Correct the frame, or if the rates are meant to be so, give {per}."
        warn(oddity.fault + advice(remedy, per=1))


def _first_oddity(table: Mortality) -> _Oddity | None:
    rates, ages = table.grid.rates, np.array(table.ages)
    # One rate for all ages is a worked example.
    if not np.ptp(rates, axis=2).any():
        return None
    checks = (_numbered_groups, _spikes, _jumps, _zeros, _level, _swapped_sexes)
    return next(filter(None, (check(table, rates, ages) for check in checks)), None)


def _numbered_groups(table: Mortality, rates: Floats, ages: np.ndarray) -> _Oddity | None:
    last = np.median(rates[..., -1])
    if not (8 <= ages[-1] <= _MOST_AGE_GROUPS and last > max(0.04, 10 * np.median(rates))):
        return None
    return _Oddity(
        f"The life table's ages run from {ages[0]} to {ages[-1]}, but its rates rise to "
        f"{last:.2g}, as among the old. They seem to be the numbers of age groups.",
        advice("Write each group's ages, as in 70-74, or name a column that has them with {age}."),
        impossible=True,
    )


def _place(table: Mortality, stratum: int, year: int, age: int | None = None) -> str:
    keys = [f"{name}={show(table.grid.strata[name].iloc[stratum])}" for name in table.by]
    keys += [] if table.years is None else [f"year={table.years[year]}"]
    keys += [] if age is None else [f"age={table.ages[age]}"]
    return f"({', '.join(keys)})"


def _first(marked: Bools) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(marked.argmax(), marked.shape)))


def _spikes(table: Mortality, rates: Floats, ages: np.ndarray) -> _Oddity | None:
    high = rates > np.where(ages < 85, 1, np.where(ages < 100, 8, 90))
    # Where whole years or strata are too high, the unit is at fault.
    multiples = rates / usual_rates(ages)
    high &= multiples > 5 * np.median(multiples, axis=2, keepdims=True)
    if not high.any():
        return None
    cell = _first(high)
    return _Oddity(
        f"The life table has {counted(high.sum(), 'rate')} that no population has at that age, "
        f"such as {show(rates[cell])} at {_place(table, *cell)}.",
        advice("Correct them, or list a code for unknown in {missing_values}."),
    )


def _jumps(table: Mortality, rates: Floats, ages: np.ndarray) -> _Oddity | None:
    """Compare each year with the one before, and each stratum with the others."""
    old = (ages >= 60) & (ages < 90)
    if old.sum() < 10:
        return None
    levels = np.median(rates[..., old] / usual_rates(ages[old]), axis=2)
    # With two strata, a median would lie half-way between the right one and the wrong one.
    typical = np.sort(levels, axis=0)[(len(levels) - 1) // 2]
    before = np.column_stack([levels[:, 0], levels[:, :-1]])
    for others, limit, words in (
        (before, _GREATEST_JUMP, "the year before"),
        (typical, _GREATEST_GAP_BETWEEN_STRATA, "other strata"),
    ):
        ratio = np.divide(levels, others, out=np.ones_like(levels), where=levels * others > 0)
        apart = np.maximum(ratio, 1 / ratio)
        if apart.max() <= limit:
            continue
        cell = _first(apart == apart.max())
        return _Oddity(
            f"At ages 60 to 89, the life table's rates for {_place(table, *cell)} are "
            f"{ratio[cell]:,.4g} times those of {words}. The unit may differ, or the deaths may "
            "be incomplete.",
            advice("Correct them, or keep the sound rows with {where}."),
            impossible=apart.max() > _ANOTHER_UNIT,
        )
    return None


def _zeros(table: Mortality, rates: Floats, ages: np.ndarray) -> _Oddity | None:
    adult = np.flatnonzero((ages >= 45) & (ages < 90))
    if len(adult) < _ZEROS_IN_A_ROW:
        return None
    runs = sliding_window_view(rates[..., adult] == 0, _ZEROS_IN_A_ROW, axis=2).all(axis=3)
    if not runs.any():
        return None
    stratum, year, start = _first(np.asarray(runs))
    return _Oddity(
        f"The life table's rate is 0 at {_ZEROS_IN_A_ROW} or more adult ages in a row, from "
        f"{_place(table, stratum, year, adult[start])}, so no one there is expected to die.",
        "The values may be rounded, suppressed or not yet published: use a fuller or smoothed "
        "table.",
    )


def _level(table: Mortality, rates: Floats, ages: np.ndarray) -> _Oddity | None:
    old = (ages >= 75) & (ages <= 95)
    if old.sum() >= 5:
        where, (lowest, highest) = "At ages from 75", _SOUND_LEVELS
    else:
        # Populations differ far more at younger ages.
        where, lowest, highest = f"At ages {ages[0]} to {ages[-1]}", 0, HIGHEST_PUBLISHED_LEVEL
    level = level_of(rates.ravel(), np.broadcast_to(ages, rates.shape).ravel())
    if not level or lowest <= level <= highest:
        return None
    causes = "for several years, or cumulative" if level > 1 else "monthly, or for one cause"
    return _Oddity(
        f"{where}, the life table's rates, from {table.source}, are {level:.2g} times the "
        f"usual annual death rates. Check that the values are not {causes}.",
        advice("Check too that their unit needs no other {per}."),
    )


def _swapped_sexes(table: Mortality, rates: Floats, ages: np.ndarray) -> _Oddity | None:
    middle = rates[..., (ages >= 50) & (ages < 80)]
    if middle.shape[2] < 10:
        return None
    for name in table.by:
        labels = table.labels.get(name, {})
        words = np.array([str(spelling(labels.get(v, v), name)) for v in table.grid.strata[name]])
        men, women = middle[words == "male"], middle[words == "female"]
        if len(men) and len(women):
            higher = women.mean(axis=(0, 1)) > 1.1 * men.mean(axis=(0, 1))
            if higher.mean() > 0.9:
                return _Oddity(
                    f"In the life table's column {name!r}, women have higher death rates than men "
                    "at ages 50 to 79.",
                    "Check that the sexes are the right way round.",
                )
    return None
