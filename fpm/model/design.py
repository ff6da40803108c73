"""The predictor as a sum of products: each coefficient is a covariate times a function of time."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fpm.advice import advice
from fpm.arrays import Floats, Ints
from fpm.errors import FpmError, listing, nearest, whole_number
from fpm.model.formula.covariates import Covariates, Term
from fpm.model.formula.parsing import MOST_COEFFICIENTS, parse
from fpm.model.formula.products import too_many_coefficients
from fpm.model.knots import MOST_DF, Distribution, time_knots
from fpm.model.splines import Spline

DEFAULT_DF_TVC = 3


class _Run(NamedTuple):
    """One covariate times each column of one spline, from `first` places after the main effects."""

    first: int
    covariate: int
    spline: int


class _Layout(NamedTuple):
    names: list[str]
    covariate_of: Ints
    n_main: int
    splines: list[Spline]
    runs: list[_Run]


@dataclass(frozen=True)
class Design:
    """The coefficients of a model, in order: main effects, baseline, time-dependent effects.

    Attributes
    ----------
    covariates : Covariates
    baseline : Spline
        In log time.
    varying : dict
        The spline in log time of each time-dependent term.
    """

    covariates: Covariates
    baseline: Spline
    varying: dict[str, Spline]

    @property
    def names(self) -> list[str]:
        """The name of each coefficient."""
        return self._layout.names

    @property
    def covariate_of(self) -> Ints:
        """For each coefficient, its row among the covariate columns."""
        return self._layout.covariate_of

    @property
    def main_effects(self) -> slice:
        """The positions of the coefficients that do not vary with time."""
        return slice(0, self._layout.n_main)

    @property
    def baseline_effects(self) -> slice:
        """The positions of the baseline spline's coefficients."""
        return slice(self.main_effects.stop, self.main_effects.stop + len(self.baseline))

    def time_functions(self, log_time: Floats, slopes: bool = False) -> Floats:
        """Return the function of time, or its slope, of each coefficient: shape (p, n)."""
        constant = np.full((self._layout.n_main, len(log_time)), 0.0 if slopes else 1.0)
        parts = self._splines_at(log_time, slopes)
        return np.vstack([constant, *(parts[run.spline] for run in self._layout.runs)])

    def write_columns(self, covariates: Floats, log_time: Floats, out: Floats) -> None:
        """Write each coefficient's covariate times its function of time: shape (p, n)."""
        n_main = self._layout.n_main
        out[:n_main] = covariates[self.covariate_of[:n_main]]
        self._write_varying(covariates, self._splines_at(log_time, False), out[n_main:])

    def write_slopes(self, covariates: Floats, log_time: Floats, out: Floats) -> None:
        """Write the slopes in log time of all but the main effects, whose slopes are zero."""
        self._write_varying(covariates, self._splines_at(log_time, True), out)

    def _splines_at(self, log_time: Floats, slopes: bool) -> list[Floats]:
        return [s.slopes(log_time) if slopes else s.values(log_time) for s in self._layout.splines]

    def _write_varying(self, covariates: Floats, parts: list[Floats], out: Floats) -> None:
        for first, covariate, spline in self._layout.runs:
            rows = slice(first, first + len(parts[spline]))
            np.multiply(parts[spline], covariates[covariate], out=out[rows])

    @cached_property
    def _layout(self) -> _Layout:
        row_of = {name: row for row, name in enumerate(self.covariates.names)}
        main = [(name, row_of[name]) for term in self.covariates.main for name in term.columns]
        varying = [(f"rcs{j}", 0) for j in range(1, len(self.baseline) + 1)]
        splines, runs = [self.baseline], [_Run(0, 0, 0)]
        for term in self.covariates.varying:
            spline = self.varying[term.name]
            # Terms of equal df share one spline, which is then evaluated once.
            if not any(spline is known for known in splines):
                splines.append(spline)
            place = [spline is known for known in splines].index(True)
            for name in term.columns:
                runs.append(_Run(len(varying), row_of[name], place))
                varying += [(f"{name}:tvc{j}", row_of[name]) for j in range(1, len(spline) + 1)]
        names, covariates = zip(*main, *varying, strict=True)
        return _Layout(list(names), np.array(covariates), len(main), splines, runs)


@dataclass(frozen=True)
class TimeOptions:
    """The keywords of a model that shape its splines in time."""

    df: int
    knots: Floats | None
    df_tvc: int | Mapping[str, int]
    cure: bool
    convention: str
    orthogonalize: bool


def build_design(
    covariates: Covariates, options: TimeOptions, time: Floats, died: np.ndarray, weights: Floats
) -> Design:
    """Place the time knots among the deaths, and orthogonalise over all exits."""
    log_time = np.log(time)
    events = Distribution(log_time[died], weights[died])
    fewest = 2 if options.cure else 1

    def spline_on(knots: Floats) -> Spline:
        spline = Spline.raw(knots, flat_tail=options.cure)
        if options.orthogonalize:
            spline = spline.orthogonalised(log_time, None if (weights == 1).all() else weights)
        return spline.zero_at(knots[-1]) if options.convention == "stpm3" else spline

    if options.knots is None:
        df = whole_number("df", options.df, fewest, MOST_DF)
        baseline = spline_on(time_knots(events, df, options.convention, "df", options.cure))
    else:
        baseline = spline_on(_given_knots(options.knots, events, fewest))
    df_of = _df_by_term(covariates.varying, options.df_tvc, fewest)
    splines = {}
    for df in set(df_of.values()):
        inner = time_knots(events, df, options.convention, "df_tvc")[1:-1]
        knots = np.array([baseline.knots[0], *inner, baseline.knots[-1]])
        if (np.diff(knots) <= 0).any():
            raise FpmError(
                advice("The knots of {df_tvc}, ", df_tvc=df)
                + f"at {listing(np.exp(inner))} years, do not lie between the boundaries in "
                + advice("knots=. Widen those, or lower {df_tvc}.")
            )
        splines[df] = spline_on(knots)
    design = Design(covariates, baseline, {name: splines[df] for name, df in df_of.items()})
    if len(design.names) > MOST_COEFFICIENTS:
        raise too_many_coefficients(len(design.names))
    if len(set(design.names)) < len(design.names):
        raise FpmError("Columns named like rcs1 or tvc1 clash with the time splines: rename them.")
    return design


def _given_knots(years: Floats, events: Distribution, fewest_df: int) -> Floats:
    if not fewest_df < len(years) <= MOST_DF + 1 or years[0] <= 0 or (np.diff(years) <= 0).any():
        raise FpmError(
            f"knots must be {fewest_df + 1} to {MOST_DF + 1} increasing times in years, above 0, "
            f"with no repeats and with both boundaries, not {listing(years)}."
        )
    knots, (first, last) = np.log(years), events.values[[0, -1]]
    inner_outside = (knots[1:-1] <= first) | (knots[1:-1] >= last)
    if inner_outside.any() or events.n_distinct < 2 * (len(knots) - 1):
        raise FpmError(
            f"The knots {listing(years)} do not suit {events.n_distinct:,} distinct event times "
            f"from {np.exp(first):.4g} to {np.exp(last):.4g} years. Put the inner knots within "
            f"that range; the data can carry df={events.n_distinct // 2} at most."
        )
    return knots


def _df_by_term(terms: tuple[Term, ...], df_tvc: Any, fewest: int) -> dict[str, int]:
    default, named = (DEFAULT_DF_TVC, df_tvc) if isinstance(df_tvc, Mapping) else (df_tvc, {})
    df_of = dict.fromkeys((term.name for term in terms), default)
    for key, df in named.items():
        written = {str(term) for term in parse("df_tvc", key)}
        matches = [term for term in terms if term.name in written]
        matches = matches or [term for term in terms if term.variables == (key,)]
        if not matches:
            raise FpmError(
                f"df_tvc names {key!r}, which is not a term of tvc.{nearest(key, df_of)} "
                f"The terms are {listing(df_of) or 'none'}."
            )
        df_of.update(dict.fromkeys((term.name for term in matches), df))
    return {name: whole_number("df_tvc", df, fewest, MOST_DF) for name, df in df_of.items()}
