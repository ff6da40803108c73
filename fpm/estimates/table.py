"""The result of every route."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Bools, Floats
from fpm.data.mortality import Mortality
from fpm.description import STANDARD, Description
from fpm.errors import FpmError, choose, suggests_keywords
from fpm.estimates import notebook
from fpm.estimates.alignment import line_up, marks_of
from fpm.estimates.contrasts import contrasted, pair_with_baseline, require_independent
from fpm.estimates.limits import confidence_limits, within_bounds
from fpm.estimates.request import REFERENCE_TABLE, Request
from fpm.estimates.uncertainty import Uncertainty
from fpm.io.frames import Labels, labels_for_display, one_code
from fpm.measures import MEASURES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS_SHOWN = 60


class Tabulation(NamedTuple):
    """What `Estimates` hold: a tidy frame, its covariance, and what it is."""

    frame: pd.DataFrame
    errors: Uncertainty
    about: Description

    @property
    def reliable(self) -> Bools:
        """Mark the rows that are fit to report."""
        if "reliable" in self.frame.columns:
            return self.frame["reliable"].to_numpy(dtype=bool)
        return np.ones(len(self.frame), dtype=bool)


class Estimates:
    """Estimates with their limits, by group, measure and time.

    `Fit.predict`, `Fit.standardize` and `fpm.estimate` return one; it is not built directly.
    """

    def __init__(self, frame: pd.DataFrame, errors: Uncertainty, about: Description) -> None:
        self._frame = frame
        self._errors = errors
        self._about = about

    @property
    def level(self) -> float:
        """The confidence level of the limits."""
        return self._about.level

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done to get these numbers, and any warning that came with them."""
        return self._about.notes

    @property
    def title(self) -> str:
        """What was estimated, in words."""
        subject = self._about.subject(self._frame["measure"].unique())
        return f"{subject}; {100 * self.level:g}% limits"

    def to_frame(self, *, labels: bool = False) -> pd.DataFrame:
        """Return a tidy frame.

        Parameters
        ----------
        labels : bool
            Replace the codes of group columns by the labels that their file gave them.

        Returns
        -------
        DataFrame
            The group columns, `measure`, `time`, `estimate`, `se`, `lower`, `upper` and
            `reliable`, which is false for a row that should not be reported. A model's results
            add `extrapolated`, and non-parametric ones `at_risk` and `deaths`. Pooled results add
            Rubin's degrees of freedom `df`, and the fraction of missing information `fmi`.
        """
        frame = self._frame.copy()
        if labels:
            for name, codes in self._about.labels.items():
                shown = labels_for_display(codes)
                frame[name] = [shown.get(value, value) for value in frame[name]]
        return frame

    @suggests_keywords
    def contrast(self, column: str, baseline: Any, kind: str = "difference") -> "Estimates":
        """Compare each value of a group column with one of them, respecting their covariance.

        Parameters
        ----------
        column : str
            A group column. Rows are compared where all other group columns agree.
        baseline : scalar
            The value, or its label, that is subtracted or divided by.
        kind : {"difference", "ratio"}
            Limits are plain for a difference and on the log scale for a ratio.

        Returns
        -------
        Estimates
        """
        if not self._about.groups:
            raise FpmError(advice("These estimates have no groups to compare. Use {by} or {at}."))
        choose("column", column, self._about.groups)
        if (self._about.contrast or self._about.derived) and self._errors.own.any():
            raise FpmError(
                "These contrasts may share a baseline group, so they cannot be contrasted again. "
                "Estimate with variance='bootstrap', which keeps that covariance."
            )
        labels = self._about.labels.get(column, {})
        if not self._frame[column].isin([baseline]).any():
            baseline = one_code(labels, baseline, column)
        rows, partners = pair_with_baseline(self._frame, self._about.keys, column, baseline, labels)
        values = self._frame["estimate"].to_numpy()
        value, errors = contrasted(
            kind,
            values[rows],
            self._errors.take(rows),
            values[partners],
            self._errors.take(partners),
            related=True,
        )
        against = f"{column.replace('_', ' ')} {labels.get(baseline, baseline)}"
        pair = self._frame.iloc[rows], self._frame.iloc[partners]
        return _contrast_of(
            pair[0][self._about.keys], self._about, pair, value, errors, kind, against
        )

    @suggests_keywords
    def compare(self, baseline: "Estimates", kind: str = "difference") -> "Estimates":
        """Compare row by row with the same estimates from other patients, or under another `at`.

        Parameters
        ----------
        baseline : Estimates
            With the same groups, measures and times, apart from the columns that `at` set. It
            must come from other patients, and is then taken as independent, or from the same fit:
            by the delta method, or by the bootstrap with the same `seed` and `n_boot`.
        kind : {"difference", "ratio"}

        Returns
        -------
        Estimates
        """
        tables = [tabulation_of(each) for each in (self, baseline) if isinstance(each, Estimates)]
        if len(tables) < 2 or tables[0].about.observed_keys != tables[1].about.observed_keys:
            raise FpmError(
                "compare() needs two Estimates with the same groups, measures and times. Ask for "
                "both with the same keywords, apart from at=."
            )
        (ours, theirs), (keys, rows, about) = tables, line_up(tables)
        own, other = ours.errors.take(rows[0]), theirs.errors.take(rows[1])
        pair = ours.frame.iloc[rows[0]], theirs.frame.iloc[rows[1]]
        related = bool(own.source) and own.source == other.source
        cautions = [] if related else require_independent(own, other)
        values, baseline_values = (frame["estimate"].to_numpy() for frame in pair)
        value, errors = contrasted(kind, values, own, baseline_values, other, related)
        differing = [word for word in theirs.about.qualifiers if word not in ours.about.qualifiers]
        others = ours.about.other_inputs(theirs.about)
        if REFERENCE_TABLE in others:
            differing.append(f"another {REFERENCE_TABLE}")
        if any(kind.startswith(STANDARD) for kind in others) and not any(
            word.startswith("standardised") for word in differing
        ):
            differing.append(f"another {STANDARD}")
        against = "the baseline" + (f" ({', '.join(differing)})" if differing else "")
        about = replace(about, qualifiers=ours.about.qualifiers, notes=(*about.notes, *cautions))
        return _contrast_of(keys, about, pair, value, errors, kind, against)

    @suggests_keywords
    def plot(
        self,
        ax: "Axes | None" = None,
        x: str = "time",
        *,
        where: Mapping[str, Any] | None = None,
        label: str | None = None,
        limits: bool | None = None,
    ) -> "Axes":
        """Draw the curves with their limits. A second call on the same axes overlays them.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        x : str
            The column along the horizontal axis: time, or a group column such as age.
        where : mapping, optional
            Draw only the rows with these values of group columns, `measure` or `time`.
        label : str, optional
            Names these curves in the legend of an overlay.
        limits : bool, optional
            Whether to draw the limits. By default they are drawn for up to ten curves.

        Returns
        -------
        matplotlib.axes.Axes
            The first panel, where measures of different units need several.
        """
        from fpm.plots.curves import plot_curves

        return plot_curves(self._frame, self._about, ax, x, where, label, limits)

    @suggests_keywords
    def plot_stacked(
        self, ax: "Axes | None" = None, x: str = "time", *, where: Mapping[str, Any] | None = None
    ) -> "Axes":
        """Stack the probabilities of each cause and of being alive, in a panel for each group.

        The causes are `crude_disease` and `crude_other`, or those of `CompetingRisks`.
        The keywords are those of `plot`. It returns the first panel.
        """
        from fpm.plots.areas import plot_stacked

        return plot_stacked(self._frame, self._about, ax, x, where)

    @suggests_keywords
    def plot_surface(
        self, ax: "Axes | None" = None, y: str = "age", *, where: Mapping[str, Any] | None = None
    ) -> "Axes":
        """Draw contours over time and the numeric column `y`, in a panel for each group.

        `ax` and `where` are as in `plot`. It returns the first panel.
        """
        from fpm.plots.areas import plot_surface

        return plot_surface(self._frame, self._about, ax, y, where)

    def __len__(self) -> int:
        return len(self._frame)

    def __repr__(self) -> str:
        table = self._shown().to_string(
            index=False, max_rows=_MOST_ROWS_SHOWN, float_format="{:.4f}".format
        )
        basis = [self._about.basis] if self._about.basis else []
        return "\n".join([self.title, table, *basis, *(f"Note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        table = self._shown().to_html(
            index=False, max_rows=_MOST_ROWS_SHOWN, float_format="{:.4f}".format, border=0
        )
        return notebook.display(
            notebook.heading(self.title),
            table,
            notebook.lines([self._about.basis]),
            notes=self.notes,
        )

    def _shown(self) -> pd.DataFrame:
        frame = self.to_frame(labels=True)
        if self._errors.between is not None:
            frame = frame.round({"df": 0, "fmi": 3, "at_risk": 1, "deaths": 1})
        for name in frame.columns:
            if name not in ("estimate", "se", "lower", "upper") and frame[name].dtype.kind == "f":
                codes, values = pd.factorize(frame[name], use_na_sentinel=False)
                frame[name] = np.array([f"{value:.7g}" for value in values])[codes]
        idle = {
            "measure": frame["measure"].nunique() == 1,
            "reliable": "at_risk" not in frame and "reliable" in frame and frame["reliable"].all(),
            "extrapolated": "extrapolated" in frame and not frame["extrapolated"].any(),
        }
        return frame.drop(columns=[name for name, is_idle in idle.items() if is_idle])


def _contrast_of(
    keys: pd.DataFrame,
    about: Description,
    pair: tuple[pd.DataFrame, pd.DataFrame],
    value: Floats,
    errors: Uncertainty,
    kind: str,
    against: str,
) -> Estimates:
    se, scale = errors.se, "log" if kind == "ratio" else "plain"
    lower, upper = confidence_limits(value, se, about.level, scale, errors.df)
    if kind == "difference" and not (about.steps or about.contrast):
        widest = np.array([np.ptp(MEASURES[name].bounds) for name in keys["measure"].unique()])
        widest = widest[pd.factorize(keys["measure"])[0]]
        lower, upper = within_bounds(value, lower, upper, -widest, widest)
    frame = keys.reset_index(drop=True).assign(estimate=value, se=se, lower=lower, upper=upper)
    frame = frame.assign(**marks_of(pair), **pooled_columns(keys, errors))
    phrase = f"ratio to {against}" if kind == "ratio" else f"difference from {against}"
    qualifiers = (*about.qualifiers, phrase)
    about = replace(about, contrast=kind, qualifiers=qualifiers, ci_scale=scale)
    return Estimates(frame, errors, about)


def pooled_columns(keys: pd.DataFrame, errors: Uncertainty) -> dict[str, Floats]:
    """Return `df` and `fmi` if the errors are pooled, under names that no group column has."""
    columns = errors.missing_information.items()
    return {f"{name}_pooled" if name in keys.columns else name: values for name, values in columns}


def tabulation_of(estimates: Estimates) -> Tabulation:
    """Return what estimates hold. The frame is not a copy."""
    return Tabulation(estimates._frame, estimates._errors, estimates._about)  # noqa: SLF001


def tabulate(
    keys: pd.DataFrame,
    request: Request,
    estimate: Floats,
    errors: Uncertainty,
    *,
    labels: Labels,
    default_scales: Mapping[str, str] | None = None,
    limits: tuple[Floats, Floats] | None = None,
    extra: Mapping[str, np.ndarray] | None = None,
    axis: str | None = "time",
    qualifiers: Sequence[str] = (),
    notes: Sequence[str] = (),
    steps: bool = False,
    bounds: tuple[Floats, Floats] | None = None,
    observed: bool = False,
    basis: str = "",
    table: Mortality | None = None,
    set_columns: Sequence[str] = (),
) -> Estimates:
    """Lay out arrays of shape (groups, measures, times) as `Estimates`.

    `default_scales` gives a route's own scale for some measures, and `limits` replaces the
    calculation of limits altogether. The `extra` columns broadcast to the same shape, as do the
    `bounds` that limits must keep within.
    """
    shape = (len(keys), len(request.measures), len(request.times))
    se = errors.se.reshape(shape)
    if limits is None:
        limits = np.empty(shape), np.empty(shape)
        for place, measure in enumerate(request.measures):
            scale = request.scale_for(measure, (default_scales or {}).get(measure))
            limits[0][:, place], limits[1][:, place] = confidence_limits(
                estimate[:, place], se[:, place], request.level, scale
            )
    if bounds is not None:
        limits = within_bounds(estimate, *limits, *bounds)
    columns: dict[str, np.ndarray] = {"measure": np.array(request.measures, dtype=object)[:, None]}
    columns |= {axis: request.moments} if axis else {}
    columns |= {"estimate": estimate, "se": se, "lower": limits[0], "upper": limits[1]}
    columns |= extra or {}

    # A carried column such as `time` steps aside for the result's own.
    names: dict[str, str] = {}
    for name in keys.columns:
        names[name] = name
        while names[name] in columns or (names[name] != name and names[name] in keys.columns):
            names[name] += "_data"
    group = np.repeat(np.arange(shape[0]), shape[1] * shape[2])
    frame = pd.DataFrame(
        {names[name]: column.array.take(group) for name, column in keys.items()}
        | {name: np.broadcast_to(values, shape).flatten() for name, values in columns.items()},
        copy=False,
    )
    about = Description(
        groups=tuple(names.values()),
        level=request.level,
        axis=axis,
        qualifiers=(*qualifiers, *request.qualifiers()),
        notes=tuple(notes),
        labels={names[name]: codes for name, codes in labels.items() if name in names},
        steps=steps,
        observed=observed,
        basis=basis,
        fingerprints=request.fingerprints(table),
        set_columns=tuple(names[name] for name in set_columns),
        ci_scale=request.ci_scale,
        default_scales=tuple((default_scales or {}).items()),
    )
    return Estimates(frame, errors, about)
