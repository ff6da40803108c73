"""Standardised estimates and avoidable deaths."""

from dataclasses import replace
from typing import Any

import numpy as np

from fpm.errors import FpmError, listing, nearest, show
from fpm.estimates.bootstrap import Bootstrap
from fpm.estimates.request import Request
from fpm.estimates.table import Estimates
from fpm.estimates.uncertainty import Uncertainty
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
        _errors(plan.fitted, loadings[order], variance),
        labels=plan.patients._schema.labels,
        warnings=warnings,
        notes=_window_notes(plan),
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
        _errors(fitted, sizes[:, None, None] * (loadings[:half] - loadings[half:]), variance),
        labels=plan.patients._schema.labels,
        warnings=warnings,
        notes=_window_notes(plan),
        qualifiers=(f"with the excess hazard of {column}={show(baseline)}",),
    )


def _errors(fitted: Fitted, loadings: np.ndarray, variance: str) -> Uncertainty:
    return Uncertainty.joint(
        loadings, fitted.identity if variance == "delta" else "", fitted.sample
    )


def _window_notes(plan: Plan) -> list[str]:
    if "in_window" not in plan.patients._arrays:
        return []
    return [f"Averaged over the {len(plan.patients):,} patients diagnosed within the window."]
