"""The independent units that every variance, on both routes, treats as sampled."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fpm.arrays import Floats, Ints
from fpm.data.patients import Patients


@dataclass(frozen=True)
class Units:
    """Rows gathered into patients or clusters.

    Attributes
    ----------
    weights : ndarray, shape (n,)
        The case weight of each row.
    codes : ndarray or None
        Each row's unit, from 0. None makes each row a unit.
    copies : ndarray or None
        How many independent patients each unit is, where weights are frequencies.
    """

    weights: Floats
    codes: Ints | None = None
    copies: Floats | None = None

    @classmethod
    def of(
        cls, patients: Patients, clusters: Ints | None = None, untyped: str = "frequency"
    ) -> "Units":
        """Find the units. `untyped` is the meaning of weights that have no `weight_type`."""
        weights = patients.weights
        if clusters is not None:
            return cls(weights, pd.factorize(clusters)[0])
        codes = None if patients.patient is None else pd.factorize(patients.patient)[0]
        if (patients.schema.weight_type or untyped) == "sampling":
            return cls(weights, codes)
        if codes is None:
            return cls(weights, None, weights)
        copies = np.empty(codes.max() + 1)
        copies[codes] = weights
        return cls(weights, codes, copies)

    @classmethod
    def to_resample(cls, patients: Patients) -> "Units":
        """Find the bootstrap's units. Of weights without a type, only whole ones are counts."""
        return cls.of(patients, untyped="sampling" if (patients.weights % 1).any() else "frequency")

    def __len__(self) -> int:
        return len(self.weights) if self.codes is None else int(self.codes.max()) + 1

    @property
    def count(self) -> float:
        """The number of independent observations."""
        return float(len(self) if self.copies is None else self.copies.sum())

    @property
    def row_copies(self) -> Floats:
        """The copies of each row's unit."""
        if self.copies is None:
            return np.ones(len(self.weights))
        return self.copies if self.codes is None else self.copies[self.codes]

    @property
    def scale(self) -> Floats:
        """What a row's influence is multiplied by, before it is added up within its unit."""
        copies = self.row_copies
        return self.weights / np.sqrt(np.where(copies > 0, copies, 1))

    def independent(self, influence: Floats) -> Floats:
        """Turn the rows' influences, shape (n, k), into errors whose squares add up: (units, k)."""
        scaled = influence * self.scale[:, None]
        if self.codes is None:
            return scaled
        totals = np.zeros((len(self), influence.shape[1]))
        np.add.at(totals, self.codes, scaled)
        return totals

    def resample(self, random: np.random.Generator) -> Floats:
        """Return the rows' weights in one bootstrap sample."""
        if self.copies is None:
            drawn = np.bincount(random.integers(len(self), size=len(self)), minlength=len(self))
            return self.weights * (drawn if self.codes is None else drawn[self.codes])
        # A row of weight 2 is two patients, each drawn separately.
        drawn = random.multinomial(max(round(self.count), 1), self.copies / self.count)
        return (drawn if self.codes is None else drawn[self.codes]).astype(np.float64)
