"""Find many unordered times among ordered ones."""

import numpy as np

from fpm.arrays import Floats, Ints

# Enough to part the days of a year, however few of them are nodes.
_FEWEST_SLOTS = 4096


class Locator:
    """``np.searchsorted(nodes, times)`` for times within the nodes, by table look-up.

    A binary search of unordered times would take a third of the whole estimate's time.
    """

    def __init__(self, nodes: Floats) -> None:
        self._nodes = nodes
        self._slots_per_year = max(4 * len(nodes), _FEWEST_SLOTS) / max(
            nodes[-1] - nodes[0], 1e-300
        )
        counts = np.bincount(self._slots(nodes))
        self._nodes_before = np.cumsum(counts) - counts
        self._crowded = counts.max() > 1

    def __call__(self, times: Floats) -> Ints:
        """Count the nodes before each of a flat array of times."""
        places = self._nodes_before.take(self._slots(times))
        places += self._nodes.take(places) < times
        if self._crowded:
            beyond = np.flatnonzero(self._nodes.take(places) < times)
            places[beyond] = np.searchsorted(self._nodes, times[beyond])
        return places

    def _slots(self, times: Floats) -> Ints:
        return ((times - self._nodes[0]) * self._slots_per_year).astype(np.intp)
