"""Differences and ratios of estimates."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Floats, Ints
from fpm.errors import FpmError, choose, listing, nearest, show, warn
from fpm.estimates.overlap import are_the_same, shared_deaths
from fpm.estimates.uncertainty import Uncertainty

_MOST_SHARED_BY_CHANCE = 0.1

KINDS = ("difference", "ratio")


def pair_with_baseline(
    frame: pd.DataFrame, keys: list[str], column: str, baseline: Any, labels: dict[Any, str]
) -> tuple[Ints, Ints]:
    """Return the rows to compare, and for each the baseline row with the same other `keys`."""
    names = [labels.get(value, value) for value in frame[column].unique()]
    is_baseline = frame[column].isin([baseline]).to_numpy()
    if not is_baseline.any():
        raise FpmError(
            f"Column {column!r} has no value {show(baseline)}.{nearest(baseline, names)} "
            f"Choose a baseline from {listing(names)}."
        )
    if is_baseline.all():
        raise FpmError(f"Column {column!r} holds only the baseline: there is nothing to compare.")
    others = [key for key in keys if key != column]
    cell = frame.groupby(others, sort=False, observed=True, dropna=False).ngroup().to_numpy()
    baseline_of = np.full(cell.max() + 1, -1)
    baseline_of[cell[is_baseline]] = np.flatnonzero(is_baseline)
    rows = np.flatnonzero(~is_baseline)
    partners = baseline_of[cell[rows]]
    if (partners < 0).any():
        example = frame.iloc[rows[np.argmax(partners < 0)]][others].to_dict()
        raise FpmError(
            f"There is no row with {column}={show(baseline)} to compare with {example}. Rows "
            "that are compared must agree in every other column."
        )
    return rows, partners


def contrasted(
    kind: str,
    estimate: Floats,
    errors: Uncertainty,
    baseline: Floats,
    baseline_errors: Uncertainty,
    related: bool,
) -> tuple[Floats, Uncertainty]:
    """Apply the delta method. `related` says that the two share their `shared` errors."""
    if choose("kind", kind, KINDS) == "difference":
        value = estimate - baseline
        slope, baseline_slope = np.ones_like(value), -np.ones_like(value)
    else:
        if (zero := baseline == 0).any():
            warn(f"The ratio is NaN in {zero.sum():,} rows, where the baseline's estimate is 0.")
        slope = 1 / np.where(zero, np.nan, baseline)
        value = estimate * slope
        baseline_slope = -value * slope
    first = slope[:, None] * errors.shared
    second = baseline_slope[:, None] * baseline_errors.shared
    own = np.hypot(slope * errors.own, baseline_slope * baseline_errors.own)
    if related:
        within = Uncertainty(first + second, own, errors.source, errors.sample)
    else:
        within = Uncertainty.of_several(np.hstack([first, second]), own, [errors, baseline_errors])
    return value, within.with_between([(slope, errors), (baseline_slope, baseline_errors)])


def require_independent(one: Uncertainty, other: Uncertainty) -> list[str]:
    """Refuse two results from the same patients, and warn of those that share some."""
    pairs = list(itertools.product(one.samples, other.samples))
    if any(are_the_same(*pair) for pair in pairs):
        raise FpmError(
            "Both results come from the same patients, so they are not independent. Use "
            "contrast() within one result, or fpm.check() for a model against the data. Results "
            "of one fit can be joined if both are by the delta method, and those of one fit or "
            "one cohort if both have variance='bootstrap' with the same seed and n_boot."
        )
    if one.averaged and one.averaged == other.averaged:
        note: str = advice(
            "Both results count the sampling of the same {over} patients, so they are not "
            "independent. Compare them with {variance}, which holds those patients fixed.",
            variance="delta",
        )
        if not (one.resampled or other.resampled):
            raise FpmError(note)
        warn(note)
        return [note]
    if one.imputations == other.imputations == len(one.samples) == len(other.samples):
        # A patient may change groups between imputations, which their pooled errors allow for.
        pairs = list(zip(one.samples, other.samples, strict=True))
    if (shared := max(shared_deaths(*pair) for pair in pairs)) < _MOST_SHARED_BY_CHANCE:
        return []
    note = (
        f"The two cohorts have about {round(shared, 1):.0%} of their deaths in common, but are "
        "taken as independent, so the limits are too wide. Compare cohorts that do not overlap."
    )
    warn(note)
    return [note]
