"""The log-likelihood with its analytic gradient and Hessian."""

from dataclasses import dataclass, fields
from itertools import chain
from typing import Literal, NamedTuple

import numpy as np

from fpm.arrays import Bools, Floats, Ints, Rows, blocks, unbuffered
from fpm.errors import FpmError, listing
from fpm.model.design import Design
from fpm.model.scales import Scale

_CELLS_PER_BLOCK = 50_000
_ROWS_PER_RUN = 16_384
# Up to this size OpenBLAS multiplies matrices without repacking them, at twice the speed.
_PRODUCTS_PER_BLOCK = 1_000_000

# A column is collinear if the ones before it leave less than this share of its sum of squares.
_COLLINEAR = 1e-13


@dataclass(frozen=True)
class Sample:
    """The arrays that a fit needs. `covariates` has shape (columns, n), the others (n,)."""

    covariates: Floats
    offset: Floats
    entry: Floats
    time: Floats
    died: Bools
    weights: Floats
    expected_rate: Floats

    def take(self, rows: Rows) -> "Sample":
        """Return some of the rows."""
        # ndarray.take copies the whole of an array that is not contiguous, on every call.
        taken = (getattr(self, field.name)[..., rows] for field in fields(self))
        return Sample(*map(np.ascontiguousarray, taken))


class _Block(NamedTuple):
    """Rows of one kind: deaths, censorings, or late entries, which have negative weights.

    `slope_design` is for deaths, and has no rows for the main effects.
    """

    rows: Ints
    design: Floats
    offset: Floats
    weights: Floats
    slope_design: Floats | None = None
    expected: Floats | float = 0.0


class _Terms(NamedTuple):
    """Minus each row's log-likelihood, and its derivatives in eta and in the slope s.

    The second derivative in s needs no term of its own: it is `by_slope` squared.
    """

    loss: Floats
    by_eta: Floats
    by_eta_twice: Floats
    by_slope: Floats | float = 0.0
    by_both: Floats | float = 0.0


class Expansion(NamedTuple):
    """The log-likelihood at a point, its gradient, and the information (minus the Hessian)."""

    value: float
    gradient: Floats
    information: Floats


class Likelihood:
    """The sum over patients of w [d ln(h* + h(t)) - H(t) + H(entry)].

    It takes coefficients in working coordinates, where the design columns are orthonormal, so
    that neither the scale of a covariate nor the basis of a spline affects the search.

    Attributes
    ----------
    to_reported : ndarray, shape (p, p)
        Turns working coordinates into the reported coefficients.
    deaths, mean_weight : float
        The weighted number of deaths, and the mean case weight.
    """

    @unbuffered()
    def __init__(self, design: Design, scale: Scale, sample: Sample) -> None:
        self._scale = scale
        self._n_rows = len(sample.time)
        self._varying = slice(design.main_effects.stop, None)
        exits, self._entries = _lay_out(design, sample)
        self._blocks = exits + self._entries
        dead = np.flatnonzero(sample.died)
        counts = sample.weights[dead]
        self.deaths, self.mean_weight = float(counts.sum()), float(sample.weights.mean())
        self._constant = -float((counts * np.log(sample.time[dead])).sum())

        gram = np.zeros((len(design.names),) * 2)
        for block in exits:
            gram += (block.design * block.weights) @ block.design.T
        self._gram = gram / sample.weights.sum()
        self._root = cholesky_naming_collinear(self._gram, design.names)
        # Being triangular, this leaves the slopes of the main effects at zero.
        whiten = np.tril(np.linalg.inv(self._root))
        self.to_reported = whiten.T
        for block in self._blocks:
            block.design[:] = whiten @ block.design
            if block.slope_design is not None:
                block.slope_design[:] = whiten[self._varying, self._varying] @ block.slope_design

    @property
    def column_sizes(self) -> Floats:
        """The root mean square of each reported design column."""
        return np.sqrt(np.diag(self._gram))

    def to_working(self, coefficients: Floats) -> Floats:
        """Turn reported coefficients into working coordinates."""
        return self._root.T @ coefficients

    def value(self, working: Floats) -> float:
        """Return the log-likelihood: minus infinity if a death has no positive total hazard."""
        losses = []
        for block in self._blocks:
            if (terms := _terms(block, self._scale, working)) is None:
                return -np.inf
            losses.append(block.weights @ terms.loss)
        return self._total(losses)

    def gradient(self, working: Floats) -> Floats | None:
        """Return the gradient alone, or None if a death has no positive total hazard."""
        gradient = np.zeros(len(working))
        for block in self._blocks:
            if (terms := _terms(block, self._scale, working)) is None:
                return None
            self._add_gradient(gradient, block, terms)
        return gradient

    @unbuffered()
    def expand(self, working: Floats) -> Expansion:
        """Return the value with its derivatives, which are NaN where it is minus infinity."""
        gradient, half = np.zeros(len(working)), np.zeros((len(working), len(working)))
        losses, varying = [], self._varying
        for block in self._blocks:
            if (terms := _terms(block, self._scale, working)) is None:
                return Expansion(-np.inf, gradient * np.nan, half * np.nan)
            losses.append(block.weights @ terms.loss)
            self._add_gradient(gradient, block, terms)
            # Half of each symmetric product and all of the cross product; symmetrised below.
            scaled = block.design * (0.5 * block.weights * terms.by_eta_twice)
            if block.slope_design is not None:
                weighted = block.slope_design * (block.weights * terms.by_both)
                scaled[varying] += weighted
                by_slope_twice = np.square(terms.by_slope)
                np.multiply(block.slope_design, 0.5 * block.weights * by_slope_twice, out=weighted)
                half[varying, varying] += weighted @ block.slope_design.T
            half += scaled @ block.design.T
        return Expansion(self._total(losses), gradient, half + half.T)

    def predictor_changes(self, step: Floats) -> Floats:
        """Return how far a step moves each row's predictor, at exit or entry if that is more."""
        changes = np.zeros(self._n_rows)
        for block in self._blocks:
            changes[block.rows] = np.maximum(changes[block.rows], np.abs(step @ block.design))
        return changes

    def moves_predictor(self, step: Floats, distance: float) -> bool:
        """Tell whether a step moves any row's predictor by more than `distance`."""
        # The columns are orthonormal, which bounds the largest change without a pass over them.
        if np.linalg.norm(step) * np.sqrt(self._n_rows) < 0.1 * distance:
            return False
        return bool(self.predictor_changes(step).max() > distance)

    def rises(self, working: Floats) -> Floats:
        """Return each row's H(entry) - H(exit), which is positive where net survival rises."""
        rises = np.zeros(self._n_rows)
        if not self._entries:
            return rises
        for block in self._blocks:
            cumulative = self._scale.derivatives(working @ block.design + block.offset)[0]
            rises[block.rows] -= np.sign(block.weights) * cumulative
        return rises

    def falling_at_death(self, working: Floats) -> Ints:
        """Return the deaths at which the fitted excess hazard is negative."""
        deaths = [(b.rows, b.slope_design) for b in self._blocks if b.slope_design is not None]
        varying = working[self._varying]
        return np.concatenate([rows[varying @ slopes < -1e-9] for rows, slopes in deaths])

    def _add_gradient(self, gradient: Floats, block: _Block, terms: _Terms) -> None:
        gradient -= block.design @ (block.weights * terms.by_eta)
        if block.slope_design is not None:
            gradient[self._varying] -= block.slope_design @ (block.weights * terms.by_slope)

    def _total(self, losses: list[Floats]) -> float:
        total = self._constant - float(np.sum(losses))
        return total if np.isfinite(total) else -np.inf


@unbuffered()
def influence_of_rows(
    design: Design, scale: Scale, sample: Sample, coefficients: Floats, information_root: Floats
) -> Floats:
    """Return the inverse information times each row's gradient, holding few rows' designs."""
    influence = np.zeros((len(sample.time), len(coefficients)))
    for run in blocks(len(influence), _ROWS_PER_RUN):
        some = sample.take(run)
        for block in chain(*_lay_out(design, some)):
            whitened = _scores(block, scale, coefficients).T @ information_root
            influence[run][block.rows] += whitened @ information_root.T
    return influence


def _scores(block: _Block, scale: Scale, coefficients: Floats) -> Floats:
    terms = _terms(block, scale, coefficients)
    assert terms is not None
    scores = block.design * (-terms.by_eta * np.sign(block.weights))
    if block.slope_design is not None:
        scores[-len(block.slope_design) :] -= block.slope_design * terms.by_slope
    return scores


def _terms(block: _Block, scale: Scale, coefficients: Floats) -> _Terms | None:
    """Return None if a death has no positive total hazard."""
    eta = coefficients @ block.design + block.offset
    cumulative, first, second, third = scale.derivatives(eta)
    if block.slope_design is None:
        return _Terms(cumulative, first, second)
    slope = coefficients[-len(block.slope_design) :] @ block.slope_design
    hazard = block.expected + first * slope
    if not hazard.min() > 0:
        return None
    inverse = -1 / hazard
    slope *= inverse
    share, by_slope = second * slope, first * inverse
    return _Terms(
        loss=cumulative - np.log(hazard),
        by_eta=first + share,
        by_eta_twice=second + third * slope + share * share,
        by_slope=by_slope,
        by_both=second * inverse + share * by_slope,
    )


def _lay_out(design: Design, sample: Sample) -> tuple[list[_Block], list[_Block]]:
    """Return the blocks of the exits, and those of the late entries."""
    dead, censored, late = map(np.flatnonzero, (sample.died, ~sample.died, sample.entry > 0))
    width = len(design.names)
    with_slopes = 2 * width - design.main_effects.stop
    ends = np.cumsum([with_slopes * len(dead), width * len(censored), width * len(late)])
    # The system supplies one large array faster than many small ones.
    stores = np.split(np.empty(ends[-1]), ends[:-1])
    exits = _cut(design, sample, dead, "deaths", stores[0])
    exits += _cut(design, sample, censored, "censorings", stores[1])
    return exits, _cut(design, sample, late, "entries", stores[2])


def _cut(
    design: Design,
    sample: Sample,
    positions: Ints,
    kind: Literal["deaths", "censorings", "entries"],
    store: Floats,
) -> list[_Block]:
    """Write the design of some rows into `store`, in blocks that fit the cache."""
    width, height, cuts = len(design.names), len(store) // max(len(positions), 1), []
    size = max(min(_CELLS_PER_BLOCK // width, _PRODUCTS_PER_BLOCK // width**2), 256)
    for part in blocks(len(positions), size):
        rows, own = positions[part], store[height * part.start : height * part.stop]
        columns, slopes = np.split(own.reshape(height, -1), [width])
        time = (sample.entry if kind == "entries" else sample.time)[rows]
        weights = -sample.weights[rows] if kind == "entries" else sample.weights[rows]
        covariates, log_time = sample.covariates.take(rows, axis=1), np.log(time)
        design.write_columns(covariates, log_time, columns)
        block = _Block(rows, columns, sample.offset[rows], weights)
        if kind == "deaths":
            design.write_slopes(covariates, log_time, slopes)
            block = block._replace(slope_design=slopes, expected=sample.expected_rate[rows] * time)
        cuts.append(block)
    return cuts


def cholesky_naming_collinear(gram: Floats, names: list[str]) -> Floats:
    """Return the Cholesky factor of a design's cross-products, or name a redundant column."""
    size = np.sqrt(np.diag(gram))
    size[size == 0] = 1
    scaled, root = gram / np.outer(size, size), np.zeros_like(gram)
    for column in range(len(gram)):
        left = scaled[column:, column] - root[column:, :column] @ root[column, :column]
        if left[0] < _COLLINEAR:
            raise FpmError(_describe_collinear(scaled, column, names))
        root[column:, column] = left / np.sqrt(left[0])
    return size[:, None] * root


def _describe_collinear(gram: Floats, column: int, names: list[str]) -> str:
    if gram[column, column] == 0:
        return (
            f"The design is collinear: {names[column]} is zero for every patient. Remove the term, "
            "or merge the groups whose combination never occurs."
        )
    recipe = np.linalg.solve(gram[:column, :column], gram[:column, column])
    parts = [name for name, share in zip(names, recipe, strict=False) if abs(share) > 1e-5]
    return (
        f"The design is collinear: {names[column]} is a combination of {listing(parts, write=str)}."
        " Remove one of these terms, or centre a covariate that is far from zero before taking "
        "its powers."
    )
