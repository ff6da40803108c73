"""Measure what stands behind a result: its patients' follow-up, and any rise in net survival."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from fpm.arrays import Bools, Floats, Ints, blocks
from fpm.estimates.request import Request
from fpm.measures import MEASURES
from fpm.model.interface import HazardModel
from fpm.model.profiles import Profiles
from fpm.postestimation.fitted import Fitted
from fpm.postestimation.reach import Observed
from fpm.postestimation.sources import Cell

# A rise in net survival of under a fifth of a percentage point hardly shows in a printed result.
HARMLESS_RISE = 0.002
ROUNDING = 1e-9
_TIMES_TO_JUDGE_BY = 24
_ROWS_TO_JUDGE_BY = 256
_CELLS_PER_BLOCK = 100_000
# A curve can be anything outside its patients' range, so this share of an average can spoil it.
MOST_OUTSIDE = 0.25


class Support(NamedTuple):
    """What stands behind each group's results.

    Attributes
    ----------
    observed : Observed
        One value for each group.
    rises : ndarray, shape (groups, times)
        How far net survival lies above its lowest earlier value.
    alive : ndarray, shape (groups,)
        All-cause survival to the end of the like patients' follow-up, or 1 if it is not known.
    name : callable
        Names a group in the user's labels.
    beyond_range : list of str
        Says which covariates lie outside the fitted values.
    sound : ndarray or bool
        False for a group that is known to be unreliable for another reason.
    """

    observed: Observed
    rises: Floats
    alive: Floats
    name: Callable[[int], str]
    beyond_range: list[str]
    sound: Bools | bool = True


def typical(observed: Observed, rows: Ints, mass: Floats) -> tuple[float, float, bool, bool]:
    """Return what holds for over half of the weight of an average, or for a quarter `outside`."""

    def worst_for_most(values: Floats) -> float:
        if values.min() == values.max():
            return float(values[0])
        codes, found = pd.factorize(values, sort=True)
        running = np.cumsum(np.bincount(codes, mass))
        return float(found[np.searchsorted(running, running[-1] * (0.5 + ROUNDING))])

    opens, closes, outside, deathless = observed.take(rows)
    return (
        -worst_for_most(-opens),
        worst_for_most(closes),
        bool(mass @ outside > mass.sum() * (MOST_OUTSIDE + ROUNDING)),
        bool(mass @ deathless > mass.sum() * (0.5 + ROUNDING)),
    )


def rises_by_row(model: HazardModel, profiles: Profiles, times: Floats, request: Request) -> Floats:
    """Return how far each row's net survival lies above its lowest since `given`: (n, times)."""
    grid = _grid(times, request.given)
    timeline, rises = model.at(grid), np.empty((len(profiles), len(times)))
    for rows in blocks(len(profiles), _CELLS_PER_BLOCK // len(grid)):
        cumulative = next(timeline(profiles.take(rows), len(grid)))[1].cumulative
        with np.errstate(over="ignore", invalid="ignore"):
            survival = _felt(np.exp(cumulative[0] - cumulative), profiles.take(rows), grid, request)
            rises[rows] = _above_lowest(survival)[np.searchsorted(grid, times)].T
    return rises


def rises_of_average(
    model: HazardModel, cell: Cell, weights: Floats, times: Floats, request: Request
) -> Floats:
    """Return the same for an average curve: shape (times,)."""
    grid = _grid(times, request.given)
    timeline = model.at(grid)

    def from_rows(most: int) -> Floats:
        rows, mass = cell.members(weights, most)
        survival = np.zeros(len(grid))
        for run in blocks(len(rows), _CELLS_PER_BLOCK // len(grid)):
            some = cell.population.take(rows[run])
            hazards = next(timeline(some, len(grid)))[1]
            survival += _felt(np.exp(-hazards.cumulative), some, grid, request) @ mass[run]
        with np.errstate(divide="ignore", invalid="ignore"):
            return _above_lowest(survival / survival[0])[np.searchsorted(grid, times)]

    # A few patients usually show that the curve is nowhere near rising.
    rough = from_rows(_ROWS_TO_JUDGE_BY)
    return from_rows(len(weights)) if (rough > HARMLESS_RISE / 10).any() else rough


def alive_until(
    fitted: Fitted, profiles: Profiles, closes: Floats, given: float
) -> tuple[Floats, Floats]:
    """Return each row's all-cause survival to the end of follow-up `closes`, and to `given`."""
    cumulative, placed = fitted.predictor.cumulative_for(profiles), profiles.background

    def survival(times: Floats) -> Floats:
        expected = 0.0 if placed is None else placed.cumulative_hazard(times)
        return np.exp(-cumulative(times) - expected)

    start = survival(np.full(len(profiles), given)) if given else np.ones(len(profiles))
    return survival(closes.clip(ROUNDING, fitted.last_time)), start


def alive_in_average(
    fitted: Fitted, cell: Cell, weights: Floats, closes: float, given: float
) -> float:
    """Return the share of an average's patients alive at `given` who live until `closes`."""
    if cell.population.background is None:
        return 1.0
    rows, mass = cell.members(weights, _ROWS_TO_JUDGE_BY * 16)
    end, start = alive_until(fitted, cell.population.take(rows), np.full(len(rows), closes), given)
    return float(end @ mass) / max(float(start @ mass), 1e-300)


def _felt(survival: Floats, profiles: Profiles, grid: Floats, request: Request) -> Floats:
    """For measures of a whole life, count a change in net survival by who is left to feel it."""
    if profiles.background is None or not all(MEASURES[m].lifelong for m in request.measures):
        return survival
    expected = profiles.background.steps(grid[-1]).cumulative_hazard(grid)
    changes = np.diff(survival, axis=0) * np.exp(expected[0] - expected[1:])
    return np.cumsum(np.vstack([survival[:1], changes]), axis=0)


def _grid(times: Floats, given: float) -> Floats:
    spread = given + (times.max() - given) * np.linspace(0, 1, _TIMES_TO_JUDGE_BY + 1) ** 1.5
    return np.unique(np.concatenate([spread, times]))


def _above_lowest(survival: Floats) -> Floats:
    return survival - np.minimum.accumulate(survival, axis=0)
