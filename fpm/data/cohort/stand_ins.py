"""Values that stand in for a number: codes for unknown, and bands of age."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Floats
from fpm.data.columns import refuse_rows
from fpm.data.strata import spelling
from fpm.errors import FpmError, listing, name_rows, show, warn
from fpm.io.missing import make_missing

NOT_KNOWN = {"", ".", "-", "?", "na", "n/a", "missing", "not known", "unknown", "untraced"}

_HIGH_CODE = re.compile(r"9+[789]|8{3,}|7{3,}|9{2,}\.9+")
_LOW_CODES = (-9, -99, -999, -9999, -99999)
_BAND = re.compile(
    r"\D{0,12}?(\d{1,3})(?:\.0)? ?(?:[-\u2013\u2014,_]|to|bis|à|a) ?(\d{1,3})(?:\.0)?\D*"
)


def as_numbers(column: pd.Series) -> Floats:
    """Return a column as numbers, with NaN for whatever is none."""
    if column.dtype.kind in "mM":
        return np.full(len(column), np.nan)
    if not pd.api.types.is_numeric_dtype(column):
        column = pd.to_numeric(column.astype(object), errors="coerce")
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def codes_for_unknown(values: Floats, labels: Mapping[Any, str], limit: float) -> list[float]:
    """Find the codes that are labelled as unknown, or are like 999 and beyond a real `limit`."""
    labelled = [spelling(code) for code, label in labels.items() if spelling(label) in NOT_KNOWN]
    codes = [code for code in labelled if isinstance(code, float) and (values == code).any()]
    if len(negative := np.unique(values[values < 0])) and np.isin(negative, _LOW_CODES).all():
        codes += negative.tolist()
    return sorted({*codes, *(code for code in _codes_at_the_top(values) if code > limit)})


def _codes_at_the_top(values: Floats) -> list[float]:
    """Find the largest values, if they are like 999 and stand apart from all the others."""
    codes: list[float] = []
    top = np.fmax.reduce(values, initial=0)
    while _HIGH_CODE.fullmatch(f"{top:.7g}") and len(codes) < 3:
        codes.append(float(top))
        top = np.fmax.reduce(values[values < top], initial=0)
        if top and codes[-1] > 1.2 * top:
            return codes
    return []


def refuse_codes(frame: pd.DataFrame, name: str, labels: Mapping[Any, str], limit: float) -> None:
    """Refuse the codes for unknown in a column of numbers, of which none can be above `limit`."""
    values = as_numbers(frame[name])
    if codes := codes_for_unknown(values, labels, limit):
        remedy = "No patient has such a value: " + make_missing(name, codes, frame)
        refuse_rows(frame[name], np.isin(values, codes), "holds a code for unknown", remedy)


def about_possible_codes(frame: pd.DataFrame, name: str) -> None:
    """Warn of a time such as 9999 days, which a patient could have, but hardly these patients."""
    values = as_numbers(frame[name])
    top = np.fmax.reduce(values, initial=0)
    if top < 999 or len(values) < 20 or not _HIGH_CODE.fullmatch(f"{top:.7g}"):
        return
    rows = values == top
    if top > 1.5 * np.fmax.reduce(values[~rows], initial=0) or (
        rows.sum() >= 3 + (values >= 0.99 * top).sum() - rows.sum()
    ):
        warn(
            f"Column {name!r} is {show(top)} in {name_rows(frame.index, rows)}, which was taken as "
            "a real time. If it is a code for unknown, " + make_missing(name, [top], frame)
        )


def refuse_age_bands(frame: pd.DataFrame, name: str) -> None:
    """Refuse ages such as '80-84 years', and point to a column of single ages that fits them."""
    if frame[name].dtype.kind != "O":
        return
    codes, found = pd.factorize(frame[name])
    bands = [_BAND.fullmatch(str(cell).strip()) for cell in found]
    edges = np.array([[int(b[1]), int(b[2])] if b else [np.nan] * 2 for b in [*bands, None]])[codes]
    banded = edges[:, 0] < edges[:, 1]
    if banded.sum() <= (codes >= 0).sum() / 2:
        return
    low, high = edges[banded].T

    def fits(other: Any) -> bool:
        ages = as_numbers(frame[other])[banded]
        within = (ages >= low) & (ages < high + 1)
        # The starts or middles of the bands fit them too, but are no better.
        return within.mean() > 0.95 and len(np.unique(ages[within])) > len(np.unique(low))

    singles = [other for other in frame.columns if other != name and fits(other)]
    remedy = advice("Give {age} a column of single years of age, or give {birth}.")
    if singles:
        remedy = f"Single ages are in {listing(singles)}: " + advice("give {age}.", age=singles[0])
    raise FpmError(
        f"Column {name!r} holds bands of age, such as {show(frame[name].iloc[banded.argmax()])}, "
        "but the life table needs each patient's own age. " + remedy
    )
