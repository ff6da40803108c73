"""Weighted sums over risk sets, in time linear in patients plus distinct times.

Follow-up is cut at nodes, so that the risk set is fixed within each gap between them. Within a
block of gaps, every weight is a short power series on each of three pieces. Its coefficients
are added where a piece ends and taken away where it starts, and summed backwards in time, the
direction in which risk sets grow. Weights that stay as they are go to `fixed_weights`.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fpm.arrays import Bools, Floats, Ints, Rows, blocks
from fpm.nonparametric.continuous.locator import Locator
from fpm.nonparametric.continuous.weight_series import Pieces, Series, Timetable
from fpm.nonparametric.continuous.weights import Paths
from fpm.nonparametric.risk_sample import RiskSample, share

ROWS_PER_CHUNK = 8192

# In a block with more nodes than this, pieces change over at this many points, a quarter of an
# hour apart. The pieces meet at their cut, so the estimates move by about 1e-11, and the sums
# stay in the cache however large the cohort.
MOST_SWITCHES = 2**15

# Up to this many patients times blocks, one pass over all blocks is quicker than one for each.
# Late entry leaves few at risk in each block, and then it is quicker for four times as many.
MOST_AT_ONCE = 2**16

_GAPS_PER_CHUNK = 8192
_TERMS_FOR_EVERYONE = 6
# The first term left out is then under 2e-11 a year, as in `Paths.series_lengths`.
_NEGLIGIBLE = 2e-11 * math.factorial(_TERMS_FOR_EVERYONE)


class GapBlock(NamedTuple):
    """The gaps from node `first` to node `last`, whose weights are in units of exp(`scale`)."""

    first: int
    last: int
    scale: float


class RiskSums(NamedTuple):
    """Sums over the risk set of each gap between nodes: arrays of shape (gaps,).

    With Y the total weight at risk, and all of them 0 where no one is:

    Attributes
    ----------
    growth : ndarray
        ``log(Y(end) / Y(start))``. Since Y' is the weighted sum of the rates that move the
        weights, this is exactly the integral of their weighted mean.
    deaths, variance : ndarray
        The weight that dies at the end over Y(end), and the squared weights over its square.
    hazard : ndarray
        The integral of the weighted sum of `Paths.hazard`, over Y(start). Empty without one.
    total : ndarray
        Y(start), in the units of its block.
    """

    nodes: Floats
    blocks: list[GapBlock]
    growth: Floats
    deaths: Floats
    variance: Floats
    hazard: Floats
    total: Floats

    def survival(self) -> Floats:
        """Return the weighted product-limit at each node."""
        return np.concatenate([[1.0], np.cumprod(np.exp(self.growth) * (1 - self.deaths))])

    def unscaled_total(self) -> Floats:
        """Return Y(start) in one unit for all blocks."""
        scales = np.exp([block.scale for block in self.blocks])
        return self.total * np.repeat(scales, [block.last - block.first for block in self.blocks])


def nodes_for(sample: RiskSample, paths: Paths, times: Floats) -> Floats:
    """Return every time up to the last of `times` at which a risk set or a block changes."""
    horizon = float(times.max())
    exits = sample.exit[: np.searchsorted(sample.exit, horizon)]
    entries = sample.entry[(sample.entry > 0) & (sample.entry < horizon)]
    nodes = np.concatenate([exits, np.sort(entries), paths.block_edges(horizon), times])
    nodes.sort(kind="stable")
    return nodes[np.concatenate([[True], nodes[1:] > nodes[:-1]])]


def risk_sums(sample: RiskSample, paths: Paths, nodes: Floats) -> RiskSums:
    """Sum over the risk sets. `nodes` must include those of `nodes_for`."""
    gaps, horizon = len(nodes) - 1, float(nodes[-1])
    lengths = paths.series_lengths(horizon)
    sizes = [gaps, gaps, gaps, 0 if paths.hazard is None else gaps, gaps]
    edges = np.searchsorted(nodes, paths.block_edges(horizon)).tolist()
    level, timetable = np.zeros(len(sample)), Timetable.of(paths)
    most = MOST_AT_ONCE * (4 if sample.entry.any() else 1)
    few = 0 < len(sample) * (len(edges) - 1) <= most and gaps + len(edges) < MOST_SWITCHES
    if few and (found := _AllBlocks(sample, nodes, edges, lengths[-1]).sums(timetable)):
        return found
    sums = RiskSums(nodes, [], *map(np.zeros, sizes))
    pending = list(zip(edges[-2::-1], edges[:0:-1], strict=True))
    while pending:
        first, last = pending.pop()
        rows = slice(int(np.searchsorted(sample.exit, nodes[first], side="right")), None)
        level = level[len(level) - len(sample) + rows.start :]
        own = nodes[first : last + 1]
        block = _BlockSums(sample.take(rows), own, lengths[int(own[0])], level)
        next_level = block.add_patients(timetable.take(rows), level)
        if block.write(sums, first) or last - first == 1:
            level = next_level
            sums.blocks.append(GapBlock(first, last, block.scale))
        else:
            # A shorter block holds fewer of the patients whose terms swamped the others.
            middle = (first + last) // 2
            pending += [(middle, last), (first, middle)]
    return sums


class _Places(NamedTuple):
    """The nodes where a chunk's pieces change, its first rows leave and its `late` rows enter."""

    cuts: Ints
    exits: Ints
    late: Ints
    entries: Ints

    def among(self, kept: Bools) -> "_Places":
        still_late = kept[self.late]
        late = np.cumsum(kept)[self.late[still_late]] - 1 if len(self.late) else self.late
        exits = self.exits[kept[: len(self.exits)]]
        return _Places(self.cuts.compress(kept, axis=1), exits, late, self.entries[still_late])


class _Coefficients:
    """What comes and goes at each node of one block, or of several laid end to end as `parts`."""

    def __init__(
        self, sample: RiskSample, nodes: Floats, lengths: list[int], parts: list[slice]
    ) -> None:
        self.sample, self.nodes, self.lengths, self.parts = sample, nodes, lengths, parts
        self.at_nodes = [np.zeros((length, len(nodes))) for length in lengths]
        self.switches = np.arange(len(nodes))
        self.thinned = len(nodes) > MOST_SWITCHES
        if self.thinned:
            spaced = np.linspace(nodes[0], nodes[-1], MOST_SWITCHES)
            self.switches = np.unique(np.searchsorted(nodes, spaced))
            # A node takes the pieces in force at the last switch that is not after it.
            counts = np.diff(self.switches, append=len(nodes))
            self.switch_of = np.repeat(np.arange(len(self.switches)), counts)
        self.at_switches = [np.zeros((length, len(self.switches))) for length in lengths]
        self.heads, self.deaths, self.squares = np.zeros((3, len(nodes)))

    def add(self, pieces: Pieces, places: _Places, rows: Rows, width: Floats | float) -> None:
        """Add some rows of the sample, in blocks of that width."""
        for number, series in enumerate(pieces.series):
            self._add_series(number, series, places, width)
        exits, n_leaving = places.exits, len(places.exits)
        np.add.at(self.heads, exits, 1.0)
        np.subtract.at(self.heads, places.entries, 1.0)
        self.heads[-1] += len(pieces.final) - n_leaving
        dying = pieces.final[:n_leaving] * self.sample.died[rows][:n_leaving]
        np.add.at(self.deaths, exits, dying)
        np.add.at(self.squares, exits, dying**2 / self.sample.copies[rows][:n_leaving])

    def _add_series(
        self, number: int, series: Series, places: _Places, width: Floats | float
    ) -> None:
        orders = range(self.lengths[number])
        common = orders[: _TERMS_FOR_EVERYONE + number]
        term = self._add_terms(number, common, series, places)
        if common == orders:
            return
        # Only the few with high rates need the later terms.
        limit = (_NEGLIGIBLE * width) ** (1 / _TERMS_FOR_EVERYONE) / (width / 2)
        fast = np.abs(series.rate).max(axis=0) > limit
        if not fast.any():
            return
        rate = series.rate.compress(fast, axis=1)
        term = term.compress(fast, axis=1) * rate
        rest = Series(term, term * rate, rate)
        self._add_terms(number, orders[len(common) :], rest, places.among(fast))

    def _add_terms(self, number: int, orders: range, series: Series, places: _Places) -> Floats:
        """Add the derivatives of `series` as those of `orders`, and return the last."""
        at_nodes, at_switches = self.at_nodes[number], self.at_switches[number]
        cuts, n_leaving = places.cuts.ravel(), len(places.exits)
        for order, term in zip(orders, series.derivatives(), strict=False):
            np.add.at(at_switches[order], cuts, (term[:2] - term[1:]).ravel())
            if n_leaving:
                np.add.at(at_nodes[order], places.exits, term[2, :n_leaving])
            if n_leaving < term.shape[1]:
                at_nodes[order, -1] += term[2, n_leaving:].sum()
            if len(places.late):
                np.subtract.at(at_nodes[order], places.entries, term[0].take(places.late))
        return term

    def write(self, sums: RiskSums, first: int) -> bool:
        """Write the block's gaps into `sums`, and say whether they are free of cancellation."""
        for coefficients in (self.heads[None], *self.at_nodes, *self.at_switches):
            _sum_later(coefficients, self.parts)
        occupied, offsets = self.heads[:-1] > 0, self.nodes.copy()
        for part in self.parts:
            offsets[part] -= (self.nodes[part.start] + self.nodes[part.stop - 1]) / 2
        for gaps in blocks(len(occupied), _GAPS_PER_CHUNK):
            ends = slice(gaps.start + 1, gaps.stop + 1)
            both = slice(gaps.start, gaps.stop + 1)
            switches, values = self.switch_of[both] if self.thinned else both, []
            for at_nodes, at_switches in zip(self.at_nodes, self.at_switches, strict=True):
                changes = _polynomial(at_switches[:, switches], offsets[both])
                start = _polynomial(at_nodes[:, gaps], offsets[gaps]) + changes[:-1]
                end = _polynomial(at_nodes[:, gaps], offsets[ends]) + changes[1:]
                values.append((start * occupied[gaps], end * occupied[gaps]))
            start, end = values[0]
            place = slice(first + gaps.start, first + gaps.stop)
            usable = (start > 1e-100) & (end > 1e-100)
            start, end = np.where(usable, start, 0), np.where(usable, end, 0)
            sums.total[place] = start
            sums.growth[place] = np.log1p(share(end - start, start))
            sums.deaths[place] = share_dying(self.deaths[ends], end)
            sums.variance[place] = share(self.squares[ends], end**2)
            if len(values) > 1:
                sums.hazard[place] = share(values[1][1] - values[1][0], start)
        return self._is_accurate(sums.total[first : first + len(occupied)], occupied)

    def _is_accurate(self, total: Floats, occupied: Bools) -> bool:
        if self.thinned:
            return bool(total.min(where=occupied, initial=np.inf) > 1e-2 * total.max())
        return all(free_of_cancellation(total[part], occupied[part]) for part in self.parts)


class _BlockSums(_Coefficients):
    """One block, with the patients who have not left before it."""

    def __init__(
        self, sample: RiskSample, nodes: Floats, lengths: list[int], level: Floats
    ) -> None:
        super().__init__(sample, nodes, lengths, [slice(0, len(nodes))])
        entered = level if sample.entry.max(initial=0) == 0 else level[sample.entry < nodes[-1]]
        self.scale = float(entered.max()) if len(entered) else 0.0

    def add_patients(self, timetable: Timetable, level: Floats) -> Floats:
        """Add everyone, and return their log weights at the end of the block."""
        sample, nodes = self.sample, self.nodes
        span = float(nodes[0]), float(nodes[-1])
        locate = Locator(nodes[self.switches])
        next_level = np.empty_like(level)
        for rows in blocks(len(sample), ROWS_PER_CHUNK):
            entry, exit = sample.entry[rows], sample.exit[rows]
            pieces = timetable.take(rows).pieces(
                span, entry, exit, level[rows], self.scale, sample.mass(rows)
            )
            next_level[rows] = pieces.level
            cuts = locate(pieces.cuts.ravel())
            n_leaving = int(np.searchsorted(exit, span[1], side="right"))
            exits = _places_of_ordered(nodes, exit[:n_leaving])
            late = np.flatnonzero(entry > span[0])
            entries = np.searchsorted(nodes, np.minimum(entry[late], span[1]))
            places = _Places(cuts.reshape(2, -1), exits, late, entries)
            self.add(pieces, places, rows, span[1] - span[0])
        return next_level


class _AllBlocks(_Coefficients):
    """Every block of a small sample. A node between two blocks is laid out once for each."""

    def __init__(
        self, sample: RiskSample, nodes: Floats, edges: list[int], lengths: list[int]
    ) -> None:
        self.distinct, self.edges = nodes, edges
        parts = [slice(a + place, b + place + 1) for place, (a, b) in enumerate(pairwise(edges))]
        laid_out = np.concatenate([nodes[a : b + 1] for a, b in pairwise(edges)])
        super().__init__(sample, laid_out, lengths, parts)

    def sums(self, timetable: Timetable) -> RiskSums | None:
        """Return the sums, unless they suffer from cancellation."""
        scales, size = self._add_patients(timetable), len(self.nodes) - 1
        sizes = [size, size, size, size if len(self.lengths) > 1 else 0, size]
        sums = RiskSums(self.nodes, [], *map(np.zeros, sizes))
        if not self.write(sums, 0):
            return None
        spans = zip(self.edges, self.edges[1:], scales.tolist(), strict=False)
        real = np.ones(size, dtype=bool)
        real[[part.stop - 1 for part in self.parts[:-1]]] = False
        arrays = (each[real] if len(each) else each for each in sums[2:])
        return RiskSums(self.distinct, [GapBlock(*span) for span in spans], *arrays)

    def _add_patients(self, timetable: Timetable) -> Floats:
        """Add each patient to the blocks in which they are at risk, and return their scales."""
        sample, bounds = self.sample, self.distinct[self.edges]
        stretches, locate = timetable.through(bounds), Locator(self.distinct)
        present = (sample.exit > bounds[:-1, None]) & (sample.entry < bounds[1:, None])
        scales = stretches.level.reshape(present.shape).max(axis=1, where=present, initial=-np.inf)
        scales[~present.any(axis=1)] = 0
        pairs = np.flatnonzero(present)
        for chunk in blocks(len(pairs), ROWS_PER_CHUNK):
            block, rows = np.divmod(pairs[chunk], len(sample))
            low, high = span = bounds[block], bounds[block + 1]
            entry, exit = sample.entry[rows], sample.exit[rows]
            pieces = stretches.take(pairs[chunk]).pieces(
                span, entry, exit, scales[block], sample.mass(rows)
            )
            late = np.flatnonzero(entry > low)
            places = _Places(
                locate(pieces.cuts.ravel()).reshape(2, -1) + block,
                locate(np.minimum(exit, high)) + block,
                late,
                locate(entry[late]) + block[late],
            )
            # Those who outlive a block leave it alive.
            pieces.final[exit > high] = 0
            self.add(pieces, places, rows, high - low)
        return scales


def free_of_cancellation(total: Floats, occupied: Bools) -> bool:
    """Tell whether totals that were summed backwards are large beside those summed before them."""
    largest_later = np.maximum.accumulate(total[::-1])[::-1]
    return bool((total > 1e-4 * largest_later)[occupied].all())


def share_dying(dying: Floats, at_risk: Floats) -> Floats:
    """Divide, with exactly 1 where all die."""
    shares = share(dying, at_risk)
    return np.where(shares > 1 - 1e-10, 1, shares)


def _places_of_ordered(nodes: Floats, times: Floats) -> Ints:
    if not len(times):
        return np.empty(0, dtype=np.intp)
    first, last = np.searchsorted(nodes, times[[0, -1]])
    return first + np.searchsorted(nodes[first : last + 1], times)


def _sum_later(derivatives: Floats, parts: list[slice]) -> None:
    """Turn derivatives at each node into the Taylor coefficients of its part's later nodes."""
    for part in parts:
        own = derivatives[:, part]
        # A row at a time where a copy of all would be large.
        for rows in own[:, None] if own.shape[1] > _GAPS_PER_CHUNK else [own]:
            rows[:, -2::-1], rows[:, -1] = rows[:, :0:-1].cumsum(axis=1), 0
    derivatives[2:] /= np.arange(2.0, len(derivatives)).cumprod()[:, None]


def _polynomial(coefficients: Floats, offsets: Floats) -> Floats:
    total = coefficients[-1].copy()
    for coefficient in coefficients[-2::-1]:
        total *= offsets
        total += coefficient
    return total
