"""``C()`` and its contrasts: from the levels of a factor to design columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

from fpm.arrays import Floats
from fpm.errors import FpmError, listing, nearest, show
from fpm.io.frames import label_of, one_code


@dataclass(frozen=True)
class Treatment:
    """Compare each level with a reference: a value, a label or, as in patsy, a position."""

    reference: Any = None


@dataclass(frozen=True)
class Sum:
    """Compare each level but one with the mean of all levels."""

    omit: Any = None


@dataclass(frozen=True)
class AsFactor:
    """Values that the formula takes as categories. A formula calls this as ``C``."""

    data: Any
    contrasts: Any = None
    levels: Sequence[Any] | None = None
    spans_intercept: bool = True


class Levels(NamedTuple):
    """The levels of the factor `name`, with the labels of its column."""

    name: str
    values: list[Any]
    labels: Mapping[Any, str]

    def shown(self, values: Sequence[Any] | None = None) -> str:
        """List some values, or else all the levels, by their labels."""
        values = self.values if values is None else values
        return listing([self._label(value) for value in values], most=20)

    def suggestion(self, value: Any) -> str:
        """Offer the level that is spelt most like a value, and list them all."""
        close = nearest(value, map(self._label, self.values)) if isinstance(value, str) else ""
        return f"{close} Its levels are {self.shown()}."

    def code(self, value: Any) -> Any:
        """Return the level that a label, or the text of an interval, stands for."""
        if not isinstance(value, str) or value in self.values:
            return value
        written = {str(level): level for level in self.values}
        code = one_code(self.labels, value, self.name)
        return written.get(code, code) if isinstance(code, str) else code

    def position(self, level: Any) -> int:
        """Find a level by its value, its label or else its position."""
        if (code := self.code(level)) in self.values:
            return self.values.index(code)
        if isinstance(level, int) and -len(self.values) <= level < len(self.values):
            return level % len(self.values)
        raise FpmError(f"{show(level)} is not a level of {self.name}.{self.suggestion(level)}")

    def _label(self, value: Any) -> Any:
        return label_of(self.labels, value) if value in self.labels else value


def coding(contrasts: Any, levels: Levels, reduced: bool) -> tuple[list[str], Floats]:
    """Return the names of a factor's columns, and their value at each level: (columns, levels)."""
    contrasts = Treatment() if contrasts is None else contrasts
    contrasts = contrasts() if isinstance(contrasts, type) else contrasts
    name, values = levels.name, levels.values
    if isinstance(contrasts, Treatment):
        left_out = 0 if contrasts.reference is None else levels.position(contrasts.reference)
        mark, fill = "T.", 0
    elif isinstance(contrasts, Sum):
        left_out = len(values) - 1 if contrasts.omit is None else levels.position(contrasts.omit)
        mark, fill = "S.", -1
    else:
        return _by_formulaic(contrasts, levels, reduced)
    if not reduced:
        return [f"{name}[{level}]" for level in values], np.eye(len(values))
    names = [f"{name}[{mark}{level}]" for place, level in enumerate(values) if place != left_out]
    return names, np.insert(np.eye(len(names)), left_out, fill, axis=1)


def _by_formulaic(contrasts: Any, levels: Levels, reduced: bool) -> tuple[list[str], Floats]:
    if reduced and len(levels.values) == 1:
        return [], np.empty((0, 1))
    if not isinstance(contrasts, Contrasts):
        contrasts = CustomContrasts(contrasts)
    if isinstance(contrasts, TreatmentContrasts):
        contrasts = replace(contrasts, base=levels.code(contrasts.base))
    matrix = contrasts.get_coding_matrix(levels.values, reduced_rank=reduced)
    template = contrasts.get_factor_format(levels.values, reduced_rank=reduced)
    fields = contrasts.get_coding_column_names(levels.values, reduced_rank=reduced)
    names = [template.format(name=levels.name, field=field) for field in fields]
    return names, matrix.to_numpy(np.float64).T
