"""One curve for each row of new data."""

from typing import Any

import numpy as np

from fpm.arrays import Floats, Ints, blocks
from fpm.errors import NegativeHazardWarning, listing, name_rows, warn
from fpm.estimates.table import Estimates
from fpm.estimates.uncertainty import Uncertainty
from fpm.postestimation.fitted import Fitted
from fpm.postestimation.population import Population
from fpm.postestimation.sources import Cell, MeanSource, RowSource
from fpm.postestimation.statistics import Statistic
from fpm.running import progress

_INTEGRALS = {
    "crude_disease",
    "crude_other",
    "restricted_mean",
    "life_expectancy",
    "life_years_lost",
}
_DERIVATIVES_PER_BLOCK = 2_000_000


def predict(fitted: Fitted, data: Any, statistic: Statistic) -> Estimates:
    """Evaluate a statistic for each row, with delta-method limits."""
    table = fitted.table_for(statistic.request)
    patients = fitted.read_patients(data, "data")
    root = fitted.covariance_root
    statistic.require_room(len(patients), len(root))
    patients = patients._complete(fitted.columns_in_use(patients, table))
    population = fitted.population(patients, table)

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

    notes = fitted.predictor.design.covariates.beyond_range(patients._data)
    if statistic.axis == "time":
        times = np.unique(statistic.request.times[statistic.request.times > 0])
        rows_rising, times_rising = _rising(fitted, population, times)
        if len(times_rising):
            notes.append(
                "The excess hazard is negative, so net survival rises, for "
                f"{name_rows(patients._data.index, rows_rising)} at times "
                f"{listing(np.round(times[times_rising], 3), most=5)}."
            )
            warn(notes[-1], NegativeHazardWarning)
    return statistic.tabulate(
        fitted,
        patients._data,
        estimate,
        Uncertainty.joint(loadings, fitted.identity, fitted.sample),
        labels=patients._schema.labels,
        warnings=statistic.table_notes(population, estimate),
        notes=notes,
        individual=True,
    )


def _rows_per_block(statistic: Statistic, n_coefficients: int) -> int:
    times = statistic.request.times
    nodes = len(times)
    if _INTEGRALS & set(statistic.request.measures):
        nodes = 4 * (nodes + 24 * int(times.max() + 2))
    return _DERIVATIVES_PER_BLOCK // (nodes * n_coefficients)


def _rising(fitted: Fitted, population: Population, times: Floats) -> tuple[np.ndarray, Ints]:
    negative = fitted.predictor.slopes(population, times) < -1e-9
    return np.asarray(negative.any(axis=0)), np.flatnonzero(negative.any(axis=1))
