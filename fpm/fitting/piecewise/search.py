"""Maximise the piecewise likelihood.

The GLM's own fitting method has no step halving, which this link needs, and gives the expected
information. Estève's estimator has the observed information.
"""

from enum import Enum
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fpm.arrays import Floats, Ints
from fpm.running import progress

if TYPE_CHECKING:
    from fpm.fitting.piecewise.glm import Derivatives, PoissonLikelihood

MOST_ITERATIONS = 100

# Twice the gain in log-likelihood that one more step promises, per unit of mean weight.
_CONVERGED, _SETTLED = 1e-12, 1e-7
# At a true maximum the log hazards stop moving; towards infinity they keep a steady pace.
STILL_MOVING = 0.01
_STEADY_STEPS = 3
_LONGEST_MOVE = 4.0
_MOST_HALVINGS = 40


class Ending(Enum):
    """How a search ended."""

    MAXIMUM = "a maximum"
    PLATEAU = "the likelihood settled while some coefficients grew without bound"
    NO_EXCESS = "an interval has no excess deaths"
    UNFINISHED = "the likelihood was still rising at the last iteration"
    STUCK = "no step raises the likelihood, though this is not a maximum"


class PiecewiseSearch(NamedTuple):
    """Where a search ended, in working coordinates. `step` is the one that would come next."""

    ending: Ending
    working: Floats
    llf: float
    iterations: int
    covariance_root: Floats
    step: Floats
    without_excess: Ints


def maximise(likelihood: "PoissonLikelihood", max_iterations: int) -> PiecewiseSearch:
    """Climb by Newton's method, with absolute eigenvalues and step halving."""
    working, steady = likelihood.start(), 0
    mean_weight = likelihood.intervals.weights.mean()
    with np.errstate(all="ignore"):
        here = likelihood.derivatives(working)
        for iteration in progress(range(max_iterations + 1), "Fitting"):
            eigenvalues, eigenvectors = np.linalg.eigh(here.information)
            sizes = np.maximum(np.abs(eigenvalues), 1e-15 * np.abs(eigenvalues).max())
            root = eigenvectors / np.sqrt(sizes)
            step = root @ (here.gradient @ root)
            promise, move = here.gradient @ step / mean_weight, likelihood.largest_move(step)
            steady = steady + 1 if promise < _SETTLED and move > STILL_MOVING else 0
            empty = np.empty(0, dtype=np.intp)
            ending, climbed = Ending.STUCK, None
            if steady >= _STEADY_STEPS or (promise < _CONVERGED and move <= STILL_MOVING):
                empty = np.flatnonzero(likelihood.without_excess(working))
                if len(empty):
                    ending = Ending.NO_EXCESS
                elif eigenvalues[0] > (-1e-8 * eigenvalues[-1] if steady else 0):
                    ending = Ending.PLATEAU if steady else Ending.MAXIMUM
            elif iteration == max_iterations:
                ending = Ending.UNFINISHED
            else:
                climbed = _climb(likelihood, working, here, step / max(1, move / _LONGEST_MOVE))
            if climbed is None:
                break
            working, here = climbed
    return PiecewiseSearch(ending, working, here.llf, iteration, root, step, empty)


def _climb(
    likelihood: "PoissonLikelihood", working: Floats, here: "Derivatives", step: Floats
) -> "tuple[Floats, Derivatives] | None":
    # Near the top the gain is smaller than the rounding of the sum, and the step must be taken.
    rounding = 1e-13 * (1 + abs(here.llf) + likelihood.intervals.deaths.sum())
    for _ in range(_MOST_HALVINGS):
        there = likelihood.derivatives(working + step)
        if there.llf >= here.llf - rounding and np.isfinite(there.information).all():
            return working + step, there
        step = step / 2
    return None
