"""What a check found, as a verdict and as a table."""

import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd

from fpm.arrays import Floats
from fpm.errors import counted, suggests_keywords
from fpm.estimates import notebook
from fpm.estimates.table import Estimates, tabulation_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# One percentage point, which is about the precision to which survival is quoted.
TOLERANCE = 0.01

_PERCENTAGES = [
    "model", "nonparametric", "difference", "se", "lower", "upper", "band_lower", "band_upper",
]  # fmt: skip
_MOST_MISSES_NAMED = 6
_MOST_ROWS_SHOWN = 60


class Check:
    """A model against the data. `fpm.check` returns one; it is not built directly.

    Attributes
    ----------
    pvalue : float
        Of one test over all groups and times.
    tolerance : float
        The largest miss that does not matter, as a probability.
    """

    def __init__(
        self,
        differences: Estimates,
        pvalue: float,
        curves: Callable[[Floats], tuple[Floats, Floats]],
        tolerance: float = TOLERANCE,
    ) -> None:
        self._differences = differences
        self._frame, _, self._about = tabulation_of(differences)
        self._curves = curves
        self.pvalue = pvalue
        self.tolerance = tolerance

    @property
    def level(self) -> float:
        """The confidence level of the limits and of the band."""
        return self._differences.level

    @property
    def rejected(self) -> bool:
        """Whether the simultaneous band leaves out zero anywhere."""
        return bool(_misses(self.to_frame()).any())

    @property
    def matters(self) -> bool:
        """Whether the model misses the data anywhere by more than the `tolerance`."""
        return bool(_large_misses(self.to_frame(), self.tolerance).any())

    @property
    def notes(self) -> tuple[str, ...]:
        """Cautions that belong with the verdict."""
        left_out = (~self.to_frame()["tested"]).sum()
        note = (
            f"The test leaves out {counted(left_out, 'row')} with fewer than 10 deaths, patients "
            "at risk or expected survivors."
        )
        return (*self._differences.notes, *([note] if left_out else []))

    @property
    def verdict(self) -> str:
        """In words: whether the model misses, where, by how much, and whether that matters."""
        frame = self._differences.to_frame(labels=True)
        frame = frame[frame["tested"]].sort_values("difference", key=abs, ascending=False)
        chance = "p < 0.0001" if self.pvalue < 1e-4 else f"p = {self.pvalue:.2g}"
        reach = 100 * frame[["band_lower", "band_upper"]].abs().max(axis=1)
        unseen = (
            f"The check has limited precision: the model could still be out by {reach.median():.1f}"
            f" points in a typical comparison, and by {reach.max():.1f} in the least precise one."
        )
        if not self.rejected:
            return (
                f"No misfit was found ({chance}). At worst the model is "
                f"{self._describe(frame.iloc[0])}, which chance can explain. {unseen}"
            )
        points = 100 * self.tolerance
        allowed = f"the tolerance of {points:g} percentage point{'' if points == 1 else 's'}"
        if not self.matters:
            small = frame[_misses(frame)]
            return (
                f"The model differs from the data by more than chance ({chance}) in {len(small)} "
                f"of {counted(len(frame), 'comparison')}, but each of those gaps is within "
                f"{allowed}. At worst it is {self._describe(small.iloc[0])}. {unseen}"
            )
        missed = frame[_large_misses(frame, self.tolerance)]
        worst = missed.drop_duplicates([*self._about.groups, "measure"])
        places = [self._describe(row) for _, row in worst.head(_MOST_MISSES_NAMED).iterrows()]
        more = len(worst) - len(places)
        return (
            f"The model misses the data ({chance}) by more than {allowed} in {len(missed)} of "
            f"{counted(len(frame), 'comparison')}. It is up to {'; '.join(places)}"
            + (f"; and so on in {counted(more, 'more group')}." if more else ".")
        )

    def to_frame(self, *, labels: bool = False) -> pd.DataFrame:
        """Return a tidy frame, on the scale of probabilities.

        Parameters
        ----------
        labels : bool
            Replace the codes of group columns by the labels that their file gave them.

        Returns
        -------
        DataFrame
            The group columns, `measure` if there are several, `time`, `model`, `nonparametric`,
            `difference` (the first less the second), its `se`, its pointwise limits `lower` and
            `upper`, the band `band_lower` to `band_upper` that holds for all rows at once, and
            whether the row was `tested`.
        """
        frame = self._differences.to_frame(labels=labels)
        measure = ["measure"] if frame["measure"].nunique() > 1 else []
        return frame[[*self._about.groups, *measure, "time", *_PERCENTAGES, "tested"]]

    @suggests_keywords
    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw both curves of each group, with their difference and its band below them.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            A subplot, whose place is divided among the panels.

        Returns
        -------
        matplotlib.axes.Axes
            The first panel.
        """
        from fpm.plots.check import plot_check

        return plot_check(self._differences.to_frame(labels=True), self._about, self._curves, ax)

    def __repr__(self) -> str:
        table = percentages(self).to_string(index=False, max_rows=_MOST_ROWS_SHOWN)
        closing = [self.verdict, *(f"Note: {note}" for note in self.notes)]
        return "\n".join([self._title(), table, *(textwrap.fill(text, 100) for text in closing)])

    def _repr_html_(self) -> str:
        table = percentages(self).to_html(index=False, max_rows=_MOST_ROWS_SHOWN, border=0)
        opening = notebook.heading(self.verdict), notebook.lines([self._title()])
        return notebook.display(*opening, table, notes=self.notes)

    def _title(self) -> str:
        subject = self._differences.title.rpartition("; ")[0]
        return f"{subject}: model against data, in %, with a {100 * self.level:g}% joint band"

    def _describe(self, row: pd.Series) -> str:
        side = "high" if row["difference"] > 0 else "low"
        place = [f"{name.replace('_', ' ')} {row[name]}" for name in self._about.groups]
        if self._frame["measure"].nunique() > 1:
            place.append(self._about.name_of(row["measure"]).lower())
        when = f"at {row['time']:.3g} year{'' if row['time'] == 1 else 's'}"
        where = f" for {', '.join(place)}" if place else ""
        points = 100 * abs(row["difference"])
        return f"{points:.{1 if points >= 0.1 else 2}f} percentage points too {side} {when}{where}"


def percentages(check: Check) -> pd.DataFrame:
    """Write a check's table for reading: in percent, with each miss marked."""
    frame = check.to_frame(labels=True)
    marks = _misses(frame).map({True: "small miss", False: ""})
    marks = marks.mask(_large_misses(frame, check.tolerance), "miss")
    marks = marks.where(frame["tested"], "not tested")
    for name in _PERCENTAGES:
        frame[name] = ["" if pd.isna(value) else f"{100 * value:.2f}" for value in frame[name]]
    frame["time"] = frame["time"].map("{:.4g}".format)
    return frame.drop(columns=["lower", "upper", "tested"]).assign(**{"": marks})


def matter(difference: Any, band_lower: Any, band_upper: Any, tolerance: float) -> Any:
    """Mark the differences that chance cannot explain and that exceed the tolerance."""
    return ((band_lower > 0) | (band_upper < 0)) & (abs(difference) > tolerance)


def _large_misses(frame: pd.DataFrame, tolerance: float) -> pd.Series:
    return matter(frame["difference"], frame["band_lower"], frame["band_upper"], tolerance)


def _misses(frame: pd.DataFrame) -> pd.Series:
    return (frame["band_lower"] > 0) | (frame["band_upper"] < 0)
