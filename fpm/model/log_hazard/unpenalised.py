"""The likelihood without a penalty, in the form that the optimiser climbs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fpm.arrays import Floats, Ints, blocks
from fpm.errors import FpmError
from fpm.model.design import Design, TimeOptions, build_design
from fpm.model.formula import Covariates
from fpm.model.likelihood import Expansion, Sample, cholesky_naming_collinear
from fpm.model.log_hazard.basis import LATEST_KNOT, Basis
from fpm.model.log_hazard.likelihood import HazardLikelihood, crude_log_rate
from fpm.model.log_hazard.panels import Clock
from fpm.model.optimiser import MOST_ITERATIONS, Search, maximise

_CELLS_PER_BLOCK = 100_000


def design_on(clock: Clock, covariates: Covariates, options: TimeOptions, sample: Sample) -> Design:
    """Place the knots of a flexible parametric model among the deaths, in a clock's x."""
    outcomes, knots = (sample.died, sample.weights), options.knots
    if clock.shift == 0:
        return build_design(covariates, options, sample.time, *outcomes)
    # First in years, for the sake of the messages. These clocks allow a knot at 0.
    if knots is not None and knots[-1] > LATEST_KNOT:
        raise FpmError(f"knots are times in years, and {knots[-1]:g} is too late for one.")
    above_zero = None if knots is None else np.where(knots == 0, np.finfo(float).tiny, knots)
    in_years = replace(options, knots=above_zero, orthogonalize=False)
    build_design(covariates, in_years, sample.time, *outcomes)
    # A design takes the log of its times and knots.
    options = replace(options, knots=None if knots is None else np.exp(clock.reading(knots)))
    return build_design(covariates, options, np.exp(clock.reading(sample.time)), *outcomes)


def exit_designs(basis: Basis, sample: Sample) -> Iterator[tuple[slice, Floats]]:
    """Yield the design at each row's exit, in blocks of shape (p, rows)."""
    for rows in blocks(len(sample.time), max(_CELLS_PER_BLOCK // len(basis), 256)):
        yield rows, basis.columns(sample.covariates[:, rows], sample.time[rows])


class Whitened:
    """The likelihood in coordinates where the design at exit is orthonormal.

    Its members are those of `Climbable`.
    """

    def __init__(self, likelihood: HazardLikelihood, names: list[str]) -> None:
        self.likelihood, sample = likelihood, likelihood.sample
        self.deaths = float(sample.weights @ sample.died)
        self.mean_weight = float(sample.weights.mean())
        shares = sample.weights / sample.weights.sum()
        gram, self._means = np.zeros((len(names),) * 2), np.zeros(len(names))
        for rows, design in exit_designs(likelihood.basis, sample):
            gram += (design * shares[rows]) @ design.T
            self._means += design @ shares[rows]
        self._root, self.column_sizes = cholesky_naming_collinear(gram, names), np.diag(gram) ** 0.5
        self.to_reported = np.tril(np.linalg.inv(self._root)).T

    def to_working(self, coefficients: Floats) -> Floats:
        """Turn reported coefficients into working coordinates."""
        return self._root.T @ coefficients

    def constant_hazard(self) -> Floats:
        """Return the working coordinates nearest to the crude death rate."""
        return self._means @ self.to_reported * crude_log_rate(self.likelihood.sample)

    def value(self, working: Floats) -> float:
        """Return the log-likelihood."""
        return self.likelihood.value(self.to_reported @ working)

    def expand(self, working: Floats) -> Expansion:
        """Return it with its derivatives."""
        turn = self.to_reported
        value, gradient, information = self.likelihood.expand(turn @ working)
        return Expansion(value, gradient @ turn, turn.T @ information @ turn)

    def predictor_changes(self, step: Floats) -> Floats:
        """Return how far a step moves each row's log hazard at exit."""
        designs = exit_designs(self.likelihood.basis, self.likelihood.sample)
        return np.concatenate([np.abs(self.to_reported @ step @ design) for _, design in designs])

    def moves_predictor(self, step: Floats, distance: float) -> bool:
        """Tell whether a step moves any row's log hazard by more than `distance`."""
        if np.linalg.norm(step) * np.sqrt(len(self.likelihood.sample.time)) < 0.1 * distance:
            return False
        return bool(self.predictor_changes(step).max() > distance)

    def rises(self, working: Floats) -> Floats:
        """Return zero: net survival cannot rise."""
        return np.zeros(1)

    def falling_at_death(self, working: Floats) -> Ints:
        """Return no rows: the excess hazard is positive."""
        return np.empty(0, dtype=np.intp)

    def search(self, start: Floats, max_iterations: int = MOST_ITERATIONS) -> Search:
        """Climb, and go on with narrower panels for as long as the hazard needs them."""
        search = maximise(self, start, max_iterations)
        while search.outcome.converged and (
            finer := self.likelihood.finer(self.to_reported @ search.working)
        ):
            self.likelihood = finer
            again = search.working if self.value(search.working) > -np.inf else start
            search = maximise(self, again, max_iterations)
        return search
