"""The time by which a share of patients has died, and the summaries of a cure model."""

from collections.abc import Sequence

import numpy as np

from fpm.arrays import Floats
from fpm.estimates.request import LATEST_TIME
from fpm.postestimation.curve import Curve
from fpm.postestimation.measures import NET, cured, evaluate, with_shares_at
from fpm.postestimation.sources import InfluenceSource, Source

# Years after the start. Late spans are slow to evaluate and seldom needed.
_SPANS = ((1e-12, 1), (1, 12), (12, 50), (50, LATEST_TIME))
_POINTS_PER_SPAN = 32
_RELATIVE_STEP = 1e-6


def centiles(
    source: Source, measures: Sequence[str], percents: Floats, given: float, shares_at: str
) -> Curve:
    """Return the first times at which each survival curve has fallen by each percentage.

    A time that is never reached is NaN. Derivatives follow from the implicit function theorem.
    """
    return Curve.join(
        [_centile(source, name, p, given, shares_at) for name in measures for p in percents]
    )


def cure_summaries(source: Source, given: float, shares_at: str) -> Curve:
    """Return the cure fraction and the median survival time of the uncured."""
    view = with_shares_at(source, "net_survival", given, shares_at)
    fraction = cured(view) / view.curve(NET, np.array([given]))
    return Curve.join([fraction, _centile(source, "uncured_survival", 50, given, shares_at)])


def _centile(source: Source, measure: str, percent: float, given: float, shares_at: str) -> Curve:
    from scipy.optimize import brentq

    means = source.means if isinstance(source, InfluenceSource) else source

    def above_target(times: Floats) -> Floats:
        return evaluate(means, [measure], times, given, shares_at).value - (1 - percent / 100)

    earlier = given
    for start, end in _SPANS:
        times = given + np.geomspace(start, end, _POINTS_PER_SPAN)
        if (reached := above_target(times) <= 0).any():
            first = int(np.argmax(reached))
            bracket = times[first - 1] if first else earlier, times[first]
            root = brentq(
                lambda t: above_target(np.array([t]))[0], *bracket, xtol=1e-14, rtol=1e-12
            )
            step = _RELATIVE_STEP * (root - given)
            slope = np.diff(above_target(np.array([root - step, root + step])))[0] / (2 * step)
            survival = evaluate(source, [measure], np.array([root]), given, shares_at)
            return Curve(np.array([root]), -survival.jacobian / slope)
        earlier = times[-1]
    like = source.curve(NET, np.array([given]))
    return Curve(like.value * np.nan, like.jacobian * np.nan)
