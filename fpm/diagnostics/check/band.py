"""One test over all groups and times, and the band that inverts it."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from fpm.arrays import Bools, Floats, blocks
from fpm.diagnostics.check.difference import Comparison

_DRAWS = 20_000
_CELLS_PER_BLOCK = 1_000_000
# The frailest survivor's own large weight makes up for part of what goes unseen. This share was
# set by simulation: benchmarks/check_calibration.py measures the result.
_SHARE_OF_UNSEEN = 0.5
# Beyond this, the cubic flattens near the critical value and the band would balloon.
_MOST_SKEW = 0.25


class Band(NamedTuple):
    """The p-value, and limits of the differences that hold together; NaN where not tested."""

    pvalue: float
    lower: Floats
    upper: Floats


def joint_band(comparison: Comparison, tested: Bools, level: float, seed: int) -> Band:
    """Refer the largest standardised difference to the joint normal distribution."""
    difference, se = (comparison.model - comparison.nonparametric)[tested], comparison.se[tested]
    lowered = difference - _SHARE_OF_UNSEEN * comparison.unseen[tested]
    skew = np.clip(comparison.third_moment[tested] / se**3, -_MOST_SKEW, _MOST_SKEW)
    largest = max(_to_normal(lowered / se, skew).max(), -_to_normal(difference / se, skew).min(), 0)
    rows = np.flatnonzero(tested)
    draws = _largest_of_draws(comparison.covariance[np.ix_(rows, rows)] / np.outer(se, se), seed)
    # Bonferroni's bound is sharper than the draws far out in the tail.
    normal, chances = NormalDist(), 2 * len(rows)
    pvalue = min((1 + (draws >= largest).sum()) / (1 + _DRAWS), chances * normal.cdf(-largest))
    allowed = int((1 - level) * (1 + _DRAWS))
    by_draws = np.sort(draws)[-allowed] if allowed else np.inf
    critical = min(by_draws, -normal.inv_cdf((1 - level) / chances))
    lower, upper = np.full((2, *tested.shape), np.nan)
    lower[tested] = lowered - se * _from_normal(critical, skew)
    upper[tested] = difference - se * _from_normal(-critical, skew)
    return Band(float(pvalue), lower, upper)


def _to_normal(ratio: Floats, skew: Floats) -> Floats:
    """Hall's (1992) monotone cubic, which removes the skewness of a mean over its own error."""
    return ratio + skew * ratio**2 / 3 + skew**2 * ratio**3 / 27 + skew / 6


def _from_normal(quantile: float, skew: Floats) -> Floats:
    root = np.cbrt(1 + skew * (quantile - skew / 6))
    return 3 * (quantile - skew / 6) / (root**2 + root + 1)


def _largest_of_draws(correlation: Floats, seed: int) -> Floats:
    variances, directions = np.linalg.eigh(correlation)
    # The symmetric root is unique, so the draws do not depend on the signs of eigenvectors.
    root = (directions * np.sqrt(np.maximum(variances, 0))) @ directions.T
    random, size = np.random.default_rng(seed), len(root)
    return np.concatenate(
        [
            np.abs(random.standard_normal((run.stop - run.start, size)) @ root).max(axis=1)
            for run in blocks(_DRAWS, _CELLS_PER_BLOCK // size)
        ]
    )
