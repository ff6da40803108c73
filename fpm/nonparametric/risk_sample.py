"""The arrays that one curve is estimated from, and what an estimator returns."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fpm.arrays import Bools, Floats, Ints, Rows, stable_order
from fpm.data.expected import Background
from fpm.data.records import Records


@dataclass(frozen=True)
class RiskSample:
    """Patients as arrays of shape (n,). The estimators take them in order of exit.

    Attributes
    ----------
    rows : ndarray
        Positions in the cohort.
    weights : ndarray
        Case weights, which count as repeated rows.
    factor : ndarray
        Individual (Brenner) weights, which are squared in variances.
    counted : ndarray
        Marks the patients whose mix the estimates refer to.
    own, reference : Background or None
        The patients in their own life table, and in the reference table.
    stratum : ndarray or None
        The stratum whose observed share `factor` divides by, where it does.
    potential : ndarray or None
        Potential follow-up, for Hakulinen's method.
    """

    rows: Ints
    entry: Floats
    exit: Floats
    died: Bools
    weights: Floats
    factor: Floats
    counted: Bools
    own: Background | None
    reference: Background | None = None
    stratum: Ints | None = None
    potential: Floats | None = None

    @classmethod
    def of(
        cls, cohort: Records, counted: Bools, own: Background | None, **others: Any
    ) -> "RiskSample":
        """Take a cohort's arrays, in the cohort's order."""
        size = len(cohort)
        entry, weights = _compact(cohort.entry), _compact(cohort.weights)
        factor = np.broadcast_to(1.0, size)
        return cls(
            np.arange(size),
            entry,
            cohort.time,
            cohort.died,
            weights,
            factor,
            counted,
            own,
            **others,
        )

    def __len__(self) -> int:
        return len(self.exit)

    def take(self, rows: Ints | slice) -> "RiskSample":
        """Return the same for some of the patients."""
        taken: dict[str, Any] = dict(vars(self))
        for name, values in vars(self).items():
            if isinstance(values, Background):
                taken[name] = values.take(rows)
            elif values is not None and values.strides == (0,) and not isinstance(rows, slice):
                taken[name] = np.broadcast_to(values[:1], len(rows))
            elif values is not None:
                taken[name] = values[rows]
        return RiskSample(**taken)

    def in_order(self, rows: Ints | None = None) -> "RiskSample":
        """Return the patients, or some of them, in order of exit."""
        if rows is None or len(rows) == len(self):
            return self.take(stable_order(self.exit))
        return self.take(rows[stable_order(self.exit[rows])])

    def after(self, origin: float) -> "RiskSample":
        """Return the follow-up after `origin`. The patients must be in order of exit."""
        if origin == 0:
            return self
        later = self.take(slice(int(np.searchsorted(self.exit, origin, side="right")), None))
        return replace(later, entry=np.maximum(later.entry, origin))

    def as_if_alive(self) -> "RiskSample":
        """Return the patients followed to the end of their potential follow-up."""
        assert self.potential is not None
        return replace(self, exit=self.potential, died=np.zeros(len(self), dtype=bool)).in_order()

    def mass(self, rows: Rows = slice(None)) -> Floats:
        """Return the case weights times the individual weights."""
        return self.weights[rows] * self.factor[rows]

    def snapped(self, times: Floats) -> Floats:
        """Move times onto the last exit that they miss by rounding alone."""
        near = self.exit[
            np.maximum(np.searchsorted(self.exit, times * (1 + 1e-12), "right") - 1, 0)
        ]
        return np.where(np.abs(near - times) <= 1e-12 * times, near, times)


def _compact(values: Floats) -> Floats:
    """Hold a constant column as one number: at ten million rows each copy is 80 MB."""
    return np.broadcast_to(values[0], len(values)) if values.min() == values.max() else values


class EmpiricalCurve(NamedTuple):
    """One measure at the requested times.

    Attributes
    ----------
    expected : ndarray or None
        Where given, limits are those of ``value * expected``, divided by it, as in strs.
    """

    value: Floats
    variance: Floats
    expected: Floats | None = None


class EmpiricalCurves(NamedTuple):
    """EmpiricalCurves by measure, and the first unbroken stretch in which someone is at risk."""

    measures: dict[str, EmpiricalCurve]
    opens: float
    closes: float


def running(steps: Floats) -> Floats:
    """Return the sums of the first 0, 1, 2, ... steps, along the first axis."""
    totals = np.zeros((len(steps) + 1, *steps.shape[1:]))
    np.cumsum(steps, axis=0, out=totals[1:])
    return totals


def share(part: Floats, whole: Floats) -> Floats:
    """Divide, with 0 where the whole is 0."""
    return np.divide(part, whole, out=np.zeros(np.broadcast(part, whole).shape), where=whole > 0)
