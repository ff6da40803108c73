"""The result of a study: how each method performed, and how precisely that is known."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fpm.arrays import Floats
from fpm.errors import counted
from fpm.estimates import notebook
from fpm.simulation.replicate import VALUES

_MEASURES = [
    "truth", "used", "failed", "no_limits", "bias", "bias_mcse", "sd", "mean_se", "mse",
    "mse_mcse", "coverage", "coverage_mcse",
]  # fmt: skip
RESERVED = ("method", "replicate", *_MEASURES)

_MOST_ROWS_SHOWN = 60


class Results(NamedTuple):
    """What one method gave.

    Attributes
    ----------
    keys : DataFrame
        Identifies its rows.
    truth : ndarray, shape (rows,)
    values : ndarray, shape (4, rows, replicates)
        Estimates, standard errors, and lower and upper limits.
    """

    keys: pd.DataFrame
    truth: Floats
    values: Floats


class Study:
    """How close each method came to the truth over many simulated data sets.

    `run_study` returns one; it is not built directly.
    """

    def __init__(self, results: Mapping[str, Results], problems: pd.DataFrame) -> None:
        keys = [each.keys.assign(method=name) for name, each in results.items()]
        joined = pd.concat(keys, ignore_index=True)
        self._keys = joined[["method", *joined.columns.drop("method")]]
        self._truth = np.concatenate([each.truth for each in results.values()])
        self._values = np.concatenate([each.values for each in results.values()], axis=1)
        self._problems = problems

    @property
    def notes(self) -> tuple[str, ...]:
        """How many replicates of each method failed, lacked limits or warned."""
        estimate, _, lower, upper = self._values
        failed, limited = ~np.isfinite(estimate), ~np.isnan(lower) & ~np.isnan(upper)
        warned = self._problems[self._problems["kind"] == "warning"]
        notes = []
        for name in self._keys["method"].unique():
            own = (self._keys["method"] == name).to_numpy()
            counts = {
                "failed": failed[own].any(axis=0).sum(),
                # A method that never gives limits is not at fault.
                "lacked limits": (~failed & ~limited)[own].any(axis=0).sum() * limited[own].any(),
                "warned": warned.loc[warned["method"] == name, "replicate"].nunique(),
            }
            if found := [f"{count:,} {what}" for what, count in counts.items() if count]:
                notes.append(f"{name}: {', '.join(found)}, of {self._size}.")
        if failed.any():
            notes.append(
                "A row's figures leave out its failed replicates, which may flatter the method."
            )
        if len(self._problems):
            notes.append("problems() has the messages.")
        return tuple(notes)

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each method and estimate, in the units of the estimates.

        Returns
        -------
        DataFrame
            `method`, the columns that identify its rows, and `truth`. `used` and `failed` count
            the replicates with and without an estimate. Over those used: `bias`, the mean of
            estimate minus truth; `sd`, the standard deviation of the estimates; `mean_se`, the
            root mean square of their standard errors; and `mse`, the mean squared error.
            `coverage` is the share of limits that hold the truth, and `no_limits` counts the
            replicates used that had none. Each `_mcse` is a Monte Carlo standard error.
        """
        rows = [_measure(true, *self._values[:, row]) for row, true in enumerate(self._truth)]
        return pd.concat([self._keys, pd.DataFrame(rows, columns=_MEASURES)], axis=1)

    def replicates(self) -> pd.DataFrame:
        """Return every estimate.

        Returns
        -------
        DataFrame
            `replicate` (from 0), `method`, the columns that identify its rows, `truth`,
            `estimate`, `se`, `lower` and `upper`. A failed replicate is there, with NaN.
        """
        _, rows, size = self._values.shape
        frame = self._keys.assign(truth=self._truth).take(np.tile(np.arange(rows), size))
        frame.insert(0, "replicate", np.repeat(np.arange(size), rows))
        values = {name: each.T.flatten() for name, each in zip(VALUES, self._values, strict=True)}
        return frame.reset_index(drop=True).assign(**values)

    def problems(self) -> pd.DataFrame:
        """Return each failure and warning.

        Returns
        -------
        DataFrame
            `replicate`, `method`, `kind` ("failure" or "warning") and `message`.
        """
        return self._problems.copy()

    def __repr__(self) -> str:
        table = self._shown().to_string(
            index=False, max_rows=_MOST_ROWS_SHOWN, float_format="{:.4g}".format
        )
        return "\n".join([self._title, table, *(f"Note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        table = self._shown().to_html(
            index=False, max_rows=_MOST_ROWS_SHOWN, float_format="{:.4g}".format, border=0
        )
        return notebook.display(notebook.heading(self._title), table, notes=self.notes)

    @property
    def _size(self) -> str:
        return counted(self._values.shape[2], "replicate")

    @property
    def _title(self) -> str:
        return f"Simulation study of {self._size}; mcse is the Monte Carlo standard error"

    def _shown(self) -> pd.DataFrame:
        frame = self.to_frame()
        hidden = ["used", "sd", "mean_se", *([] if frame["no_limits"].any() else ["no_limits"])]
        if "measure" in frame.columns and frame["measure"].nunique() == 1:
            hidden.append("measure")
        return frame.drop(columns=hidden)


def _measure(
    truth: float, estimate: Floats, se: Floats, lower: Floats, upper: Floats
) -> dict[str, Any]:
    used = np.isfinite(estimate)
    limited = used & ~np.isnan(lower) & ~np.isnan(upper)
    errors = estimate[used] - truth
    coverage = _mean(((lower <= truth) & (truth <= upper))[limited])
    return {
        "truth": truth,
        "used": used.sum(),
        "failed": (~used).sum(),
        "no_limits": (used & ~limited).sum(),
        "bias": _mean(errors),
        "bias_mcse": _sd(errors) / np.sqrt(max(used.sum(), 1)),
        "sd": _sd(errors),
        "mean_se": np.sqrt(_mean(se[used & ~np.isnan(se)] ** 2)),
        "mse": _mean(errors**2),
        "mse_mcse": _sd(errors**2) / np.sqrt(max(used.sum(), 1)),
        "coverage": coverage,
        "coverage_mcse": np.sqrt(coverage * (1 - coverage) / max(limited.sum(), 1)),
    }


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else np.nan


def _sd(values: Floats) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else np.nan
