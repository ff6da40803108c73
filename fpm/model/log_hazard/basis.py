"""The log hazard as a sum of products of a function of time and a function of covariates."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fpm.arrays import Floats, Ints
from fpm.errors import FpmError
from fpm.model.design import MOST_COEFFICIENTS, Design
from fpm.model.knots import MOST_DF
from fpm.model.log_hazard.panels import CLOCKS, Clock, Panels
from fpm.model.predictor import checked_spline
from fpm.model.splines import Spline

FINEST = 8
MOST_MARGINS = 4
_NARROWEST_RANGE = 1e-6
LATEST_KNOT = 500.0


@dataclass(frozen=True)
class Basis:
    """Coefficient j multiplies time function `time_of[j]` by covariate function `column_of[j]`.

    The first function of each kind is the constant. A covariate function is a product of features,
    which are the formula's columns, then the columns of `margins`, then those of `first_levels`.

    Attributes
    ----------
    time_splines : tuple of Spline
        In the clock's x. Their columns are the time functions.
    margins : tuple of (int, Spline)
        A column of the formula, and a spline of it.
    first_levels : tuple of ndarray
        The indicator columns of a factor. They give that of the level which has none.
    recipes : ndarray, shape (covariate functions, depth)
        The features that each covariate function multiplies. Feature 0 is the constant.
    fineness : int
        How many times narrower than usual the panels of integration are.
    """

    clock: Clock
    time_splines: tuple[Spline, ...]
    margins: tuple[tuple[int, Spline], ...]
    first_levels: tuple[Ints, ...]
    recipes: Ints
    time_of: Ints
    column_of: Ints
    fineness: int = 1

    @classmethod
    def of(cls, design: Design, clock: Clock) -> "Basis":
        """Take the columns of a flexible parametric design, whose splines are in `clock`."""
        splines, first_of = [design.baseline], {id(design.baseline): 1}
        time_of = [0] * design.main_effects.stop + list(range(1, len(design.baseline) + 1))
        for term in design.covariates.varying:
            spline = design.varying[term.name]
            if id(spline) not in first_of:
                first_of[id(spline)] = 1 + sum(map(len, splines))
                splines.append(spline)
            first = first_of[id(spline)]
            time_of += list(range(first, first + len(spline))) * len(term.columns)
        recipes = np.arange(len(design.covariates.names))[:, None]
        return cls(clock, tuple(splines), (), (), recipes, np.array(time_of), design.covariate_of)

    def __len__(self) -> int:
        return len(self.time_of)

    @cached_property
    def knots(self) -> Floats:
        """All knots of time, in x. A hazard that is constant in time has nominal ones."""
        knots = [spline.knots for spline in self.time_splines]
        return (
            np.unique(np.concatenate(knots)) if knots else self.clock.reading(np.array([0.1, 10]))
        )

    @property
    def n_time_functions(self) -> int:
        """The number of time functions."""
        return 1 + sum(map(len, self.time_splines))

    def panels(self, times: Floats, trim: bool = False) -> Panels:
        """Return panels that reach `times`. Those of a fit are trimmed, and half as many."""
        fineness = self.fineness if trim else 2 * self.fineness
        return Panels.covering(self.clock, self.knots, fineness, times, trim)

    def time_functions(self, x: Floats) -> Floats:
        """Evaluate the time functions: shape (time functions, n)."""
        return np.vstack([np.ones(len(x)), *(spline.values(x) for spline in self.time_splines)])

    def time_slopes(self, x: Floats) -> Floats:
        """Evaluate their derivatives in x."""
        return np.vstack([np.zeros(len(x)), *(spline.slopes(x) for spline in self.time_splines)])

    def covariate_functions(self, covariates: Floats) -> Floats:
        """Turn the formula's columns into shape (covariate functions, n)."""
        splines = [spline.values(covariates[row]) for row, spline in self.margins]
        levels = [1 - covariates[rows].sum(axis=0) for rows in self.first_levels]
        features = np.vstack([covariates, *splines, *levels])
        functions = features[self.recipes[:, 0]]
        for rows in self.recipes.T[1:]:
            functions *= features[rows]
        return functions

    def columns(self, covariates: Floats, times: Floats) -> Floats:
        """Return the design of each row at a time of its own: shape (p, n)."""
        columns = self.time_functions(self.clock.reading(times))[self.time_of]
        columns *= self.covariate_functions(covariates)[self.column_of]
        return columns

    def only(self, places: Ints) -> "Basis":
        """Keep some of the coefficients."""
        return replace(self, time_of=self.time_of[places], column_of=self.column_of[places])

    def as_matrix(self, coefficients: Floats) -> Floats:
        """Lay the coefficients out with shape (time functions, covariate functions)."""
        matrix = np.zeros((self.n_time_functions, len(self.recipes)))
        matrix[self.time_of, self.column_of] = coefficients
        return matrix

    def to_document(self) -> dict[str, Any]:
        """Return data that JSON can hold."""
        return {
            "clock": self.clock.name,
            "time_splines": [asdict(spline) for spline in self.time_splines],
            "margins": [[row, asdict(spline)] for row, spline in self.margins],
            "first_levels": self.first_levels,
            **{name: getattr(self, name) for name in ("recipes", "time_of", "column_of")},
            "fineness": self.fineness,
        }

    @classmethod
    def from_document(cls, saved: dict[str, Any], n_columns: int) -> "Basis":
        """Undo `to_document`, for a formula of `n_columns`. Nothing in the file is trusted."""
        clock = CLOCKS[saved["clock"]]
        splines = tuple(map(_spline, saved["time_splines"]))
        margins = tuple(
            (int(_places(row, n_columns, 0)), _spline(s)) for row, s in saved["margins"]
        )
        levels = tuple(_places(rows, n_columns, 1) for rows in saved["first_levels"])
        n_times = 1 + sum(map(len, splines))
        n_features = n_columns + sum(len(spline) for _, spline in margins) + len(levels)
        recipes = _places(saved["recipes"], n_features, 2)
        time_of = _places(saved["time_of"], n_times, 1)
        column_of = _places(saved["column_of"], len(recipes), 1)
        fineness = int(_places(saved["fineness"], FINEST + 1, 0))
        basis = cls(clock, splines, margins, levels, recipes, time_of, column_of, fineness)
        earliest, latest = clock.reading(np.array([1e-12 * (clock.shift == 0), LATEST_KNOT]))
        if not (
            0 < len(time_of) == len(column_of) <= MOST_COEFFICIENTS
            and len(set(zip(time_of, column_of, strict=True))) == len(time_of)
            and max(n_times, len(recipes)) <= len(time_of) + 1
            and n_features - n_columns <= MOST_MARGINS * len(time_of)
            and 0 < recipes.shape[1] <= MOST_MARGINS + 1
            and fineness > 0
            and all(len(rows) < n_columns for rows in levels)
            and earliest - 1e-12 <= basis.knots[0] < basis.knots[-1] - _NARROWEST_RANGE < latest
        ):
            raise FpmError("its coefficients do not fit its design")
        return basis


def finite_array(saved: Any, shape: tuple[int, ...]) -> Floats:
    """Check numbers from a saved file."""
    array = np.asarray(saved, dtype=np.float64)
    if array.shape != shape or not np.isfinite(array).all():
        raise FpmError("some of its numbers are missing or not finite")
    return array


def _spline(saved: dict[str, Any]) -> Spline:
    spline = checked_spline(saved)
    if spline.flat_tail or not 0 < len(spline) <= MOST_DF:
        raise FpmError("a spline does not fit its knots")
    finite_array(spline.knots, (len(spline) + 1,))
    finite_array(np.append(spline.rotation, spline.shift), (len(spline) * (len(spline) + 1),))
    return spline


def _places(saved: Any, size: int, dimensions: int) -> Ints:
    places = np.asarray(saved, dtype=np.float64)
    if (
        places.ndim != dimensions
        or not ((places >= 0) & (places < size)).all()
        or np.any(places % 1)
    ):
        raise FpmError("its coefficients do not fit its design")
    return places.astype(np.intp)
