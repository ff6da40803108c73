"""The intervals of a life table."""

import math
from typing import Any

import numpy as np

from fpm.arrays import SAME_TIME, Floats, Ints
from fpm.errors import FpmError, choose, listing, show
from fpm.estimates.request import read_times

SCHEDULES = ("monthly", "registry")

# The UK procedure: monthly to 6 months, quarterly to 2 years, half-yearly to 5, then yearly.
_REGISTRY_MONTHS = (*range(6), *range(6, 24, 3), *range(24, 60, 6))


def read_breaks(breaks: Any, horizon: float) -> Floats:
    """Read the `breaks` keyword. A named schedule runs to just past `horizon`."""
    if isinstance(breaks, str):
        end = 12 * (math.floor(horizon) + 1) + 1
        if choose("breaks", breaks, SCHEDULES) == "monthly":
            return np.arange(end) / 12
        return np.array([*_REGISTRY_MONTHS, *range(60, max(end, 61), 12)]) / 12
    edges = read_times("breaks", breaks)
    if len(edges) < 2 or edges[0] != 0 or (np.diff(edges) <= 2 * SAME_TIME).any():
        raise FpmError(
            f"breaks must rise from 0, in years, as in [0, 0.5, 1, 2], not {listing(edges)}. "
            "To start later, keep the early breaks and use given=."
        )
    return edges


def places_of(keyword: str, times: Floats, breaks: Floats) -> Ints:
    """Return which break each time is, or refuse: a life table has no values between breaks."""
    places = interval_of(times, breaks)
    if (off := np.abs(breaks[places] - times) > SAME_TIME).any():
        nearby = breaks[places[off][0] :][:2]
        raise FpmError(
            f"{keyword} {listing(times[off])} must be among the breaks, since a life table has "
            f"no estimate between them; the nearest to {show(times[off][0])} "
            f"{'are' if len(nearby) > 1 else 'is'} {listing(nearby)}. Ask for a break, add one "
            "there, or leave out breaks= to estimate in continuous time."
        )
    return places


def interval_of(times: Floats, breaks: Floats) -> Ints:
    """Return the interval [start, end) of each time; past the last, the number of intervals."""
    return np.searchsorted(breaks - SAME_TIME, times, side="right") - 1
