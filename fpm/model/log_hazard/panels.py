"""The scales of time, and the Gauss-Legendre panels on which a hazard is integrated."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from fpm.arrays import Floats, Ints

NODES = 8
_PLACES, _WEIGHTS = legendre.leggauss(NODES)
_PANELS_IN_THE_RANGE = 7
_WIDEST_IN_LOG_TIME = 1.0
# Outside the knots the log hazard is straight, and each panel can be wider than the last.
_GROWTH = 1.15
# In ln(t), these reach time 0 for any hazard that is no steeper there than this power of t.
STEEPEST_POWER = -0.98
_TAIL = 3.0 ** np.arange(6, -1, -1)


class Clock(NamedTuple):
    """The variable x in which the splines of time are laid: t, or ln(t + `shift`)."""

    name: str
    words: str
    shift: float | None

    def reading(self, years: Floats) -> Floats:
        """Turn years into x."""
        with np.errstate(divide="ignore"):
            return years if self.shift is None else np.log(years + self.shift)

    def years(self, x: Floats) -> Floats:
        """Turn x into years."""
        return x if self.shift is None else np.round(np.exp(x) - self.shift, 14) + 0.0

    def log_pace(self, x: Floats) -> Floats:
        """Return ln(dt/dx)."""
        return np.zeros_like(x) if self.shift is None else x


CLOCKS = {
    "log": Clock("log", "ln(t)", 0.0),
    "time": Clock("time", "t", None),
    "shifted_log": Clock("shifted_log", "ln(t + 0.1)", 0.1),
}


def _mean_interpolants() -> Floats:
    """Return the mean from -1 to u of each node's Lagrange polynomial, as a Legendre series."""
    series = np.linalg.inv(legendre.legvander(_PLACES, NODES - 1)).T
    return np.array([legendre.legdiv(legendre.legint(own, lbnd=-1), [1, 1])[0] for own in series])


_MEAN_INTERPOLANTS = _mean_interpolants()


class Panels:
    """Panels in x that start at time 0 and break at every knot.

    Attributes
    ----------
    edges : ndarray, shape (panels + 1,)
    nodes, weights : ndarray, shape (panels, NODES)
    """

    def __init__(self, edges: Floats) -> None:
        self.edges = edges
        self.nodes, self.weights = gauss_rule(edges[:-1], edges[1:])

    def __len__(self) -> int:
        return len(self.nodes)

    @classmethod
    def covering(
        cls, clock: Clock, knots: Floats, fineness: int, times: Floats, trim: bool = False
    ) -> "Panels":
        """Reach every one of `times`. With `trim`, no node lies past the last of them."""
        positive = times[times > 0] if times.any() else np.ones(1)
        first, last = clock.reading(np.array([positive.min(), positive.max()]))
        origin = clock.reading(np.zeros(1))[0]
        width = (knots[-1] - knots[0]) / _PANELS_IN_THE_RANGE
        width = (width if clock.shift is None else min(width, _WIDEST_IN_LOG_TIME)) / fineness
        counts = np.ceil(np.diff(knots) / width - 1e-6).clip(1).astype(np.intp)
        inner = [np.linspace(knots[j], knots[j + 1], n + 1)[1:] for j, n in enumerate(counts)]
        growth = _GROWTH ** (1 / fineness)
        before = knots[0] - _widening(
            knots[0] - (first if clock.shift == 0 else origin), width, growth
        )
        after = knots[-1] + _widening(last - knots[-1], width, growth)
        edges = np.concatenate([before[::-1], knots[:1], *inner, after])
        if clock.shift == 0:
            edges = np.concatenate([edges[0] - _TAIL, edges])
        else:
            edges = np.append(origin, edges[edges > origin])
        edges = edges[: max(int(np.searchsorted(edges, last)), 1) + 1]
        if trim and last > edges[-2]:
            edges[-1] = last
        return cls(edges)

    def holding(self, x: Floats) -> Ints:
        """Return the panel of each x."""
        return (np.searchsorted(self.edges, x) - 1).clip(0, len(self) - 1)

    def partial_weights(self, x: Floats, panel: Ints) -> Floats:
        """Weight the nodes of a panel to integrate from its start to x: shape (n, NODES).

        These integrate the polynomial through the nodes, so all patients can share them.
        """
        start = self.edges[panel]
        covered = np.maximum(x - start, 0)
        place = 2 * covered / (self.edges[panel + 1] - start) - 1
        return legendre.legvander(place, NODES - 1) @ _MEAN_INTERPOLANTS.T * covered[:, None]


def gauss_rule(starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """Return the nodes and the weights of each span: both of shape (spans, NODES)."""
    half = (ends - starts)[:, None] / 2
    return starts[:, None] + half * (1 + _PLACES), half * _WEIGHTS


def _widening(distance: float, width: float, growth: float) -> Floats:
    """Return the far edges of ever wider panels, until they pass `distance`."""
    if distance <= 0:
        return np.empty(0)
    count = int(np.log1p(distance * (growth - 1) / width) / np.log(growth)) + 1
    return width * np.cumsum(growth ** np.arange(count, dtype=np.float64))
