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
    between : ndarray, shape (estimates, m), or None
        Of pooled estimates: the part that varies between imputations, one column for each. It is
        shared by all results pooled from those imputations, whichever patients they are of.
    imputations : int
        How many imputations `between` rests on.
    """

    shared: Floats
    own: Floats
    source: str = ""
    sample: str = ""
    averaged: str = ""
    resampled: bool = False
    between: Floats | None = None
    imputations: int = 0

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
        return np.sqrt(_squares(self.shared) + self.own**2 + self._between_variance)

    @property
    def df(self) -> Floats | None:
        """Rubin's degrees of freedom, if the estimates are pooled."""
        if self.between is None:
            return None
        with np.errstate(divide="ignore", over="ignore"):
            return (self.imputations - 1) / self._share_between**2

    @property
    def missing_information(self) -> dict[str, Floats]:
        """The columns `df` and `fmi` of pooled estimates, and nothing for others."""
        if (df := self.df) is None:
            return {}
        share = self._share_between
        return {"df": df, "fmi": share + (1 - share) * 2 / (df + 3)}

    def with_between(self, terms: Sequence[tuple[Floats, "Uncertainty"]]) -> "Uncertainty":
        """Add what varies between imputations in a sum of slopes times other estimates."""
        pooled = [slope[:, None] * own.between for slope, own in terms if own.between is not None]
        if not pooled:
            return self
        between = np.zeros((len(self.own), max(part.shape[1] for part in pooled)))
        for part in pooled:
            between[:, : part.shape[1]] += part
        fewest = min(own.imputations for _, own in terms if own.between is not None)
        return replace(self, between=between, imputations=fewest)

    def take(self, rows: Ints) -> "Uncertainty":
        """Return the same for some of the estimates."""
        between = None if self.between is None else self.between[rows]
        return replace(self, shared=self.shared[rows], own=self.own[rows], between=between)

    @property
    def _between_variance(self) -> Floats:
        return np.zeros(len(self.own)) if self.between is None else _squares(self.between)

    @property
    def _share_between(self) -> Floats:
        total = self.se**2
        return self._between_variance / np.where(total == 0, 1, total)


def _squares(loadings: Floats) -> Floats:
    return np.asarray(np.einsum("ik,ik->i", loadings, loadings))


def fingerprint(*arrays: np.ndarray) -> str:
    """Identify arrays cheaply by their sizes and sums, whatever their order."""
    return " ".join(f"{array.size}:{np.sum(array, dtype=np.float64):.11g}" for array in arrays)
