"""Newton's method, with the safeguards that a likelihood that is not concave needs."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple, Protocol

import numpy as np

from fpm.arrays import Floats
from fpm.model.likelihood import Expansion

MOST_ITERATIONS = 200

# Twice the gain in log-likelihood that one more step promises, per unit of mean weight.
_CONVERGED = 1e-12
_SETTLED = 1e-7
# At a true maximum the predictor stops moving; towards infinity it keeps a steady pace.
STILL_MOVING = 0.01
_STEADY_STEPS = 3
_SMALLEST_EIGENVALUE = 1e-14
_LONGEST_STEP = 5.0
_MOST_HALVINGS = 44
_FLAT = 1e-8
# A fall in H between entry and exit that multiplies a patient's net survival by 20,000.
ABSURD_RISE = 10.0
_RIDGES = 10.0 ** np.arange(1, -5, -0.5)
_ITERATIONS_PER_RIDGE = 30


class Climbable(Protocol):
    """What the search asks of a log-likelihood, in coordinates of about equal scale."""

    @property
    def deaths(self) -> float:
        """The weighted number of deaths, which sets the strength of the careful way's ridge."""

    @property
    def mean_weight(self) -> float:
        """The mean case weight, so that the unit of the weights cannot affect convergence."""

    def value(self, working: Floats) -> float:
        """Return the log-likelihood, or minus infinity where there is none."""

    def expand(self, working: Floats) -> Expansion:
        """Return the value with its gradient and the observed information."""

    def moves_predictor(self, step: Floats, distance: float) -> bool:
        """Tell whether a step moves any row's predictor by more than `distance`."""

    def rises(self, working: Floats) -> Floats:
        """Return how far H falls from entry to exit: by row, or one 0 if it never can."""


class Outcome(Enum):
    """How a search ended."""

    MAXIMUM = "a maximum with a positive definite information matrix"
    PLATEAU = "the likelihood settled while some coefficients grew without bound"
    RUNAWAY = "the likelihood grows without limit"
    UNFINISHED = "the likelihood was still rising at the last iteration"
    STUCK = "no step raises the likelihood, though this is not a maximum"

    @property
    def converged(self) -> bool:
        """Whether the likelihood and the predictions have settled."""
        return self in (Outcome.MAXIMUM, Outcome.PLATEAU)


@dataclass(frozen=True)
class Search:
    """Where a search ended, in working coordinates.

    Attributes
    ----------
    eigenvalues, eigenvectors : ndarray
        Of the information there, ascending.
    step : ndarray
        The step that would come next.
    """

    outcome: Outcome
    working: Floats
    llf: float
    iterations: int
    eigenvalues: Floats
    eigenvectors: Floats
    step: Floats

    @property
    def covariance_root(self) -> Floats:
        """A matrix L for which L L' is the inverse information."""
        return self.eigenvectors / np.sqrt(_repaired(self.eigenvalues))


def _euclidean(step: Floats) -> float:
    return float(np.linalg.norm(step))


def maximise(
    likelihood: Climbable,
    start: Floats,
    max_iterations: int = MOST_ITERATIONS,
    length: Callable[[Floats], float] = _euclidean,
) -> Search:
    """Find a maximum from a feasible start, by the direct way or else by the careful one.

    The careful way ties the coefficients to the start with a ridge penalty, and follows the
    penalised maximum as the penalty is relaxed to nothing. It finds local maxima that a full
    Newton step jumps over. No step is longer than 5, as `length` measures it.
    """
    free = _Objective(likelihood, length)
    direct = _newton(free, start, max_iterations)
    if direct.outcome.converged or max_iterations < MOST_ITERATIONS:
        return direct
    working = start
    for ridge in likelihood.deaths * _RIDGES:
        tied = _newton(_Objective(likelihood, length, ridge, start), working, _ITERATIONS_PER_RIDGE)
        if tied.outcome is not Outcome.MAXIMUM:
            break
        working = tied.working
    careful = _newton(free, working, max_iterations)
    return careful if careful.outcome.converged else direct


def approach(likelihood: Climbable, start: Floats, max_iterations: int) -> Search | None:
    """Come within about a standard error of a maximum, if one is soon found."""
    search = _newton(_Objective(likelihood), start, max_iterations, near_enough=1.0)
    return search if search.outcome is Outcome.MAXIMUM else None


class _Objective(NamedTuple):
    """The log-likelihood, less a penalty on the distance from `anchor`."""

    likelihood: Climbable
    length: Callable[[Floats], float] = _euclidean
    ridge: float = 0.0
    anchor: Floats | float = 0.0

    def value(self, point: Floats) -> float:
        return self.likelihood.value(point) - self._penalty(point)

    def expand(self, point: Floats) -> Expansion:
        value, gradient, information = self.likelihood.expand(point)
        return Expansion(
            value - self._penalty(point),
            gradient - self.ridge * (point - self.anchor),
            information + self.ridge * np.eye(len(point)),
        )

    def _penalty(self, point: Floats) -> float:
        return 0.5 * self.ridge * float(np.sum((point - self.anchor) ** 2))


def _newton(
    objective: _Objective, working: Floats, max_iterations: int, near_enough: float = 0.0
) -> Search:
    """Climb, with absolute eigenvalues for an indefinite information, and with step halving."""
    likelihood, steady, iteration, outcome = objective.likelihood, 0, 0, None
    with np.errstate(all="ignore"):
        llf, gradient, information = objective.expand(working)
        while True:
            if not np.isfinite(information).all():
                gradient, information = np.full_like(working, np.nan), -np.eye(len(working))
            eigenvalues, eigenvectors = np.linalg.eigh(information)
            step = eigenvectors @ (gradient @ eigenvectors / _repaired(eigenvalues))
            promise = float(gradient @ step) / likelihood.mean_weight
            if llf == -np.inf:
                outcome = Outcome.STUCK
            elif promise < near_enough and eigenvalues[0] > 0:
                outcome = Outcome.MAXIMUM
            elif promise < _SETTLED:
                moving = likelihood.moves_predictor(step, STILL_MOVING)
                steady = steady + 1 if moving else 0
                if steady >= _STEADY_STEPS or (promise < _CONVERGED and not moving):
                    outcome = _kind_of_top(eigenvalues, moving)
            elif eigenvalues[0] < 0 and likelihood.rises(working).max() > ABSURD_RISE:
                outcome = Outcome.RUNAWAY
            if outcome is None and iteration == max_iterations:
                outcome = Outcome.UNFINISHED
            climbed = None if outcome else _climb(objective, working, llf, step)
            if climbed is None:
                outcome = outcome or Outcome.STUCK
                return Search(outcome, working, llf, iteration, eigenvalues, eigenvectors, step)
            working, (llf, gradient, information) = climbed
            iteration += 1


def _kind_of_top(eigenvalues: Floats, moving: bool) -> Outcome:
    if eigenvalues[0] > _SMALLEST_EIGENVALUE * eigenvalues[-1] and not moving:
        return Outcome.MAXIMUM
    return Outcome.PLATEAU if eigenvalues[0] > -_FLAT * eigenvalues[-1] else Outcome.STUCK


def _repaired(eigenvalues: Floats) -> Floats:
    sizes = np.abs(eigenvalues)
    return np.maximum(sizes, _SMALLEST_EIGENVALUE * sizes.max())


def _climb(
    objective: _Objective, working: Floats, llf: float, step: Floats
) -> tuple[Floats, Expansion] | None:
    step = step * (_LONGEST_STEP / max(objective.length(step), _LONGEST_STEP))
    # Near the top the gain is smaller than the rounding of the sum, and the step must be taken.
    lowest = llf - 1e-14 * (1 + abs(llf))
    # The full step is nearly always taken, so one pass gives its derivatives too.
    if (there := objective.expand(working + step)).value >= lowest:
        return working + step, there
    for _ in range(_MOST_HALVINGS):
        step = step / 2
        if objective.value(working + step) >= lowest:
            return working + step, objective.expand(working + step)
    return None
