"""Standardised estimates and avoidable deaths."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fpm.errors import FpmError, listing, nearest, show
from fpm.estimates.bootstrap import Bootstrap
from fpm.estimates.request import Request
from fpm.estimates.table import Estimates
from fpm.estimates.uncertainty import Uncertainty, fingerprint
from fpm.postestimation.cells import Plan, code_of, make_plan
from fpm.postestimation.fitted import Fitted, Training
from fpm.postestimation.statistics import Statistic
from fpm.postestimation.variance import average


def standardize(plan: Plan, statistic: Statistic, variance: str, bootstrap: Bootstrap) -> Estimates:
    """Average a statistic over the cells of a plan."""
    keys = plan.keys
    estimate, loadings, warnings = average(
        plan, plan.cells(), len(keys), statistic, variance, bootstrap
    )
    # Cells come setting by setting; the table goes group by group.
    order = np.arange(len(keys)).reshape(len(plan.settings), -1).T.ravel()
    return statistic.tabulate(
        plan.fitted,
        keys.take(order),
        estimate[order],
        _errors(plan, loadings[order], variance),
        labels=plan.patients._schema.labels,
        warnings=warnings,
        notes=[*_window_notes(plan), *_reach_notes(plan, statistic.horizon(estimate))],
    )


def avoidable_deaths(
    fitted: Fitted,
    training: Training | None,
    request: Request,
    column: str,
    baseline: Any,
    over: Any,
    variance: str,
    bootstrap: Bootstrap,
) -> Estimates:
    """Count the deaths that each group would be spared with the baseline's excess hazard."""
    if column not in fitted.variables:
        raise FpmError(
            f"The model does not use {show(column)}, so its groups have the same excess hazard."
            f"{nearest(column, fitted.variables)} It uses {listing(fitted.variables) or 'nothing'}."
        )
    request = replace(request, by=(*(name for name in request.by if name != column), column))
    plan = make_plan(fitted, training, request, None, over)
    code = code_of(plan.patients, column, baseline)
    actual = plan.population({})
    better = fitted.population(plan.patients._setting({column: code}), None)
    others = np.flatnonzero(~plan.groups.keys[column].isin([code]).to_numpy())
    if not len(others):
        raise FpmError(f"Every patient has {column}={show(baseline)}: there is no other group.")
    pairs = plan.cells_of(actual), plan.cells_of(replace(better, background=actual.background))
    cells = [side[group] for side in pairs for group in others]
    estimate, loadings, warnings = average(
        plan, cells, len(cells), Statistic.curves(request), variance, bootstrap
    )
    sizes = np.array([plan.patients.weights[plan.groups.rows[group]].sum() for group in others])
    half = len(others)
    counts = Statistic.curves(replace(request, measures=("avoidable_deaths",)))
    return counts.tabulate(
        fitted,
        plan.groups.keys.take(others),
        sizes[:, None] * (estimate[:half] - estimate[half:]),
        _errors(plan, sizes[:, None, None] * (loadings[:half] - loadings[half:]), variance),
        labels=plan.patients._schema.labels,
        warnings=warnings,
        notes=_window_notes(plan),
        qualifiers=(f"with the excess hazard of {column}={show(baseline)}",),
    )


def _errors(plan: Plan, loadings: np.ndarray, variance: str) -> Uncertainty:
    fitted = plan.fitted
    errors = Uncertainty.joint(
        loadings, fitted.identity if variance == "delta" else "", fitted.sample
    )
    if variance != "sandwich":
        return errors
    hashes = []
    for _, column in plan.patients._data.items():
        # A column of lists or mappings has no hash, and no model can use it.
        with suppress(TypeError):
            hashes.append(pd.util.hash_pandas_object(column, index=False).to_numpy())
    return replace(errors, averaged=fingerprint(*hashes))


def _reach_notes(plan: Plan, latest: float) -> list[str]:
    """Say where an average goes beyond the covariates or the follow-up that were fitted."""
    covariates, groups = plan.fitted.predictor.design.covariates, plan.groups
    notes = covariates.beyond_range(pd.DataFrame(plan.settings))
    if plan.positions is None or plan.training is None:
        kept = plan.patients._data.drop(columns=list(plan.settings[0]), errors="ignore")
        return notes + covariates.beyond_range(kept)
    # Those diagnosed within a window have short follow-up by design.
    if "in_window" not in plan.patients._arrays:
        time, reach = plan.training.cohort.time[plan.positions], min(latest, plan.fitted.last_time)
        ends = [
            (groups.describe(group), time[rows].max()) for group, rows in enumerate(groups.rows)
        ]
        if short := [f"{end:.3g} years in {name}" for name, end in ends if end * 1.01 < reach]:
            notes.append(
                f"Follow-up ends at {listing(short, 4, str)}. Later values there rest on the model "
                "and on other groups."
            )
    return notes


def _window_notes(plan: Plan) -> list[str]:
    if "in_window" not in plan.patients._arrays:
        return []
    return [f"Averaged over the {len(plan.patients):,} patients diagnosed within the window."]
