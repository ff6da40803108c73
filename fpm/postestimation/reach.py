"""When the patients of each kind were under observation, kept without the patients."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fpm.arrays import Bools, Floats, Ints
from fpm.data.records import Records
from fpm.errors import listing
from fpm.io.frames import Labels, label_of, numbers_in, plain_column
from fpm.model.formula import Covariates
from fpm.model.formula.expressions import sole_column

_BINS = 24
_SHORTEST_GAP_IN_MONTHS = 3
_MOST_LEVELS = 1_000
_MOST_CODES = 40
_FEWEST_PER_LEVEL = 3
# The share of a covariate's fitted range by which a value may pass it and still count as within.
_MARGIN = 0.05
# Per year. A fitted hazard below this is that of a coefficient on its way to minus infinity.
_NO_HAZARD = 1e-5
_MOST_GROUPS_NAMED = 3

# A column's places are its "levels", or equal bins over its "range".
Axis = dict[str, Any]


class Observed(NamedTuple):
    """For each row asked about: when patients like it are first and last at risk.

    `outside` marks the rows with a covariate well beyond the fitted values, and `deathless` those
    of a group in which the fit had no excess deaths.
    """

    opens: Floats
    closes: Floats
    outside: Bools
    deathless: Bools

    def take(self, rows: Any) -> "Observed":
        """Index all the arrays."""
        return Observed._make(each[rows] for each in self)


class Crossing(NamedTuple):
    """The groups that some columns make together, where the model gives each its own effects.

    Attributes
    ----------
    axes : dict
        Of those columns.
    cells : list of int
        Each group's flat index in the grid of their places, ascending.
    opens, closes, deathless
        One value for each group.
    curves : dict
        For each numeric column whose effect differs by group: the groups' "range", shape
        (2, groups), and "opens" and "closes" in the bins of that range, shape (groups, bins).
    """

    axes: dict[str, Axis]
    cells: list[int]
    opens: Floats
    closes: Floats
    deathless: list[bool]
    curves: dict[str, dict[str, Floats]]

    def find(self, asked: "_Asked") -> tuple[Ints, Ints]:
        """Return the rows that are in one of the groups, and which."""
        places = [asked.places(name, axis) for name, axis in self.axes.items()]
        cells = np.ravel_multi_index(places, _shape(self.axes), mode="clip")
        groups = np.searchsorted(self.cells, cells).clip(max=len(self.cells) - 1)
        rows = np.flatnonzero((np.take(self.cells, groups) == cells) & (np.min(places, 0) >= 0))
        return rows, groups[rows]


@dataclass(frozen=True)
class Reach:
    """The first entry and the last exit, by the values of a model's columns.

    Attributes
    ----------
    first : float
        The first entry of all.
    columns : dict
        For each column, its axis, with "opens" and "closes" by place. A bin counts as observed
        when there are patients at risk both at or below it and at or above it, since a smooth
        effect is interpolated between them.
    gaps : list
        The start and the end of each stretch of three months or more with nobody at risk.
    crossings : list of Crossing
        What no column shows by itself. Most models without interactions have none.
    """

    first: float = 0.0
    columns: dict[str, Axis] = field(default_factory=dict)
    gaps: list[list[float]] = field(default_factory=list)
    crossings: list[Crossing] = field(default_factory=list)

    @classmethod
    def of(
        cls, records: Records, covariates: Covariates, terms: Iterable[Sequence[str]] | None = None
    ) -> "Reach":
        """Summarise the follow-up of the fitted rows.

        `terms` lists the columns that each of the model's effects reads, if its formulas do not.
        """
        if terms is None:
            terms = [term.variables for term in (*covariates.main, *covariates.varying)]
        fitted = _FittedColumns(records, covariates)
        curves_by: dict[tuple[str, ...], dict[str, None]] = {}
        for names in terms:
            if len(names) > 1 or any(map(fitted.lacks_deaths, names)):
                by = tuple(filter(fitted.makes_groups, names))
                numeric = [name for name in names if name in fitted.numbers and name not in by]
                curves_by.setdefault(by, {}).update(dict.fromkeys(numeric))
        crossings = [own for by, curves in curves_by.items() for own in fitted.cross(by, curves)]
        return cls(float(records.entry.min()), fitted.axes, _gaps(records), crossings)

    @classmethod
    def narrowest(cls, reaches: Sequence["Reach"]) -> "Reach":
        """Count patients of a kind as observed only as far as they are in each of several fits."""
        columns: dict[str, Axis] = {}
        for name, other in (item for reach in reaches for item in reach.columns.items()):
            kept = columns.setdefault(name, dict(other))
            if "levels" in kept and set(kept["levels"]) == set(other.get("levels", ())):
                places: Any = list(map(other["levels"].index, kept["levels"]))
            elif "range" in kept and kept["range"] == other.get("range"):
                places = slice(None)
            else:
                continue
            kept["opens"] = np.maximum(kept["opens"], other["opens"][places])
            kept["closes"] = np.minimum(kept["closes"], other["closes"][places])
        gaps = sorted({tuple(gap) for reach in reaches for gap in reach.gaps})
        crossings = [crossing for reach in reaches for crossing in reach.crossings]
        return cls(max(reach.first for reach in reaches), columns, list(map(list, gaps)), crossings)

    def with_unbounded(
        self, records: Records, covariates: Covariates, unbounded: Collection[str], hazard: Floats
    ) -> "Reach":
        """Add the groups whose hazard the `unbounded` coefficients take to zero.

        They may have deaths, but no more than the life table explains. `hazard` is each row's
        fitted cumulative hazard at exit.
        """
        terms = [term for term in covariates.main if set(term.columns) & set(unbounded)]
        fitted = _FittedColumns(records, covariates)
        names = [name for name in fitted.axes if any(name in term.variables for term in terms)]
        found = []
        for by in dict.fromkeys([tuple(filter(fitted.makes_groups, names)), tuple(names)]):
            for crossing, groups in fitted.groups(by):
                spared = np.bincount(groups, hazard - _NO_HAZARD * records.time) < 0
                found += [crossing._replace(deathless=spared.tolist())] if spared.any() else []
        return replace(self, crossings=[*self.crossings, *found])

    def like(self, frame: pd.DataFrame, rows: Ints | None = None) -> Observed:
        """Look up each row, or some `rows`, in each column and group; keep its narrowest span."""
        size, asked = len(frame if rows is None else rows), _Asked(frame, rows)
        opens, closes = np.zeros(size), np.full(size, np.inf)
        outside, deathless = np.zeros(size, dtype=bool), np.zeros(size, dtype=bool)

        def narrow(some: Any, own_opens: Floats, own_closes: Floats) -> None:
            opens[some] = np.maximum(opens[some], own_opens)
            closes[some] = np.minimum(closes[some], own_closes)

        for name, axis in self.columns.items():
            places = asked.places(name, axis)
            ends = np.append(axis["opens"], 0)[places], np.append(axis["closes"], np.inf)[places]
            narrow(slice(None), *ends)
            if "range" in axis and (numbers := asked.numbers(name)) is not None:
                outside |= _beyond(numbers, *axis["range"])
        for crossing in self.crossings:
            members, groups = crossing.find(asked)
            narrow(members, crossing.opens[groups], crossing.closes[groups])
            deathless[members] |= np.take(crossing.deathless, groups)
            for name, curve in crossing.curves.items():
                if (numbers := asked.numbers(name)) is not None:
                    values = numbers[members], *curve["range"][:, groups]
                    cells = groups, _bins(*values)
                    narrow(members, curve["opens"][cells], curve["closes"][cells])
                    outside[members] |= _beyond(*values)
        return Observed(opens, closes, outside, deathless)

    def beyond_own_range(self, frame: pd.DataFrame, labels: Labels) -> list[str]:
        """Say which values lie well outside those of their group, though others may have them."""
        asked, notes = _Asked(frame, None), []
        for crossing in (each for each in self.crossings if each.curves):
            members, groups = crossing.find(asked)
            for name, curve in crossing.curves.items():
                if (numbers := asked.numbers(name)) is None:
                    continue
                beyond = _beyond(numbers[members], *curve["range"][:, groups])
                for group in np.unique(groups[beyond])[:_MOST_GROUPS_NAMED]:
                    rows = members[beyond & (groups == group)]
                    lowest, highest = curve["range"][:, group]
                    who = ", ".join(
                        f"{by}={label_of(labels.get(by), frame[by].iloc[rows[0]])}"
                        for by in crossing.axes
                    )
                    values = listing(np.unique(numbers[rows]), 4, lambda value: f"{value:.4g}")
                    notes.append(
                        f"In ({who}) the fit saw {name} from {lowest:.4g} to {highest:.4g}, so "
                        f"that group's own curve is extrapolated to {values}."
                    )
        return list(dict.fromkeys(notes))[:_MOST_GROUPS_NAMED]


class _FittedColumns:
    """The axis of each of a model's columns, and each fitted row's place on it."""

    def __init__(self, records: Records, covariates: Covariates) -> None:
        self._records, self._covariates = records, covariates
        self._deaths, self._late = np.flatnonzero(records.died), bool(records.entry.any())
        # A column with a value for almost every patient would put them in a saved file.
        self._most = max(min(_MOST_LEVELS, len(records) // _FEWEST_PER_LEVEL), _MOST_CODES)
        self._places: dict[str, Ints] = {}
        self._two_valued: set[str] = set()
        self.axes: dict[str, Axis] = {}
        self.numbers: dict[str, Floats] = {}
        factors = covariates.categorical
        for name in covariates.variables:
            self._add(name, plain_column(records.data[name]), name in factors)

    def makes_groups(self, name: str) -> bool:
        """Tell whether the model parts each of a column's values from every other."""
        if name in self._two_valued or "levels" not in self.axes.get(name, {}):
            return name in self._two_valued
        covariates = self._covariates
        factors = (factor for factor in covariates.factors() if factor.expr in covariates.levels)
        return any(sole_column(factor, covariates.variables) == name for factor in factors)

    def lacks_deaths(self, name: str) -> bool:
        """Tell whether a column has a level, or one of two values, at which nobody died."""
        size = 2 if name in self._two_valued else len(self.axes.get(name, {}).get("levels", ()))
        return bool(size and np.count_nonzero(np.bincount(self._places[name][self._deaths])) < size)

    def groups(self, by: Sequence[str]) -> Iterator[tuple[Crossing, Ints]]:
        """Yield the groups of some columns, unbounded in time, and each row's; unless too many."""
        axes = {
            name: {
                key: self.axes[name][key] for key in self.axes[name].keys() & {"levels", "range"}
            }
            for name in by
        }
        if not by or math.prod(_shape(axes)) > np.iinfo(np.intp).max:
            return
        flat = np.ravel_multi_index([self._places[name] for name in by], _shape(axes))
        groups, cells = pd.factorize(flat, sort=True)
        if (size := len(cells)) <= self._most:
            deathless = np.bincount(groups[self._deaths], minlength=size) == 0
            ends = np.zeros(size), np.full(size, np.inf)
            yield Crossing(axes, cells.tolist(), *ends, deathless.tolist(), {}), groups

    def cross(self, by: Sequence[str], numeric: Iterable[str]) -> Iterator[Crossing]:
        """Yield the same, with each group's follow-up over each `numeric` column."""
        for crossing, groups in self.groups(by):
            size, curves = len(crossing.cells), {}
            for name in numeric:
                span = np.array([np.full(size, np.inf), np.full(size, -np.inf)])
                np.minimum.at(span[0], groups, self.numbers[name])
                np.maximum.at(span[1], groups, self.numbers[name])
                bins = _bins(self.numbers[name], span[0][groups], span[1][groups])
                ends = self._ends(groups * _BINS + bins, (size, _BINS))
                curves[name] = {"range": span, **_interpolated(ends)}
            ends = self._ends(groups, (size,))
            yield crossing._replace(opens=ends["opens"], closes=ends["closes"], curves=curves)

    def _add(self, name: str, column: pd.Series, is_factor: bool) -> None:
        numbers = _as_numbers(column if is_factor else numbers_in(column))
        if numbers is not None:
            self.numbers[name] = numbers
        if numbers is None or is_factor:
            codes, levels = pd.factorize(column)
            if len(levels) <= (self._most if is_factor and numbers is None else _MOST_CODES):
                self._places[name] = codes
                self.axes[name] = {"levels": list(levels), **self._ends(codes, (len(levels),))}
                self._two_valued |= {name} if len(levels) == 2 else set()
                return
        if numbers is not None:
            span = [float(numbers.min()), float(numbers.max())]
            self._places[name] = _bins(numbers, *span)
            ends = self._ends(self._places[name], (_BINS,))
            self.axes[name] = {"range": span, **_interpolated(ends)}
            if np.count_nonzero(ends["closes"]) == 2 and (
                ((numbers == span[0]) | (numbers == span[1])).all()
            ):
                self._two_valued.add(name)

    def _ends(self, places: Ints, shape: tuple[int, ...]) -> dict[str, Floats]:
        opens, closes = np.full(math.prod(shape), np.inf), np.zeros(math.prod(shape))
        np.maximum.at(closes, places, self._records.time)
        if self._late:
            np.minimum.at(opens, places, self._records.entry)
        else:
            opens[closes > 0] = 0
        return {"opens": opens.reshape(shape), "closes": closes.reshape(shape)}


class _Asked:
    """The columns of the rows asked about."""

    def __init__(self, frame: pd.DataFrame, rows: Ints | None) -> None:
        self._frame, self._rows = frame, rows
        self._numbers: dict[str, Floats | None] = {}

    def numbers(self, name: str) -> Floats | None:
        """Return a column's numbers, if it has them."""
        if name not in self._numbers:
            self._numbers[name] = _read_numbers(self._column(name))
        return self._numbers[name]

    def places(self, name: str, axis: Axis) -> Ints:
        """Return each row's place on an axis, or -1 if it has none."""
        if "levels" in axis:
            codes, found = self._column(name).factorize()
            known = {level: place for place, level in enumerate(axis["levels"])}
            return np.array([known.get(value, -1) for value in found], dtype=np.intp)[codes]
        if (numbers := self.numbers(name)) is None:
            return np.full(len(self._column(name)), -1)
        return _bins(numbers, *axis["range"])

    def _column(self, name: str) -> Any:
        column = self._frame[name].array
        return column if self._rows is None else column.take(self._rows)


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


def _shape(axes: dict[str, Axis]) -> list[int]:
    return [len(axis["levels"]) if "levels" in axis else _BINS for axis in axes.values()]


def _bins(numbers: Floats, lowest: Any, highest: Any) -> Ints:
    scale = _BINS / np.where(highest > lowest, highest - lowest, np.inf)
    return ((numbers - lowest) * scale).clip(0, _BINS - 1).astype(np.intp)


def _beyond(numbers: Floats, lowest: Any, highest: Any) -> Bools:
    margin = _MARGIN * (highest - lowest)
    # Zero throughout, as a dose is among the untreated, means that the column does not apply.
    applies = (lowest != 0) | (highest != 0)
    return applies & ((numbers < lowest - margin) | (numbers > highest + margin))


def _interpolated(ends: dict[str, Floats]) -> dict[str, Floats]:
    """Give each bin, along the last axis, the span that is observed on both sides of it."""
    sides = {"opens": (np.minimum, np.maximum), "closes": (np.maximum, np.minimum)}
    return {
        key: narrower(
            wider.accumulate(ends[key], -1), wider.accumulate(ends[key][..., ::-1], -1)[..., ::-1]
        )
        for key, (wider, narrower) in sides.items()
    }
