"""One curve for each row of new data."""

from dataclasses import replace
from typing import Any

import numpy as np

from fpm.arrays import Floats, blocks
from fpm.data.columns import as_floats, refuse_rows, require_column
from fpm.data.patients import Patients
from fpm.data.records import Records
from fpm.errors import FpmError, listing
from fpm.estimates.groups import name_row
from fpm.estimates.request import LATEST_TIME, Request
from fpm.estimates.table import Estimates
from fpm.estimates.uncertainty import Uncertainty
from fpm.measures import MEASURES
from fpm.model.profiles import Profiles
from fpm.postestimation.cautions.support import Support, alive_until, rises_by_row
from fpm.postestimation.fitted import Fitted
from fpm.postestimation.new_patients import still_whole
from fpm.postestimation.sources import Cell, MeanSource, RowSource
from fpm.postestimation.statistics import Statistic
from fpm.running import progress

_DERIVATIVES_PER_BLOCK = 2_000_000
_ROWS_AT_THEIR_OWN_TIMES = 48


def predict(
    fitted: Fitted, data: Any, statistic: Statistic, time_column: str | None = None
) -> Estimates:
    """Evaluate a statistic for each row, with delta-method limits.

    `time_column` holds each row's own time, in place of the statistic's times.
    """
    table = fitted.table_for(statistic.request)
    _check_linear_predictor(fitted, statistic.request)
    patients = fitted.read_patients(data, "data")
    if isinstance(patients, Records) and patients.in_window is not None:
        patients = patients.take(patients.in_window if patients.in_window.any() else slice(None))
    statistic.require_room(len(patients), len(fitted.covariance_root))
    before = len(patients.notes)
    patients = patients.complete(
        [*fitted.columns_in_use(patients, table), *patients.present([time_column])]
    )
    profiles = fitted.profiles(patients, table)
    statistic = statistic.over_lifetime(table, lambda: float(patients.age.min()))
    if time_column is None:
        estimate, loadings = _at_shared_times(fitted, profiles, statistic)
        span = statistic.times, statistic.request
        rises = np.max([rises_by_row(own, profiles, *span) for own in fitted.hazards], axis=0)
    else:
        statistic = Statistic.curves(_with_own_times(statistic.request, patients, time_column))
        estimate, loadings, rises = _at_own_times(fitted, profiles, statistic.request)

    observed, alive = fitted.reach.like(patients.data), np.ones(len(profiles))
    short = np.minimum(observed.closes, fitted.last_time) < statistic.horizon(estimate)
    if table is not None and short.any():
        given = statistic.request.given
        end, start = alive_until(fitted, profiles.take(short), observed.closes[short], given)
        alive[short] = end / np.maximum(start, 1e-300)
    shown, labels = patients.data[list(dict.fromkeys(fitted.variables))], patients.schema.labels
    support = Support(
        observed,
        rises,
        alive,
        lambda row: name_row(shown, row, labels) or "the cohort",
        fitted.beyond_range(patients),
    )
    return statistic.tabulate(
        fitted,
        patients.data,
        estimate,
        Uncertainty.joint(loadings, fitted.identity, fitted.sample),
        support,
        labels=labels,
        patients="the model, for each row given",
        notes=[
            *patients.notes[before:],
            *_about_halves(patients),
            *statistic.table_notes(fitted, profiles, estimate),
        ],
        individual=True,
    )


def _about_halves(patients: Patients) -> list[str]:
    if not (whole := still_whole(patients)):
        return []
    return [f"The fit added half a year to {listing(whole)}. The values given here are exact."]


def _check_linear_predictor(fitted: Fitted, request: Request) -> None:
    if "linear_predictor" not in request.measures:
        return
    if request.given:
        raise FpmError("The linear predictor is not conditional on survival: leave out given=.")
    if fitted.predictor.outline.may_rise:
        raise FpmError(
            "The automatic model's predictor is that of a shifted hazard, which has no meaning "
            "by itself. Ask for 'excess_hazard'."
        )


def _with_own_times(request: Request, patients: Patients, name: str) -> Request:
    column = require_column(patients.data, name, "times= names")
    times = as_floats(column)
    refuse_rows(
        column,
        (times < request.given) | (times > LATEST_TIME),
        f"is not a time from {request.given:g} to {LATEST_TIME} years",
        "Give years since diagnosis: divide days by 365.24 and months by 12.",
    )
    return replace(request, times=times.max(keepdims=True), own_times=times)


def _at_shared_times(
    fitted: Fitted, profiles: Profiles, statistic: Statistic
) -> tuple[Floats, Floats]:
    root = fitted.covariance_root
    estimate = np.empty((len(profiles), statistic.size))
    loadings = np.empty((*estimate.shape, root.shape[1]))
    if statistic.axis == "time":
        runs = list(blocks(len(profiles), _rows_per_block(statistic, len(root))))
        for rows in progress(runs, "Predicting"):
            curve = statistic.compute(RowSource(fitted.predictor, profiles.take(rows)))
            estimate[rows], loadings[rows] = curve.value.T, (curve.jacobian @ root).swapaxes(0, 1)
    else:
        # Each row has roots of its own to find.
        for row in progress(range(len(profiles)), "Predicting"):
            alone = Cell(profiles.take(slice(row, row + 1)), [np.array([0])], np.ones(1))
            curve = statistic.compute(MeanSource(fitted.predictor, alone, np.ones(1)))
            estimate[row], loadings[row] = curve.value, curve.jacobian @ root
    return estimate, loadings


def _at_own_times(
    fitted: Fitted, profiles: Profiles, request: Request
) -> tuple[Floats, Floats, Floats]:
    """Predict a few rows at all their times, and keep each row's own."""
    assert request.own_times is not None
    root, order = fitted.covariance_root, np.argsort(request.own_times, kind="stable")
    estimate, rises = np.empty((len(order), len(request.measures))), np.empty((len(order), 1))
    loadings = np.empty((*estimate.shape, root.shape[1]))
    for run in progress(list(blocks(len(order), _ROWS_AT_THEIR_OWN_TIMES)), "Predicting"):
        rows, some = order[run], profiles.take(order[run])
        times, own = np.unique(request.own_times[rows], return_inverse=True)
        curve = Statistic.curves(replace(request, times=times)).compute(
            RowSource(fitted.predictor, some)
        )
        each = np.arange(len(rows))[:, None]
        cells = own[:, None] + len(times) * np.arange(len(request.measures)), each
        estimate[rows], loadings[rows] = curve.value[cells], curve.jacobian[cells] @ root
        rises[rows] = rises_by_row(fitted.predictor, some, times, request)[each, own[:, None]]
    return estimate, loadings, rises


def _rows_per_block(statistic: Statistic, n_coefficients: int) -> int:
    times = statistic.request.times
    nodes = len(times)
    if any(MEASURES[name].integral for name in statistic.request.measures):
        nodes = 4 * (nodes + 24 * int(times.max() + 2))
    return _DERIVATIVES_PER_BLOCK // (nodes * n_coefficients)
