"""Times at which cumulative hazards first reach their targets: inverse transform sampling."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fpm.arrays import Floats, blocks
from fpm.data.expected import Background

# Earlier deaths are placed here, at three hundredths of a second.
EARLIEST = 1e-9

# Shares of the horizon, closest where excess hazards change fastest.
_SCAN = (np.arange(1, 41) / 40) ** 3
_HALVINGS = 20
_CELLS_PER_BLOCK = 100_000


class Passage(NamedTuple):
    """Where each patient's curve reached its target.

    Attributes
    ----------
    time : ndarray, shape (n,)
        Infinite where the target is not reached by the horizon.
    rise : ndarray, shape (n,)
        The most that survival was seen above its own earlier minimum; 0 for a proper curve.
    """

    time: Floats
    rise: Floats


def first_passage(
    cumulative: Callable[[Floats], Floats], targets: Floats, horizon: float
) -> Passage:
    """Invert `cumulative`, which takes one time for each patient, up to `horizon`.

    A scan brackets the first crossing, so a curve that turns back is read as its running maximum.
    """
    size = len(targets)
    grid = np.array([EARLIEST, *np.maximum(horizon * _SCAN, EARLIEST)])
    passed = np.zeros(size, dtype=np.intp)
    highest, rise, below, above = np.zeros((4, size))
    for time in grid:
        value = cumulative(np.full(size, time))
        waiting = highest < targets
        np.maximum(highest, value, out=highest)
        short = highest < targets
        passed += short
        below, above = np.where(short, value, below), np.where(waiting, value, above)
        if (value < highest).any():
            np.maximum(rise, np.exp(-value) - np.exp(-highest), out=rise)
    left, right = grid[np.maximum(passed - 1, 0)], grid[np.minimum(passed, len(grid) - 1)]
    for _ in range(_HALVINGS):
        middle = np.sqrt(left * right)
        value = cumulative(middle)
        short = value < targets
        left, below = np.where(short, middle, left), np.where(short, value, below)
        right, above = np.where(short, right, middle), np.where(short, above, value)
    # A line across the last bracket doubles the number of correct digits.
    share = np.divide(targets - below, above - below, out=np.zeros(size), where=above > below)
    time = left + np.clip(share, 0, 1) * (right - left)
    return Passage(np.where(passed < len(grid), time, np.inf), rise)


def other_cause_times(background: Background, targets: Floats, horizon: float) -> Floats:
    """Invert the life table's piecewise linear cumulative hazard exactly; infinite if later."""
    times = np.full(len(targets), np.inf)
    for rows in blocks(len(targets), _CELLS_PER_BLOCK // (int(horizon) + 2)):
        steps = background.take(rows).steps(horizon)
        (dying,) = np.nonzero(steps.cumulative[-1] >= targets[rows])
        target = targets[rows][dying]
        year = (steps.cumulative[1:, dying] < target).sum(axis=0)
        remaining = target - steps.cumulative[year, dying]
        first, second = steps.first[dying], steps.second[dying]
        time = year.astype(np.float64)
        for rates, width in (
            (steps.opening, first),
            (steps.middle, second - first),
            (steps.closing, 1 - second),
        ):
            rate = rates[year, dying]
            needed = np.divide(remaining, rate, out=np.full(len(rate), np.inf), where=rate > 0)
            time += np.where(remaining > 0, np.minimum(needed, width), 0)
            remaining -= rate * width
        times[rows.start + dying] = np.maximum(time, EARLIEST)
    return np.where(times <= horizon, times, np.inf)
