"""How a continuous-time curve moves with each patient's weight.

A slope sums one patient's weight over gaps, where a risk-set sum adds patients within one gap.
The same power series serve both, so this too is linear in patients plus distinct times.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from fpm.arrays import Floats, Ints, blocks
from fpm.nonparametric.continuous.locator import Locator
from fpm.nonparametric.continuous.risk_sets import ROWS_PER_CHUNK, GapBlock, RiskSums
from fpm.nonparametric.continuous.weight_series import Pieces, Series, Timetable
from fpm.nonparametric.continuous.weights import Paths
from fpm.nonparametric.risk_sample import RiskSample, running, share

_CELLS_PER_CHUNK = 2**19


class Slopes(NamedTuple):
    """Derivatives with respect to `RiskSample.mass` for some rows: shape (times, rows)."""

    rows: slice
    survival: Floats
    other: Floats | None


def row_chunks(n_rows: int, n_times: int, most: int | None = None) -> Iterator[slice]:
    """Cut the patients into runs whose slopes at all the times take little memory."""
    return blocks(n_rows, min(most or ROWS_PER_CHUNK, max(_CELLS_PER_CHUNK // n_times, 16)))


class Multiplier(NamedTuple):
    """What a unit of one series, at the start and at the end of each gap, adds to one total.

    `series` is a place in `Pieces.series`. The arrays have shape (gaps,), in the blocks' units.
    """

    series: int
    total: int
    start: Floats
    end: Floats


def slopes(sample: RiskSample, paths: Paths, sums: RiskSums, at: Ints) -> Iterator[Slopes]:
    """Yield the slopes of survival, and of the probability of `paths.hazard`, at nodes `at`.

    `at` must ascend. With L the slope of log survival, that of the probability F is
    ``F * L + Q``, where L and Q both accumulate over gaps whatever the time asked for.
    """
    survival, (start, end) = sums.survival(), _of_log_survival(sums)
    terms, on_death, other = [Multiplier(0, 0, start, end)], [-end], None
    if paths.hazard is not None:
        other = running(survival[:-1] * sums.hazard)
        before, so_far = survival[:-1], other[1:]
        terms.append(Multiplier(0, 1, (before * sums.hazard - so_far) * start, -so_far * end))
        terms.append(Multiplier(1, 1, before * start, -before * start))
        on_death.append(so_far * end)
    for rows, totals in patient_totals(sample, paths, sums, at, terms, on_death):
        of_other = None if other is None else other[at, None] * totals[0] + totals[1]
        yield Slopes(rows, survival[at, None] * totals[0], of_other)


def excess_slopes(
    sample: RiskSample, paths: Paths, sums: RiskSums, at: Ints
) -> Iterator[tuple[slice, Floats]]:
    """Yield the slopes of log survival without `paths.hazard`, on nodes that were refined.

    A gap's mean hazard is taken over the mean of the weights at its two ends.
    """
    start, end = _of_log_survival(sums)
    mean_weight = (1 + np.exp(sums.growth)) / 2
    per_hazard = -start / mean_weight
    per_weight = -per_hazard * sums.hazard / mean_weight / 2
    terms = [
        Multiplier(0, 0, start + per_weight, end + per_weight),
        Multiplier(1, 0, -per_hazard, per_hazard),
    ]
    for rows, totals in patient_totals(sample, paths, sums, at, terms, [-end]):
        yield rows, totals[0]


def _of_log_survival(sums: RiskSums) -> tuple[Floats, Floats]:
    one = np.ones(1)
    return -share(one, sums.total), share(one, sums.total * np.exp(sums.growth) * (1 - sums.deaths))


def patient_totals(
    sample: RiskSample,
    paths: Paths,
    sums: RiskSums,
    at: Ints,
    terms: Sequence[Multiplier],
    on_death: Sequence[Floats],
) -> Iterator[tuple[slice, Floats]]:
    """Yield rows, and their `terms` added over gaps up to the nodes `at`: (totals, at, rows).

    `on_death` holds, for each total, what a unit of weight adds by dying at the end of each gap.
    """
    lengths = paths.series_lengths(float(sums.nodes[-1]))
    stretches = [
        _BlockMoments(block, sums.nodes, terms, on_death, lengths[int(sums.nodes[block.first])])
        for block in sums.blocks
    ]
    for rows in row_chunks(len(sample), len(at)):
        chunk = sample.take(rows)
        timetable = Timetable.of(paths.take(rows))
        totals = np.zeros((len(on_death), len(chunk)))
        result = np.zeros((len(on_death), len(at), len(chunk)))
        level, done = np.zeros(len(chunk)), int(np.searchsorted(at, 0, side="right"))
        for stretch in stretches:
            block, span = stretch.block, stretch.span
            here = slice(int(np.searchsorted(chunk.exit, span[0], side="right")), None)
            if here.start == len(chunk):
                break
            present = chunk.take(here)
            pieces = timetable.take(here).pieces(
                span, present.entry, present.exit, level[here], block.scale
            )
            level[here] = pieces.level
            inner = slice(done, int(np.searchsorted(at, block.last)))
            gains = stretch.gains(present, pieces, at[inner] - block.first)
            result[:, inner] = totals[:, None]
            result[:, inner, here] += gains[:, :-1]
            totals[:, here] += gains[:, -1]
            done = int(np.searchsorted(at, block.last, side="right"))
            result[:, inner.stop : done] = totals[:, None]
        result[:, done:] = totals[:, None]
        yield rows, result


class _BlockMoments:
    """One block's running sums of what a unit of weight adds to each total.

    They run over places: the start of the first gap, its end, the start of the second, and so on.
    """

    def __init__(
        self,
        block: GapBlock,
        all_nodes: Floats,
        terms: Sequence[Multiplier],
        on_death: Sequence[Floats],
        lengths: list[int],
    ) -> None:
        gaps, nodes = slice(block.first, block.last), all_nodes[block.first : block.last + 1]
        self.block, self.span = block, (float(nodes[0]), float(nodes[-1]))
        self.locate = Locator(nodes)
        offsets = np.repeat(nodes - sum(self.span) / 2, 2)[1:-1]
        self.terms = [
            (series, total, _moments(start[gaps], end[gaps], offsets, lengths[series]))
            for series, total, start, end in terms
        ]
        self.on_death = [each[gaps] for each in on_death]

    def gains(self, sample: RiskSample, pieces: Pieces, inner: Ints) -> Floats:
        """Return the totals up to the `inner` nodes and the last: shape (totals, inner + 1, n)."""
        low, high = self.span
        exits = self.locate(np.minimum(sample.exit, high))
        bounds = np.zeros((4, len(sample)), dtype=np.intp)
        if sample.entry.max() > low:
            bounds[0] = 2 * self.locate(np.clip(sample.entry, low, high))
        bounds[3] = 2 * exits
        cuts = 2 * self.locate(pieces.cuts.ravel()).reshape(2, -1) - 1
        np.maximum(cuts, bounds[0], out=bounds[1:3])
        gains = np.zeros((len(self.on_death), len(inner) + 1, len(sample)))
        for series, target, moments in self.terms:
            _add_series(gains[target], pieces.series[series], moments, bounds, 2 * inner)
        dying = pieces.final * (sample.died & (sample.exit <= high))
        for target, per_weight in enumerate(self.on_death):
            jump = dying * per_weight.take(exits - 1)
            gains[target, :-1] += jump * (exits <= inner[:, None])
            gains[target, -1] += jump
        return gains


def _moments(start: Floats, end: Floats, offsets: Floats, length: int) -> Floats:
    term = np.column_stack([start, end]).ravel()
    moments = np.zeros((length, len(term) + 1))
    for order in range(length):
        np.cumsum(term, out=moments[order, 1:])
        term *= offsets / (order + 1)
    return moments


def _add_series(gains: Floats, series: Series, moments: Floats, bounds: Ints, inner: Ints) -> None:
    """Add the sum of a series over each patient's places up to `inner`, and up to the last."""
    terms = list(islice(series.derivatives(), len(moments)))
    if not len(inner):
        for term, moment in zip(terms, moments, strict=True):
            reached = moment.take(bounds)
            gains[-1] += np.einsum("pn,pn->n", term, reached[1:] - reached[:-1])
        return
    opening, closing = np.zeros((2, *series.constant.shape))
    for term, moment in zip(terms, moments, strict=True):
        reached = moment.take(bounds)
        opening += term * reached[:-1]
        closing += term * reached[1:]
    gains[-1] += (closing - opening).sum(axis=0)
    for piece in range(len(opening)):
        partial = moments[:, inner].T @ np.stack([term[piece] for term in terms])
        np.copyto(partial, closing[piece], where=inner[:, None] >= bounds[piece + 1])
        partial -= opening[piece]
        partial *= inner[:, None] > bounds[piece]
        gains[:-1] += partial
