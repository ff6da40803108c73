"""When the patients of each kind were under observation, kept without the patients."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fpm.arrays import Bools, Floats, Ints
from fpm.data.records import Records
from fpm.io.frames import numbers_in, plain_column

_BINS = 24
_SHORTEST_GAP_IN_MONTHS = 3
_MOST_LEVELS = 1_000
_MOST_CODES = 40
_FEWEST_PER_LEVEL = 3
# The share of a covariate's fitted range by which a value may pass it and still count as within.
_MARGIN = 0.05


class Observed(NamedTuple):
    """For each row asked about: when patients like it are first and last at risk.

    `outside` marks the rows with a covariate well beyond the fitted values.
    """

    opens: Floats
    closes: Floats
    outside: Bools

    def take(self, rows: Any) -> "Observed":
        """Index all three arrays."""
        return Observed(self.opens[rows], self.closes[rows], self.outside[rows])


@dataclass(frozen=True)
class Reach:
    """The first entry and the last exit, by the values of each of a model's columns.

    Attributes
    ----------
    first : float
        The first entry of all.
    columns : dict
        For each column, "opens" and "closes" by place. The places are its "levels", or equal
        bins over its "range". A bin counts as observed when there are patients at risk both at or
        below it and at or above it, since a smooth effect is interpolated between them.
    gaps : list
        The start and the end of each stretch of three months or more with nobody at risk.
    """

    first: float = 0.0
    columns: dict[str, dict[str, Any]] = field(default_factory=dict)
    gaps: list[list[float]] = field(default_factory=list)

    @classmethod
    def of(cls, records: Records, variables: Collection[str], factors: Collection[str]) -> "Reach":
        """Summarise the follow-up of the fitted rows."""
        columns = {}
        for name in variables:
            column = plain_column(records.data[name])
            kept: dict[str, Any] | None = None
            numbers = _as_numbers(column if name in factors else numbers_in(column))
            if numbers is None or name in factors:
                codes, levels = pd.factorize(column)
                # A column with a value for almost every patient would put them in a saved file.
                most = min(_MOST_LEVELS, len(column) // _FEWEST_PER_LEVEL) if name in factors else 0
                if len(levels) <= max(most if numbers is None else 0, _MOST_CODES):
                    kept = {"levels": list(levels), **_ends(records, codes, len(levels))}
            if kept is None and numbers is not None:
                span = [float(numbers.min()), float(numbers.max())]
                kept = {"range": span, **_ends(records, _bins(numbers, span), _BINS)}
                for key, wider in (("opens", np.minimum), ("closes", np.maximum)):
                    below, above = wider.accumulate(kept[key]), wider.accumulate(kept[key][::-1])
                    narrower = np.maximum if key == "opens" else np.minimum
                    kept[key] = narrower(below, above[::-1])
            if kept is not None:
                columns[name] = kept
        return cls(float(records.entry.min()), columns, _gaps(records))

    def like(self, frame: pd.DataFrame, rows: Ints | None = None) -> Observed:
        """Look up each row, or some `rows`, column by column, and keep its narrowest span."""
        size = len(frame if rows is None else rows)
        opens, closes, outside = np.zeros(size), np.full(size, np.inf), np.zeros(size, dtype=bool)
        for name, kept in self.columns.items():
            column = frame[name].array if rows is None else frame[name].array.take(rows)
            if "levels" in kept:
                codes, found = column.factorize()
                known = {level: place for place, level in enumerate(kept["levels"])}
                places = np.array([known.get(value, -1) for value in found], dtype=np.intp)[codes]
            elif (numbers := _read_numbers(column)) is not None:
                (lowest, highest), places = kept["range"], _bins(numbers, kept["range"])
                margin = _MARGIN * (highest - lowest)
                outside |= (numbers < lowest - margin) | (numbers > highest + margin)
            else:
                continue
            np.maximum(opens, np.append(kept["opens"], 0)[places], out=opens)
            np.minimum(closes, np.append(kept["closes"], np.inf)[places], out=closes)
        return Observed(opens, closes, outside)


def _gaps(records: Records) -> list[list[float]]:
    if not records.entry.any():
        return []
    leaving = np.ceil(records.time * 12).astype(np.intp)
    entering = np.bincount((records.entry * 12).astype(np.intp), minlength=leaving.max() + 1)
    occupied = np.flatnonzero(np.cumsum(entering - np.bincount(leaving)) > 0)
    before = np.flatnonzero(np.diff(occupied) > _SHORTEST_GAP_IN_MONTHS)
    return [[float(occupied[place] + 1) / 12, float(occupied[place + 1]) / 12] for place in before]


def _as_numbers(column: pd.Series) -> Floats | None:
    return column.to_numpy(dtype=np.float64) if column.dtype.kind in "iuf" else None


def _read_numbers(values: Any) -> Floats | None:
    if values.dtype.kind in "iuf":
        return np.asarray(values.to_numpy(np.float64, na_value=np.nan))
    return _as_numbers(numbers_in(plain_column(pd.Series(values)), in_any_order=True))


def _bins(numbers: Floats, span: list[float]) -> Ints:
    scale = _BINS / (span[1] - span[0]) if span[1] > span[0] else 0.0
    return ((numbers - span[0]) * scale).clip(0, _BINS - 1).astype(np.intp)


def _ends(records: Records, places: Ints, size: int) -> dict[str, Floats]:
    opens, closes = np.full(size, np.inf), np.zeros(size)
    np.minimum.at(opens, places, records.entry)
    np.maximum.at(closes, places, records.time)
    return {"opens": opens, "closes": closes}
