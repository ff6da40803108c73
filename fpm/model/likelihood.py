"""The log-likelihood with its analytic gradient and Hessian."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from fpm.arrays import Bools, Floats, Ints, Rows, blocks
from fpm.errors import FpmError, listing
from fpm.model.design import Design
from fpm.model.scales import Scale

_CELLS_PER_BLOCK = 40_000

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
        return Sample(*(getattr(self, field.name)[..., rows] for field in fields(self)))


class _Block(NamedTuple):
    """Rows of one kind: deaths, censorings, or late entries, which have negative weights."""

    rows: Ints
    design: Floats
    offset: Floats
    weights: Floats
    slope_design: Floats | None = None
    expected: Floats | float = 0.0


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

    def __init__(self, design: Design, scale: Scale, sample: Sample) -> None:
        self._scale = scale
        self._n_rows = len(sample.time)
        size = max(_CELLS_PER_BLOCK // len(design.names), 256)

        def cut(marked: Bools, time: Floats, sign: int, deaths: bool = False) -> list[_Block]:
            positions, cuts = np.flatnonzero(marked), []
            for rows in (positions[part] for part in blocks(len(positions), size)):
                log_time = np.log(time[rows])
                covariates = sample.covariates.take(rows, axis=1)[design.covariate_of]
                columns = design.time_functions(log_time)
                columns *= covariates
                block = _Block(rows, columns, sample.offset[rows], sign * sample.weights[rows])
                if deaths:
                    covariates *= design.time_functions(log_time, slopes=True)
                    expected = sample.expected_rate[rows] * time[rows]
                    block = block._replace(slope_design=covariates, expected=expected)
                cuts.append(block)
            return cuts

        exits = cut(sample.died, sample.time, 1, deaths=True) + cut(~sample.died, sample.time, 1)
        self._entries = cut(sample.entry > 0, sample.entry, -1)
        self._blocks = exits + self._entries
        self.deaths = float(sample.weights[sample.died].sum())
        self.mean_weight = float(sample.weights.mean())
        self._constant = -float(sample.weights[sample.died] @ np.log(sample.time[sample.died]))

        gram = np.zeros((len(design.names),) * 2)
        for block in exits:
            gram += (block.design * block.weights) @ block.design.T
        self._gram = gram / sample.weights.sum()
        self._root = _cholesky_naming_collinear(self._gram, design.names)
        whiten = np.linalg.inv(self._root)
        self.to_reported = whiten.T
        for block in self._blocks:
            for columns in (block.design, block.slope_design):
                if columns is not None:
                    columns[:] = whiten @ columns

    @property
    def column_sizes(self) -> Floats:
        """The root mean square of each reported design column."""
        return np.sqrt(np.diag(self._gram))

    def to_working(self, coefficients: Floats) -> Floats:
        """Turn reported coefficients into working coordinates."""
        return self._root.T @ coefficients

    def value(self, working: Floats) -> float:
        """Return the log-likelihood: minus infinity if a death has no positive total hazard."""
        total = self._constant
        for block in self._blocks:
            cumulative, first, _, _ = self._scale.derivatives(working @ block.design + block.offset)
            if block.slope_design is not None:
                hazard = block.expected + first * (working @ block.slope_design)
                if not hazard.min() > 0:
                    return -np.inf
                cumulative = cumulative - np.log(hazard)
            total -= float(block.weights @ cumulative)
        return total if np.isfinite(total) else -np.inf

    def derivatives(self, working: Floats) -> tuple[Floats, Floats]:
        """Return the gradient and the information (minus the Hessian) at a feasible point."""
        gradient, half = np.zeros(len(working)), np.zeros((len(working), len(working)))
        for block in self._blocks:
            by_eta, by_slope, curvature, cross = self._terms(block, working)
            gradient += block.design @ (block.weights * by_eta)
            # Half of each symmetric product and all of the cross product; symmetrised below.
            scaled = block.design * (0.5 * block.weights * curvature)
            if block.slope_design is not None:
                pull = block.weights * by_slope
                gradient += block.slope_design @ pull
                weighted = block.slope_design * (pull * cross)
                scaled += weighted
                np.multiply(block.slope_design, 0.5 * pull * by_slope, out=weighted)
                half += weighted @ block.slope_design.T
            half += scaled @ block.design.T
        return gradient, half + half.T

    def scores(self, working: Floats) -> Floats:
        """Return each row's gradient for a weight of 1, in working coordinates: shape (n, p)."""
        scores = np.zeros((self._n_rows, len(working)))
        for block in self._blocks:
            by_eta, by_slope, _, _ = self._terms(block, working)
            own = block.design * (by_eta * np.sign(block.weights))
            if block.slope_design is not None:
                own += block.slope_design * by_slope
            scores[block.rows] += own.T
        return scores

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
        for block in self._blocks if self._entries else ():
            cumulative = self._scale.derivatives(working @ block.design + block.offset)[0]
            rises[block.rows] -= np.sign(block.weights) * cumulative
        return rises

    def falling_at_death(self, working: Floats) -> Ints:
        """Return the deaths at which the fitted excess hazard is negative."""
        deaths = [(b.rows, b.slope_design) for b in self._blocks if b.slope_design is not None]
        return np.concatenate([rows[working @ slopes < -1e-9] for rows, slopes in deaths])

    def _terms(self, block: _Block, working: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Differentiate each row's log-likelihood in eta and in its slope s.

        Returns dl/deta, dl/ds, -d2l/deta2, and -d2l/(deta ds) divided by dl/ds.
        The last derivative needs no term of its own: -d2l/ds2 is (dl/ds) squared.
        """
        _, first, second, third = self._scale.derivatives(working @ block.design + block.offset)
        if block.slope_design is None:
            return -first, first, second, first
        slope = working @ block.slope_design
        inverse = 1 / (block.expected + first * slope)
        share = second * slope * inverse
        bend = np.divide(second, first, out=np.zeros_like(first), where=first > 0)
        curvature = second - third * slope * inverse + share * share
        return share - first, first * inverse, curvature, share - bend


def _cholesky_naming_collinear(gram: Floats, names: list[str]) -> Floats:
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
