"""One curve for each row of new data."""

from typing import Any

import numpy as np

from fpm.arrays import blocks
from fpm.data.records import Records
from fpm.estimates.groups import name_row
from fpm.estimates.table import Estimates
from fpm.estimates.uncertainty import Uncertainty
from fpm.measures import MEASURES
from fpm.postestimation.cautions import Support, alive_until, rises_by_row
from fpm.postestimation.fitted import Fitted
from fpm.postestimation.sources import Cell, MeanSource, RowSource
from fpm.postestimation.statistics import Statistic
from fpm.running import progress

_DERIVATIVES_PER_BLOCK = 2_000_000


def predict(fitted: Fitted, data: Any, statistic: Statistic) -> Estimates:
    """Evaluate a statistic for each row, with delta-method limits."""
    table = fitted.table_for(statistic.request)
    patients = fitted.read_patients(data, "data")
    if isinstance(patients, Records) and patients.in_window is not None:
        patients = patients.take(patients.in_window if patients.in_window.any() else slice(None))
    root = fitted.covariance_root
    statistic.require_room(len(patients), len(root))
    patients = patients.complete(fitted.columns_in_use(patients, table))
    population = fitted.profiles(patients, table)

    estimate = np.empty((len(population), statistic.size))
    loadings = np.empty((*estimate.shape, root.shape[1]))
    if statistic.axis == "time":
        runs = list(blocks(len(population), _rows_per_block(statistic, len(root))))
        for rows in progress(runs, "Predicting"):
            curve = statistic.compute(RowSource(fitted.predictor, population.take(rows)))
            estimate[rows], loadings[rows] = curve.value.T, (curve.jacobian @ root).swapaxes(0, 1)
    else:
        # Each row has roots of its own to find.
        for row in progress(range(len(population)), "Predicting"):
            alone = Cell(population.take(slice(row, row + 1)), [np.array([0])], np.ones(1))
            curve = statistic.compute(MeanSource(fitted.predictor, alone, np.ones(1)))
            estimate[row], loadings[row] = curve.value, curve.jacobian @ root

    request, shown = statistic.request, patients.data[fitted.variables]
    observed, alive = fitted.reach.like(patients.data), np.ones(len(population))
    short = np.minimum(observed.closes, fitted.last_time) < statistic.horizon(estimate)
    if table is not None and short.any():
        end, start = alive_until(
            fitted, population.take(short), observed.closes[short], request.given
        )
        alive[short] = end / np.maximum(start, 1e-300)
    support = Support(
        observed,
        rises_by_row(fitted.predictor, population, statistic.times, request.given),
        alive,
        lambda row: name_row(shown, row, patients.schema.labels) or "the cohort",
        fitted.predictor.covariates.beyond_range(patients.data),
    )
    return statistic.tabulate(
        fitted,
        patients.data,
        estimate,
        Uncertainty.joint(loadings, fitted.identity, fitted.sample),
        support,
        labels=patients.schema.labels,
        patients="the model, for each row given",
        notes=statistic.table_notes(population, estimate),
        individual=True,
    )


def _rows_per_block(statistic: Statistic, n_coefficients: int) -> int:
    times = statistic.request.times
    nodes = len(times)
    if any(MEASURES[name].integral for name in statistic.request.measures):
        nodes = 4 * (nodes + 24 * int(times.max() + 2))
    return _DERIVATIVES_PER_BLOCK // (nodes * n_coefficients)
