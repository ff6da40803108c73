"""The arrays of the patients that a prediction is for."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fpm.arrays import Floats, Rows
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
        return Profiles(self.covariates[:, rows], self.offset[rows], background)

    def merged(self, weights: Floats) -> tuple["Profiles", Floats]:
        """Merge identical patients and add their weights, where that saves work."""
        columns: list[np.ndarray] = [*self.covariates[1:], self.offset]
        if self.background is not None:
            columns += [self.background.age, self.background.year, self.background.stratum]
        # A sample gives up on continuous columns before a million of them are hashed.
        if (
            len(self) > _ROWS_TO_JUDGE_BY
            and patterns([c[:_ROWS_TO_JUDGE_BY] for c in columns]) is None
        ):
            return self, weights
        codes = patterns(columns)
        if codes is None:
            return self, weights
        representative = np.empty(codes.max() + 1, dtype=np.intp)
        representative[codes] = np.arange(len(codes))
        return self.take(representative), np.bincount(codes, weights).astype(np.float64)


def patterns(columns: list[np.ndarray]) -> np.ndarray | None:
    """Give identical rows one code, unless most rows differ."""
    codes = np.zeros(len(columns[0]), dtype=np.intp)
    for column in columns:
        own, levels = pd.factorize(column)
        if 2 * len(levels) > len(codes):
            return None
        if len(levels) > 1:
            codes, found = pd.factorize(codes * len(levels) + own)
            if 2 * len(found) > len(codes):
                return None
    return codes
