"""Any smooth function of results, with limits that respect their covariance."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fpm.arrays import Floats, Ints
from fpm.errors import FpmError, choose, counted, warn
from fpm.estimates.alignment import line_up, marks_of
from fpm.estimates.contrasts import require_independent
from fpm.estimates.limits import CI_SCALES, confidence_limits
from fpm.estimates.table import Estimates, Tabulation, pooled_columns, tabulation_of
from fpm.estimates.uncertainty import Uncertainty

# In standard errors: small enough for a smooth function to be straight, and far above rounding.
_STEP = 1e-4


def combine(
    function: Callable[..., Any],
    *results: Estimates,
    name: str = "combined",
    ci_scale: str = "plain",
) -> Estimates:
    """Apply a smooth function to results, row by row, with delta-method limits.

    Parameters
    ----------
    function : callable
        Takes one array of estimates for each result, and returns an array of the same length,
        each value from its own row alone: ``lambda seen, spared: 1 - spared / seen``.
    *results : Estimates
        Rows are matched by their group columns, measure and time. A result that lacks a group
        column, or has a single measure or time, serves every value of it. Results of one fit
        must all be by the delta method, or all by the bootstrap with one `seed` and `n_boot`,
        which also serves non-parametric results of one cohort. Results from different patients
        are taken as independent.
    name : str
        What the `measure` column and the title call the result.
    ci_scale : {"plain", "log", "loglog"}
        The scale on which its limits are symmetric.

    Returns
    -------
    Estimates
        A row is `reliable` only if all the rows behind it are.
    """
    if not callable(function) or not results or not all(isinstance(r, Estimates) for r in results):
        raise FpmError(
            "combine() takes a function and then the Estimates that it is applied to, as in "
            "combine(lambda a, b: a / b, first, second)."
        )
    if not isinstance(name, str) or not name:
        raise FpmError("name must be text, such as 'attributable fraction'.")
    choose("ci_scale", ci_scale, CI_SCALES)
    tables = [tabulation_of(result) for result in results]
    keys, rows, about = line_up(tables, single_values_serve_all=True)
    if len({table.about.level for table in tables}) > 1:
        raise FpmError("The results have different confidence levels. Ask for all with one level=.")
    parts = [table.frame.iloc[own] for table, own in zip(tables, rows, strict=True)]
    value, slopes = _differentiate(function, parts)
    errors, notes = _propagate(tables, rows, slopes)
    known = np.isfinite([part["estimate"] for part in parts]).all(axis=0)
    if (undefined := known & ~(np.isfinite(value) & np.isfinite(slopes).all(axis=0))).any():
        notes.append(
            f"The function has no value, or no slope, in {counted(undefined.sum(), 'row')}, whose "
            "limits are NaN. Leave out those times or groups."
        )
        warn(notes[-1])
    lower, upper = confidence_limits(value, errors.se, about.level, ci_scale, errors.df)
    several = keys["measure"].nunique() > 1
    measure = [f"{name}: {each}" for each in keys["measure"]] if several else name
    frame = keys.assign(measure=measure, estimate=value, se=errors.se, lower=lower, upper=upper)
    frame = frame.assign(**marks_of(parts), **pooled_columns(keys, errors))
    frame["reliable"] = frame.get("reliable", True) & np.isfinite(value) & ~undefined
    subjects = (table.about.subject(table.frame["measure"].unique()) for table in tables)
    about = replace(
        about,
        notes=tuple(dict.fromkeys([*about.notes, *notes])),
        qualifiers=tuple(
            q for q in about.qualifiers if all(q in t.about.qualifiers for t in tables)
        ),
        basis=f"Calculated from {' and '.join(f'[{subject}]' for subject in subjects)}.",
        contrast=None,
        derived=True,
        ci_scale=ci_scale,
    )
    return Estimates(frame, errors, about)


def _differentiate(
    function: Callable[..., Any], parts: list[pd.DataFrame]
) -> tuple[Floats, Floats]:
    """Return the function's values, and its slopes in each result: shape (results, rows)."""
    values = np.array([part["estimate"].to_numpy(dtype=np.float64) for part in parts])
    errors = np.array([part["se"].to_numpy(dtype=np.float64) for part in parts])

    def evaluate(point: Floats) -> Floats:
        with np.errstate(all="ignore"):
            result = np.asarray(function(*point.copy()), dtype=np.float64)
        if result.shape != point.shape[1:]:
            raise FpmError(
                f"The function must return one value for each row, shape {point.shape[1:]}, not "
                f"{result.shape}. Write it with arithmetic and NumPy's element-wise functions."
            )
        return result

    value = evaluate(values)
    for rows in (slice(0, 1), slice(-1, None), slice(None, None, -1)):
        if not np.allclose(evaluate(values[:, rows]), value[rows], rtol=1e-9, equal_nan=True):
            raise FpmError(
                "The function's value in one row depends on the other rows, so its limits would "
                "be wrong. Use only element-wise functions, or contrast() to compare rows."
            )
    slopes = np.zeros_like(values)
    for place, error in enumerate(errors):
        step = np.zeros_like(values)
        step[place] = np.where(error > 0, np.maximum(_STEP * error, 1e-9 * abs(values[place])), 0)
        with np.errstate(all="ignore"):
            change = evaluate(values + step) - evaluate(values - step)
        np.divide(change, 2 * step[place], out=slopes[place], where=step[place] > 0)
    return value, slopes


def _propagate(
    tables: list[Tabulation], rows: list[Ints], slopes: Floats
) -> tuple[Uncertainty, list[str]]:
    """Add up the errors that results share, and put independent ones side by side."""
    families: dict[Any, list[int]] = {}
    for place, table in enumerate(tables):
        families.setdefault(table.errors.source or id(table.errors), []).append(place)
    heads = [tables[places[0]].errors for places in families.values()]
    notes = [n for pair in itertools.combinations(heads, 2) for n in require_independent(*pair)]
    shared, own = [], np.zeros(slopes.shape[1])
    terms = [(slopes[place], table.errors.take(rows[place])) for place, table in enumerate(tables)]
    for places in families.values():
        taken = [terms[place] for place in places]
        shared.append(sum(slope[:, None] * errors.shared for slope, errors in taken))
        own = np.hypot(own, sum(slope * errors.own for slope, errors in taken))
    if len(heads) == 1:
        within = replace(heads[0], shared=np.hstack(shared), own=own)
    else:
        within = Uncertainty.of_several(np.hstack(shared), own, heads)
    return within.with_between(terms), notes
