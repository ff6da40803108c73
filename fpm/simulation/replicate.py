"""One replicate of a study: draw the data, apply each method, and record what went wrong."""

import threading
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fpm.errors import FpmError, listing
from fpm.estimates.table import Estimates
from fpm.postestimation.fitted import NOT_CONVERGED

Draw = Callable[[np.random.Generator], Any]
Method = Callable[[Any], Estimates | pd.DataFrame]

VALUES = ["estimate", "se", "lower", "upper"]

# These describe one sample, and so cannot identify a row across replicates.
_COUNTS = ["at_risk", "deaths", "reliable", "extrapolated"]
_OF_POOLING = ["fmi", "df"]

# Any other exception is a mistake in the study's code, and stops it.
_FAILURES = (FpmError, np.linalg.LinAlgError)

# Warning filters belong to the whole process, so its threads must take turns.
_ONE_AT_A_TIME = threading.RLock()


class Problem(NamedTuple):
    """A "failure" or a "warning" of one method."""

    method: str
    kind: str
    message: str


class Replicate(NamedTuple):
    """The rows of each method that gave any, and the problems."""

    rows: dict[str, pd.DataFrame]
    problems: list[Problem]


class _MethodResult(NamedTuple):
    value: Any
    failure: str | None
    warnings: list[str]


def run_replicate(
    draw: Draw, methods: Mapping[str, Method], seed: np.random.SeedSequence
) -> Replicate:
    """Apply every method to one draw. A draw's failure or warning is that of every method."""
    from joblib import parallel_config

    replicate = Replicate({}, [])
    # A bootstrap handed to other workers could wait for ever behind the lock.
    with _ONE_AT_A_TIME, parallel_config(backend="sequential"):
        drawn = _attempt(draw, np.random.default_rng(seed))
        for name, method in methods.items():
            outcome = drawn._replace(warnings=[])
            if drawn.failure is None:
                outcome = _attempt(method, drawn.value)
            failure = outcome.failure
            if NOT_CONVERGED in outcome.warnings:
                failure = failure or "The fit did not converge."
            if failure is None:
                rows = replicate.rows[name] = _read_rows(name, outcome.value)
                if unknown := int((~np.isfinite(rows["estimate"].to_numpy())).sum()):
                    failure = f"{unknown} of {len(rows)} estimates are NaN or infinite."
            if failure is not None:
                replicate.problems.append(Problem(name, "failure", failure))
            for message in dict.fromkeys([*drawn.warnings, *outcome.warnings]):
                replicate.problems.append(Problem(name, "warning", message))
    return replicate


def _attempt(function: Callable[[Any], Any], argument: Any) -> _MethodResult:
    value = failure = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        # These come from the garbage collector, at moments that no seed fixes.
        warnings.simplefilter("ignore", ResourceWarning)
        try:
            value = function(argument)
        except _FAILURES as error:
            failure = str(error)
    return _MethodResult(value, failure, [str(each.message) for each in caught])


def _read_rows(name: str, result: Any) -> pd.DataFrame:
    """Return the columns that identify a method's rows, followed by `VALUES`."""
    frame = result.to_frame() if isinstance(result, Estimates) else result
    if not isinstance(frame, pd.DataFrame) or "estimate" not in frame.columns:
        found = "a frame without one" if isinstance(frame, pd.DataFrame) else type(frame).__name__
        raise FpmError(
            f"Method {name!r} must return Estimates, or a DataFrame with a column 'estimate', "
            f"not {found}."
        )
    if ("lower" in frame.columns) != ("upper" in frame.columns):
        raise FpmError(f"Method {name!r} must return both 'lower' and 'upper', or neither.")
    not_keys = VALUES + _COUNTS + (_OF_POOLING if "fmi" in frame.columns else [])
    columns = {key: frame[key].array for key in frame.columns if key not in not_keys}
    for value in VALUES:
        if value not in frame.columns:
            columns[value] = np.full(len(frame), np.nan)
        elif frame[value].dtype.kind in "fiu":
            columns[value] = frame[value].to_numpy(dtype=np.float64, na_value=np.nan)
        else:
            raise FpmError(
                f"Method {name!r} must return numbers in {value!r}, not "
                f"{listing(frame[value].head(3))}. Use NaN for a missing value."
            )
    return pd.DataFrame(columns)
