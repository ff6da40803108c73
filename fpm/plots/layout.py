"""Cut a table of estimates into the series of a plot, and put its parts into words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fpm.arrays import Bools, Floats
from fpm.description import PIECEWISE, Description
from fpm.errors import FpmError, choose, listing, nearest, show
from fpm.io.frames import codes_of, labels_for_display
from fpm.plots.words import Wording, capitalised

TIME_LABEL = "Years since diagnosis"
FEWEST_FOR_A_CURVE = 6
NOT_CONVERGED = "THE FIT DID NOT CONVERGE"
UNRELIABLE = "Unreliable"
_FEW = 10


@dataclass(frozen=True)
class Chart:
    """The rows to draw, and what they are."""

    frame: pd.DataFrame
    about: Description
    # The group columns whose values all read as words, such as "female", unlike "II" or "75+".
    worded: frozenset[str]

    @classmethod
    def of(
        cls, frame: pd.DataFrame, about: Description, where: Mapping[str, Any] | None
    ) -> "Chart":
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
            frame = frame[column.isin(_chosen(column, wanted, about.labels.get(name, {})))]
        return cls(frame, about, frozenset(worded))

    def only(self, rows: pd.Series) -> "Chart":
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

    def split(self, names: Sequence[str]) -> list["Chart"]:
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
        return str(labels_for_display(self.about.labels.get(name, {})).get(value, value))

    def phrase(self, name: str) -> str:
        """Name this series' value of a column: 'female', 'age 70', '5 years'."""
        value = self.frame[name].iloc[0]
        if name == "measure":
            return self.about.name_of(value)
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

    def quantities(self) -> list[Wording]:
        """Name the measures of these rows."""
        return [Wording.of(self.about, name) for name in self.frame["measure"].unique()]

    def qualifiers(self) -> list[str]:
        """Return the result's qualifiers, less a restriction that is of other measures only."""
        restricted = any("restricted" in each.adjectives for each in self.quantities())
        return [p for p in self.about.qualifiers if restricted or not p.startswith("restricted to")]

    def cautions(self) -> list[str]:
        """Return what a picture must not be passed on without."""
        if self._failed():
            return [NOT_CONVERGED]
        # Life expectancy, for one, is extrapolated by design and so has no other mark.
        by_design = _marks(self.frame, "extrapolated") & self.reliable(self.frame)
        return ["extrapolated beyond follow-up"] if by_design.any() else []

    def reliable(self, rows: pd.DataFrame) -> Bools:
        """Mark the rows that need no mark: those that can be reported, and those not drawn."""
        if "reliable" not in rows.columns:
            return np.ones(len(rows), dtype=bool)
        sound = _marks(rows, "reliable") | rows["estimate"].isna().to_numpy()
        if self.about.steps and PIECEWISE not in self.about.qualifiers:
            # Time 0 has no deaths behind it, yet is certain.
            sound |= rows["time"].eq(0).to_numpy()
        return sound

    def doubt(self) -> str:
        """Give the legend's reason for the unreliable rows: one that is true of them all."""
        rows = self.frame[~self.reliable(self.frame)]
        if self._failed():
            return "the fit did not converge"
        if _marks(rows, "extrapolated").all():
            return "extrapolated beyond the data"
        counts = [name for name in ("at_risk", "deaths") if name not in self.about.groups]
        if rows.filter(counts).lt(_FEW).any(axis=1).all():
            return "few at risk or few deaths"
        return "not to be reported"

    def _failed(self) -> bool:
        return any("did not converge" in note for note in self.about.notes)

    def title_of(self, name: str | None) -> str:
        """Label the axis along which a column lies."""
        if name is None:
            return ""
        if name == self.about.axis:
            return TIME_LABEL if name == "time" else "Percentage of patients who have died"
        return capitalised({"age": "age at diagnosis (years)"}.get(name, name.replace("_", " ")))

    def count(self, *names: str) -> int:
        """Count the combinations of some columns."""
        return len(self.frame[list(names)].drop_duplicates()) if names else 1


def numbers(column: pd.Series) -> Floats:
    """Return a column as floats, with NaN for what cannot be drawn."""
    values = column.to_numpy(dtype=np.float64, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)


def with_neighbours(marked: Bools, earlier: bool = True) -> Bools:
    """Add the next point, and the earlier one, so that a line or a fill can show each mark."""
    return marked | np.r_[False, marked[:-1]] | (np.r_[marked[1:], False] & earlier)


def _chosen(column: pd.Series, wanted: Any, labels: Mapping[Any, str]) -> list[Any]:
    """Return the values of a column that `where` asks for. A label takes all of its codes."""
    shown, values, absent = labels_for_display(labels), [], []
    for value in wanted if pd.api.types.is_list_like(wanted) else [wanted]:
        codes = [value]
        if isinstance(value, str) and not column.isin(codes).any():
            codes = codes_of(labels, value) or codes_of(shown, value)
        values += codes
        absent += [] if column.isin(codes).any() else [value]
    if absent or not values:
        present = list(column.unique())
        found = [*present, *dict.fromkeys(labels[code] for code in present if code in labels)]
        raise FpmError(
            f"where= asks for {column.name}={listing(absent) or 'nothing'}, which these estimates "
            f"lack.{nearest(listing(absent), found)} Choose from {listing(found)}."
        )
    return values


def _marks(rows: pd.DataFrame, name: str) -> Bools:
    if name not in rows.columns:
        return np.zeros(len(rows), dtype=bool)
    return rows[name].eq(True).to_numpy(dtype=bool, na_value=False)


def _is_a_word(value: Any) -> bool:
    return isinstance(value, str) and any(letter.islower() for letter in value)
