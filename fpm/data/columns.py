"""Find, check and widen the columns of a patient frame."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import Message, Option, Refused, advice
from fpm.arrays import Bools, Floats
from fpm.errors import FpmError, counted, listing, name_rows, nearest, show, warn
from fpm.io.frames import VALUE_LABELS, value_labels
from fpm.io.options import name_key

MOST_IMPUTED_LEVELS = 20
_FEW_MISSING = 0.03


def names_from(keyword: str, value: str | Iterable[str] | None) -> tuple[str, ...]:
    """Read a keyword that takes one column name or several."""
    if value is None:
        return ()
    names = tuple(value) if isinstance(value, list | tuple | pd.Index) else (value,)
    if not all(isinstance(name, str) for name in names):
        raise FpmError(f"{keyword} takes a column name or a list of names, not the values.")
    if len(set(names)) < len(names):
        raise FpmError(Message(Refused(keyword), f" names a column twice: {listing(names)}."))
    return names


def named_by(keyword: str) -> Message:
    """Write the `purpose` of a column that a keyword names."""
    return Message(Option(keyword), " names")


def require_column(frame: pd.DataFrame, name: Any, purpose: str) -> pd.Series:
    """Return a column; `purpose` completes 'which ...', as in 'by= names'."""
    if not isinstance(name, str):
        raise FpmError(f"What {purpose} must be a column name, not {type(name).__name__}.")
    if name not in frame.columns:
        raise FpmError(
            f"The data have no column {name!r}, which "
            + purpose
            + f".{nearest(name, frame.columns)} The columns are {listing(frame.columns, most=30)}."
        )
    return frame[name]


def find_column(frame: pd.DataFrame, name: Any) -> Any:
    """Return the one column that differs from `name` only in case and spaces; else `name`."""
    if not isinstance(name, str) or name in frame.columns:
        return name
    alike = [column for column in frame.columns if name_key(column) == name_key(name)]
    return alike[0] if len(alike) == 1 else name


def spelt_as(frame: pd.DataFrame, names: Iterable[Any]) -> pd.DataFrame:
    """Give columns the spelling of `names`, where only letter case and stray spaces differ.

    The caller's frame is left as it is. Value labels follow their columns.
    """
    names = [name for name in names if isinstance(name, str)]
    found = {find_column(frame, name): name for name in names}
    changes = {column: name for column, name in found.items() if column not in names}
    if not changes:
        return frame
    renamed = frame.rename(columns=changes)
    if labels := value_labels(frame):
        relabelled = {changes.get(column, column): codes for column, codes in labels.items()}
        renamed.attrs = {**frame.attrs, VALUE_LABELS: relabelled}
    return renamed


def refuse_rows(column: pd.Series, bad: Bools, fault: str, remedy: str) -> None:
    """Raise if any row is marked, naming the column, the rows, a value and the remedy."""
    if bad.any():
        example = show(column.iloc[int(np.argmax(bad))])
        raise FpmError(
            f"Column {column.name!r} {fault} in {name_rows(column.index, bad)}, "
            f"such as {example}. " + remedy
        )


def as_floats(column: pd.Series) -> Floats:
    """Return a fresh, finite float64 copy of a column."""
    if column.dtype.kind in "mM":
        raise FpmError(
            f"Column {column.name!r} holds dates or durations where numbers are expected. "
            + advice("Name dates with {diagnosis}, {exit} or {birth}, or convert it to numbers.")
        )
    numbers = column
    if not pd.api.types.is_numeric_dtype(column):
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
    values = numbers.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    refuse_rows(column, ~np.isfinite(values), "is not a finite number", "Correct or remove them.")
    return values


class _Impute(Option):
    """A flag of the command, which in Python is a function."""

    def as_keyword(self) -> str:
        return f"fpm.impute(cohort, {self.value!r})"


def complete_rows(
    frame: pd.DataFrame, columns: Sequence[str], missing: str, imputable: Sequence[str] = ()
) -> tuple[Bools, str]:
    """Mark the rows with no missing value in `columns`, and warn or raise about the others.

    Returns the mask, and the warning's text (empty if every row is complete). It offers to impute
    a categorical column among the `imputable`, if that loses more than a few percent of the rows.
    """
    gaps = {name: np.asarray(frame[name].array.isna()) for name in dict.fromkeys(columns)}
    gaps = {name: gap for name, gap in gaps.items() if gap.any()}
    if not gaps:
        return np.ones(len(frame), dtype=bool), ""
    keep = ~np.logical_or.reduce(list(gaps.values()))
    where = "; ".join(f"{name!r} in {name_rows(frame.index, gap)}" for name, gap in gaps.items())
    offer = ""
    for name in sorted(gaps.keys() & set(imputable), key=lambda name: (gaps[name].sum(), name)):
        if gaps[name].mean() > _FEW_MISSING and 2 <= frame[name].nunique() <= MOST_IMPUTED_LEVELS:
            opening = " Survival is biased if those patients fare differently: impute them with "
            offer = Message(opening, _Impute("impute", name), ".")
    if missing == "raise" or not keep.any():
        raise FpmError(f"Values are missing: {where}. Fill them in or remove those rows." + offer)
    note = f"Dropped {counted((~keep).sum(), 'row')} with missing values: {where}." + offer
    warn(note)
    return keep, note
