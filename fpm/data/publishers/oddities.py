"""Look over a finished life table for the parts that do not fit the rest, or any population."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fpm.advice import advice
from fpm.arrays import Bools, Floats
from fpm.data.mortality import Mortality
from fpm.data.plausibility import usual_rates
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


def check_whole_table(table: Mortality) -> None:
    """Refuse what cannot be right, and warn of the first thing that is unlikely to be."""
    rates, ages = table.grid.rates, np.array(table.ages)
    # One rate for all ages is a worked example.
    if not np.ptp(rates, axis=2).any():
        return
    _refuse_numbered_groups(rates, ages)
    for doubt in (_spikes, _jumps, _zeros, _level, _swapped_sexes):
        if message := doubt(table, rates, ages):
            warn(message)
            return


def _refuse_numbered_groups(rates: Floats, ages: np.ndarray) -> None:
    last = np.median(rates[..., -1])
    if 8 <= ages[-1] <= _MOST_AGE_GROUPS and last > max(0.04, 10 * np.median(rates)):
        raise FpmError(
            f"The life table's ages run from {ages[0]} to {ages[-1]}, but its rates rise to "
            f"{last:.2g}, as among the old. They seem to be the numbers of age groups. Write each "
            + advice("group's ages, as in 70-74, or name a column that has them with {age}.")
        )


def _place(table: Mortality, stratum: int, year: int, age: int | None = None) -> str:
    keys = [f"{name}={show(table.grid.strata[name].iloc[stratum])}" for name in table.by]
    keys += [] if table.years is None else [f"year={table.years[year]}"]
    keys += [] if age is None else [f"age={table.ages[age]}"]
    return f"({', '.join(keys)})"


def _first(marked: Bools) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(marked.argmax(), marked.shape)))


def _spikes(table: Mortality, rates: Floats, ages: np.ndarray) -> str:
    high = rates > np.where(ages < 85, 1, np.where(ages < 100, 8, 90))
    # Where whole years or strata are too high, the unit is at fault.
    multiples = rates / usual_rates(ages)
    high &= multiples > 5 * np.median(multiples, axis=2, keepdims=True)
    if not high.any():
        return ""
    cell = _first(high)
    return (
        f"The life table has {counted(high.sum(), 'rate')} that no population has at that age, "
        f"such as {show(rates[cell])} at {_place(table, *cell)}. Correct them, or list a code for "
        + advice("unknown in {missing_values}.")
    )


def _jumps(table: Mortality, rates: Floats, ages: np.ndarray) -> str:
    """Compare each year with the one before, and each stratum with the others."""
    old = (ages >= 60) & (ages < 90)
    if old.sum() < 10:
        return ""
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
        fault = (
            f"At ages 60 to 89, the life table's rates for {_place(table, *cell)} are "
            f"{ratio[cell]:,.4g} times those of {words}. The unit may differ, or the deaths may "
            + advice("be incomplete. Correct them, or keep the sound rows with {where}.")
        )
        if apart.max() > _ANOTHER_UNIT:
            raise FpmError(fault)
        return fault
    return ""


def _zeros(table: Mortality, rates: Floats, ages: np.ndarray) -> str:
    adult = np.flatnonzero((ages >= 45) & (ages < 90))
    if len(adult) < _ZEROS_IN_A_ROW:
        return ""
    runs = sliding_window_view(rates[..., adult] == 0, _ZEROS_IN_A_ROW, axis=2).all(axis=3)
    if not runs.any():
        return ""
    stratum, year, start = _first(np.asarray(runs))
    return (
        f"The life table's rate is 0 at {_ZEROS_IN_A_ROW} or more adult ages in a row, from "
        f"{_place(table, stratum, year, adult[start])}, so no one there is expected to die. The "
        "values may be rounded, suppressed or not yet published: use a fuller or smoothed table."
    )


def _level(table: Mortality, rates: Floats, ages: np.ndarray) -> str:
    old = (ages >= 75) & (ages <= 95)
    if old.sum() < 5:
        return ""
    level = np.median(rates[..., old] / usual_rates(ages[old]))
    if not level or _SOUND_LEVELS[0] <= level <= _SOUND_LEVELS[1]:
        return ""
    causes = "for several years, or cumulative" if level > 1 else "monthly, or for one cause"
    return (
        f"At ages from 75, the life table's rates, from {table.source}, are {level:.2g} times the "
        f"usual annual death rates. Check that the values are not {causes}, "
        + advice("and that their unit needs no other {per}.")
    )


def _swapped_sexes(table: Mortality, rates: Floats, ages: np.ndarray) -> str:
    middle = rates[..., (ages >= 50) & (ages < 80)]
    if middle.shape[2] < 10:
        return ""
    for name in table.by:
        labels = table.labels.get(name, {})
        words = np.array([str(spelling(labels.get(v, v), name)) for v in table.grid.strata[name]])
        men, women = middle[words == "male"], middle[words == "female"]
        if len(men) and len(women):
            higher = women.mean(axis=(0, 1)) > 1.1 * men.mean(axis=(0, 1))
            if higher.mean() > 0.9:
                return (
                    f"In the life table's column {name!r}, women have higher death rates than men "
                    "at ages 50 to 79. Check that the sexes are the right way round."
                )
    return ""
