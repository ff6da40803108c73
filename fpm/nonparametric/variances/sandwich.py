"""The variance of an estimate from how it moves with each patient's weight."""

from collections.abc import Iterable

import numpy as np

from fpm.arrays import Floats
from fpm.nonparametric.risk_sample import RiskSample, share


def sandwich_variance(
    sample: RiskSample, chunks: Iterable[tuple[slice, Floats]], size: int
) -> Floats:
    """Sum the squared influences, one chunk of patients at a time.

    `chunks` holds rows of `sample` and the slopes with respect to their mass, shape
    (`size`, rows). Individual weights fix each stratum's share, which removes the strata's mean
    influences; the square is expanded so that those need not be known in advance.
    """
    codes = sample.stratum
    n_strata = 0 if codes is None else int(codes.max()) + 1
    squares = np.zeros(size)
    totals, counted_totals = np.zeros((2, size, n_strata))
    for rows, slopes in chunks:
        weighted = slopes * sample.mass(rows)
        squares += (weighted * slopes) @ sample.factor[rows]
        if codes is not None:
            members = codes[rows, None] == np.arange(n_strata)
            totals += weighted @ members
            counted_totals += weighted @ (members & sample.counted[rows, None])
    if codes is None:
        return squares
    sizes = np.bincount(codes, sample.weights * sample.counted).astype(np.float64)
    return np.maximum(squares + (share(totals, sizes) * (totals - 2 * counted_totals)).sum(1), 0)
