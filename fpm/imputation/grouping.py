"""Decide which patients share an imputation model."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fpm.arrays import Bools, Floats, Ints

# With fewer known values, a model of its own adds more noise than it removes bias.
ENOUGH_KNOWN = 100
# If so many patients all lack a value, that is no accident.
MANY = 20
# Too few known values to say much about a level.
FEW = 10
# Where so many of a level are expected, chance gives none once in a thousand times.
_EXPECTED = 7


class ModelGroup(NamedTuple):
    """The patients of one model.

    Attributes
    ----------
    members, served : ndarray
        The patients whom it is fitted to, and those whose unknown values it draws.
    depth : int
        How many columns of `by` its members agree in. The others are predictors.
    """

    members: Ints
    served: Ints
    depth: int


def model_groups(codes: Sequence[Ints], heads: Floats, known: Bools) -> list[ModelGroup]:
    """Divide the patients by each column's `codes` in turn, while enough values are known.

    No model serves a group of many patients in which nothing is known.
    """

    def divide(members: Ints, depth: int) -> Iterator[ModelGroup]:
        if depth == len(codes):
            yield ModelGroup(members, members, depth)
            return
        own = codes[depth][members]
        seen = np.bincount(own, (heads * known)[members])
        for code in np.flatnonzero(seen >= ENOUGH_KNOWN):
            yield from divide(members[own == code], depth + 1)
        recorded = (seen > 0) | (np.bincount(own, heads[members]) < MANY)
        small = recorded & (seen < ENOUGH_KNOWN)
        if small[own].any():
            fitted = small if seen[small].sum() >= ENOUGH_KNOWN else recorded
            yield ModelGroup(members[fitted[own]], members[small[own]], depth)

    return list(divide(np.arange(len(known)), 0))


def foreign_levels(sizes: Floats) -> Bools:
    """Mark the levels that each group of a shared model cannot have, from its known `sizes`.

    They are those whose absence is no accident, and those of another system of staging, whose
    groups have no level in common with it.
    """
    has, own = sizes > 0, sizes.sum(axis=1)
    others = (sizes.sum(axis=0) - sizes) / np.maximum(own.sum() - own, 1)[:, None]
    judged = (own >= FEW)[:, None] | has[own >= FEW].any(axis=0)
    other_system = judged & ~(has @ (has.T @ has))
    return np.asarray(
        ~has & (own > 0)[:, None] & (other_system | (own[:, None] * others >= _EXPECTED))
    )
