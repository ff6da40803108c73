"""Cut a table of estimates into the series of a plot, and put its parts into words."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fpm.arrays import Bools, Floats
from fpm.description import Description
from fpm.errors import FpmError, choose, listing, nearest, show
from fpm.io.frames import codes_by_label
from fpm.measures import MEASURES

TIME_LABEL = "Years since diagnosis"
FEWEST_FOR_A_CURVE = 6
# The qualifier of hazards that hold from each time to the next, however few the times are.
PIECEWISE = "piecewise constant"
NOT_CONVERGED = "THE FIT DID NOT CONVERGE"
UNRELIABLE = "Unreliable: few at risk or few deaths"

_UNITS = {"rate": " (per person-year)", "years": " (years)"}
_GENERAL_NAMES = {"probability": "Probability", "rate": "Hazard", "years": "Time"}


@dataclass(frozen=True)
class Layout:
    """The rows to draw, and what they are."""

    frame: pd.DataFrame
    about: "Description"
    # The group columns whose values all read as words, such as "female", unlike "II" or "75+".
    worded: frozenset[str]

    @classmethod
    def of(
        cls, frame: pd.DataFrame, about: Description, where: Mapping[str, Any] | None
    ) -> "Layout":
        """Keep the rows that have the values, or the labels, in `where`."""
        worded = [
            name
            for name in about.groups
            if all(_is_a_word(about.labels.get(name, {}).get(v, v)) for v in frame[name].unique())
        ]
        if where is not None and not isinstance(where, Mapping):
            raise FpmError("where takes a mapping from columns to values, such as {'sex': 1}.")
        for name, wanted in (where or {}).items():
            column = frame[choose("where", name, about.keys)]
            codes = codes_by_label(about.labels.get(name))
            listed = wanted if pd.api.types.is_list_like(wanted) else [wanted]
            values = [codes.get(value, value) for value in listed]
            absent = [value for value in values if not column.isin([value]).any()]
            if absent or not values:
                found = [*column.unique(), *codes]
                raise FpmError(
                    f"where= asks for {name}={listing(absent) or 'nothing'}, which these estimates "
                    f"lack.{nearest(listing(absent), found)} Choose from {listing(found)}."
                )
            frame = frame[column.isin(values)]
        return cls(frame, about, frozenset(worded))

    def only(self, rows: pd.Series) -> "Layout":
        """Keep the marked rows."""
        return replace(self, frame=self.frame[rows])

    def varying(self, besides: Sequence[str | None]) -> list[str]:
        """Name the key columns that tell one series along `besides` from another."""
        names = [name for name in self.about.keys if name not in besides and self.count(name) > 1]
        along = [name for name in besides if name in self.about.groups]
        if along and self.count(*along) >= FEWEST_FOR_A_CURVE:
            # A column that only restates the axis, such as age squared, would leave lone points.
            size = self.count(*along)
            restating = [n for n in names if self.count(n) == self.count(n, *along) == size]
            names = [name for name in names if name not in restating]
        return names

    def split(self, names: Sequence[str]) -> list["Layout"]:
        """Return the rows of each combination of some columns, in the table's order."""
        if not names:
            return [self]
        grouped = self.frame.groupby(list(names), sort=False, observed=True, dropna=False)
        codes = pd.factorize(grouped.ngroup())[0]
        return [replace(self, frame=rows) for _, rows in self.frame.groupby(codes)]

    def along(self, x: str | None) -> pd.DataFrame:
        """Return one row for each value of `x`, ascending if it is a number."""
        if x is None:
            return self.frame.iloc[:1]
        rows = self.frame.drop_duplicates(x)
        return rows.sort_values(x) if self.is_numeric(x) else rows

    def is_numeric(self, name: str | None) -> bool:
        """Tell a quantity from a category."""
        if name is None or name in self.about.labels:
            return False
        return self.frame[name].dtype.kind in "iuf"

    def require_axis(self, keyword: str, name: Any) -> str:
        """Return a column that can lie along an axis."""
        name = choose(keyword, name, [key for key in self.about.keys if key != "measure"])
        if self.frame[name].isna().any():
            raise FpmError(f"{keyword}={show(name)} has missing values. Choose another column.")
        return name

    def horizontal(self, x: Any) -> str | None:
        """Return the column for `x`. In a table without times, "time" means its natural axis."""
        if x != "time" or self.about.axis == "time":
            return self.require_axis("x", x)
        if self.about.axis:
            return self.about.axis
        complete = [name for name in self.about.groups if self.frame[name].notna().all()]
        return max(complete, key=self.count, default=None)

    def value_in_words(self, name: str, value: Any) -> str:
        """Write a value as the data label it."""
        if isinstance(value, float | np.floating) and value not in self.about.labels.get(name, {}):
            return f"{value:.6g}"
        if isinstance(value, pd.Timestamp):
            return str(value.date())
        return str(self.about.labels.get(name, {}).get(value, value))

    def phrase(self, name: str) -> str:
        """Name this series' value of a column: 'female', 'age 70', '5 years'."""
        value = self.frame[name].iloc[0]
        if name == "measure":
            return MEASURES[value].label
        words = self.value_in_words(name, value)
        if name == self.about.axis:
            return (
                f"{words} year{'' if value == 1 else 's'}" if name == "time" else f"{words}% dead"
            )
        return words if name in self.worded else f"{name.replace('_', ' ')} {words}"

    def constants(self, besides: Sequence[str | None]) -> list[str]:
        """Describe what all the rows have in common, such as the one time of an age curve."""
        names = [name for name in self.about.keys if name not in (*besides, "measure")]
        return [self.phrase(name) for name in names if self.count(name) == 1]

    def cautions(self) -> list[str]:
        """Return what a picture must not be passed on without."""
        return [NOT_CONVERGED] if any("did not converge" in n for n in self.about.notes) else []

    def reliable(self, rows: pd.DataFrame) -> Bools:
        """Mark the rows that need no caution: of non-parametric ones, those with enough data."""
        if not self.about.steps or "reliable" not in rows.columns:
            return np.ones(len(rows), dtype=bool)
        # Time 0 has no deaths behind it, yet is certain.
        starting = rows["time"].eq(0)
        return (rows["reliable"] | starting | rows["estimate"].isna()).to_numpy(dtype=bool)

    def title_of(self, name: str | None) -> str:
        """Label the axis along which a column lies."""
        if name is None:
            return ""
        if name == self.about.axis:
            return TIME_LABEL if name == "time" else "Percentage of patients who have died"
        words = {"age": "age at diagnosis (years)"}.get(name, name.replace("_", " "))
        return words[:1].upper() + words[1:]

    def count(self, *names: str) -> int:
        """Count the combinations of some columns."""
        return len(self.frame[list(names)].drop_duplicates()) if names else 1


def numbers(column: pd.Series) -> Floats:
    """Return a column as floats, with NaN for what cannot be drawn."""
    values = column.to_numpy(dtype=np.float64, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)


def quantity_in_words(measures: Sequence[str], contrast: str | None) -> str:
    """Label the axis of some measures that have one unit."""
    unit = MEASURES[measures[0]].unit
    name = MEASURES[measures[0]].label
    if len(set(measures)) > 1:
        name = _GENERAL_NAMES.get(unit, "Estimate")
    if contrast == "ratio":
        return f"{name} ratio" if unit == "rate" else f"Ratio of {name[0].lower()}{name[1:]}"
    if contrast:
        name = f"Difference in {name[0].lower()}{name[1:]}"
    return textwrap.fill(name + _UNITS.get(unit, ""), 44)


def sentence(phrases: Sequence[str], labels: Sequence[str], width: int = 64) -> str:
    """Join phrases into a title, in lines that end with a phrase. `labels` keep their case."""
    lines: list[str] = []
    for phrase in dict.fromkeys(phrases):
        if not lines:
            lines.append(phrase if phrase in labels else phrase[:1].upper() + phrase[1:])
        elif len(lines[-1]) + len(phrase) + 2 <= width:
            lines[-1] += f"; {phrase}"
        else:
            lines[-1:] = [f"{lines[-1]};", phrase]
    return "\n".join(textwrap.fill(line, width + 1, break_on_hyphens=False) for line in lines)


def _is_a_word(value: Any) -> bool:
    return isinstance(value, str) and any(letter.islower() for letter in value)
