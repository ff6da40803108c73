"""The facts about a fit that predictions do not need."""

from dataclasses import dataclass
from typing import NamedTuple

from fpm.postestimation.fitted import Fitted, Training

POOLED = ", pooled by Rubin's rules"


@dataclass(frozen=True)
class Record:
    """How the fit went.

    Attributes
    ----------
    nobs, deaths : float
        Counts of patients, in which a frequency weight counts and a sampling weight does not.
    variance : str
        "observed", "robust" or "clustered by ...".
    data_fingerprint : str
        Identifies the outcomes and expected rates, which two comparable likelihoods share.
    """

    llf: float
    nobs: float
    deaths: float
    iterations: int
    convention: str
    variance: str
    unbounded: tuple[str, ...]
    notes: tuple[str, ...]
    data_fingerprint: str

    @property
    def pooled(self) -> bool:
        """Whether it joins the fits to several imputations."""
        return self.variance.endswith(POOLED)


class FitParts(NamedTuple):
    """What a `Fit` holds. A loaded fit has no `training`."""

    fitted: Fitted
    record: Record
    training: Training | None = None
