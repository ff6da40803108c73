"""The result of every route."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fpm.arrays import Bools, Floats
from fpm.errors import FpmError, choose, suggests_keywords
from fpm.estimates import notebook
from fpm.estimates.contrasts import combine, pair_with_baseline, require_independent
from fpm.estimates.limits import confidence_limits
from fpm.estimates.measures import MEASURES
from fpm.estimates.request import Request
from fpm.estimates.uncertainty import Uncertainty
from fpm.io.frames import Labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS_SHOWN = 60


@dataclass(frozen=True)
class Description:
    """What a table of estimates is, for its title, its plot and its contrasts.

    Attributes
    ----------
    groups : tuple of str
        The group columns.
    axis : str or None
        The column that varies along a curve: "time", "centile" or none.
    qualifiers : tuple of str
        Phrases that complete the title, such as "standardised to ICSS 1".
    labels : dict
        The data's own labels of coded group columns.
    steps : bool
        Whether curves are step functions, as non-parametric ones are.
    contrast : str or None
        "difference" or "ratio", for the result of a contrast.
    """

    groups: tuple[str, ...]
    level: float
    axis: str | None = "time"
    qualifiers: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    labels: Labels = field(default_factory=dict)
    steps: bool = False
    contrast: str | None = None

    @property
    def keys(self) -> list[str]:
        """The columns that identify a row."""
        return [*self.groups, "measure", *([self.axis] if self.axis else [])]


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
        """Cautions that belong with these numbers."""
        return self._about.notes

    @property
    def title(self) -> str:
        """What was estimated, in words."""
        names = [MEASURES[name].label for name in self._frame["measure"].unique()]
        subject = ", ".join([names[0], *(name[0].lower() + name[1:] for name in names[1:])])
        return "; ".join([subject, *self._about.qualifiers, f"{100 * self.level:g}% limits"])

    def to_frame(self, *, labels: bool = False) -> pd.DataFrame:
        """Return a tidy frame.

        Parameters
        ----------
        labels : bool
            Replace the codes of group columns by the labels that their file gave them.

        Returns
        -------
        DataFrame
            The group columns, `measure`, `time`, `estimate`, `se`, `lower` and `upper`.
            Non-parametric results add `at_risk`, `deaths` and `reliable`.
        """
        frame = self._frame.copy()
        for name, codes in self._about.labels.items() if labels else ():
            frame[name] = [codes.get(value, value) for value in frame[name]]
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
            raise FpmError("These estimates have no groups to compare. Use by= or at=.")
        choose("column", column, self._about.groups)
        if self._about.contrast and self._errors.own.any():
            raise FpmError(
                "These contrasts may share a baseline group, so they cannot be contrasted again. "
                "Estimate with variance='bootstrap', which keeps that covariance."
            )
        labels = self._about.labels.get(column, {})
        rows, partners = pair_with_baseline(self._frame, self._about.keys, column, baseline, labels)
        values = self._frame["estimate"].to_numpy()
        value, errors = combine(
            kind,
            values[rows],
            self._errors.take(rows),
            values[partners],
            self._errors.take(partners),
            related=True,
        )
        against = f"{column.replace('_', ' ')} {labels.get(baseline, baseline)}"
        reliable = self._reliable()[rows] & self._reliable()[partners]
        return self._contrasted(self._frame.iloc[rows], value, errors, reliable, kind, against)

    @suggests_keywords
    def compare(self, baseline: "Estimates", kind: str = "difference") -> "Estimates":
        """Compare row by row with the same estimates from another fit or cohort.

        Parameters
        ----------
        baseline : Estimates
            With the same groups, measures and times. It must come from other patients, and is
            then taken as independent, or from the same fit by the delta method.
        kind : {"difference", "ratio"}

        Returns
        -------
        Estimates
        """
        keys = self._about.keys
        if not (
            isinstance(baseline, Estimates)
            and baseline._about.keys == keys
            and np.array_equal(self._frame[keys].to_numpy(), baseline._frame[keys].to_numpy())
        ):
            raise FpmError(
                "compare() needs two Estimates with the same groups, measures and times. Ask for "
                "both with the same keywords."
            )
        own, other = self._errors, baseline._errors
        related = bool(own.source) and own.source == other.source
        cautions = [] if related else require_independent(own, other)
        values, baseline_values = self._frame["estimate"], baseline._frame["estimate"]
        value, errors = combine(
            kind, values.to_numpy(), own, baseline_values.to_numpy(), other, related
        )
        reliable = self._reliable() & baseline._reliable()
        return self._contrasted(
            self._frame, value, errors, reliable, kind, "the baseline", [*baseline.notes, *cautions]
        )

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
        from fpm.estimates.plot import plot_curves

        return plot_curves(self, ax, x, where, label, limits)

    @suggests_keywords
    def plot_stacked(
        self, ax: "Axes | None" = None, x: str = "time", *, where: Mapping[str, Any] | None = None
    ) -> "Axes":
        """Stack `crude_disease`, `crude_other` and the living, in a panel for each group.

        The keywords are those of `plot`. It returns the first panel.
        """
        from fpm.estimates.plot_areas import plot_stacked

        return plot_stacked(self, ax, x, where)

    @suggests_keywords
    def plot_surface(
        self, ax: "Axes | None" = None, y: str = "age", *, where: Mapping[str, Any] | None = None
    ) -> "Axes":
        """Draw contours over time and the numeric column `y`, in a panel for each group.

        `ax` and `where` are as in `plot`. It returns the first panel.
        """
        from fpm.estimates.plot_areas import plot_surface

        return plot_surface(self, ax, y, where)

    def __len__(self) -> int:
        return len(self._frame)

    def __repr__(self) -> str:
        table = self._shown().to_string(
            index=False, max_rows=_MOST_ROWS_SHOWN, float_format="{:.4f}".format
        )
        return "\n".join([self.title, table, *(f"Note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        table = self._shown().to_html(
            index=False, max_rows=_MOST_ROWS_SHOWN, float_format="{:.4f}".format, border=0
        )
        return notebook.display(notebook.heading(self.title), table, notes=self.notes)

    def _shown(self) -> pd.DataFrame:
        frame = self.to_frame(labels=True)
        for name in frame.columns:
            if name not in ("estimate", "se", "lower", "upper") and frame[name].dtype.kind == "f":
                codes, values = pd.factorize(frame[name], use_na_sentinel=False)
                frame[name] = np.array([f"{value:.7g}" for value in values])[codes]
        return frame.drop(columns="measure") if frame["measure"].nunique() == 1 else frame

    def _reliable(self) -> Bools:
        if self._about.steps and "reliable" in self._frame.columns:
            return self._frame["reliable"].to_numpy(dtype=bool)
        return np.ones(len(self), dtype=bool)

    def _contrasted(
        self,
        rows: pd.DataFrame,
        value: Floats,
        errors: Uncertainty,
        reliable: Bools,
        kind: str,
        against: str,
        more_notes: Sequence[str] = (),
    ) -> "Estimates":
        se = errors.se
        lower, upper = confidence_limits(
            value, se, self.level, "log" if kind == "ratio" else "plain"
        )
        frame = rows[self._about.keys].reset_index(drop=True)
        frame = frame.assign(estimate=value, se=se, lower=lower, upper=upper)
        if self._about.steps and "reliable" in rows.columns:
            frame["reliable"] = reliable
        phrase = f"ratio to {against}" if kind == "ratio" else f"difference from {against}"
        about = replace(
            self._about,
            contrast=kind,
            qualifiers=(*self._about.qualifiers, phrase),
            notes=tuple(dict.fromkeys([*self.notes, *more_notes])),
        )
        return Estimates(frame, errors, about)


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
) -> Estimates:
    """Lay out arrays of shape (groups, measures, times) as `Estimates`.

    `default_scales` gives a route's own scale for some measures, and `limits` replaces the
    calculation of limits altogether. The `extra` columns broadcast to the same shape.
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
    columns: dict[str, np.ndarray] = {"measure": np.array(request.measures, dtype=object)[:, None]}
    columns |= {axis: request.times} if axis else {}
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
        | {name: np.broadcast_to(values, shape).flatten() for name, values in columns.items()}
    )
    about = Description(
        groups=tuple(names.values()),
        level=request.level,
        axis=axis,
        qualifiers=(*qualifiers, *request.qualifiers()),
        notes=tuple(notes),
        labels={names[name]: codes for name, codes in labels.items() if name in names},
        steps=steps,
    )
    return Estimates(frame, errors, about)
