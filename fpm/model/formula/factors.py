"""Decide whether a column, or the value of a factor's code, holds numbers or levels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fpm.errors import FpmError, listing, name_rows
from fpm.io.frames import numbers_in, plain_column
from fpm.model.formula.contrasts import AsFactor, Levels
from fpm.model.formula.formulaic_adapter import marks_of
from fpm.model.formula.products import LevelFactor, NumberFactor


def formula_column(
    column: pd.Series, as_numbers: bool = False, order: list[Any] | None = None
) -> pd.Series:
    """Return a column in the widest plain type, and as numbers or in an order if the fit's was."""
    name, column = column.name, plain_column(column)
    if as_numbers:
        refuse_dates(column)
    values: Any = column.array
    if isinstance(column.dtype, pd.CategoricalDtype) and as_numbers:
        values = numbers_in(column, in_any_order=True).array
    if order is not None and not as_numbers:
        codes, found = pd.factorize(column)
        places = {level: place for place, level in enumerate(order)}
        if unknown := [value for value in found if value not in places]:
            raise FpmError(
                f"Column {name!r} has the level {listing(unknown)}, which the fit never saw. Its "
                f"levels are {listing(order, most=20)}."
            )
        codes = np.array([*(places[value] for value in found), -1])[codes]
        values = pd.Categorical.from_codes(codes, order, ordered=True)
    elif values.dtype.kind == "f":
        values = np.asarray(values, dtype=np.float64)
    return pd.Series(values, name=name, copy=False)


def refuse_dates(column: pd.Series) -> None:
    """Refuse dates and durations, which a transform would take as counts of nanoseconds."""
    if column.dtype.kind in "mM":
        raise FpmError(
            f"The formula uses {column.name!r}, which holds dates. Use a numeric column such as "
            "the year of diagnosis."
        )


def read_factor(
    name: str,
    values: Any,
    index: pd.Index,
    labels: Mapping[Any, str],
    known: dict[str, list[Any]],
    learning: bool,
) -> NumberFactor | LevelFactor:
    """Read the value of a factor. While `learning`, its levels are added to those `known`."""
    marks = marks_of(values)
    if marks.categorical:
        values = AsFactor(np.asarray(values), spans_intercept=marks.spans_constant)
    asked = values if isinstance(values, AsFactor) else None
    values = values if asked is None else asked.data
    if asked is None and (isinstance(values, dict) or np.ndim(values) != 1):
        return NumberFactor(name, values, len(index))
    column = plain_column(values if isinstance(values, pd.Series) else pd.Series(values))
    if len(column) != len(index):
        raise FpmError(f"{name} must have one value for each row.")
    if asked is None and name not in known and column.dtype.kind in "iufb":
        return NumberFactor(name, column, len(index))
    if name not in known and not learning:
        raise FpmError(f"{name} held numbers in the fit, but holds categories here.")
    asked = asked or AsFactor(column)
    # Not the Series: in building an index of whole numbers, pandas swaps the warning filters.
    is_plain = isinstance(column.dtype, np.dtype) and column.dtype.kind not in "mM"
    bare = column.to_numpy() if is_plain else column.array
    codes, distinct = pd.factorize(bare, sort=name not in known)
    found = distinct.tolist()
    if (codes < 0).any():
        raise FpmError(
            f"{name} has no level in {name_rows(index, codes < 0)}. Correct those values, or "
            "change the formula so that every row has a level."
        )
    levels = Levels(name, known.get(name, found), labels)
    if name not in known and asked.levels is not None:
        levels = Levels(name, [levels.code(level) for level in asked.levels], labels)
    places = {level: place for place, level in enumerate(levels.values)}
    if len(places) < len(levels.values):
        raise FpmError(f"{name} lists a level twice. Give each level once.")
    if unseen := [value for value in found if value not in places]:
        fault = "is not in its levels=" if learning else "the fit never saw"
        raise FpmError(
            f"{name} has the level {levels.shown(unseen)}, which {fault}."
            + levels.suggestion(unseen[0])
        )
    if learning:
        known[name] = levels.values
    codes = np.array([places[value] for value in found], dtype=np.intp)[codes]
    return LevelFactor(levels, codes, asked.contrasts, asked.spans_intercept)
