"""Confidence limits from an estimate and its standard error."""

from statistics import NormalDist

import numpy as np

from fpm.arrays import Floats

CI_SCALES = ("log", "loglog", "plain")
_ROUNDING = 1e-9
_AS_GOOD_AS_NORMAL = 1e12


def normal_quantile(level: float) -> float:
    """Return the multiplier of a two-sided interval: 1.96 for 0.95."""
    return NormalDist().inv_cdf(0.5 + level / 2)


def quantile(level: float, df: Floats | None) -> Floats | float:
    """Return the same from Student's t, where there are degrees of freedom."""
    if df is None:
        return normal_quantile(level)
    from scipy.special import stdtrit

    return np.asarray(stdtrit(np.minimum(df, _AS_GOOD_AS_NORMAL), 0.5 + level / 2))


def confidence_limits(
    estimate: Floats, se: Floats, level: float, scale: str, df: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return limits that are symmetric on `scale`.

    Where that transform is undefined, log(-log) gives way to log, and log to plain.
    """
    margin = quantile(level, df) * se
    lower, upper = estimate - margin, estimate + margin
    if scale == "plain":
        return lower, upper
    positive = estimate > 0
    inside = positive & (estimate < 1) & (scale == "loglog")
    with np.errstate(all="ignore"):
        factor = np.exp(margin / estimate)
        lower = np.where(positive, estimate / factor, lower)
        upper = np.where(positive, estimate * factor, upper)
        if inside.any():
            power = np.exp(-margin / estimate / np.log(estimate))
            lower = np.where(inside, estimate**power, lower)
            upper = np.where(inside, estimate ** (1 / power), upper)
    return lower, upper


def within_bounds(
    estimate: Floats, lower: Floats, upper: Floats, lowest: Floats, highest: Floats
) -> tuple[Floats, Floats]:
    """Keep limits within what a measure can be. An impossible estimate keeps its own."""
    return (
        np.where(
            estimate < lowest - _ROUNDING, lower, np.maximum(lower, np.fmin(lowest, estimate))
        ),
        np.where(
            estimate > highest + _ROUNDING, upper, np.minimum(upper, np.fmax(highest, estimate))
        ),
    )
