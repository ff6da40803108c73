"""patsy's contrasts, where formulaic's stand-ins for them take less."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from formulaic.transforms.contrasts import UNSET, Contrasts, SumContrasts, TreatmentContrasts


def _position(level: Any, levels: Sequence[Any]) -> int:
    """Find a level by its value or else, as patsy does, by its position."""
    if level in levels:
        return list(levels).index(level)
    if isinstance(level, int) and -len(levels) <= level < len(levels):
        return level % len(levels)
    raise ValueError(f"{level!r} is not one of the levels {list(levels)}.")


class Treatment(TreatmentContrasts):
    """Compare each level with a reference level."""

    def __init__(self, reference: Any = None) -> None:
        super().__init__(base=UNSET if reference is None else reference)

    @Contrasts.override
    def _find_base_index(self, levels: Sequence[Any]) -> int:
        return 0 if self.base is UNSET else _position(self.base, levels)

    @Contrasts.override
    def get_drop_field(self, levels: Sequence[Any], reduced_rank: bool = True) -> Any:
        """Name the column to drop where the constant spans the levels."""
        return None if reduced_rank else levels[self._find_base_index(levels)]


class Sum(SumContrasts):
    """Compare each level but one with the mean of all levels."""

    def __init__(self, omit: Any = None) -> None:
        self.omit = omit

    def _omitted(self, levels: Sequence[Any]) -> int:
        return len(levels) - 1 if self.omit is None else _position(self.omit, levels)

    @Contrasts.override
    def _get_coding_matrix(
        self, levels: Sequence[Any], reduced_rank: bool = True, sparse: bool = False
    ) -> Any:
        if not reduced_rank:
            return np.eye(len(levels))
        return np.insert(np.eye(len(levels) - 1), self._omitted(levels), -1, axis=0)

    @Contrasts.override
    def get_coding_column_names(self, levels: Sequence[Any], reduced_rank: bool = True) -> Any:
        """Name the columns after the levels that are not omitted."""
        omitted = self._omitted(levels) if reduced_rank else None
        return [level for place, level in enumerate(levels) if place != omitted]
