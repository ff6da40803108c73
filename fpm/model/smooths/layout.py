"""The columns and the penalties of a formula with smooth terms."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fpm.arrays import Floats, Ints
from fpm.errors import FpmError, counted, listing
from fpm.model.design import MOST_COEFFICIENTS
from fpm.model.formula import Covariates
from fpm.model.formula.covariates import Term, parse
from fpm.model.likelihood import Sample
from fpm.model.log_hazard.basis import LATEST_KNOT, Basis
from fpm.model.log_hazard.panels import Clock
from fpm.model.smooths.margins import Margin, cardinal_means
from fpm.model.smooths.terms import TIME, SmoothTerm, factor_of
from fpm.model.splines import Spline

_KNOTS_OF_A_CURVE, _KNOTS_OF_A_MARGIN, _KNOTS_OF_LOG_TIME_IN_A_TENSOR = 10, 5, 8
_MOST_LEVELS = 50


class SmoothLayout(NamedTuple):
    """The basis of a smooth model. The ordinary terms come first, from the intercept.

    Attributes
    ----------
    penalties : dict
        The diagonal of each penalty matrix, shape (p,), for the spline through values at knots.
    places : dict
        The coefficients of each smooth term.
    straight : ndarray
        Those of the smooths' straight lines, which no penalty reaches.
    laml_shift : float
        What LAML gains if those lines are scaled as a sum-to-zero constraint leaves them.
    """

    basis: Basis
    names: list[str]
    penalties: dict[str, Floats]
    places: dict[str, slice]
    straight: Ints
    laml_shift: float


class _Axis(NamedTuple):
    """A margin's columns, as time functions or as features. 0 is the constant of both."""

    is_time: bool
    places: list[int]
    roughness: list[float]
    knots: Floats

    def line(self, x: Floats) -> Floats:
        """Evaluate the straight line that has mean 0 and variance 1 over the knots."""
        return (x - self.knots.mean()) / self.knots.std()


def lay_out(
    smooths: list[SmoothTerm],
    covariates: Covariates,
    clock: Clock,
    sample: Sample,
    label: Callable[[str, Any], str],
) -> SmoothLayout:
    """Place the knots and list the columns. `label` writes a level of a column."""
    builder = _Builder(covariates, clock, sample, label)
    for term in smooths:
        builder.add(term)
    return builder.finish()


def indicator_rows(covariates: Covariates, column: str) -> tuple[list[Any], Ints]:
    """Return the levels of a factor among the inputs, and the rows of all but the first."""
    term = input_term(covariates, factor_of(column))
    rows = [covariates.names.index(name) for name in term.columns]
    return covariates.levels[term.name], np.array(rows, dtype=np.intp)


def input_term(covariates: Covariates, text: str) -> Term:
    """Return the term of a smooth's margin or factor."""
    name = str(list(parse("formula", text))[-1])
    return next(term for term in covariates.varying if term.name == name)


def _is_follow_up(values: Floats, sample: Sample) -> bool:
    """Tell whether a column holds most deaths' times, in any unit."""
    times = sample.time[sample.died]
    ratios = values[sample.died] / times
    alike = np.isclose(ratios, np.median(ratios), rtol=1e-5, atol=0) & (ratios > 0)
    return bool(alike.mean() > 0.5 and len(np.unique(times[alike])) > 2)


class _Builder:
    def __init__(
        self, covariates: Covariates, clock: Clock, sample: Sample, label: Callable[[str, Any], str]
    ) -> None:
        self.covariates, self.clock, self.sample, self.label = covariates, clock, sample, label
        self.names = [name for term in covariates.main for name in term.columns]
        # Each coefficient's time function and features. First levels count back from the end.
        self.columns: list[tuple[int, tuple[int, ...]]] = [
            (0, (covariates.names.index(name),)) for name in self.names
        ]
        self.time_splines: list[Spline] = []
        self.margins: list[tuple[int, Spline]] = []
        self.first_levels: list[Ints] = []
        self.penalties: dict[str, dict[int, float]] = {}
        self.places: dict[str, slice] = {}
        self.laml_shift = 0.0

    def add(self, term: SmoothTerm) -> None:
        levels = self._levels(term)
        axes = [self._axis(term, place) for place in range(len(term.margins))]
        per_level = math.prod(len(axis.places) for axis in axes) - (term.kind in ("s", "te"))
        if (size := len(self.names) + per_level * len(levels)) > MOST_COEFFICIENTS:
            raise FpmError(
                f"With {term.name} the model has {size:,} coefficients; the limit is "
                f"{MOST_COEFFICIENTS:,}. Lower k=, or use fewer groups."
            )
        if term.kind == "re":
            first = len(self.names)
            self.names += [f"{term.name}[{level}]" for level, _ in levels]
            self.columns += [(0, (feature,)) for _, feature in levels]
            self.penalties[term.name] = dict.fromkeys(range(first, len(self.names)), 1.0)
            self.places[term.name] = slice(first, len(self.names))
            return
        for level, feature in levels:
            self._add_tensor(term, f"{term.name}[{level}]" if term.by else term.name, axes, feature)

    def finish(self) -> SmoothLayout:
        n_features = len(self.covariates.names) + sum(len(spline) for _, spline in self.margins)
        depth = max(len(features) for _, features in self.columns)
        recipes = {(0,) * depth: 0}
        column_of = []
        for _, features in self.columns:
            own = sorted((f if f >= 0 else n_features - 1 - f for f in features), reverse=True)
            column_of.append(recipes.setdefault((*own, *[0] * (depth - len(own))), len(recipes)))
        basis = Basis(
            self.clock, tuple(self.time_splines), tuple(self.margins), tuple(self.first_levels),
            np.array(list(recipes)), np.array([time for time, _ in self.columns]),
            np.array(column_of),
        )  # fmt: skip
        diagonals, straight = {}, np.zeros(len(basis), dtype=bool)
        for places in self.places.values():
            straight[places] = True
        for name, entries in self.penalties.items():
            diagonals[name] = np.zeros(len(basis))
            diagonals[name][list(entries)] = list(entries.values())
            straight[list(entries)] = False
        lines = np.flatnonzero(straight)
        return SmoothLayout(basis, self.names, diagonals, self.places, lines, self.laml_shift)

    def _add_tensor(self, term: SmoothTerm, name: str, axes: list[_Axis], feature: int) -> None:
        first, pure = len(self.names), term.kind == "ti"
        n_raw = math.prod(len(axis.places) + pure for axis in axes)
        # Leaving out the constant does the work of the sum-to-zero constraint.
        choices = list(itertools.product(*(range(len(axis.places)) for axis in axes)))[1 - pure :]
        keys = [name] if len(axes) == 1 else [f"{name}: {margin}" for margin in term.margins]
        self.penalties |= {k: {} for k, axis in zip(keys, axes, strict=True) if axis.roughness[-1]}
        for number, choice in enumerate(choices, start=1):
            picked = [(axis.is_time, axis.places[j]) for axis, j in zip(axes, choice, strict=True)]
            features = (feature, *(place for is_time, place in picked if not is_time))
            for key, axis, j in zip(keys, axes, choice, strict=True):
                if axis.roughness[j]:
                    self.penalties[key][len(self.names)] = axis.roughness[j] * n_raw
            self.columns.append((sum(place for is_time, place in picked if is_time), features))
            self.names.append(f"{name}.{number}")
        self.places[name] = slice(first, len(self.names))
        n_lines = 1 if pure else 2 ** len(axes) - 1
        self.laml_shift += n_lines * math.log(n_raw) / 2
        self.laml_shift += 0 if pure else self._log_size_of_means(term, axes)

    def _log_size_of_means(self, term: SmoothTerm, axes: list[_Axis]) -> float:
        products = np.ones((1, len(self.sample.time)))
        for margin, axis in zip(term.margins, axes, strict=True):
            products = np.vstack([products, products * axis.line(self._values(margin))])
        return math.log(np.linalg.norm(np.average(products, axis=1, weights=self.sample.weights)))

    def _levels(self, term: SmoothTerm) -> list[tuple[str, int]]:
        """Name each level, with the feature that indicates it."""
        if term.by is None:
            return [("", 0)]
        levels, rows = indicator_rows(self.covariates, term.by)
        if len(levels) < 2 or (term.kind != "re" and len(levels) > _MOST_LEVELS):
            raise FpmError(
                f"In {term.name}, {term.by!r} has {len(levels):,} distinct values, and it needs 2 "
                f"or more groups ({_MOST_LEVELS} at most for by=). For an interaction with a "
                "continuous column write te() or ti()."
            )
        if term.margins and not self._has_main_effects(rows):
            raise FpmError(
                f"{term.name} needs a level of its own for each value of {term.by!r}, which the "
                f"formula takes as a number. Write {factor_of(term.by)} in that term's place."
            )
        self.first_levels.append(rows)
        features = [-len(self.first_levels), *rows.tolist()]
        names = [self.label(term.by, level) for level in levels]
        names = names if len(set(names)) == len(names) else list(map(str, levels))
        return list(zip(names, features, strict=True))

    def _has_main_effects(self, rows: Ints) -> bool:
        """Tell whether the ordinary terms can give each of these indicators an effect."""
        names, columns = self.covariates.names, self.sample.covariates
        main = [names.index(name) for term in self.covariates.main for name in term.columns]
        if np.isin(rows, main).all():
            return True
        ordinary, indicators = columns[main].T, columns[rows].T
        ordinary = ordinary / np.maximum(np.abs(ordinary).max(axis=0), 1e-300)
        nearest = ordinary @ np.linalg.lstsq(ordinary, indicators, rcond=None)[0]
        return bool(np.abs(nearest - indicators).max() < 1e-6)

    def _row(self, margin: str) -> int:
        term = input_term(self.covariates, margin)
        if len(term.columns) != 1 or term.name in self.covariates.levels:
            raise FpmError(
                f"A smooth needs one column of numbers, which {margin} is not. For a curve in each "
                "group write s(time, by=group)."
            )
        row = self.covariates.names.index(term.columns[0])
        if _is_follow_up(self.sample.covariates[row], self.sample):
            raise FpmError(
                f"{margin} is the length of follow-up, which is not known at diagnosis. For a "
                "smooth of the time since diagnosis, write 'time' in its place."
            )
        return row

    def _values(self, margin: str) -> Floats:
        if margin == TIME:
            return self.clock.reading(self.sample.time)
        return self.sample.covariates[self._row(margin)]

    def _axis(self, term: SmoothTerm, place: int) -> _Axis:
        name, pure = term.margins[place], term.kind == "ti"
        values = self._values(name)
        knots = self._knots(term, place, np.unique(values))
        margin = Margin.on(
            knots, cardinal_means(knots, values, self.sample.weights) if pure else None
        )
        if name == TIME:
            first = 1 + sum(map(len, self.time_splines))
            self.time_splines.append(margin.spline)
        else:
            first = len(self.covariates.names) + sum(len(spline) for _, spline in self.margins)
            self.margins.append((self._row(name), margin.spline))
        places = [0, *range(first, first + len(margin.spline))]
        roughness = [0.0, *margin.roughness.tolist()]
        return _Axis(name == TIME, places[pure:], roughness[pure:], knots)

    def _knots(self, term: SmoothTerm, place: int, distinct: Floats) -> Floats:
        name, size, knots = term.margins[place], term.sizes[place], term.knots[place]
        in_log_time = name == TIME and self.clock.shift is not None
        if knots is not None:
            if name == TIME and (knots[0] < 0 or (knots[0] == 0 and self.clock.shift == 0)):
                lowest = "above 0 with clock='log'" if self.clock.shift == 0 else "of 0 or more"
                raise FpmError(f"In {term.name}, the knots of time must be years {lowest}.")
            placed = self.clock.reading(knots) if name == TIME else knots
            span = distinct[-1] - distinct[0]
            if not span or distinct[-1] <= placed[0] or distinct[0] >= placed[-1] or (
                name == TIME and knots[-1] > LATEST_KNOT
            ):  # fmt: skip
                ends = distinct[[0, -1]]
                lowest, highest = self.clock.years(ends) if name == TIME else ends
                raise FpmError(
                    f"In {term.name}, the knots {listing(knots)} do not suit {name}, which runs "
                    f"from {lowest:.4g} to {highest:.4g}. Put them within that range."
                )
            return placed
        if len(distinct) < (size or 2):
            remedy = f"Give k={len(distinct)} at most." if len(distinct) > 1 else "Leave it out."
            raise FpmError(
                f"In {term.name}, {name} has {counted(len(distinct), 'distinct value')}. {remedy}"
            )
        usual = _KNOTS_OF_LOG_TIME_IN_A_TENSOR if in_log_time else _KNOTS_OF_A_MARGIN
        size = size or min(_KNOTS_OF_A_CURVE if term.kind == "s" else usual, len(distinct))
        if not in_log_time:
            return np.quantile(distinct, np.linspace(0, 1, size))
        # Quantiles of the times would leave a steep early hazard underfitted.
        start = self.clock.reading(np.zeros(1))[0] if self.clock.shift else distinct[0]
        return np.linspace(start, distinct[-1], size)
