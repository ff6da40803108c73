"""The counts, status and reasons of a table that is pooled over imputations."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fpm.registry.disclosure import HIDDEN
from fpm.registry.rules import FLAGGED, REPORTED, SUPPRESSED
from fpm.registry.site_standards import NONE

POOLING = (
    "Counts are means over the imputations. An estimate is flagged or suppressed, and a count is "
    "hidden, if it is so in any of them."
)
_NOT_ALIKE = "The imputations are not standardised alike."
_IN_SOME = " This is so in only some of the imputations."


def judged(pooled: pd.DataFrame, frames: Sequence[pd.DataFrame], hiding: bool) -> pd.DataFrame:
    """Finish the `pooled` rows, which have mean counts and the words of their worst imputation.

    A mean is missing wherever one imputation hides the count. So the table hides all that any of
    the `frames` does, and no sum gives away more than it does in each of them.
    """
    status, standard = (
        np.array([frame[name] for frame in frames], dtype=object) for name in ("status", "standard")
    )
    worst = pooled["status"].to_numpy(dtype=object)
    reason = pooled["reason"].astype(object).str.removesuffix(HIDDEN).str.strip()
    if not hiding:
        # It would say that a hidden count is close to a threshold.
        reason = reason.where((status == worst).all(axis=0), reason + _IN_SOME)
    mixed = (standard != standard[0]).any(axis=0) & (worst != SUPPRESSED)
    reason = reason.where(~mixed, reason + " " + _NOT_ALIKE).str.strip()
    hidden = pooled[["patients", "deaths"]].isna().any(axis=1) & hiding
    verdict = pooled["status"].mask(mixed, FLAGGED)
    return pooled.assign(
        status=verdict,
        reason=reason.where(~hidden, reason + " " + HIDDEN).str.strip(),
        reliable=verdict == REPORTED,
        standard=pooled["standard"].mask(mixed & (standard == NONE).any(axis=0), NONE),
    )
