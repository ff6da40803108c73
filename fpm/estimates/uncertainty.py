"""The covariance of a table of estimates, in the compact form that contrasts need."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fpm.arrays import Floats, Ints

SEPARATOR = "|"


@dataclass(frozen=True)
class Uncertainty:
    """Errors as the sum of a part shared between groups and a part of each estimate's own.

    Two estimates of one measure at one time have the covariance ``shared[i] @ shared[j]``.

    Attributes
    ----------
    shared : ndarray, shape (estimates, k)
    own : ndarray, shape (estimates,)
        A standard error that is independent between groups.
    source : str
        Identifies the fit, where the columns of `shared` mean the same in all its results.
    sample : str
        Identifies the patients, so that two results from them are not taken as independent.
    averaged : str
        Identifies the patients whose covariates count as sampled, for the same reason.
    resampled : bool
        Whether the bootstrap gave these errors.
    """

    shared: Floats
    own: Floats
    source: str = ""
    sample: str = ""
    averaged: str = ""
    resampled: bool = False

    @classmethod
    def independent(cls, se: Floats, sample: str = "") -> "Uncertainty":
        """Describe estimates from separate groups of patients."""
        return cls(np.empty((se.size, 0)), se.ravel(), sample=sample)

    @classmethod
    def joint(cls, loadings: Floats, source: str = "", sample: str = "") -> "Uncertainty":
        """Describe estimates by their loadings, shape (..., k), on independent unit errors."""
        shared = loadings.reshape(-1, loadings.shape[-1])
        return cls(shared, np.zeros(len(shared)), source, sample)

    @classmethod
    def of_several(
        cls, shared: Floats, own: Floats, parts: Sequence["Uncertainty"]
    ) -> "Uncertainty":
        """Describe a function of independent results, which rests on all their patients."""
        return cls(shared, own, sample=SEPARATOR.join(part.sample for part in parts if part.sample))

    @property
    def samples(self) -> list[str]:
        """Identifies each set of patients behind the estimates."""
        return self.sample.split(SEPARATOR)

    @property
    def se(self) -> Floats:
        """The standard errors."""
        return np.sqrt(np.einsum("ik,ik->i", self.shared, self.shared) + self.own**2)

    def take(self, rows: Ints) -> "Uncertainty":
        """Return the same for some of the estimates."""
        return replace(self, shared=self.shared[rows], own=self.own[rows])


def fingerprint(*arrays: np.ndarray) -> str:
    """Identify arrays cheaply by their sizes and sums, whatever their order."""
    return " ".join(f"{array.size}:{np.sum(array, dtype=np.float64):.11g}" for array in arrays)
