"""The facts about a fit that predictions do not need."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Record:
    """How the fit went.

    Attributes
    ----------
    nobs, deaths : float
        Weighted counts.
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
