"""The log-likelihood of a log-hazard model, with its analytic derivatives."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fpm.arrays import Floats, Ints, blocks
from fpm.model.likelihood import Expansion, Sample
from fpm.model.log_hazard.basis import FINEST, Basis
from fpm.model.log_hazard.exposure import Exposure, exposures
from fpm.model.profiles import patterns

_CELLS_PER_BLOCK = 65_536
_FEWEST_ROWS_PER_BLOCK = 128
# Far beyond any survival that floats can tell from 0, and small enough to add up and to square.
LARGEST_LOG_HAZARD = 100.0
_ROWS_TO_JUDGE_BY = 2_000
# The error allowed in the integrals, as a share of their sum.
_ACCURATE = 2e-7


class HazardLikelihood:
    """The sum over rows of w [d ln(h* + h(t)) - the integral of h from entry to exit].

    On the shared nodes, ln h is one matrix product. Multiplying h by the time functions and by
    their pairs, and then by the covariate functions and by their pairs, gives both derivatives.
    """

    def __init__(self, basis: Basis, sample: Sample) -> None:
        self.basis, self.sample = basis, sample
        self._panels = basis.panels(np.append(sample.time, sample.entry), trim=True)
        nodes = self._panels.nodes.ravel()
        self._functions, self._pace = basis.time_functions(nodes), basis.clock.log_pace(nodes)

        varies = basis.time_of > 0
        self._steady, self._varying = np.flatnonzero(~varies), np.flatnonzero(varies)
        (first, second), self._time_pair = _pairs(basis.time_of[varies])
        self._factors, self._column_pair = _pairs(basis.column_of[varies])
        self._with_pairs = np.vstack(
            [self._functions, self._functions[first] * self._functions[second]]
        )
        self._n_pairs = len(first), len(self._factors[0])
        widest = max(len(nodes), len(basis), self._n_pairs[1])
        self._size = max(_CELLS_PER_BLOCK // widest, _FEWEST_ROWS_PER_BLOCK)
        group = patterns(list(sample.covariates))
        group = np.arange(len(sample.time)) if group is None else group
        self._exposures = list(exposures(basis, self._panels, sample, group, self._size))

        self._dead = np.flatnonzero(sample.died)
        self._deaths = []
        for part in blocks(len(self._dead), max(_CELLS_PER_BLOCK // len(basis), 512)):
            dead = sample.take(self._dead[part])
            self._deaths.append((basis.columns(dead.covariates, dead.time), dead))

    def value(self, coefficients: Floats) -> float:
        """Return the log-likelihood."""
        at_deaths = sum(weights @ log_total for _, weights, log_total, _ in self._at(coefficients))
        integrals = [hazard.sum(axis=0) for _, hazard in self._hazards(coefficients)]
        return _total(float(at_deaths), integrals)

    def expand(self, coefficients: Floats) -> Expansion:
        """Return the value, the gradient and the observed information."""
        basis, steady, size = self.basis, self._steady, len(self.basis)
        gradient, with_steady = np.zeros(size), np.zeros((len(steady), size))
        pairs, integrals, n_functions = np.zeros(self._n_pairs), [], len(self._functions)
        for block, hazard in self._hazards(coefficients):
            sums = self._with_pairs[:, : len(hazard)] @ hazard
            by_row = sums[basis.time_of] * block.functions[basis.column_of]
            integrals.append(sums[0])
            gradient -= by_row.sum(axis=1)
            with_steady += block.functions[basis.column_of[steady]] @ by_row.T
            pairs += sums[n_functions:] @ self._covariate_pairs(block).T
        information = np.empty((size, size))
        information[steady], information[:, steady] = with_steady, with_steady.T
        information[np.ix_(self._varying, self._varying)] = pairs[
            self._time_pair, self._column_pair
        ]
        at_deaths = 0.0
        for design, weights, log_total, share in self._at(coefficients):
            at_deaths += float(weights @ log_total)
            gradient += design @ (weights * share)
            information -= _squares(design, weights * share * (1 - share))
        return Expansion(_total(at_deaths, integrals), gradient, information)

    def information_in_deaths(self, coefficients: Floats) -> Floats:
        """Return the sum over deaths of p² X X', which unlike the observed is never indefinite."""
        parts = (_squares(x, weights * share**2) for x, weights, _, share in self._at(coefficients))
        return sum(parts, np.zeros((len(self.basis),) * 2))

    def trace_gradient(self, coefficients: Floats, matrix: Floats, in_deaths: bool) -> Floats:
        """Return the gradient of trace(matrix @ information), of either kind of information."""
        gradient = np.zeros(len(coefficients))
        for design, weights, _, share in self._at(coefficients):
            change = share * (1 - share) * (2 * share if in_deaths else 2 * share - 1)
            gradient += design @ (weights * change * np.einsum("pn,pn->n", matrix @ design, design))
        if in_deaths:
            return gradient
        basis, steady, varying = self.basis, self._steady, self._varying
        by_pair = np.zeros(self._n_pairs)
        np.add.at(by_pair, (self._time_pair, self._column_pair), matrix[np.ix_(varying, varying)])
        by_time = basis.time_of == np.arange(len(self._functions))[:, None]
        by_time = by_time * np.where(basis.time_of > 0, 2.0, 1.0)
        with_steady, totals = matrix[:, steady], basis.as_matrix(np.zeros(len(basis)))
        for block, hazard in self._hazards(coefficients):
            own = block.functions[basis.column_of]
            singles = by_time @ (own * (with_steady @ own[steady]))
            stacked = np.vstack([singles, by_pair @ self._covariate_pairs(block)])
            hazard *= self._with_pairs[:, : len(hazard)].T @ stacked
            totals += (self._functions[:, : len(hazard)] @ hazard) @ block.functions.T
        return gradient + totals[basis.time_of, basis.column_of]

    def scores(self, coefficients: Floats) -> Floats:
        """Return each row's gradient for a weight of 1: shape (n, p)."""
        basis, n_rows = self.basis, len(self.sample.time)
        unweighted = replace(self.sample, weights=np.ones(n_rows))
        scores, levels = np.empty((n_rows, len(basis))), self._levels(coefficients)
        for block in exposures(basis, self._panels, unweighted, np.arange(n_rows), self._size):
            hazard = _weighted_hazard(levels, block)
            sums = self._functions[:, : len(hazard)] @ hazard
            scores[block.groups] = -(sums[basis.time_of] * block.functions[basis.column_of]).T
        start = 0
        for design, _, _, share in self._at(coefficients):
            scores[self._dead[start : start + len(share)]] += (design * share).T
            start += len(share)
        return scores

    def finer(self, coefficients: Floats) -> "HazardLikelihood | None":
        """Return this likelihood on narrower panels, if the hazard is too steep for its own."""
        if self.basis.fineness >= FINEST:
            return None
        basis = replace(self.basis, fineness=2 * self.basis.fineness)
        some = self.sample.take(slice(None, None, 1 + len(self.sample.time) // _ROWS_TO_JUDGE_BY))
        times, together = np.append(some.time, some.entry), np.arange(len(some.time))

        def integral(own: Basis) -> float:
            panels = own.panels(times, trim=True)
            nodes = panels.nodes.ravel()
            levels = own.time_functions(nodes).T @ own.as_matrix(coefficients)
            levels[:, 0] += own.clock.log_pace(nodes)
            parts = exposures(own, panels, some, together, len(together))
            return sum(float(_weighted_hazard(levels, block).sum()) for block in parts)

        rough, fine = integral(self.basis), integral(basis)
        accurate = abs(rough - fine) <= _ACCURATE * fine
        return None if accurate else HazardLikelihood(basis, self.sample)

    def _levels(self, coefficients: Floats) -> Floats:
        levels = self._functions.T @ self.basis.as_matrix(coefficients)
        levels[:, 0] += self._pace
        return levels

    def _hazards(self, coefficients: Floats) -> Iterator[tuple[Exposure, Floats]]:
        levels = self._levels(coefficients)
        return ((block, _weighted_hazard(levels, block)) for block in self._exposures)

    def _at(self, coefficients: Floats) -> Iterator[tuple[Floats, Floats, Floats, Floats]]:
        """Yield the deaths' design, weights, ln(h* + h) and the excess share p = h / (h* + h)."""
        for design, dead in self._deaths:
            log_excess = coefficients @ design + dead.offset
            excess = np.exp(log_excess.clip(-700, LARGEST_LOG_HAZARD))
            total = excess + dead.expected_rate
            log_total = np.where(dead.expected_rate > 0, np.log(total), log_excess)
            yield design, dead.weights, log_total, excess / total

    def _covariate_pairs(self, block: Exposure) -> Floats:
        products = block.functions[self._factors[0]]
        products *= block.functions[self._factors[1]]
        return products


def crude_log_rate(sample: Sample) -> float:
    """Return the log of the death rate from all causes, less the offset: a safe start."""
    exposure = sample.weights @ ((sample.time - sample.entry) * np.exp(sample.offset))
    return float(np.log(max(sample.weights @ sample.died, 0.5 * sample.weights.min()) / exposure))


def _weighted_hazard(levels: Floats, block: Exposure) -> Floats:
    hazard = levels[: len(block.weights)] @ block.functions
    if hazard.max() > LARGEST_LOG_HAZARD:
        np.minimum(hazard, LARGEST_LOG_HAZARD, out=hazard)
    np.exp(hazard, out=hazard)
    hazard *= block.weights
    return hazard


def _total(at_deaths: float, integrals: list[Floats]) -> float:
    """Refuse a hazard so steep that the negative weights of a panel outweigh the others."""
    joined = np.concatenate(integrals)
    total = float(at_deaths - joined.sum())
    return total if np.isfinite(total) and joined.min() > -1e-6 else -np.inf


def _squares(design: Floats, weights: Floats) -> Floats:
    scaled = design * np.sqrt(weights)
    return scaled @ scaled.T


def _pairs(places: Ints) -> tuple[tuple[Ints, Ints], Ints]:
    """List the unordered pairs of the distinct `places`, and find the pair of every two."""
    distinct, codes = np.unique(places, return_inverse=True)
    first, second = np.triu_indices(len(distinct))
    pair = np.empty((len(distinct),) * 2, dtype=np.intp)
    pair[first, second] = pair[second, first] = np.arange(len(first))
    return (distinct[first], distinct[second]), pair[np.ix_(codes, codes)]
