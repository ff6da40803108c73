"""Integrals of one risk-set sum against another, which have no closed form."""

import numpy as np

from fpm.arrays import Floats
from fpm.nonparametric.continuous.weights import Paths
from fpm.nonparametric.risk_sample import RiskSample

# One patient's birthday bends the sums of a small risk set, and is lost in a large one.
_PATIENTS_WITH_OWN_NODES = 2000
_MOST_GROWTH_IN_A_GAP = 0.01
_GAPS_PER_YEAR_IN_LARGE_SAMPLES = 1024


def refine(nodes: Floats, sample: RiskSample, paths: Paths) -> Floats:
    """Add nodes until the sums are smooth within every gap, then halve each gap."""
    horizon = float(nodes[-1])
    per_year = max(paths.fastest(horizon) / _MOST_GROWTH_IN_A_GAP, 1)
    if len(sample) > _PATIENTS_WITH_OWN_NODES:
        per_year = max(per_year, _GAPS_PER_YEAR_IN_LARGE_SAMPLES)
    longest = slice(-_PATIENTS_WITH_OWN_NODES, None)
    exit = sample.exit[longest]
    changes = paths.take(longest).changes()[0]
    changes = changes + np.arange(int(horizon) + 1)[:, None, None]
    extra = [changes[changes < np.minimum(exit, horizon)], np.arange(0, horizon, 1 / per_year)]
    coarse = np.unique(np.concatenate([nodes, *extra]))
    coarse = coarse[coarse <= horizon]
    fine = np.repeat(coarse, 2)[:-1]
    fine[1::2] = (coarse[:-1] + coarse[1:]) / 2
    return fine


def integrate(values: tuple[Floats, Floats, Floats], rises: tuple[Floats, Floats]) -> Floats:
    """Integrate f dG over pairs of half gaps, by Richardson's rule on the trapezoids.

    `values` are f at the start, middle and end; `rises` are those of G over the two halves.
    """
    start, middle, end = values
    halves = (start + middle) * rises[0] + (middle + end) * rises[1]
    whole = (start + end) * (rises[0] + rises[1])
    return (4 * halves - whole) / 6
