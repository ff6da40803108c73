"""Every combination of some values, as rows to predict for."""

import math
from typing import Any

import pandas as pd

from fpm.errors import FpmError
from fpm.estimates.request import MOST_ESTIMATES


def grid(**columns: Any) -> pd.DataFrame:
    """Cross values of columns, as in ``grid(age=range(40, 91), sex=["male", "female"])``.

    Parameters
    ----------
    **columns : scalar or sequence
        The values of each column. For a name that is no Python word, unpack a mapping.

    Returns
    -------
    DataFrame
        One row for each combination, with the last column changing fastest.
    """
    listed = {
        name: values if pd.api.types.is_list_like(values) else [values]
        for name, values in columns.items()
    }
    for name, values in listed.items():
        if isinstance(values, set | frozenset) or not hasattr(values, "__len__") or not len(values):
            raise FpmError(f"Give the values of {name!r} as a list that is not empty.")
    if not listed:
        raise FpmError("grid() needs at least one column, as in grid(age=[50, 70], sex=[1, 2]).")
    if (size := math.prod(map(len, listed.values()))) > MOST_ESTIMATES:
        raise FpmError(f"The grid would have {size:,} rows; the limit is {MOST_ESTIMATES:,}.")
    product = pd.MultiIndex.from_product(list(listed.values()), names=list(listed))
    return product.to_frame(index=False)
