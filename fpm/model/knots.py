"""Where knots go: Stata's centiles, and each program's choice of them."""

from functools import cached_property

import numpy as np

from fpm.advice import Message, Option
from fpm.arrays import Floats
from fpm.errors import FpmError

CONVENTIONS = ("stpm2", "stpm3")
MOST_DF = 30

_ROUNDED_BY_STPM2 = {
    3: (33, 67),
    6: (17, 33, 50, 67, 83),
    7: (14, 29, 43, 57, 71, 86),
    9: (11.1, 22.2, 33.3, 44.4, 55.6, 66.7, 77.8, 88.9),
}


class Distribution:
    """Weighted values, sorted once for any number of centiles."""

    def __init__(self, values: Floats, weights: Floats | None = None) -> None:
        if weights is None or (weights == weights[0]).all():
            self.values = np.sort(values)
            self._running = np.arange(1.0, len(values) + 1)
        else:
            order = np.argsort(values)
            self.values, self._running = values[order], np.cumsum(weights[order])

    @cached_property
    def n_distinct(self) -> int:
        """How many different values there are."""
        return 1 + int(np.count_nonzero(self.values[1:] != self.values[:-1]))

    def centiles(self, percents: Floats) -> Floats:
        """Return the first value past each share of the weight, or the mean of two at a tie."""
        target = np.asarray(percents) / 100 * self._running[-1]
        rounding = 1e-12 * self._running[-1]
        below, above = (
            np.minimum(np.searchsorted(self._running, target + slack), len(self.values) - 1)
            for slack in (-rounding, rounding)
        )
        return (self.values[below] + self.values[above]) / 2


def even_percents(df: int) -> Floats:
    """Return the centiles of the df + 1 knots, boundaries included."""
    return 100 * np.arange(df + 1) / df


def time_percents(df: int, convention: str, cure_baseline: bool) -> Floats:
    """Return the centiles of log event time at which a time spline has its knots."""
    if cure_baseline:
        return np.sort([*time_percents(df - 1, convention, False), 95])
    if convention == "stpm2" and df in _ROUNDED_BY_STPM2:
        return np.array([0, *_ROUNDED_BY_STPM2[df], 100], dtype=np.float64)
    return even_percents(df)


def time_knots(
    log_times: Distribution, df: int, convention: str, keyword: str, cure_baseline: bool = False
) -> Floats:
    """Place knots among the log event times, or say which df the data can carry."""
    n_distinct = log_times.n_distinct

    def attempt(size: int) -> Floats | None:
        knots = log_times.centiles(time_percents(size, convention, cure_baseline))
        # With fewer than two times a df, the curve can spike at each and the likelihood runs off.
        return knots if n_distinct >= 2 * size and (np.diff(knots) > 0).all() else None

    knots = attempt(df)
    if knots is not None:
        return knots
    smaller = range(df - 1, 1 if cure_baseline else 0, -1)
    most = next((size for size in smaller if attempt(size) is not None), None)
    remedy = Message("They can carry ", Option(keyword, most), ".")
    raise FpmError(
        Message(Option(keyword, df))
        + f" is more than the data can carry: with {n_distinct:,} distinct event times, knots "
        "would repeat or have no events between them. "
        + (remedy if most else "They are too few for any spline.")
    )
