"""The arrays of the patients that a prediction is for."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fpm.arrays import Floats, Ints, Rows
from fpm.data.expected import Background

_ROWS_TO_JUDGE_BY = 20_000


@dataclass(frozen=True)
class Profiles:
    """Design columns, shape (columns, n), offsets, and places in a life table if one is needed."""

    covariates: Floats
    offset: Floats
    background: Background | None

    def __len__(self) -> int:
        return len(self.offset)

    def take(self, rows: Rows) -> "Profiles":
        """Return some of the patients."""
        background = None if self.background is None else self.background.take(rows)
        # Indexing would leave the columns interleaved, which slows all that reads them.
        covariates = self.covariates[:, rows]
        if not isinstance(rows, slice):
            covariates = np.ascontiguousarray(covariates)
        return Profiles(covariates, self.offset[rows], background)

    def merged(self, weights: Floats) -> tuple["Profiles", Floats]:
        """Merge identical patients and add their weights, where that saves work."""
        columns: list[np.ndarray] = [*self.covariates[1:], self.offset]
        if self.background is not None:
            columns += [self.background.age, self.background.year, self.background.stratum]
        codes = patterns(columns)
        if codes is None:
            return self, weights
        return self.take(one_of_each(codes)), np.bincount(codes, weights).astype(np.float64)


def patterns(columns: list[np.ndarray]) -> Ints | None:
    """Give identical rows one code, unless most rows differ."""
    # A sample gives up on continuous columns before a million of them are hashed.
    if len(columns[0]) > _ROWS_TO_JUDGE_BY and (
        patterns([column[:_ROWS_TO_JUDGE_BY] for column in columns]) is None
    ):
        return None
    # Hashing is slow, so one blend of the columns is hashed, and then only those that it missed.
    codes, found = pd.factorize(blend(columns), use_na_sentinel=False)
    examples = one_of_each(codes)
    for column in columns:
        if 2 * len(found) > len(codes):
            return None
        if (column[examples][codes] != column).any():
            own, levels = pd.factorize(column)
            codes, found = pd.factorize(codes * len(levels) + own)
            examples = one_of_each(codes)
    return None if 2 * len(found) > len(codes) else codes


def blend(columns: list[np.ndarray]) -> Floats:
    """Give each row a number that different rows seldom share."""
    total = np.zeros(len(columns[0]))
    for place, column in enumerate(columns):
        total += column * np.sin(place + 1)
    return total


def one_of_each(codes: Ints) -> Ints:
    """Return a row that has each of the codes 0, 1, 2 and so on."""
    rows = np.empty(codes.max(initial=-1) + 1, dtype=np.intp)
    rows[codes] = np.arange(len(codes))
    return rows
