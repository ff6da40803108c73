"""From the values of factors to design columns, which are counted before any is made."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fpm.arrays import Floats, Ints
from fpm.errors import FpmError, listing
from fpm.model.formula.contrasts import Levels, coding
from fpm.model.formula.formulaic_adapter import marks_of, products_of
from fpm.model.formula.parsing import MOST_COEFFICIENTS

INTERCEPT = "Intercept"


class Piece(NamedTuple):
    """One column of a factor: its value in each row, or at each level if there are `codes`."""

    name: str
    values: Floats
    codes: Ints | None = None


class NumberFactor:
    """A factor of one or more columns of numbers."""

    def __init__(self, name: str, values: Any, n_rows: int) -> None:
        marks = marks_of(values)
        self.spans_constant = marks.spans_constant
        self._spare = f"{name}[{marks.spare}]"
        self._pieces = list(_flattened(f"`{name}`" if name == INTERCEPT else name, values, n_rows))

    def pieces(self, reduced: bool) -> list[Piece]:
        """Return the columns, less one if the design has the constant that they add up to."""
        return [piece for piece in self._pieces if not (reduced and piece.name == self._spare)]


class LevelFactor:
    """A factor of categories: each row's place among the levels, and their contrasts."""

    def __init__(self, levels: Levels, codes: Ints, contrasts: Any, spans_constant: bool) -> None:
        if (size := len(levels.values)) > MOST_COEFFICIENTS:
            raise too_many_coefficients(size, f"{levels.name} has {size:,} levels. ")
        self.spans_constant = spans_constant
        self._levels, self._codes, self._contrasts = levels, codes, contrasts
        self._pieces: dict[bool, list[Piece]] = {}

    def pieces(self, reduced: bool) -> list[Piece]:
        """Return the contrasts, or a column for each level if the design lacks their sum."""
        if reduced not in self._pieces:
            coded = zip(*coding(self._contrasts, self._levels, reduced), strict=True)
            self._pieces[reduced] = [Piece(name, row, self._codes) for name, row in coded]
        return self._pieces[reduced]


class Recipe(NamedTuple):
    """A design column, as the product of one piece from each factor."""

    name: str
    pieces: tuple[Piece, ...]
    scale: float

    def write(self, out: Floats) -> None:
        """Fill a row of the design."""
        out[:] = self.scale
        for piece in self.pieces:
            out *= piece.values if piece.codes is None else piece.values.take(piece.codes)


def too_many_coefficients(count: int, cause: str = "") -> FpmError:
    """Return the error for a model that is too large."""
    return FpmError(
        f"{cause}The model has at least {count:,} coefficients; the limit is "
        f"{MOST_COEFFICIENTS:,}. Is a continuous column, or one read as text, used as a factor?"
    )


def recipes_of(
    formula: Any, factors: Mapping[str, NumberFactor | LevelFactor]
) -> list[list[Recipe]]:
    """Return the design columns of each term of a formula."""
    spans = {name: factor.spans_constant for name, factor in factors.items()}
    terms = [
        [
            ([factors[name].pieces(reduced) for name, reduced in p.factors], p.scale)
            for p in products
        ]
        for products in products_of(formula, spans)
    ]
    count = sum(math.prod(map(len, pieces)) for term in terms for pieces, _ in term)
    if count > MOST_COEFFICIENTS:
        raise too_many_coefficients(count)
    recipes = [[each for product in term for each in _crossed(*product)] for term in terms]
    names = pd.Index([recipe.name for term in recipes for recipe in term], dtype=np.dtype(object))
    if names.has_duplicates:
        raise FpmError(
            f"The formula makes more than one column named {listing(names[names.duplicated()])}. "
            "Rename the column, or merge the levels, that are written alike."
        )
    return recipes


def _crossed(factors: Sequence[list[Piece]], scale: float) -> Iterator[Recipe]:
    """Cross the columns of some factors, the first changing fastest as in R."""
    for backwards in itertools.product(*reversed(factors)):
        pieces = backwards[::-1]
        yield Recipe(":".join(piece.name for piece in pieces) or INTERCEPT, pieces, scale)


def _flattened(name: str, values: Any, n_rows: int) -> Iterator[Piece]:
    if isinstance(values, dict | pd.DataFrame):
        parts = values.items()
    elif np.ndim(values) == 2:
        parts = zip(
            marks_of(values).fields or itertools.count(), np.asarray(values).T, strict=False
        )
    else:
        yield Piece(name, np.broadcast_to(np.asarray(values, dtype=np.float64), n_rows))
        return
    for field, part in parts:
        yield from _flattened(f"{name}[{field}]", part, n_rows)
