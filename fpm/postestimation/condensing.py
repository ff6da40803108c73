"""Let a few stand-ins do for many patients, where an average of probabilities hardly changes.

Patients are gathered in the boxes of a grid over age, year and the model's columns. A box's
stand-in has their mean values and their total weight, so the error is of the second order in its
width. It is measured on a sample of the patients, for each curve and at every time.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from fpm.arrays import Floats, Ints, blocks
from fpm.data.expected import Background
from fpm.model.interface import HazardModel
from fpm.model.profiles import Profiles, blend, one_of_each
from fpm.postestimation.quantities import Kernel, Quantity

# The finest grid, in years and in standard deviations. Each of the others is twice as coarse.
# Its lines must not keep step with birthdays and new years, or the errors would add up.
_AGE_WIDTH, _YEAR_WIDTH, _COLUMN_WIDTH = 0.058, 0.117, 1 / 64
_PHASE = 0.37
_GRIDS = 5
_FEWEST_ROWS_PER_BOX = 2
_ROWS_PER_SAMPLED_ROW, _FEWEST_TO_TRUST, _LARGEST_SAMPLE = 10, 2_000, 20_000
# A panel has four nodes, so each of their places is taken in turn.
_NODES_PER_JUDGED_NODE = 5
_STANDARD_ERRORS = 3
_STEP, _ROUNDING = 1e-3, 1e-12
_CELLS_PER_BLOCK = 32_768


class _StandIns(NamedTuple):
    """The columns and weights of one grid's stand-ins, and the box of each sampled patient."""

    means: Floats
    weights: Floats
    box_of_sampled: Ints


class Crowd:
    """Patients in a life table, whose weights add up to 1, and the grids that might do for them.

    Nothing here depends on the order of the rows, or on whether equal rows have been merged.

    Attributes
    ----------
    size : int
        The number of different patients.
    """

    def __init__(self, population: Profiles, weights: Floats) -> None:
        if not weights.all():
            population, weights = population.take(weights > 0), weights[weights > 0]
        self._weights = weights
        assert population.background is not None
        self._placed = placed = population.background
        self._columns: list[np.ndarray] = [*population.covariates, population.offset]
        self._columns += [placed.age, placed.year, placed.stratum]
        key = blend(self._columns)
        self._order = np.argsort(key)
        self.size = 1 + int(np.count_nonzero(np.diff(key[self._order])))

    def stand_ins(
        self, model: HazardModel, quantity: Quantity, times: Floats, tolerance: float
    ) -> tuple[Profiles, Floats] | None:
        """Return the fewest stand-ins whose average is within `tolerance`, if any save work.

        A density is judged by its running integral, which is all that a probability reads of it.
        """
        spans = None
        if quantity.model == "density":
            times = np.unique(np.append(times[::_NODES_PER_JUDGED_NODE], times[-1]))
            spans = np.gradient(times)
        kernel = Kernel(model, quantity, times)
        for grid in reversed(self._grids):
            if self._is_within(tolerance, self._errors(kernel, grid, spans)):
                return self._profiles(grid.means), grid.weights
        return None

    def _errors(self, kernel: Kernel, grid: _StandIns, spans: Floats | None) -> Iterator[Floats]:
        """Yield how far blocks of the sampled patients lie from their stand-ins: (times, n).

        The part that is linear in a patient's distance from the stand-in cancels within the box.
        It is taken out, which leaves the sample with little noise.
        """
        rows, factors = self._sample
        for run in blocks(len(rows), max(_CELLS_PER_BLOCK // len(kernel.times), 64)):
            own = np.array([column[rows[run]] for column in self._columns])
            centres = grid.means[:, grid.box_of_sampled[run]]
            step = _STEP * (own - centres)
            exact, ahead, behind = (
                kernel(self._profiles(columns)).value
                for columns in (own, centres + step, centres - step)
            )
            errors = exact - (ahead + behind) / 2 - (ahead - behind) / (2 * _STEP)
            errors *= factors[run]
            yield errors if spans is None else np.cumsum(errors * spans[:, None], axis=0)

    def _is_within(self, tolerance: float, errors: Iterator[Floats]) -> bool:
        """Read errors until their mean is surely within the tolerance, or cannot be shown to be."""
        size, count, total, squares = len(self._sample[0]), 0, 0.0, 0.0
        for block in errors:
            count += block.shape[1]
            total, squares = total + block.sum(axis=1), squares + np.square(block).sum(axis=1)
            mean, margin = np.abs(total) / count, _STANDARD_ERRORS * np.sqrt(squares) / count
            if count >= min(size, _FEWEST_TO_TRUST) and (mean + margin <= tolerance).all():
                return True
            at_best = np.maximum(mean - margin, 0) + margin * np.sqrt(count / size)
            if not (at_best <= tolerance).all():
                break
        return False

    @cached_property
    def _sample(self) -> tuple[Ints, Floats]:
        """Some of the rows, and the factors that undo their unequal chances of being drawn.

        The frail are favoured: they are few, but their expected survival is the least smooth.
        """
        favour = np.ones(len(self._weights))
        if (rates := self._placed.rate(0.0)).any():
            favour = (1 + rates / (rates @ self._weights)) / 2
        size = min(self.size // _ROWS_PER_SAMPLED_ROW, _LARGEST_SAMPLE)
        running, random = np.cumsum((self._weights * favour)[self._order]), np.random.default_rng(0)
        shares = (random.permutation(size) + random.random(size)) / size
        rows = self._order[np.searchsorted(running, shares * running[-1])]
        return rows, 1 / favour[rows]

    @cached_property
    def _grids(self) -> list[_StandIns]:
        """The grids that would save work, from the finest to the coarsest."""
        some = self._order[::8]
        coarsest = [place >> (_GRIDS - 1) for place in self._places(some)]
        if self._boxes(coarsest).max() > self.size / 16:
            return []
        places, weights, box = list(self._places(slice(None))), self._weights, self._sample[0]
        sums, grids = (column * self._weights for column in self._columns), []
        for _ in range(_GRIDS):
            boxes = self._boxes(places)
            totals = np.array([np.bincount(boxes, each) for each in sums])
            weights, box = np.bincount(boxes, weights).astype(np.float64), boxes[box]
            if _FEWEST_ROWS_PER_BOX * len(weights) <= self.size:
                grids.append(_StandIns(totals / weights, weights, box))
            examples = one_of_each(boxes)
            places, sums = [place[examples] >> 1 for place in places], (row for row in totals)
        return grids

    def _places(self, rows: Ints | slice) -> Iterator[Ints]:
        """Yield the rows' places on each axis of the finest grid."""
        for column, width in zip(self._columns, self._widths, strict=True):
            if width > 0:
                yield np.floor(column[rows] / width + _PHASE).astype(np.intp)

    @cached_property
    def _widths(self) -> list[float]:
        weights, widths = self._weights, []
        for column in self._columns[:-3]:
            spread = float(np.sqrt(np.square(column - column @ weights) @ weights))
            varies = spread > _ROUNDING * np.abs(column).max()
            widths.append(_COLUMN_WIDTH * spread if varies else 0.0)
        # The strata of the life table stay apart in the coarsest grid too.
        return [*widths, _AGE_WIDTH, _YEAR_WIDTH, 2.0**-_GRIDS]

    @staticmethod
    def _boxes(places: list[Ints]) -> Ints:
        """Give each combination of places a code."""
        codes, count = np.zeros(len(places[0]), dtype=np.int64), 1
        for place in places:
            place = place - place.min()
            if place.max() >= len(place):
                place = pd.factorize(place)[0]
            if count * (size := int(place.max()) + 1) >= 2**62:
                codes, count = pd.factorize(codes)[0], len(codes)
            codes, count = codes * size + place, count * size
        return pd.factorize(codes)[0]

    def _profiles(self, columns: Floats) -> Profiles:
        offset, age, year, stratum = columns[-4:]
        placed = Background(self._placed.table, np.rint(stratum).astype(np.intp), age, year)
        return Profiles(columns[:-4], offset, placed)
