"""The table of a sensitivity analysis."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from fpm.errors import suggests_keywords
from fpm.estimates import notebook
from fpm.estimates.table import Estimates, tabulation_of
from fpm.measures import MEASURES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VALUES = ["estimate", "se", "lower", "upper"]
_MARKS = ["reliable", "extrapolated"]
_MOST_WARNINGS_SHOWN = 2


class Refit(NamedTuple):
    """One fit of the grid. It has numbers only if it converged."""

    df: int
    df_tvc: int | None
    converged: bool = False
    parameters: int | None = None
    llf: float = np.nan
    aic: float = np.nan
    bic: float = np.nan
    estimates: Estimates | None = None
    notes: tuple[str, ...] = ()


class Sensitivity:
    """Fits with other degrees of freedom, beside the given model.

    `fpm.sensitivity` returns one; it is not built directly.
    """

    def __init__(self, own: Refit, others: Sequence[Refit]) -> None:
        assert own.estimates is not None
        self._own = own
        self._frame, _, self._about = tabulation_of(own.estimates)
        self._fits = sorted([own, *others], key=lambda fit: (fit.df, fit.df_tvc or 0))
        self._unit = MEASURES[self._frame["measure"].iloc[0]].unit

    @property
    def notes(self) -> tuple[str, ...]:
        """Cautions about the estimates, and what went wrong with each fit."""
        return tuple(self._notes_of(self._fits))

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each fit.

        Returns
        -------
        DataFrame
            `df`, `df_tvc` (0 without time-dependent terms, missing if they differ), `given`,
            `converged`, `parameters`, `llf`, `aic`, `bic`, and `delta_aic` and `delta_bic` above
            the lowest. `largest_change` is the estimate minus the given model's, with its sign,
            at the group and time where they differ most; `largest_change_in_se` is the most that
            any estimate moves, in the given model's standard errors. `reliable` is false if any
            estimate of the fit should not be reported. `note` has the fit's warnings, apart from
            those that only repeat the given model's.
        """
        fits = self._fits
        frame = pd.DataFrame(
            {
                "df": [fit.df for fit in fits],
                "df_tvc": pd.array([fit.df_tvc for fit in fits], dtype="Int64"),
                "given": [fit is self._own for fit in fits],
                "converged": [fit.converged for fit in fits],
                "parameters": pd.array([fit.parameters for fit in fits], dtype="Int64"),
                **{name: [getattr(fit, name) for fit in fits] for name in ("llf", "aic", "bic")},
            }
        )
        own = self._values(self._own)
        changes = self._changes()[:, own["estimate"].notna()]
        se = own["se"].to_numpy()[own["estimate"].notna()]
        return frame.assign(
            delta_aic=frame["aic"] - frame["aic"].min(),
            delta_bic=frame["bic"] - frame["bic"].min(),
            largest_change=_largest(changes),
            largest_change_in_se=np.abs(_largest(changes[:, se > 0] / se[se > 0])),
            note=[" ".join(fit.notes) for fit in fits],
            reliable=[bool(self._values(fit)["reliable"].all()) for fit in fits],
        )

    def estimates(self) -> pd.DataFrame:
        """Return every fit's estimates.

        Returns
        -------
        DataFrame
            `df`, `df_tvc` and `given`, the columns of `Estimates.to_frame`, and `change`, the
            estimate minus the given model's. A failed fit's values are NaN and not `reliable`.
        """
        keys = self._frame[self._about.keys]
        keys = keys.rename(columns={n: f"{n}_data" for n in ("df", "df_tvc", "given", "change")})
        fits = self.to_frame()[["df", "df_tvc", "given"]]
        parts = [
            fits.take(np.repeat(np.arange(len(fits)), len(keys))),
            keys.take(np.tile(np.arange(len(keys)), len(fits))),
            pd.concat([self._values(fit) for fit in self._fits]),
        ]
        frame = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
        frame.insert(frame.columns.get_loc("upper") + 1, "change", self._changes().ravel())
        return frame

    @suggests_keywords
    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each fit's changes from the given model, with its AIC and BIC above the lowest.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        from fpm.plots.sensitivity import plot_sensitivity

        fits = self.to_frame().assign(name=[self._name(fit) for fit in self._fits])
        own = self._values(self._own)
        # A change is no more reliable than either of its two estimates.
        changes = [
            self._frame[self._about.keys].assign(
                estimate=theirs["estimate"] - own["estimate"],
                reliable=theirs["reliable"] & own["reliable"],
                extrapolated=theirs["extrapolated"] | own["extrapolated"],
            )
            for theirs in map(self._values, self._fits)
        ]
        return plot_sensitivity(fits, pd.concat(changes, ignore_index=True), self._about, ax)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        header = [textwrap.fill(line, 100) for line in self._header()]
        notes = [textwrap.fill(f"Note: {n}", 100, subsequent_indent="  ") for n in self._brief()]
        return "\n".join([*header, "", self._shown().to_string(index=False), *notes])

    def _repr_html_(self) -> str:
        table = self._shown().to_html(index=False, border=0)
        return notebook.display(notebook.lines(self._header()), table, notes=self._brief())

    def _notes_of(self, fits: Sequence[Refit]) -> list[str]:
        common = list(self._about.notes)
        if not self._own.converged:
            common = ["The given model did not converge, so no change from it can be measured."]
        own = [(fit, note) for fit in fits for note in fit.notes if note not in common]
        return [*common, *(f"{self._name(fit)}: {note}" for fit, note in own)]

    def _brief(self) -> list[str]:
        """Return the notes to print. A grid of fits mostly repeats one warning."""
        others = [f for f in self._fits if f.notes and f.converged and f is not self._own]
        if len(others) <= _MOST_WARNINGS_SHOWN:
            return list(self.notes)
        shown = [fit for fit in self._fits if fit is self._own or not fit.converged]
        more = f"{len(others)} other fits gave warnings: read them in notes or to_frame()."
        return [*self._notes_of(shown), more]

    def _values(self, fit: Refit) -> pd.DataFrame:
        if fit.converged and fit.estimates is not None:
            return tabulation_of(fit.estimates).frame[[*_VALUES, *_MARKS]]
        blank = pd.DataFrame(np.nan, self._frame.index, _VALUES)
        return blank.assign(**dict.fromkeys(_MARKS, False))

    def _changes(self) -> np.ndarray:
        """Return each estimate minus the given model's: shape (fits, estimates)."""
        values = np.array([self._values(fit)["estimate"] for fit in self._fits])
        return values - self._values(self._own)["estimate"].to_numpy()

    def _name(self, fit: Refit) -> str:
        words = f"df {fit.df}"
        if self._own.df_tvc != 0:
            varying = {0: "no tvc", None: "df_tvc as given"}
            words += f", {varying.get(fit.df_tvc, f'df_tvc {fit.df_tvc}')}"
        return f"{words} (given)" if fit is self._own else words

    def _header(self) -> list[str]:
        times = self._frame["time"].unique()
        span = ", ".join(f"{time:.3g}" for time in times)
        if len(times) > 6:
            span = f"{len(times)} times from {times.min():.3g} to {times.max():.3g}"
        groups = " and ".join(self._about.groups)
        subject = self._about.subject(self._frame["measure"].unique())
        unit = " in percentage points" if self._unit == "probability" else ""
        return [
            "Sensitivity to the degrees of freedom",
            f"{subject}; {f'by {groups}; ' if groups else ''}at {span} years",
            f"Changes are from the given model{unit}; dAIC and dBIC are above the lowest.",
        ]

    def _shown(self) -> pd.DataFrame:
        frame = self.to_frame()
        points = self._unit == "probability"

        def written(values: pd.Series, form: str) -> list[str]:
            return ["" if pd.isna(value) else format(value, form) for value in values]

        return pd.DataFrame(
            {
                "Model": [self._name(fit) for fit in self._fits],
                "Parameters": written(frame["parameters"], ".0f"),
                "AIC": written(frame["aic"], ".1f"),
                "dAIC": written(frame["delta_aic"], ".1f"),
                "BIC": written(frame["bic"], ".1f"),
                "dBIC": written(frame["delta_bic"], ".1f"),
                "Largest change": written(
                    frame["largest_change"] * (100 if points else 1), "+.2f" if points else "+.3g"
                ),
                "Largest in SEs": written(frame["largest_change_in_se"], ".2f"),
                "": list(map(_remark, self._fits, frame["reliable"])),
            }
        )


def _remark(fit: Refit, reliable: bool) -> str:
    if not fit.converged:
        return "FAILED"
    remarks = [] if reliable else ["unreliable"]
    if fit.notes:
        remarks.append("see note")
    return "; ".join(remarks)


def _largest(changes: np.ndarray) -> np.ndarray:
    """Return each row's value furthest from zero, or NaN if it has one."""
    if not changes.shape[1]:
        return np.full(len(changes), np.nan)
    return np.take_along_axis(changes, np.abs(changes).argmax(axis=1)[:, None], axis=1)[:, 0]
