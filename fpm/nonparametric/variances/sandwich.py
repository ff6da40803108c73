"""The variance of an estimate from how it moves with each patient's weight.

A row's influence is its slope times its individual weight, plus its `amount` times a `shift` that
all rows of its stratum share. The second term is the row's effect on the shares of a standard.
"""

import numpy as np

from fpm.arrays import Floats, Ints
from fpm.nonparametric.risk_sample import RiskSample, share


class _Influences:
    """Takes slopes a chunk of rows at a time. Without `amounts`, no share moves."""

    def __init__(self, sample: RiskSample, n_times: int, amounts: Floats | None) -> None:
        self.sample, self.amounts = sample, amounts
        self.strata = np.arange(1 if sample.stratum is None else int(sample.stratum.max()) + 1)
        self.totals = np.zeros((n_times, len(self.strata)))

    def members(self, rows: slice) -> Floats:
        codes = self.sample.stratum
        if codes is None:
            return np.ones((len(self.sample.exit[rows]), 1))
        return (codes[rows, None] == self.strata).astype(np.float64)

    def add(self, rows: slice, slopes: Floats) -> None:
        """Take some rows' slopes with respect to their mass: shape (times, rows)."""
        if self.sample.stratum is not None:
            self.totals += slopes @ (self.members(rows) * self.sample.mass(rows)[:, None])

    def shifts(self, pull: Floats) -> Floats:
        """Return each stratum's shift: shape (times, strata)."""
        codes = self.sample.stratum
        if codes is None:
            return pull[:, None]
        assert self.amounts is not None
        sizes = np.bincount(codes, self.sample.weights * self.amounts).astype(np.float64)
        # More of a stratum in the population lowers the individual weight of all its members.
        return -share(self.totals, sizes)


class RowSquares(_Influences):
    """The sum of squared influences where rows are independent, without keeping any of them."""

    def __init__(self, sample: RiskSample, n_times: int, amounts: Floats | None) -> None:
        super().__init__(sample, n_times, amounts)
        self.squared_weights = sample.weights**2 / sample.copies
        self.squares, self.cross = np.zeros(n_times), np.zeros_like(self.totals)

    def add(self, rows: slice, slopes: Floats) -> None:
        """Take some rows' slopes with respect to their mass: shape (times, rows)."""
        super().add(rows, slopes)
        factor = self.sample.factor[rows]
        weighted = self.squared_weights[rows] * factor
        self.squares += (slopes * slopes) @ (weighted * factor)
        if self.amounts is not None:
            self.cross += slopes @ (self.members(rows) * (weighted * self.amounts[rows])[:, None])

    def variance(self, pull: Floats) -> Floats:
        """Return the variance. `pull` is the shift of a sample that is one stratum."""
        if self.amounts is None:
            return self.squares
        codes, shifts = self.sample.stratum, self.shifts(pull)
        squares = self.squared_weights * self.amounts**2
        by_stratum = squares.sum() if codes is None else np.bincount(codes, squares)
        moved = (shifts * (2 * self.cross + shifts * by_stratum)).sum(axis=1)
        return np.maximum(self.squares + moved, 0)


class UnitTotals(_Influences):
    """The rows' influences times `scale`, added up within `units`, which count from 0."""

    def __init__(
        self, sample: RiskSample, n_times: int, amounts: Floats | None, units: Ints, scale: Floats
    ) -> None:
        super().__init__(sample, n_times, amounts)
        self.units, self.scale = units, scale
        self.sums = np.zeros((int(units.max()) + 1, n_times))

    def add(self, rows: slice, slopes: Floats) -> None:
        """Take some rows' slopes with respect to their mass: shape (times, rows)."""
        super().add(rows, slopes)
        self._gather(rows, (slopes * (self.scale[rows] * self.sample.factor[rows])).T)

    def finished(self, pull: Floats) -> Floats:
        """Add the effects on the shares, once, and return the totals: shape (units, times)."""
        if self.amounts is not None:
            shifts, codes = self.shifts(pull).T, self.sample.stratum
            own = shifts if codes is None else shifts[codes]
            self._gather(slice(None), own * (self.amounts * self.scale)[:, None])
            self.amounts = None
        return self.sums

    def variance(self, pull: Floats) -> Floats:
        """Return the variance. `pull` is the shift of a sample that is one stratum."""
        totals = self.finished(pull)
        return np.asarray(np.einsum("ut,ut->t", totals, totals))

    def _gather(self, rows: slice, values: Floats) -> None:
        if self.sample.patient is None:
            self.sums[self.units[rows]] += values
        else:
            np.add.at(self.sums, self.units[rows], values)


def sandwich(sample: RiskSample, n_times: int, amounts: Floats | None) -> RowSquares | UnitTotals:
    """Start a variance whose independent units are the patients."""
    if sample.patient is None:
        return RowSquares(sample, n_times, amounts)
    units = np.unique(sample.patient, return_inverse=True)[1]
    return UnitTotals(sample, n_times, amounts, units, sample.weights / np.sqrt(sample.copies))
