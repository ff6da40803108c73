"""Starting values at which every hazard is positive."""

import numpy as np

from fpm.arrays import Floats
from fpm.errors import FpmError
from fpm.model.design import Design
from fpm.model.likelihood import Likelihood, Sample
from fpm.model.optimiser import Outcome, Search, approach, maximise
from fpm.model.scales import Scale

_ROWS_FOR_CONSTANT = 2_000
_FEWEST_DEATHS_FOR_A_PILOT = 8_000
_PILOT_ONE_IN = 12
_ENOUGH_DEATHS_IN_A_PILOT = 50_000
_PILOT_ITERATIONS = 30
_NEAR_ENOUGH_FOR_NEWTON = 0.005
_LONGEST_STEP_BY_THE_PILOT = 0.5
_ITERATIONS_FROM_PILOT = 15


def starting_values(design: Design, sample: Sample) -> Floats:
    """Return the coefficients of an exponential model, or of its like with a cure fraction."""
    spline = design.baseline
    # The first truncated power is ln t; in the reversed basis it is a monotone curve too.
    baseline = np.linalg.solve(spline.rotation.T, np.eye(len(spline))[0])
    baseline /= (baseline @ spline.slopes(spline.knots[:1]))[0]

    few = sample.take(slice(None, None, 1 + len(sample.time) // _ROWS_FOR_CONSTANT))
    top = few.offset.max()

    def exposure(rows: np.ndarray, times: Floats) -> float:
        predictor = baseline @ spline.values(np.log(times[rows])) + few.offset[rows] - top
        return float(few.weights[rows] @ np.exp(predictor))

    at_risk = exposure(few.time > 0, few.time) - exposure(few.entry > 0, few.entry)
    deaths = np.average(sample.died, weights=sample.weights) * few.weights.sum()
    level = np.log(deaths / max(at_risk, 1e-300)) - top

    start = np.zeros(len(design.names))
    start[design.baseline_effects] = baseline
    columns = design.covariate_of[design.main_effects]
    if 0 in columns:
        start[np.argmin(columns)] = level
    elif len(columns):
        constant = np.full(len(few.time), level)
        start[design.main_effects] = np.linalg.lstsq(few.covariates[columns].T, constant, None)[0]
    return start


def search_from_pilot(
    likelihood: Likelihood, design: Design, scale: Scale, sample: Sample, start: Floats, most: int
) -> Search | None:
    """In a large cohort, look for a maximum near that of some of its rows.

    `start` is in the working coordinates of `likelihood`, and `most` limits the iterations.
    """
    deaths = int(np.count_nonzero(sample.died))
    if deaths < _FEWEST_DEATHS_FOR_A_PILOT:
        return None
    one_in = max(_PILOT_ONE_IN, deaths // _ENOUGH_DEATHS_IN_A_PILOT)
    try:
        pilot = Likelihood(design, scale, sample.take(slice(None, None, one_in)))
    except FpmError:
        return None
    near = approach(pilot, pilot.to_working(likelihood.to_reported @ start), _PILOT_ITERATIONS)
    if near is None:
        return None
    step = likelihood.to_working(pilot.to_reported @ near.working) - start
    # The pilot's hazard may be too low at a death that it did not see. The best point is last.
    points = [start + share * step for share in (0.7, 0.9, 0.97, 1)]
    root = likelihood.to_working(pilot.to_reported @ near.covariance_root)
    _add_steps(points, likelihood, root @ root.T * (pilot.deaths / likelihood.deaths))
    for point in reversed(points):
        search = maximise(likelihood, point, min(most, _ITERATIONS_FROM_PILOT))
        if search.llf > -np.inf:
            return search if search.outcome is Outcome.MAXIMUM else None
    return None


def _add_steps(points: list[Floats], likelihood: Likelihood, covariance: Floats) -> None:
    """Go on from the last feasible point by the pilot's covariance, while that gains fast.

    Such a step needs no Hessian, and costs under half of one of Newton's.
    """
    before = np.inf
    while points and before > _NEAR_ENOUGH_FOR_NEWTON:
        with np.errstate(all="ignore"):
            gradient = likelihood.gradient(points[-1])
        if gradient is None:
            points.pop()
            continue
        step = covariance @ gradient
        promise = float(gradient @ step) / likelihood.mean_weight
        if not (promise < before / 4 and np.linalg.norm(step) < _LONGEST_STEP_BY_THE_PILOT):
            return
        points.append(points[-1] + step)
        before = promise
