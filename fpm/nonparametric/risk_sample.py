"""The arrays that one curve is estimated from, and what an estimator returns."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fpm.arrays import SAME_TIME, Bools, Floats, Ints, Rows, stable_order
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
        Case weights.
    copies : ndarray
        How many observed patients each row is: its weight, or 1 under sampling weights.
    factor : ndarray
        Individual (Brenner) weights, which are squared in variances.
    counted : ndarray
        Marks the patients whose mix the estimates refer to.
    counted_at : float
        When they are counted: at diagnosis, or as survivors at a later time.
    own, reference : Background or None
        The patients in their own life table, and in the reference table.
    stratum : ndarray or None
        The stratum whose observed share `factor` divides by, where it does.
    presence : ndarray or None
        What a unit of case weight adds to an observed share, where estimates rest on one.
    patient : ndarray or None
        Numbers the patients, where one can have several rows.
    continued : ndarray or None
        Marks the rows at whose exit the patient's next row enters.
    mid_unit : ndarray or None
        Marks the exits that are only known to lie within a completed month or year.
    potential : ndarray or None
        Potential follow-up, for Hakulinen's method.
    """

    rows: Ints
    entry: Floats
    exit: Floats
    died: Bools
    weights: Floats
    copies: Floats
    factor: Floats
    counted: Bools
    own: Background | None
    reference: Background | None = None
    stratum: Ints | None = None
    presence: Floats | None = None
    patient: Ints | None = None
    continued: Bools | None = None
    mid_unit: Bools | None = None
    potential: Floats | None = None
    counted_at: float = 0.0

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
            factor if cohort.schema.weight_type == "sampling" else weights,
            factor,
            counted,
            own,
            patient=cohort.patient,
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
            elif not isinstance(values, np.ndarray):
                continue
            elif values.strides == (0,) and not isinstance(rows, slice):
                taken[name] = np.broadcast_to(values[:1], len(rows))
            else:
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
        factor = self.factor * self.as_diagnosed(self.own)
        alive = np.zeros(len(self), dtype=bool)
        return replace(self, exit=self.potential, died=alive, factor=factor).in_order()

    def withdrawn_by_halves(self) -> "RiskSample":
        """Let half of each patient censored in mid-unit leave before that unit's deaths.

        This is the actuarial assumption. The patients must be in order of exit, and stay so.
        """
        if self.mid_unit is None:
            return self
        leaves = self.mid_unit & ~self.died & (self.entry < self.exit - SAME_TIME)
        if not leaves.any():
            return self
        rows = np.append(np.flatnonzero(leaves), np.arange(len(self)))
        both = self.take(rows)
        return replace(
            both,
            exit=both.exit - SAME_TIME * (np.arange(len(rows)) < leaves.sum()),
            weights=both.weights / (1 + leaves[rows]),
            patient=both.rows if both.patient is None else both.patient,
        ).in_order()

    def as_diagnosed(self, table: Background | None) -> Floats:
        """Return how many diagnosed patients each counted survivor stands for, by a life table."""
        if not self.counted_at or table is None:
            return np.broadcast_to(1.0, len(self))
        return np.exp(table.cumulative_hazard(np.full(len(self), self.counted_at)))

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


def slopes_of(measure: str, survival: Floats, other: Floats | None) -> Floats:
    """Pick a measure's slopes, from those of all-cause survival and of death from other causes."""
    if other is None or not measure.startswith("crude"):
        return survival
    return other if measure == "crude_other" else -survival - other


def running(steps: Floats) -> Floats:
    """Return the sums of the first 0, 1, 2, ... steps, along the first axis."""
    totals = np.zeros((len(steps) + 1, *steps.shape[1:]))
    np.cumsum(steps, axis=0, out=totals[1:])
    return totals


def share(part: Floats, whole: Floats) -> Floats:
    """Divide, with 0 where the whole is 0."""
    return np.divide(part, whole, out=np.zeros(np.broadcast(part, whole).shape), where=whole > 0)
